"""The names of statuses, windows and models as the reader sees them, all in plain text."""

from collections.abc import Mapping
from typing import Any

from sccs_core.study.schema import ModelName, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION, JOINT, Quantity
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Bound, Window
from sccs_core.text import listed
from sccs_core.wording.names import named

Row = Mapping[Any, Any]
"""A row of a result table, by the names of its columns."""

# Any other status is shown by its own name.
_STATUS_WORDS = {
    "ok": "",
    "no_person_time": "no person-time",
    "aliased": "not identifiable",
    "not_converged": "did not converge",
    "ends_at_event": "ends at the event",
    "too_few_ends": "too few early ends",
    "no_mixture": "no model for the end",
    "bad_input": "faulty input",
    "suppressed": "hidden",
}
KIND_WORDS = {
    "risk": "risk window",
    "washout": "washout window",
    "pre_exposure": "pre-exposure window",
    "set_apart": "window set apart",
}
TIME_WORDS = {"age": "age", "season": "season", "calendar": "calendar time"}
CURVE_WORDS = {
    "smooth": "penalised spline",
    "semiparametric": "semiparametric",
    "spline": "regression spline",
    "monthly": "monthly spline",
    "polynomial": "polynomial",
    "fractional": "fractional polynomial",
}
MULTIPLICITY_WORDS = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "fdr": "Benjamini and Hochberg's false discovery rate",
}
PURPOSE_WORDS = {
    "hypothesis_generating": "The study is to generate hypotheses.",
    "confirmatory": "The study is to confirm a hypothesis.",
    "repeat": "The study repeats an earlier one.",
}
MIXTURE_WORDS = {
    "EWA": "Weibull in age",
    "EWI": "Weibull in time since the event",
    "EGA": "gamma in age",
    "EGI": "gamma in time since the event",
}


def status_words(status: str) -> str:
    return _STATUS_WORDS.get(status, status.replace("_", " "))


def window_days(window: Window, unit: TimeUnit) -> str:
    return unit.words(_in_days(window))


def _in_days(window: Window) -> str:
    first, last = window.first, window.last
    if first == last and first.anchor == "start":
        return f"day {first.offset}"
    if first.anchor == last.anchor == "start":
        return f"days {first.offset} to {last.offset}".replace("-", "\u2212")
    if window.implied_kind == "washout" and last.anchor == "end":
        return f"days {first.offset} to {last.offset} after the episode ends"
    return f"from {_day(first)} to {_day(last)}"


def _day(bound: Bound) -> str:
    if bound.anchor == "start":
        return f"day {bound.offset}".replace("-", "\u2212")
    if bound.anchor == "open":
        return "the end of observation"
    if not bound.offset:
        return "the episode's end"
    return f"day {abs(bound.offset)} {'after' if bound.offset > 0 else 'before'} the episode's end"


def with_commas(*parts: str) -> str:
    """Join the parts of a label, leaving out those that are empty."""
    return ", ".join(filter(None, parts))


def type_name(label: str) -> str:
    return "All types" if label == ALL_TYPES else label


def type_if_several(label: str, study: Study) -> str:
    """An event type is named only in a study that has several."""
    return type_name(label) if study.typed else ""


def outcome_name(label: str) -> str:
    """The name of an event type, which is empty where the events have no types."""
    return "" if label == ALL_TYPES else label


def dose_name(row: Row) -> str:
    return f"dose {row['dose']}" if row.get("dose") else ""


def level_name(row: Row) -> str:
    """A value like `high` speaks for itself, and one like `10` does not."""
    level = str(row.get("level", ""))
    return f"level {level}" if level and not level[0].isalpha() else level


def window_name(row: Row, with_exposure: bool = False) -> str:
    """Name a row of estimates or counts, without its event type."""
    kind = {JOINT: " together", INTERACTION: " interaction", ADJUSTER: " (adjuster)"}.get(
        row.get("kind", ""), ""
    )
    window = f"{row['exposure']}{kind}: {row['window']}" if with_exposure else row["window"]
    return with_commas(window, dose_name(row), level_name(row), row.get("subgroup", ""))


def needs_exposure_name(study: Study) -> bool:
    """Whether a window's name alone would leave the reader unsure of its exposure."""
    return len(study.exposures) > 1 or bool(study.quantities)


def effect_name(row: Row, study: Study) -> str:
    """Name a risk window or quantity of the primary analysis, with its event type."""
    window = window_name(row, needs_exposure_name(study))
    return with_commas(type_if_several(row["event_type"], study), window)


def model_form(study: Study) -> str:
    """Describe the method and the shape of each term, which tell one variant from another."""
    forms: dict[str, list[str]] = {}
    for name, exposure in study.exposures.items():
        form = "a smooth curve" if exposure.curve else "steps"
        forms.setdefault(form, []).append(named(study, "exposure", name))
    parts = [f"{listed(names)} as {form}" for form, names in forms.items()]
    parts += [f"{named(study, 'exposure', name)} as a quantity" for name in study.quantities]
    shapes = {kind: f"as a {words}" for kind, words in CURVE_WORDS.items()}
    shapes["semiparametric"] = "left free at every event age"
    for name, scale in study.time_scales.items():
        shape = shapes[scale.curve.kind] if scale.curve else "in groups"
        parts.append(f"{TIME_WORDS[name]} {shape}")
    parts += [f"background rates for {TIME_WORDS[name]}" for name in study.backgrounds]
    return f"{study.method.contract.title}, with {listed(parts)}"


def quantity_rise(name: str, quantity: Quantity) -> str:
    return f"a rise of {quantity.per:g} in {name}"


def model_meaning(study: Study, model: ModelName) -> str:
    time = listed(TIME_WORDS[name] for name in study.time_scales)
    terms = f"exposure and of {time}" if time else "exposure"
    shared_time = f", and one of {time} for all" if time else ""
    meanings = {
        "common": f"one effect of {terms} for all types",
        "type_exposure": f"an effect of exposure for each type{shared_time}",
        "type_exposure_age": f"an effect of {terms} for each type",
        "separate": "each type fitted alone",
    }
    return meanings[model]
