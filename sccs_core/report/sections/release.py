"""What the report withholds, and why."""

from sccs_core.diagnostics.catalogue import SYSTEMATIC_ERROR
from sccs_core.diagnostics.gates import failed_gates
from sccs_core.report.markdown import blocks, callout, literal, sentences
from sccs_core.report.stored import StoredStudy
from sccs_core.results.release.rules import why_blinded
from sccs_core.results.small_counts.restating import FIGURE_STEP, RESTATED


def blinding(stored: StoredStudy) -> str:
    """Say on page one whether the study is blinded, or how it came to be unblinded."""
    study, diagnostics = stored.study, stored.results["diagnostics"]
    if stored.blinded:
        return callout("warning", "Blinded", literal(why_blinded(diagnostics, study)))
    if not study.blind:
        return ""
    # The row of a pair that has its own report holds the answer on its screen's systematic error.
    in_screen = " ".join(stored.table("pairs")[["concerns", "not_assessed"]].to_numpy().ravel())
    if failed_gates(diagnostics, study) or SYSTEMATIC_ERROR in in_screen:
        return "The study was **unblinded by an override**, although not every diagnostic passed."
    return "The study was blinded, and its estimates are shown because the diagnostics passed."


def rounded_estimates(stored: StoredStudy) -> str:
    """Say on page one how the estimates were changed to protect small counts."""
    rows = stored.table("estimates")
    if not stored.study.small_cells or rows["ri"].isna().all():
        return ""
    restated = (
        "Those that rest on a hidden or rounded count are given for the middle of its range, with "
        "wider intervals."
    )
    rounded = "To protect small counts, the estimates are rounded."
    return f"{rounded} {restated}" if (rows["reason"] == RESTATED).any() else rounded


def hidden_counts(stored: StoredStudy) -> str:
    """Say which counts are withheld or rounded. This stands before the first table of counts."""
    policy = stored.study.small_cells
    withheld = "The events in each window are withheld with the estimates."
    blinded = withheld if stored.blinded else ""
    if not policy:
        return blinded
    rounding = (
        f"The other counts are rounded to the nearest {policy.round_to} and days to two digits, "
        "so parts may not add up to their total."
    )
    words = sentences(
        f"Counts from 1 to {policy.minimum - 1} are hidden throughout, with the counts and "
        "estimates from which they could be worked out. A dash in place of a count is not a zero.",
        rounding if policy.round_to > 1 else "",
        "Only the primary analysis has counts. In figures, bins are merged until none is small, "
        f"and rounded to {max(policy.round_to, FIGURE_STEP)}; a wider bin is drawn lower, so that "
        "its area is its count. The models are fitted to the exact data. Their estimates are "
        "rounded, to two digits or as many more as their precision calls for, so a last 0 may "
        "not be exact. Each interval and p-value follows from the rounded estimate.",
    )
    return blocks(callout("note", "Small counts", words), blinded)
