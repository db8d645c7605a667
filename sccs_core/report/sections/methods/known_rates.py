"""The methods of exact limits and of background rates."""

from collections.abc import Iterator

from sccs_core.models.exact import MAX_EXACT_EVENTS
from sccs_core.study.schema import Study
from sccs_core.text import listed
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


EXACT_DETAILS = (
    "Each window was compared with the baseline alone, without the time and events of the "
    "other windows, and each estimate is that of its comparison. A stratum without time on "
    "both sides was left out, and exact_comparisons.csv counts its events where they may be "
    "shown. A p value is twice the smaller tail. A comparison of more than "
    f"{MAX_EXACT_EVENTS:,} events gets profile-likelihood limits. Tests between models are "
    "likelihood ratio tests, and are not exact."
)
