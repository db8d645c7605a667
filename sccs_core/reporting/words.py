"""The names of things, as the reader sees them. All are plain text."""

from collections.abc import Mapping
from typing import Any

from sccs_core.analysis.effects import INTERACTION, JOINT
from sccs_core.study.data_section import ALL_TYPES
from sccs_core.study.schema import ModelName, Study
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
    "bad_input": "faulty input",
    "failed": "failed",
}
TIME_WORDS = {"age": "age", "season": "season", "calendar": "calendar time"}


def window_days(window: Window) -> str:
    first, last = window.first, window.last
    if first == last and first.anchor == "start":
        return f"day {first.offset}"
    if first.anchor == last.anchor == "start":
        return f"days {first.offset} to {last.offset}".replace("-", "\u2212")
    if window.kind == "washout" and last.anchor == "end":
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


def time_factors(study: Study) -> str:
    return listed([TIME_WORDS[name] for name in study.time_groups])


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
