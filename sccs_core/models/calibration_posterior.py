"""The Bayesian null: a flat prior on the mean, and a vague gamma prior on 1 / sd².

Given the sd, the mean's posterior is normal, so only the sd needs numerical integration. An even
lattice of points then stands in for random draws, and every run gives the same numbers.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from sccs_core.arrays import Floats
from sccs_core.models.calibration import (
    FEWEST_TO_FIT,
    Null,
    best_mean,
    expected_absolute_error,
    fit_for_null,
)

_PRIOR_SHAPE = _PRIOR_RATE = 1e-4
# The prior leaves nothing below this range, and the likelihood nothing above it.
_LOG_SD = np.linspace(math.log(1e-3), math.log(1e4), 4000)
# Neighbouring Fibonacci numbers give the most even lattice on a square.
_POINTS, _STRIDE = 17_711, 10_946


def _no_points() -> Floats:
    return np.full(1, np.nan)


@dataclass(frozen=True)
class BayesianNull(Null):
    """`mean`, `sd`, `ease` and the p-values are each a posterior median."""

    means: Floats = field(default_factory=_no_points, repr=False)
    sds: Floats = field(default_factory=_no_points, repr=False)
    """With `means`, equally likely points of the posterior."""

    @property
    def ease(self) -> float:
        return float(np.median(expected_absolute_error(self.means, self.sds)))

    def ease_limits(self, level: float = 0.95) -> tuple[float, float]:
        errors = expected_absolute_error(self.means, self.sds)
        lower, upper = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2])
        return float(lower), float(upper)

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        sizes = [np.median(np.abs(self._z(*one))) for one in zip(log_ri, se, strict=True)]
        return 2 * scipy.special.ndtr(-np.array(sizes))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        return scipy.special.ndtr(
            -np.array([np.median(self._z(*one)) for one in zip(log_ri, se, strict=True)])
        )

    def _z(self, log_ri: float, se: float) -> Floats:
        return (log_ri - self.means) / np.sqrt(self.sds**2 + se**2)


def fit_bayesian_null(log_ri: Floats, se: Floats) -> BayesianNull:
    used = fit_for_null(log_ri, se)
    if used.sum() < FEWEST_TO_FIT:
        return BayesianNull("too_few_controls", used)
    mean, precision, fit = best_mean(log_ri[used], se[used], np.exp(_LOG_SD))
    prior = -2 * _PRIOR_SHAPE * _LOG_SD - _PRIOR_RATE * np.exp(-2 * _LOG_SD)
    log_density = prior + fit - np.log(precision) / 2
    below = scipy.integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)

    index = np.arange(_POINTS)
    log_sds = np.interp((index + 0.5) / _POINTS, below / below[-1], _LOG_SD)
    deviates = scipy.special.ndtri((index * _STRIDE % _POINTS + 0.5) / _POINTS)
    spreads = np.interp(log_sds, _LOG_SD, precision**-0.5)
    means, sds = np.interp(log_sds, _LOG_SD, mean) + deviates * spreads, np.exp(log_sds)
    return BayesianNull("ok", used, float(np.median(means)), float(np.median(sds)), means, sds)
