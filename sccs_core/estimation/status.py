"""An estimate as the columns of a table: its numbers, or the reason why it has none."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sccs_core.models.conditional.fit import Estimate

OK, REFERENCE = "ok", "reference"
BLINDED, SUPPRESSED = "blinded", "suppressed"
REASONS = {
    OK: "",
    REFERENCE: "The other groups are compared with this one.",
    "no_cases": "No case is left to analyse.",
    "no_person_time": "No case was observed in this period.",
    "no_events": "No event fell in this period, so the data give at most an upper limit.",
    "separation": (
        "The events fall wholly on one side of the comparison, so the data give at most one limit."
    ),
    "aliased": (
        "The data cannot tell this effect from the model's other terms, or no case has time on "
        "both sides of the comparison."
    ),
    "not_converged": "The fit did not converge.",
    "too_few_knots": (
        "The window is shorter than the space between the curve's knots, so the curve's mean over "
        "it would mostly reflect the days around it. Use the step estimate, or add knots."
    ),
    BLINDED: "It is withheld until the diagnostics pass.",
    SUPPRESSED: "It is hidden, since it could give away a small count.",
}
WINDOWS_DIFFER = "The event types have different windows."


def without_numbers(status: str, reason: str | None = None) -> dict[str, float | str]:
    numbers = dict.fromkeys(("log_ri", "se", "ri", "lower", "upper", "p"), math.nan)
    return {**numbers, "status": status, "reason": REASONS[status] if reason is None else reason}


def estimate_fields(estimate: "Estimate", events: float) -> dict[str, float | str]:
    """An estimate at infinity is left blank, so that it cannot be taken for a number."""
    # The Snakefile loads the statuses with the list of tables, and starts without NumPy.
    import numpy as np

    empty = estimate.status == "separation" and events == 0
    value = estimate.value if estimate.status == OK else math.nan
    with np.errstate(over="ignore"):
        ri, lower, upper = np.exp([value, estimate.lower, estimate.upper]).tolist()
    numbers = {"log_ri": value, "se": estimate.se, "ri": ri, "lower": lower, "upper": upper}
    return without_numbers("no_events" if empty else estimate.status) | numbers | {"p": estimate.p}
