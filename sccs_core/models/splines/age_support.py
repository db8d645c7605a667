"""How far the cases' own time, and not the penalty, determines a smooth age curve."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Floats
from sccs_core.follow_up import FollowUp

# The spline is on the rate scale, where the delta method fails once log ratios are this uncertain.
_MAX_TREND_ERROR = 1.0


@dataclass(frozen=True)
class AgeSupport:
    reach: tuple[Floats, Floats]
    """The stretches of age that cases link to each other, and that hold the most events."""
    is_partial: bool
    trend_error: float
    """The standard error of a log-linear trend from the first to the last of those ages."""

    @property
    def is_weak(self) -> bool:
        return self.trend_error > _MAX_TREND_ERROR

    @classmethod
    def of(cls, follow_up: FollowUp, reach: tuple[Floats, Floats]) -> Self:
        spans, strata, (starts, stops) = follow_up.spans, follow_up.strata, reach
        stretch = np.searchsorted(starts, (spans.start + spans.stop) / 2) - 1
        size = strata + len(starts)
        links = sparse.coo_array(
            (np.ones(len(spans)), (spans.stratum, strata + stretch)), shape=(size, size)
        )
        linked_set = connected_components(links, directed=False)[1]
        largest = linked_set == np.bincount(linked_set[follow_up.events.stratum]).argmax()
        starts, stops = starts[largest[strata:]], stops[largest[strata:]]
        events = np.bincount(follow_up.events.stratum, minlength=strata) * largest[:strata]
        error = (stops[-1] - starts[0]) / math.sqrt(events @ _age_variances(follow_up))
        return cls((starts, stops), not largest.all(), float(error))


def _age_variances(follow_up: FollowUp) -> Floats:
    """The variance of age within each stratum, which is an event's information on a trend."""
    spans = follow_up.spans
    length, middle = spans.stop - spans.start, (spans.start + spans.stop) / 2
    share = length / np.bincount(spans.stratum, length)[spans.stratum]
    centred = middle - np.bincount(spans.stratum, share * middle)[spans.stratum]
    return np.bincount(spans.stratum, share * (centred**2 + length**2 / 12)).astype(float)
