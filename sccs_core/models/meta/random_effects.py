"""Random effects from profile likelihoods: each site's log ratio is normal around a mean.

A few sites say little about the spread tau, and intervals that plug in an estimate of it are too
short. So tau gets a half-normal prior and the mean a flat one, and both are integrated on a grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RectBivariateSpline

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve, SummedProfile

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
    """None where the sites' summed likelihood has no finite maximum."""
    fixed = SummedProfile(curves).estimate(0.95)
    width = fixed.upper - fixed.lower
    if not math.isfinite(width):
        return None
    peaks = np.array([SummedProfile([one]).peak for one in curves])
    spread = float(np.ptp([fixed.value, *peaks[np.isfinite(peaks)]]))
    largest_tau = 6 * tau_scale + spread
    # Both axes are even near the fixed-effect fit, and logarithmic far from it.
    mean_unit, tau_unit = width / 4, min(width / 4, tau_scale)
    reach = math.asinh((4 * (width + largest_tau) + spread) / mean_unit)
    top = math.asinh(largest_tau / tau_unit)

    u, v = _steps(0, top, _COARSE), _steps(-reach, reach, _COARSE)
    means = fixed.value + mean_unit * np.sinh(v)
    coarse = [marginal_log_likelihood(one, means, tau_unit * np.sinh(u)) for one in curves]
    smooth = RectBivariateSpline(u, means, np.sum(coarse, axis=0))

    u, v = _steps(0, top, _FINE_TAU), _steps(-reach, reach, _FINE_MEAN)
    taus, means = tau_unit * np.sinh(u), fixed.value + mean_unit * np.sinh(v)
    log_density = smooth(u, means) - (taus[:, None] / tau_scale) ** 2 / 2
    density = np.exp(log_density - log_density.max()) * np.outer(np.cosh(u), np.cosh(v))

    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    of_tau, of_mean = np.trapezoid(density, axis=1), np.trapezoid(density, axis=0)
    median, lower, upper = np.interp(shares, _below(of_mean), means).tolist()
    centred = means - np.average(means, weights=of_mean)
    sd = math.sqrt(np.average(centred**2, weights=of_mean))
    # Each tail is summed from its own end, so that a small one is not lost in rounding.
    tails = np.interp(0, means, _below(of_mean)), np.interp(0, -means[::-1], _below(of_mean[::-1]))
    mean = Estimate("ok", median, sd, lower, upper, min(2 * float(min(tails)), 1))
    return RandomEffects(mean, *np.interp(shares, _below(of_tau), taus).tolist())


def marginal_log_likelihood(curve: ProfileCurve, means: Floats, taus: Floats) -> Floats:
    """Taus by means, with the site's own effect integrated out.

    It is Gauss-Hermite quadrature around the peak of each integrand, and exact for a parabola.
    """
    knots = curve.knots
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


def _steps(first: float, last: float, step: float) -> Floats:
    return np.linspace(first, last, math.ceil((last - first) / step) + 1)


def _below(density: Floats) -> Floats:
    total = cumulative_trapezoid(density, initial=0)
    return total / total[-1]
