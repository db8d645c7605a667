"""Empirical calibration: the systematic error that negative controls show, and its removal.

A control's log ratio is normal, with the null's mean and the variance sd² + se².
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats

# A control beyond this is taken for a failed fit, and would swamp the others.
LARGEST_CONTROL = math.log(100)
# The least that tell a mean from a spread. A study asks for more.
FEWEST_TO_FIT = 2

Status = Literal["ok", "too_few_controls", "not_converged", "no_trend"]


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

    @property
    def ease(self) -> float:
        """The expected absolute systematic error."""
        return float(expected_absolute_error(np.array(self.mean), np.array(self.sd)))

    def p(self, log_ri: Floats, se: Floats) -> Floats:
        return 2 * scipy.special.ndtr(-np.abs(log_ri - self.mean) / np.hypot(self.sd, se))

    def p_upper(self, log_ri: Floats, se: Floats) -> Floats:
        """One-sided, against a raised rate."""
        return scipy.special.ndtr((self.mean - log_ri) / np.hypot(self.sd, se))

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        centre, spread = log_ri - self.mean, np.hypot(self.sd, se)
        reach = scipy.special.ndtri((1 + level) / 2) * spread
        return Calibrated(centre, spread, centre - reach, centre + reach)


def expected_absolute_error(mean: Floats, sd: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = mean / sd
        folded = mean * scipy.special.erf(z / math.sqrt(2)) + sd * math.sqrt(2 / math.pi) * np.exp(
            -(z**2) / 2
        )
    return np.where(sd == 0, np.abs(mean), folded)


def has_numbers(log_ri: Floats, se: Floats) -> Bools:
    return np.isfinite(log_ri) & np.isfinite(se) & (se > 0)


def fit_for_null(log_ri: Floats, se: Floats) -> Bools:
    return has_numbers(log_ri, se) & (np.abs(log_ri) <= LARGEST_CONTROL)


def best_mean(log_ri: Floats, se: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """For each sd: the most likely mean, its precision, and the log likelihood there."""
    weight = 1 / (sd[:, None] ** 2 + se**2)
    precision = weight.sum(axis=1)
    mean = weight @ log_ri / precision
    fit = (np.log(weight) - weight * (log_ri - mean[:, None]) ** 2).sum(axis=1) / 2
    return mean, precision, fit


def fit_null(log_ri: Floats, se: Floats) -> Null:
    """By maximum likelihood, from the estimates of negative controls."""
    used = fit_for_null(log_ri, se)
    if used.sum() < FEWEST_TO_FIT:
        return Null("too_few_controls", used)
    log_ri, se = log_ri[used], se[used]

    def loss(sd: float) -> float:
        return -float(best_mean(log_ri, se, np.array([sd]))[2][0])

    # The likelihood can have a peak at zero and another inside, so scan before refining.
    scan = np.append(0, np.geomspace(1e-5, 2 * LARGEST_CONTROL, 400))
    peak = int(best_mean(log_ri, se, scan)[2].argmax())
    sd = 0.0
    if peak:
        around = scan[peak - 1], scan[min(peak + 1, len(scan) - 1)]
        sd = float(scipy.optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-10}).x)
    return Null("ok", used, float(best_mean(log_ri, se, np.array([sd]))[0][0]), sd)
