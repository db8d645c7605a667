"""Cases who all spend the same share of their time in one risk window.

The events in the window are then binomial, so a rate can be summed over their count exactly.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy
from scipy import sparse

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import ConditionalFit, Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve

RISK_CONTRAST = np.ones(1)
# Counts that are less likely than this move no figure that is shown.
NEGLIGIBLE_PROBABILITY = 1e-9


def fit(exposed: int, events: int, share: float, firth: bool = False) -> ConditionalFit:
    days = sparse.csr_array([[1 - share, share]])
    counts = sparse.csr_array([[float(events - exposed), exposed]])
    return ConditionalFit(days, counts, np.array([[0.0], [1.0]]), firth)


@cache
def estimate(
    exposed: int, events: int, share: float, profile: bool = False, firth: bool = False
) -> Estimate:
    return fit(exposed, events, share, firth).estimate(RISK_CONTRAST, profile=profile)


@cache
def curve(exposed: int, events: int, share: float) -> ProfileCurve:
    found = profile_curve(fit(exposed, events, share), RISK_CONTRAST)
    assert found is not None
    return found


def share_covered(lower: Floats, upper: Floats, ri: float) -> float:
    """Of intervals on the log scale."""
    return float(np.mean((lower <= math.log(ri)) & (math.log(ri) <= upper)))


def exposed_probability(share: float, ri: float) -> float:
    return share * ri / (share * ri + 1 - share)


def outcomes(events: int, share: float, ri: float) -> Iterator[tuple[int, float]]:
    """Each count of exposed events that can occur, with its probability."""
    counts = np.arange(events + 1)
    probabilities = scipy.stats.binom.pmf(counts, events, exposed_probability(share, ri))
    likely = probabilities > NEGLIGIBLE_PROBABILITY
    return zip(counts[likely].tolist(), probabilities[likely].tolist(), strict=True)


def coverage(
    events: int, share: float, ri: float, profile: bool = False, firth: bool = False
) -> float:
    return sum(
        probability
        for exposed, probability in outcomes(events, share, ri)
        for found in [estimate(exposed, events, share, profile, firth)]
        if found.lower <= math.log(ri) <= found.upper
    )
