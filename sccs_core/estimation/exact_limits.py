"""Exact and mid-p limits: each window against the baseline alone."""

import math
from collections.abc import Mapping

from sccs_core.design.cells import Cells
from sccs_core.design.factors import dose_key, level_key, window_key
from sccs_core.estimation.effects import Effect
from sccs_core.estimation.status import estimate_fields, without_numbers
from sccs_core.models.exact import MAX_EXACT_EVENTS, Comparison
from sccs_core.study.schema import Inference

TOO_MANY_EVENTS = (
    f"These are profile limits, since exact ones take at most {MAX_EXACT_EVENTS:,} events."
)
_NOT_INFORMATIVE = "No case has an event in the window or at baseline, and time in both."


def compare_cells(cells: Cells, risk: Mapping[str, int], control: Mapping[str, int]) -> Comparison:
    """Each stratum's weights and events in the cells of these two patterns of levels."""
    in_risk, in_control = (cells.where(pattern).astype(float) for pattern in (risk, control))
    weights, events = cells.weights, cells.events
    return Comparison(
        weights @ in_risk, weights @ in_control, events @ in_risk, events @ in_control
    )


def comparison_of(cells: Cells, effect: Effect) -> Comparison:
    """The window against the baseline of the same event type and subgroup."""
    of_exposure = (window_key, dose_key, level_key)
    keys = {key(effect.exposure) for key in of_exposure}
    fixed = {key: level for key, level in effect.pattern.items() if key not in keys}
    return compare_cells(cells, effect.pattern, fixed | {window_key(effect.exposure): 0})


def exact_fields(comparison: Comparison, inference: Inference) -> dict[str, float | str]:
    if not comparison.events:
        return without_numbers("no_cases", _NOT_INFORMATIVE)
    estimate = comparison.estimate(inference.level, inference.interval == "mid_p")
    return estimate_fields(estimate, comparison.risk_events)


def comparison_fields(comparison: Comparison, inference: Inference) -> dict[str, float]:
    """What an exact estimate rests on, as columns of `exact_comparisons`."""
    left_out, p_greater = ~comparison.is_informative, math.nan
    if comparison.events:
        _, p_greater = comparison.tails(mid_p=inference.interval == "mid_p")
    return {
        "risk_events": comparison.risk_events,
        "control_events": comparison.events - comparison.risk_events,
        "risk_events_left_out": int(comparison.in_risk[left_out].sum()),
        "control_events_left_out": int(comparison.in_control[left_out].sum()),
        "expected_risk_events": float(comparison.chances().sum()),
        "p_greater": p_greater,
    }
