"""Empirical calibration: the systematic error that negative controls show, and its removal.

A control's systematic error is normal, with the null's mean and sd. Its own likelihood is its
profile where that is given, and otherwise a normal one around its estimate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.models.meta.control_likelihood import SummedControls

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
        return float(expected_absolute_error(np.array(self.mean), np.array(self.sd)))

    def error_limits(self, level: float = 0.95) -> tuple[float, float]:
        """The limits between which the systematic error of a further pair is expected."""
        if self.status != "ok":
            return math.nan, math.nan
        exact = self.calibrate(np.zeros(1), np.zeros(1), level)
        return -float(exact.upper[0]), -float(exact.lower[0])

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        return 2 * scipy.special.ndtr(-np.abs(log_ri - self.mean) / np.hypot(self.sd, se))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        """The one-sided p-value, against a raised rate."""
        return scipy.special.ndtr((self.mean - log_ri) / np.hypot(self.sd, se))

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        centre, spread = log_ri - self.mean, np.hypot(self.sd, se)
        margin = scipy.special.ndtri((1 + level) / 2) * spread
        return Calibrated(centre, spread, centre - margin, centre + margin)


def expected_absolute_error(mean: Floats, sd: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = mean / sd
        from_mean = mean * scipy.special.erf(z / math.sqrt(2))
        from_sd = sd * math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2)
    return np.where(sd == 0, np.abs(mean), from_mean + from_sd)


def has_numbers(log_ri: Floats, se: Floats) -> Bools:
    return np.isfinite(log_ri) & np.isfinite(se) & (se > 0)


def usable_for_null(log_ri: Floats, se: Floats) -> Bools:
    return has_numbers(log_ri, se) & (np.abs(log_ri) <= MAX_CONTROL_LOG_RI)


@dataclass(frozen=True)
class NormalControls:
    """Controls that are all taken as normal. Their likelihood needs no grid."""

    log_ri: Floats
    se: Floats

    @property
    def without_error(self) -> float:
        return -float((np.log(self.se) + (self.log_ri / self.se) ** 2 / 2).sum())

    def best_mean(self, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """For each sd: the most likely mean, its precision, and the log likelihood there."""
        weight = 1 / (sd[:, None] ** 2 + self.se**2)
        precision = weight.sum(axis=1)
        mean = weight @ self.log_ri / precision
        squares = weight * (self.log_ri - mean[:, None]) ** 2
        return mean, precision, (np.log(weight) - squares).sum(axis=1) / 2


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
