"""The names of things, as the reader sees them. All are plain text."""

from collections.abc import Mapping
from typing import Any

from sccs_core.study.schema import ModelName, Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import INTERACTION, JOINT
from sccs_core.study.sections.quantity import Quantity
from sccs_core.study.windows import Bound, Window
from sccs_core.text import listed

STATUS_WORDS = {
    "ok": "",
    "reference": "reference",
    "no_cases": "no cases",
    "no_person_time": "no person-time",
    "no_events": "no events",
    "separation": "separation",
    "aliased": "not identifiable",
    "not_converged": "did not converge",
    "too_few_events": "too few events",
    "too_many_knots": "too many knots",
    "too_few_knots": "too few knots",
    "not_applicable": "not applicable",
    "no_exposed_time": "no exposed time",
    "ends_at_event": "ends at the event",
    "too_few_ends": "too few early ends",
    "no_mixture": "no model for the end",
    "weights_not_integrable": "weights not integrable",
    "too_few_cases": "too few cases",
    "bad_input": "faulty input",
    "failed": "failed",
    "blinded": "blinded",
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


def window_days(window: Window) -> str:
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
    side = "after" if bound.offset > 0 else "before"
    return (
        f"day {abs(bound.offset)} {side} the episode's end" if bound.offset else "the episode's end"
    )


def type_name(label: str) -> str:
    return "All types" if label == ALL_TYPES else label


def window_name(row: Mapping[Any, Any], with_exposure: bool) -> str:
    """A row of estimates or counts, apart from its event type."""
    kind = {JOINT: " together", INTERACTION: " interaction"}.get(row["kind"], "")
    window = f"{row['exposure']}{kind}: {row['window']}" if with_exposure else row["window"]
    return ", ".join(filter(None, [window, row["dose"] and f"dose {row['dose']}", row["subgroup"]]))


def effect_name(row: Mapping[Any, Any], study: Study) -> str:
    """A risk window or quantity of the primary analysis, with its event type."""
    several = len(study.exposures) > 1 or bool(study.quantities)
    window = window_name({"kind": "", "dose": "", "subgroup": "", **row}, several)
    return f"{type_name(row['event_type'])}, {window}" if study.typed else window


def time_factors(study: Study) -> str:
    return listed([TIME_WORDS[name] for name in study.time_scales])


def model_form(study: Study) -> str:
    """What tells one model variant from another."""
    parts = [
        f"{name} as {'a smooth curve' if one.curve else 'steps'}"
        for name, one in study.exposures.items()
    ]
    parts += [f"{name} as a quantity" for name in study.quantities]
    for name, scale in study.time_scales.items():
        kind = scale.curve.kind if scale.curve else ""
        shapes = {key: f"as a {words}" for key, words in CURVE_WORDS.items()}
        shapes |= {"": "in groups", "semiparametric": "left free at every event age"}
        parts.append(f"{TIME_WORDS[name]} {shapes[kind]}")
    return f"{study.method.contract.title}, with {listed(parts)}"


def quantity_rise(name: str, quantity: Quantity) -> str:
    return f"a rise of {quantity.per:g} in {name}"


def model_meaning(study: Study, model: ModelName) -> str:
    time = time_factors(study)
    meanings = {
        "common": "one effect of exposure" + f" and of {time}" * bool(time) + " for all types",
        "type_exposure": "an effect of exposure for each type"
        + f", and one of {time} for all" * bool(time),
        "type_exposure_age": "an effect of exposure"
        + f" and of {time}" * bool(time)
        + " for each type",
        "separate": "each type fitted alone",
    }
    return meanings[model]
