"""What the report withholds, and why."""

from sccs_core.release.blinding import holding_back, why_blinded
from sccs_core.release.small_cells import FIGURE_STEP
from sccs_core.reporting.markdown import blocks, callout, literal, sentences
from sccs_core.reporting.stored import StoredStudy


def blinding(stored: StoredStudy) -> str:
    """For page one."""
    study, diagnostics = stored.study, stored.results["diagnostics"]
    if stored.blinded:
        return callout("warning", "Blinded", literal(why_blinded(diagnostics, study)))
    if not study.blind:
        return ""
    if holding_back(diagnostics, study):
        return "The study was **unblinded by an override**, although not every diagnostic passed."
    return "The study was blinded, and its estimates are shown because the diagnostics passed."


def hidden_counts(stored: StoredStudy) -> str:
    """Before the first table of counts."""
    policy = stored.study.small_cells
    blinded = "The events in each window are withheld with the estimates." * stored.blinded
    if not policy:
        return blinded
    rounding = (
        f"The other counts are rounded to the nearest {policy.round_to} and days to two digits, "
        "so parts may not add up to their total."
    )
    words = sentences(
        f"Counts from 1 to {policy.minimum - 1} are hidden throughout, with the counts and "
        "estimates from which they could be worked out. A dash in place of a count is not a zero.",
        rounding * (policy.round_to > 1),
        "Only the primary analysis has counts. In figures, bins are merged until none is small, "
        f"and rounded to {max(policy.round_to, FIGURE_STEP)}; a wider bin is drawn lower, so that "
        "its area is its count. The estimates use the exact data.",
    )
    return blocks(callout("note", "Small counts", words), blinded)
