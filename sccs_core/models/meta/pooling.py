"""One effect from the profile likelihoods of several sites, and how far the sites disagree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import chdtrc

from sccs_core.models.conditional.fit import Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve, SummedProfile


@dataclass(frozen=True)
class Heterogeneity:
    """The likelihood ratio of an effect for each site against one for all.

    For plain estimates with standard errors, it is Cochran's Q.
    """

    q: float
    df: int

    @property
    def p(self) -> float:
        return float(chdtrc(self.df, self.q))

    @property
    def i_squared(self) -> float:
        return 1 - self.df / self.q if self.q > self.df else 0.0


def fixed_effect(curves: Sequence[ProfileCurve], level: float = 0.95) -> Estimate:
    """Of one curve, it is that site's own estimate."""
    return SummedProfile(curves).estimate(level)


def heterogeneity(curves: Sequence[ProfileCurve]) -> Heterogeneity | None:
    """None for one site, and where all sites' effects are at the same infinity."""
    pooled = SummedProfile(curves)
    if len(curves) < 2 or math.isinf(pooled.peak):
        return None
    apart = sum(SummedProfile([one]).maximum for one in curves)
    return Heterogeneity(max(2 * (apart - pooled.maximum), 0), len(curves) - 1)
