"""Empirical calibration: the systematic error that negative controls show, and its removal.

A control's systematic error is normal, with the null's mean and sd. Its own likelihood is its
profile where that is given, and otherwise a normal one around its estimate.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.fit import normal_quantile
from sccs_core.models.meta.control_likelihood import NormalControls, SummedControls

# A control beyond this is taken for a failed fit, and would swamp the others.
MAX_CONTROL_LOG_RI = math.log(100)
# Two controls are the fewest that tell a mean from a spread. A study asks for more.
MIN_CONTROLS_TO_FIT = 2

Status = Literal["ok", "too_few_controls", "not_converged", "no_trend"]
Grids = Mapping[int, Floats]
"""The `marginal_grid` of each control that has a profile, by its place among the estimates."""


@dataclass(frozen=True)
class Calibrated:
    """One value for each estimate, on the log scale."""

    log_ri: Floats
    se: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Null:
    """The distribution of systematic error. Its numbers are NaN unless the status is `ok`."""

    status: Status
    used: Bools
    """Which of the controls entered the fit."""
    mean: float = math.nan
    sd: float = math.nan
    p_no_error: float = math.nan
    """The p-value of the likelihood ratio test that the mean and the sd are both zero."""

    @property
    def ease(self) -> float:
        """The expected absolute systematic error."""
        return float(expected_absolute_error(self.mean, self.sd))

    def error_limits(self, level: float = 0.95) -> tuple[float, float]:
        """The limits between which the systematic error of a further pair is expected."""

        exact = self.calibrate(np.zeros(1), np.zeros(1), level)
        return -float(exact.upper[0]), -float(exact.lower[0])

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        return 2 * scipy.special.ndtr(-np.abs(log_ri - self.mean) / np.hypot(self.sd, se))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        """The one-sided p-value, against a raised rate."""
        return scipy.special.ndtr((self.mean - log_ri) / np.hypot(self.sd, se))

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        centre, spread = log_ri - self.mean, np.hypot(self.sd, se)
        margin = normal_quantile(level) * spread
        return Calibrated(centre, spread, centre - margin, centre + margin)


def expected_absolute_error(mean: Floats | float, sd: Floats | float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.divide(mean, sd)
        from_mean = mean * scipy.special.erf(z / math.sqrt(2))
        from_sd = sd * math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2)
    return np.where(sd == 0, np.abs(mean), from_mean + from_sd)


def has_numbers(log_ri: Floats, se: Floats) -> Bools:
    return np.isfinite(log_ri) & np.isfinite(se) & (se > 0)


def usable_for_null(log_ri: Floats, se: Floats) -> Bools:
    return has_numbers(log_ri, se) & (np.abs(log_ri) <= MAX_CONTROL_LOG_RI)


def with_profile(count: int, grids: Grids | None) -> Bools:
    return np.isin(np.arange(count), list(grids or ()))


def null_likelihood(
    log_ri: Floats, se: Floats, grids: Grids | None
) -> tuple[Bools, NormalControls | SummedControls | None]:
    """Which controls are used, and their likelihood, unless too few have a finite estimate."""
    profiled = with_profile(len(log_ri), grids)
    normal = usable_for_null(log_ri, se) & ~profiled
    used = normal | profiled
    if (used & has_numbers(log_ri, se)).sum() < MIN_CONTROLS_TO_FIT:
        return used, None
    if grids:
        return used, SummedControls(grids.values(), log_ri[normal], se[normal])
    return used, NormalControls(log_ri[normal], se[normal])


def p_of_no_error(gain: float) -> float:
    """The p-value of this gain in log-likelihood. An sd of 0 is a boundary, so two χ² are mixed."""
    return float(scipy.special.chdtrc([1, 2], max(2 * gain, 0)).mean())


def fit_null(log_ri: Floats, se: Floats, grids: Grids | None = None) -> Null:
    """Fit the null to negative controls by maximum likelihood."""
    used, controls = null_likelihood(log_ri, se, grids)
    if controls is None:
        return Null("too_few_controls", used)

    def loss(sd: float) -> float:
        return -float(controls.best_mean(np.array([sd]))[2][0])

    # The likelihood can have a peak at zero and another inside, so scan before refining.
    scan = np.append(0, np.geomspace(1e-5, 2 * MAX_CONTROL_LOG_RI, 400))
    peak = int(controls.best_mean(scan)[2].argmax())
    sd = 0.0
    if peak:
        around = scan[peak - 1], scan[min(peak + 1, len(scan) - 1)]
        sd = float(scipy.optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-10}).x)
    (mean,), _, (log_likelihood,) = controls.best_mean(np.array([sd]))
    return Null("ok", used, float(mean), sd, p_of_no_error(log_likelihood - controls.without_error))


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


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesianNull(Null):
    """The null with a flat prior on the mean, and OHDSI's vague gamma prior on 1 / sd².

    Given the sd, the mean's posterior is normal, so only the sd needs numerical integration. An
    even lattice of points then stands in for random draws, and every run gives the same numbers.
    `mean`, `sd`, `ease` and the p-values are each a posterior median.
    """

    means: Floats
    sds: Floats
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


@dataclass(frozen=True, kw_only=True, repr=False)
class PredictiveNull(BayesianNull):
    """Intervals and p-values from the posterior of a further pair's error, a mixture of normals.

    OHDSI's prior favours an sd near zero, and a few controls leave the mean and the sd in doubt.
    Intervals that plug them in are then too short. These average over both instead, under a prior
    that is level near zero. The mean, the sd and EASE stay OHDSI's.
    """

    weights: Floats
    centres: Floats
    spreads: Floats

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        return 2 * np.minimum(self._tail(log_ri, se, 1), self._tail(log_ri, se, -1))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        return self._tail(log_ri, se, 1)

    def _tail(self, log_ri: Floats, se: Floats, side: int) -> Floats:
        z = (self.centres - log_ri[..., None]) / np.hypot(self.spreads, se[:, None])
        return scipy.special.ndtr(side * z) @ self.weights

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        shares = np.array([[0.5], [(1 + level) / 2], [(1 - level) / 2]])
        # A mixture's quantile lies between those of its parts.
        spreads = np.hypot(self.spreads, se[:, None])
        quantiles = self.centres + scipy.special.ndtri(shares)[..., None] * spreads
        low, high = quantiles.min(axis=2), quantiles.max(axis=2)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = 1 - self.p_upper(middle, se) < shares
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        centre, lower, upper = log_ri - (low + high) / 2
        return Calibrated(centre, (upper - lower) / (2 * normal_quantile(level)), lower, upper)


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
        unknown = np.full(1, np.nan)
        return BayesianNull("too_few_controls", used, means=unknown, sds=unknown)
    sd = np.exp(_LOG_SD)
    mean, precision, log_likelihood = controls.best_mean(sd)
    marginal = log_likelihood - np.log(precision) / 2
    log_density = marginal - 2 * _PRIOR_SHAPE * _LOG_SD - _PRIOR_RATE * np.exp(-2 * _LOG_SD)
    below = scipy.integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)

    shares, deviates = _lattice()
    log_sds = np.interp(shares, below / below[-1], _LOG_SD)
    spreads = np.interp(log_sds, _LOG_SD, precision**-0.5)
    means, sds = np.interp(log_sds, _LOG_SD, mean) + deviates * spreads, np.exp(log_sds)
    p_no_error = p_of_no_error(log_likelihood.max() - controls.without_error)
    null = BayesianNull(
        "ok", used, float(np.median(means)), float(np.median(sds)), p_no_error, means=means, sds=sds
    )
    if not predictive:
        return null
    density = np.exp(marginal - marginal.max()) * sd / (1 + (sd / PRIOR_MEDIAN_SD) ** 2)
    likely = np.flatnonzero(density > _NEGLIGIBLE * density.max())
    parts = likely[:: math.ceil(len(likely) / _MAX_PARTS)]
    weights, spreads = density[parts] / density[parts].sum(), np.sqrt(sd**2 + 1 / precision)[parts]
    return PredictiveNull(**vars(null), weights=weights, centres=mean[parts], spreads=spreads)
