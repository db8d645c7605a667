"""The Bayesian null: a flat prior on the mean, and a vague gamma prior on 1 / sd².

Given the sd, the mean's posterior is normal, so only the sd needs numerical integration. An even
lattice of points then stands in for random draws, and every run gives the same numbers.

That prior is OHDSI's, so the mean, the sd and EASE are too. But it favours an sd near zero, and a
few controls leave the mean and the sd in doubt. Intervals that plug them in are then too short.
The predictive null averages over both instead, under a prior that is level near zero.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import scipy

from sccs_core.arrays import Floats
from sccs_core.models.meta.calibration import (
    Calibrated,
    Grids,
    Null,
    expected_absolute_error,
    null_likelihood,
    p_of_no_error,
)

_PRIOR_SHAPE = _PRIOR_RATE = 1e-4
# The prior leaves nothing below this range, and the likelihood nothing above it.
_LOG_SD = np.linspace(math.log(1e-3), math.log(1e4), 4000)
# Neighbouring Fibonacci numbers give the most even lattice on a square.
_POINTS, _STRIDE = 17_711, 10_946
# The predictive null's prior on the sd is half-Cauchy, with this median.
PRIOR_MEDIAN_SD = 0.5
# Its mixture has at most this many parts, and leaves out sds with a negligible share of the peak.
_MAX_PARTS, _NEGLIGIBLE = 60, 1e-10
_BISECTIONS = 32


def _no_points() -> Floats:
    return np.full(1, np.nan)


@dataclass(frozen=True)
class BayesianNull(Null):
    """`mean`, `sd`, `ease` and the p-values are each a posterior median."""

    means: Floats = field(default_factory=_no_points, repr=False)
    sds: Floats = field(default_factory=_no_points, repr=False)
    """With `means`, these are equally likely points of the posterior."""

    @property
    def ease(self) -> float:
        return float(np.median(expected_absolute_error(self.means, self.sds)))

    def ease_limits(self, level: float = 0.95) -> tuple[float, float]:
        errors = expected_absolute_error(self.means, self.sds)
        lower, upper = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2])
        return float(lower), float(upper)

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        medians = [np.median(np.abs(z)) for z in self._z_values(log_ri, se)]
        return 2 * scipy.special.ndtr(-np.array(medians))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        return scipy.special.ndtr(-np.array([np.median(z) for z in self._z_values(log_ri, se)]))

    def _z_values(self, log_ri: Floats, se: Floats) -> Iterator[Floats]:
        """For each estimate in turn, its z-value at every point of the posterior."""
        for estimate, error in zip(log_ri, se, strict=True):
            yield (estimate - self.means) / np.sqrt(self.sds**2 + error**2)


@dataclass(frozen=True)
class PredictiveNull(BayesianNull):
    """Intervals and p-values from the posterior of a further pair's error, a mixture of normals."""

    weights: Floats = field(default_factory=_no_points, repr=False)
    centres: Floats = field(default_factory=_no_points, repr=False)
    spreads: Floats = field(default_factory=_no_points, repr=False)

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        z = self._standardised(log_ri, se)
        return 2 * np.minimum(*(scipy.special.ndtr(side * z) @ self.weights for side in (-1, 1)))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        return scipy.special.ndtr(-self._standardised(log_ri, se)) @ self.weights

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        shares = np.array([[0.5], [(1 + level) / 2], [(1 - level) / 2]])
        # A mixture's quantile lies between those of its parts.
        quantiles = self.centres + scipy.special.ndtri(shares)[..., None] * self._total_spread(se)
        low, high = quantiles.min(axis=2), quantiles.max(axis=2)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = 1 - self.p_upper(middle, se) < shares
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        centre, lower, upper = log_ri - (low + high) / 2
        width = 2 * scipy.special.ndtri((1 + level) / 2)
        return Calibrated(centre, (upper - lower) / width, lower, upper)

    def _total_spread(self, se: Floats) -> Floats:
        return np.hypot(self.spreads, se[:, None])

    def _standardised(self, log_ri: Floats, se: Floats) -> Floats:
        return (log_ri[..., None] - self.centres) / self._total_spread(se)


@cache
def _lattice() -> tuple[Floats, Floats]:
    """Shares of the sd's posterior, and the normal deviates of the mean that go with them."""
    index = np.arange(_POINTS)
    return (index + 0.5) / _POINTS, scipy.special.ndtri((index * _STRIDE % _POINTS + 0.5) / _POINTS)


def fit_bayesian_null(
    log_ri: Floats, se: Floats, grids: Grids | None = None, predictive: bool = False
) -> BayesianNull:
    used, controls = null_likelihood(log_ri, se, grids)
    if controls is None:
        return BayesianNull("too_few_controls", used)
    mean, precision, log_likelihood = controls.best_mean(np.exp(_LOG_SD))
    marginal = log_likelihood - np.log(precision) / 2
    log_density = marginal - 2 * _PRIOR_SHAPE * _LOG_SD - _PRIOR_RATE * np.exp(-2 * _LOG_SD)
    below = scipy.integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)

    shares, deviates = _lattice()
    log_sds = np.interp(shares, below / below[-1], _LOG_SD)
    spreads = np.interp(log_sds, _LOG_SD, precision**-0.5)
    means, sds = np.interp(log_sds, _LOG_SD, mean) + deviates * spreads, np.exp(log_sds)
    p_no_error = p_of_no_error(log_likelihood.max() - controls.without_error)
    summary = float(np.median(means)), float(np.median(sds)), p_no_error, means, sds
    if predictive:
        return PredictiveNull("ok", used, *summary, *_mixture(mean, precision, marginal))
    return BayesianNull("ok", used, *summary)


def _mixture(mean: Floats, precision: Floats, marginal: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights, centres and spreads, from each sd's log likelihood over all means."""
    sd = np.exp(_LOG_SD)
    density = np.exp(marginal - marginal.max()) * sd / (1 + (sd / PRIOR_MEDIAN_SD) ** 2)
    likely = np.flatnonzero(density > _NEGLIGIBLE * density.max())
    parts = likely[:: math.ceil(len(likely) / _MAX_PARTS)]
    weights = density[parts] / density[parts].sum()
    return weights, mean[parts], np.sqrt(sd[parts] ** 2 + 1 / precision[parts])
