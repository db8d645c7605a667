"""The model variants that a study file can ask for by name, each as the keys that it changes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

from sccs_core.study.windows import Window

if TYPE_CHECKING:
    from sccs_core.study.schema import Study

Variant = Literal[
    "semiparametric",
    "smooth_age",
    "smooth_exposure",
    "smooth_both",
    "spline_age",
    "polynomial_age",
    "fractional_age",
    "spline_season",
    "spline_calendar",
    "event_dependent_exposure",
    "from_exposure",
    "event_dependent_observation",
]
Override = dict[str, Any]


def overrides_of(study: "Study") -> dict[str, Override]:
    """Every analysis but the primary one."""
    return {name: variant_override(name, study) for name in study.variants} | study.analyses


def variant_override(name: Variant, study: "Study") -> Override:
    return _without_empty(_OVERRIDES[name](study))


def _without_empty(override: Override) -> Override:
    inner = {
        key: _without_empty(one) if isinstance(one, dict) else one for key, one in override.items()
    }
    return {key: one for key, one in inner.items() if one != {}}


def _removing(**settings: object) -> Override:
    """Null for those that are set."""
    return {key: None for key, value in settings.items() if value}


def _wald(study: "Study") -> Override:
    inference = study.inference
    return {"inference": _removing(firth=inference.firth, interval=inference.interval == "profile")}


def _curve(study: "Study", scale: str, kind: str) -> Override:
    section = getattr(study, scale)
    # A curve that has the kind already keeps its settings.
    return {} if section and section.curve and section.curve.kind == kind else {"curve": kind}


def _regression(scale: str, kind: str) -> Callable[["Study"], Override]:
    return lambda study: {scale: _curve(study, scale, kind)}


def _free_age(study: "Study", kind: str) -> Override:
    age = _curve(study, "age", kind) | _removing(by=study.age and study.age.by)
    return {"age": age} | _wald(study)


def _semiparametric(study: "Study") -> Override:
    steps = {name: _removing(curve=one.curve) for name, one in study.exposures.items()}
    return _free_age(study, "semiparametric") | {"exposures": steps}


def _smooth_exposure(study: "Study") -> Override:
    """The first exposure gets the curve."""
    if study.curved_exposure or not study.exposures:
        return {}
    name, exposure = next(iter(study.exposures.items()))
    changes = {"curve": curve_within(exposure.risk_windows)}
    changes |= _removing(doses=exposure.doses == "separate", by=exposure.by)
    override = {"exposures": {name: changes}} | _wald(study)
    pairs = [list(pair) for pair in study.interactions if name not in pair]
    override |= {"interactions": pairs} if len(pairs) < len(study.interactions) else {}
    return override | _removing(model=study.model == "type_exposure")


def curve_within(windows: list[Window]) -> object:
    """Twelve knots need eleven days."""
    if not windows or any(window.last.anchor != "start" for window in windows):
        return "smooth"
    days = max(one.last.offset for one in windows) - min(one.first.offset for one in windows) + 1
    return "smooth" if days >= 12 else {"kind": "smooth", "knots": max(days, 5)}


def _to_planned_end(study: "Study", kind: str) -> Override:
    def from_day_0(windows: dict[str, Window]) -> Override:
        before = {key: window for key, window in windows.items() if window.kind == "pre_exposure"}
        return {key: _from_day_0(window) for key, window in before.items()}

    exposures = {
        name: {
            "windows": from_day_0(one.windows),
            "windows_by_type": {key: from_day_0(own) for key, own in one.windows_by_type.items()},
        }
        for name, one in study.exposures.items()
    }
    # Without such a column, the end on record may be the day of death, and only the author knows.
    columns, population = study.data.columns, study.population
    declared = (columns.death or columns.censor) and population.follow_up == "actual"
    planned = {"follow_up": "planned", "event_deaths_within": study.sensitivity.deaths_within}
    return {"method": kind, "exposures": exposures, "population": planned if declared else {}}


def _from_day_0(pre_exposure: Window) -> Override | None:
    """Its days from day 0 on stay out of the baseline."""
    last_day = pre_exposure.last.offset
    return {"days": [0, last_day], "kind": "set_apart"} if last_day >= 0 else None


def _dependent_observation(study: "Study") -> Override:
    population = _removing(
        follow_up=study.population.follow_up == "planned",
        event_deaths_within=study.population.event_deaths_within is not None,
    )
    first = {"events": "first"} if study.events != "first" else {}
    return {"method": "event_dependent_observation", "population": population} | first


_OVERRIDES: dict[Variant, Callable[["Study"], Override]] = {
    "semiparametric": _semiparametric,
    "smooth_age": lambda study: _free_age(study, "smooth"),
    "smooth_exposure": _smooth_exposure,
    "smooth_both": lambda study: _free_age(study, "smooth") | _smooth_exposure(study),
    "spline_age": _regression("age", "spline"),
    "polynomial_age": _regression("age", "polynomial"),
    "fractional_age": _regression("age", "fractional"),
    "spline_season": _regression("season", "spline"),
    "spline_calendar": _regression("calendar", "spline"),
    "event_dependent_exposure": lambda study: (
        _to_planned_end(study, "event_dependent_exposure") | _wald(study)
    ),
    "from_exposure": lambda study: _to_planned_end(study, "from_exposure"),
    "event_dependent_observation": _dependent_observation,
}
