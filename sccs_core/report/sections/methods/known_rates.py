"""The methods of exact limits and of background rates."""

from collections.abc import Iterator

from sccs_core.models.exact import MAX_EXACT_EVENTS
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.text import counted, listed
from sccs_core.wording.words import TIME_WORDS

EXACT_SOURCES = {
    "exact": "the exact conditional distribution of the events in each window",
    "mid_p": "the exact conditional distribution of the events in each window, by the mid-p rule",
}


def background_rates(study: Study) -> Iterator[str]:
    if scales := listed(TIME_WORDS[scale] for scale in study.backgrounds):
        yield (
            f"Each {study.unit.noun} was weighted by background rates for {scales}, taken from "
            "outside the study. They were treated as known, which is sound if they rest on at "
            "least as many events as the study has."
        )


def events_left_out(stored: StoredStudy) -> Iterator[str]:
    """Nothing is said where the comparisons are withheld."""
    rows = stored.headline("exact_comparisons")
    left_out = rows["risk_events_left_out"] + rows["control_events_left_out"]
    if left_out.any():
        yield (
            f"Strata without time on both sides held up to {counted(left_out.max(), 'event')} of "
            "one comparison, and exact_comparisons.csv has the number for each."
        )
    elif len(rows):
        yield "Every event of a comparison was in a stratum with time on both sides."


EXACT_DETAILS = (
    "Each window was compared with the baseline alone, without the time and events of the "
    "other windows, and each estimate is that of its comparison. A stratum without time on "
    "both sides was left out. "
    "A p value is twice the smaller tail. A comparison of more than "
    f"{MAX_EXACT_EVENTS:,} events gets profile-likelihood limits. Tests between models are "
    "likelihood ratio tests, and are not exact."
)
