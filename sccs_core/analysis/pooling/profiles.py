"""A fitted model's exposure effects as profile likelihoods, with what each effect means."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sccs_core.design.factors import window_key
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.fitted_model import FittedModel, Part
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve, without_penalty
from sccs_core.study.schema import Inference, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window

_WITH_LIKELIHOOD = (OK, "no_events", "separation")
# Any other key of an exposure defines its effect, so that a new one cannot be forgotten here.
_WINDOW_KEYS = {"windows", "windows_by_type", "curve", "dispensings", "drugs"}
_SOURCE_KEYS = {"table", "concepts", "cohorts", "start", "end", "code", "codes", "dose_number"}


class EffectName(NamedTuple):
    """What an effect is matched by between sites."""

    pair: str = ""
    """The exposure-outcome pair, in a study that fits many."""
    event_type: str = ""
    exposure: str = ""
    window: str = ""
    dose: str = ""
    subgroup: str = ""
    exposure_level: str = ""
    """It is `level` in a study's tables. In the pooled one, that is the confidence level."""

    @property
    def label(self) -> str:
        of = (self.pair, "" if self.event_type == ALL_TYPES else self.event_type)
        dose = self.dose and f"dose {self.dose}"
        parts = [*of, self.exposure, self.window, dose, self.exposure_level, self.subgroup]
        return ", ".join(filter(None, parts))


@dataclass(frozen=True)
class EffectProfile:
    name: EffectName
    status: str
    reason: str
    curve: ProfileCurve | None
    """It is None where the site's data say nothing about the effect."""
    definition: dict[str, str] = field(default_factory=dict)
    """What makes the effect what it is. Sites that differ here cannot be pooled."""
    settings: dict[str, str] = field(default_factory=dict)
    """How it was estimated. Sites may differ here for good reasons."""


@dataclass(frozen=True)
class Site:
    name: str
    effects: tuple[EffectProfile, ...]
    source: str = ""
    """Where it was read from, for messages."""


def require_likelihood(study: Study) -> None:
    cure = "or pool each site's log_ri and se from `sccs fit --csv` as a CSV of site estimates."
    if not study.method.contract.has_likelihood:
        raise SccsError(
            f"method {study.method.kind} has no likelihood to profile. Use another method, {cure}"
        )
    if not study.has_standard_likelihood:
        raise SccsError(
            "A smooth or semiparametric curve has no profile likelihood to export. Use windows "
            f"for the exposure, and groups or a regression spline for age, {cure}"
        )


def profiles_of(model: FittedModel, pair: str = "") -> list[EffectProfile]:
    """A profile for each exposure effect. `pair` tells apart the models that share a file."""
    return [profile for part in model.parts for profile in _part_profiles(part, model.name, pair)]


def _part_profiles(part: Part, model: str, pair: str) -> Iterator[EffectProfile]:
    study, fit = part.study, part.solution.fit
    require_likelihood(study)
    if study.inference.firth:
        message = "Profiles are made without Firth's penalty, which would count once for each site."
        warnings.warn(message, SccsWarning, stacklevel=2)
    plain = without_penalty(fit) if isinstance(fit, ConditionalFit) else None
    for effect in part.effects:
        if effect.is_time:
            continue
        row, curve = part.row(effect, Inference()), None
        if row["status"] in _WITH_LIKELIHOOD:
            if plain is None:
                raise SccsError("This model has no profile likelihood. Use the standard model.")
            contrast = effect.contrast(part.solution.design)
            row |= estimate_fields(plain.estimate(contrast), events=row["events"] != 0)
            try:
                curve = profile_curve(plain, contrast)
                row |= {} if curve else without_numbers("aliased")
            except NotConvergedError:
                row |= without_numbers("not_converged", "The profile could not be computed.")
        name = EffectName(
            pair,
            effect.event_type,
            effect.exposure,
            effect.window,
            effect.dose,
            effect.subgroup,
            effect.level,
        )
        meaning = _definition(study, effect), _settings(study, model)
        yield EffectProfile(name, str(row["status"]), str(row["reason"]), curve, *meaning)


def _definition(study: Study, effect: Effect) -> dict[str, str]:
    """All windows of an exposure count, since the baseline is what they leave."""
    if effect.quantities:
        quantity = study.quantities[effect.exposure]
        lags = _sorted_list(map(str, quantity.lags))
        return {"per": f"{quantity.per:.15g}", "every": quantity.every, "lags": lags}
    definition: dict[str, str] = {}
    for name, exposure in study.exposures.items():
        if window_key(name) not in effect.pattern:
            continue
        windows = {"windows": exposure.windows_of(effect.event_type)}
        if effect.event_type == ALL_TYPES:
            by_type = exposure.windows_by_type
            windows |= {f"windows_by_type.{label}": by_type[label] for label in by_type}
        for key, named in windows.items():
            texts = (f"{label} {_window_text(window)}" for label, window in named.items())
            definition[f"{name}.{key}"] = _sorted_list(texts)
        rules = exposure.model_dump(exclude=_WINDOW_KEYS | _SOURCE_KEYS | {"role", "level"})
        definition |= {f"{name}.{key}": _as_text(value) for key, value in rules.items()}
    if interval := study.population.risk_interval:
        definition["risk_interval.control"] = _sorted_list(map(_window_text, interval.control))
        chosen = interval.model_dump(include={"control_of", "strata"}, exclude_defaults=True)
        definition |= {f"risk_interval.{key}": value for key, value in chosen.items()}
    if study.unit is not TimeUnit.DAYS:
        definition["time_unit"] = study.unit.value
    return definition


def _settings(study: Study, model: str) -> dict[str, str]:
    other_drugs = ["other drugs"] if study.other_drugs else []
    known_rates = [f"{scale} by background rates" for scale in study.backgrounds]
    return {
        "title": study.title,
        "outcomes": _sorted_list(study.data.type_labels),
        "exposures": _sorted_list([*study.exposures, *study.quantities]),
        "model": model,
        "method": study.method.kind,
        "events": study.events,
        "adjusted for": _sorted_list([*study.time_scales, *known_rates, *other_drugs]),
        "joining of supplies": _sorted_list(
            f"{name} {key} {_as_text(value)}"
            for name, exposure in study.exposures.items()
            for key in ("gap", "grace", "stockpile")
            if (value := getattr(exposure.dispensings, key, None))
        ),
    }


def _as_text(value: object) -> str:
    return _sorted_list(value) if isinstance(value, tuple) else str(value).lower()


def _window_text(window: Window) -> str:
    """The days, and the kind unless the first release's profiles imply it by these days."""
    days = f"[{window.first.written}, {window.last.written}]"
    unstated = "risk" if window.leads_up_to_day_0 else window.implied_kind
    return days if window.kind == unstated else f"{days} {window.kind}"


def _sorted_list(texts: Iterable[str]) -> str:
    return ", ".join(sorted(texts))
