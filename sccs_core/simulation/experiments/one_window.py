"""Cases who all spend the same share of their time in one risk window.

The events in the window are then binomial, so a rate can be summed over their count exactly.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from scipy import sparse

from sccs_core.models.conditional.fit import ConditionalFit, Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve

RISK_CONTRAST = np.ones(1)
# Whether each kind of interval is from the profile, and whether it has Firth's penalty.
INTERVAL_KINDS = {
    "Wald": (False, False),
    "profile": (True, False),
    "Firth with Wald": (False, True),
    "Firth with profile": (True, True),
}
# Counts that are less likely than this move no figure that is shown.
NEGLIGIBLE_PROBABILITY = 1e-9


def fit(exposed: int, events: int, share: float, firth: bool = False) -> ConditionalFit:
    days = sparse.csr_array([[1 - share, share]])
    counts = sparse.csr_array([[float(events - exposed), exposed]])
    return ConditionalFit(days, counts, np.array([[0.0], [1.0]]), firth)


@cache
def estimate(exposed: int, events: int, share: float, kind: str = "Wald") -> Estimate:
    profile, firth = INTERVAL_KINDS[kind]
    return fit(exposed, events, share, firth).estimate(RISK_CONTRAST, profile=profile)


@cache
def curve(exposed: int, events: int, share: float) -> ProfileCurve:
    profile = profile_curve(fit(exposed, events, share), RISK_CONTRAST)
    assert profile is not None
    return profile


def exposed_probability(share: float, ri: float) -> float:
    """The chance that an event falls in the window."""
    return share * ri / (share * ri + 1 - share)


def probability(
    holds: Callable[[Estimate], bool], events: int, share: float, ri: float, kind: str
) -> float:
    """The chance that something holds of the estimate, over every count of exposed events."""
    chances = scipy.stats.binom.pmf(np.arange(events + 1), events, exposed_probability(share, ri))
    return sum(
        chance
        for exposed, chance in enumerate(chances.tolist())
        if chance > NEGLIGIBLE_PROBABILITY and holds(estimate(exposed, events, share, kind))
    )


def coverage(events: int, share: float, ri: float, kind: str) -> float:
    return probability(lambda fit: fit.lower <= math.log(ri) <= fit.upper, events, share, ri, kind)


def power(events: int, share: float, ri: float, kind: str) -> float:
    return probability(lambda fit: fit.lower > 0, events, share, ri, kind)
