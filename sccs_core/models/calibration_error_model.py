"""Systematic error that changes with the true effect, from negative and positive controls."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.models.calibration import Calibrated, Status, has_numbers

_PARAMETERS = 4
_SCAN = np.append(0, np.geomspace(1e-3, 10, 25))


@dataclass(frozen=True)
class ErrorModel:
    """At a true log ratio t, an estimate has mean a + b t, and systematic sd c + d |t|."""

    status: Status
    used: Bools
    """Which of the controls entered the fit."""
    mean_intercept: float = math.nan
    mean_slope: float = math.nan
    sd_intercept: float = math.nan
    sd_slope: float = math.nan

    def calibrate(self, log_ri: Floats, se: Floats, level: float = 0.95) -> Calibrated:
        """The true effects around the estimate that a test would keep. A limit can be infinite."""
        quantile = float(scipy.special.ndtri((1 + level) / 2))
        centre, lower, upper = np.full((3, len(log_ri)), np.nan)
        for row in np.flatnonzero(has_numbers(log_ri, se) & (self.status == "ok")):
            shifted = log_ri[row] - self.mean_intercept
            centre[row] = shifted / self.mean_slope
            edges = self._edges(shifted, se[row], quantile)
            lower[row] = edges[edges < centre[row]].max(initial=-np.inf)
            upper[row] = edges[edges > centre[row]].min(initial=np.inf)
        return Calibrated(centre, (upper - lower) / (2 * quantile), lower, upper)

    def _edges(self, shifted: float, se: float, quantile: float) -> Floats:
        """Every t with (shifted - b t)² = z² ((c + d |t|)² + se²), on each side of 0 in turn."""
        b, c, z2 = self.mean_slope, self.sd_intercept, quantile**2
        edges = []
        for side in (-1, 1):
            d = side * self.sd_slope
            roots = np.roots(
                [
                    b**2 - z2 * d**2,
                    -2 * (shifted * b + z2 * c * d),
                    shifted**2 - z2 * (c**2 + se**2),
                ]
            )
            real = roots[np.isreal(roots)].real
            edges.append(real[side * real >= 0])
        return np.concatenate(edges)


def fit_error_model(log_ri: Floats, se: Floats, true_log_ri: Floats) -> ErrorModel:
    """By maximum likelihood, with an sd that is not negative at any control."""
    used = has_numbers(log_ri, se) & np.isfinite(true_log_ri)
    log_ri, se, truth = log_ri[used], se[used], true_log_ri[used]
    size = np.abs(truth)
    if len(size) <= _PARAMETERS or np.ptp(size) == 0:
        return ErrorModel("too_few_controls", used)
    # The unknowns are the sd at the smallest and the largest effect, so their bounds are simple.
    share = (size - size.min()) / np.ptp(size)
    mix, design = np.column_stack([1 - share, share]), np.column_stack([np.ones(len(size)), truth])

    def line(weight: Floats) -> Floats:
        return np.linalg.solve((design.T * weight) @ design, (design.T * weight) @ log_ri)

    def loss(ends: Floats) -> tuple[float, Floats]:
        sd = mix @ ends
        weight = 1 / (sd**2 + se**2)
        squares = weight * (log_ri - design @ line(weight)) ** 2
        return float((squares - np.log(weight)).sum() / 2), (sd * weight * (1 - squares)) @ mix

    # The loss is level where both are zero, whether or not that is its minimum, so start off it.
    starts = [np.array([first, last]) for first in _SCAN for last in _SCAN][1:]
    start = min(starts, key=lambda ends: loss(ends)[0])
    options = {"ftol": 1e-14, "gtol": 1e-8}
    found = scipy.optimize.minimize(loss, start, jac=True, bounds=[(0, None)] * 2, options=options)  # type: ignore[call-overload]
    gradient = np.where(found.x > 0, found.jac, np.minimum(found.jac, 0))
    if not (found.success or np.abs(gradient).max() < 1e-4):
        return ErrorModel("not_converged", used)
    a, b = line(1 / ((mix @ found.x) ** 2 + se**2)).tolist()
    if b <= 0:
        return ErrorModel("no_trend", used)
    d = float((found.x[1] - found.x[0]) / np.ptp(size))
    return ErrorModel("ok", used, a, b, float(found.x[0] - d * size.min()), d)
