"""Fixed and random effects from the profile likelihoods of several sites, and their heterogeneity.

Under random effects, each site's log ratio is normal around a mean. A few sites say little about
the spread tau, and intervals that plug in an estimate of it are too short. So tau gets a
half-normal prior and the mean a flat one, and both are integrated on a grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq
from scipy.special import chdtrc

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import Estimate, normal_quantile, one_sided_fall
from sccs_core.models.conditional.profile_curve import EXTENSION, ProfileCurve


class SummedProfile:
    """The likelihood of one effect that independent sites share."""

    def __init__(self, curves: Sequence[ProfileCurve]) -> None:
        self.curves = curves
        ends = np.array([curve.grid[[0, -1]] for curve in curves])
        self._range = ends.min() - 2, ends.max() + 2
        below, above = np.any([curve.falls for curve in curves], axis=0)
        if below and above:
            self.peak = float(brentq(self._slope, *self._range, xtol=1e-13))
        else:
            self.peak = math.inf if below else -math.inf
        self._peak_in_range = float(np.clip(self.peak, *self._range))
        self.maximum = self._value(self._peak_in_range)

    def estimate(self, level: float) -> Estimate:
        """The estimate, with profile-likelihood limits and the p-value of the likelihood ratio."""
        fall = one_sided_fall(level) if math.isinf(self.peak) else normal_quantile(level) ** 2 / 2
        lower, upper = self._limit(-1, fall), self._limit(1, fall)
        if math.isinf(self.peak):
            return Estimate("separation", self.peak, lower=lower, upper=upper)
        information = sum(float(curve.information(self.peak)) for curve in self.curves)
        se = information**-0.5 if information else math.inf
        p = math.erfc(math.sqrt(max(self.maximum - self._value(0), 0)))
        return Estimate("ok", self.peak, se, lower, upper, p)

    def _limit(self, side: int, fall: float) -> float:
        def excess(at: float) -> float:
            return self.maximum - self._value(at) - fall

        for widths in (1, 10, EXTENSION / 10):
            if excess(far := self._peak_in_range + side * widths * np.ptp(self._range)) > 0:
                return float(brentq(excess, self._peak_in_range, far, xtol=1e-13))
        return side * math.inf

    def _value(self, at: float) -> float:
        return sum(float(curve.value(at)) for curve in self.curves)

    def _slope(self, at: float) -> float:
        return sum(float(curve.slope(at)) for curve in self.curves)


@dataclass(frozen=True)
class Heterogeneity:
    """The likelihood ratio test of an effect for each site against one effect for all.

    For plain estimates with standard errors, its statistic is Cochran's Q.
    """

    q: float
    df: int
    p: float
    i_squared: float


def fixed_effect(curves: Sequence[ProfileCurve], level: float = 0.95) -> Estimate:
    """The effect that all sites share. For a single curve, it is that site's estimate."""
    return SummedProfile(curves).estimate(level)


def heterogeneity(curves: Sequence[ProfileCurve]) -> Heterogeneity | None:
    """There is no test for one site, or where all sites' effects are at the same infinity."""
    pooled = SummedProfile(curves)
    if len(curves) < 2 or math.isinf(pooled.peak):
        return None
    separate = sum(SummedProfile([curve]).maximum for curve in curves)
    q, df = max(2 * (separate - pooled.maximum), 0), len(curves) - 1
    return Heterogeneity(q, df, float(chdtrc(df, q)), 1 - df / q if q > df else 0.0)


TAU_SCALE = 0.5

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + _NODES**2 / 2
# The likelihood is computed at coarse steps, and its smooth logarithm interpolated at fine ones.
_COARSE, _FINE_TAU, _FINE_MEAN = 0.2, 0.025, 0.01


@dataclass(frozen=True)
class RandomEffects:
    """Posterior medians, with central intervals."""

    mean: Estimate
    """Its `se` is the posterior sd, and its `p` twice the probability of the less likely sign."""
    tau: float
    tau_lower: float
    tau_upper: float


def random_effects(
    curves: Sequence[ProfileCurve], level: float = 0.95, tau_scale: float = TAU_SCALE
) -> RandomEffects | None:
    """There is no estimate where the sites' summed likelihood has no finite maximum."""
    fixed = fixed_effect(curves)
    width = fixed.upper - fixed.lower
    if not math.isfinite(width):
        return None
    peaks = np.array([SummedProfile([curve]).peak for curve in curves])
    spread = float(np.ptp([fixed.value, *peaks[np.isfinite(peaks)]]))
    largest_tau = 6 * tau_scale + spread
    # Both axes are even near the fixed-effect fit, and logarithmic far from it.
    mean_unit, tau_unit = width / 4, min(width / 4, tau_scale)
    reach = math.asinh((4 * (width + largest_tau) + spread) / mean_unit)
    top = math.asinh(largest_tau / tau_unit)

    u, v = _even_grid(0, top, _COARSE), _even_grid(-reach, reach, _COARSE)
    means = fixed.value + mean_unit * np.sinh(v)
    coarse = [marginal_log_likelihood(curve, means, tau_unit * np.sinh(u)) for curve in curves]
    smooth = RectBivariateSpline(u, means, np.sum(coarse, axis=0))

    u, v = _even_grid(0, top, _FINE_TAU), _even_grid(-reach, reach, _FINE_MEAN)
    taus, means = tau_unit * np.sinh(u), fixed.value + mean_unit * np.sinh(v)
    log_density = smooth(u, means) - (taus[:, None] / tau_scale) ** 2 / 2
    density = np.exp(log_density - log_density.max()) * np.outer(np.cosh(u), np.cosh(v))

    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    tau_density, mean_density = np.trapezoid(density, axis=1), np.trapezoid(density, axis=0)
    below = _cumulative_share(mean_density)
    median, lower, upper = np.interp(shares, below, means).tolist()
    sd = math.sqrt(np.cov(means, aweights=mean_density, ddof=0))
    # Each tail is summed from its own end, so that a small one is not lost in rounding.
    negative = np.interp(0, means, below)
    positive = np.interp(0, -means[::-1], _cumulative_share(mean_density[::-1]))
    mean = Estimate("ok", median, sd, lower, upper, min(2 * float(min(negative, positive)), 1))
    return RandomEffects(mean, *np.interp(shares, _cumulative_share(tau_density), taus).tolist())


def marginal_log_likelihood(curve: ProfileCurve, means: Floats, taus: Floats) -> Floats:
    """A site's log-likelihood for each tau and mean, with its own effect integrated out.

    It is Gauss-Hermite quadrature around the peak of each integrand, and exact for a parabola.
    """
    knots = curve.value.x
    fine = np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
    slopes = np.minimum.accumulate(curve.slope(fine))
    # The peak is where effect - tau² slope(effect) equals the mean.
    slope = np.array([np.interp(means, fine - tau**2 * slopes, slopes) for tau in taus])
    tau = taus[:, None]
    width = (1 + tau**2 * curve.information(means + tau**2 * slope)) ** -0.5
    z = (tau * slope)[..., None] + width[..., None] * _NODES
    terms = curve.value(means[:, None] + tau[..., None] * z) - z**2 / 2 + _LOG_WEIGHTS
    largest = terms.max(axis=2)
    return largest + np.log(width * np.exp(terms - largest[..., None]).sum(axis=2))


def _even_grid(first: float, last: float, step: float) -> Floats:
    return np.linspace(first, last, math.ceil((last - first) / step) + 1)


def _cumulative_share(density: Floats) -> Floats:
    total = cumulative_trapezoid(density, initial=0)
    return total / total[-1]
