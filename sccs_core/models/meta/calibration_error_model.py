"""Systematic error that changes with the true effect, from negative and positive controls."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.fit import normal_quantile
from sccs_core.models.meta.calibration import Calibrated, Grids, Status, has_numbers, with_profile
from sccs_core.models.meta.control_likelihood import MAX_SD, SummedControls

_PARAMETERS = 4
_SCAN = np.append(0, np.geomspace(1e-3, 10, 25))
_STARTING_SD = 0.1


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
        quantile = normal_quantile(level)
        centre, lower, upper = np.full((3, len(log_ri)), np.nan)
        for row in np.flatnonzero(has_numbers(log_ri, se) & (self.status == "ok")):
            shifted = log_ri[row] - self.mean_intercept
            centre[row] = shifted / self.mean_slope
            edges = self._roots(shifted, se[row], quantile)
            lower[row] = edges[edges < centre[row]].max(initial=-np.inf)
            upper[row] = edges[edges > centre[row]].min(initial=np.inf)
        return Calibrated(centre, (upper - lower) / (2 * quantile), lower, upper)

    def _roots(self, shifted: float, se: float, quantile: float) -> Floats:
        """Every t with (shifted - b t)² = z² ((c + d |t|)² + se²), on each side of 0 in turn."""
        b, c, z2 = self.mean_slope, self.sd_intercept, quantile**2
        edges = []
        for side in (-1, 1):
            d = side * self.sd_slope
            quadratic, linear = b**2 - z2 * d**2, -2 * (shifted * b + z2 * c * d)
            roots = np.roots([quadratic, linear, shifted**2 - z2 * (c**2 + se**2)])
            real = roots[np.isreal(roots)].real
            edges.append(real[side * real >= 0])
        return np.concatenate(edges)


def fit_error_model(
    log_ri: Floats, se: Floats, true_log_ri: Floats, grids: Grids | None = None
) -> ErrorModel:
    """Fit the model by maximum likelihood, with an sd that is not negative at any control."""
    estimated = has_numbers(log_ri, se) & np.isfinite(true_log_ri)
    profiled = with_profile(len(log_ri), grids)
    used = estimated | profiled
    if estimated.sum() <= _PARAMETERS or np.ptp(np.abs(true_log_ri[estimated])) == 0:
        return ErrorModel("too_few_controls", used)
    # The unknowns are the sd at the smallest and the largest effect, so their bounds are simple.
    size = np.abs(true_log_ri)
    smallest, span = size[used].min(), np.ptp(size[used])
    mix = np.column_stack([smallest + span - size, size - smallest]) / span
    fit = _fit_normal(log_ri[estimated], se[estimated], true_log_ri[estimated], mix[estimated])
    if grids and fit is not None:
        groups = []
        for truth in np.unique(true_log_ri[used]):
            rows = used & (true_log_ri == truth)
            group_grids = [grid for row, grid in grids.items() if rows[row]]
            controls = SummedControls(group_grids, log_ri[rows & ~profiled], se[rows & ~profiled])
            groups.append((controls, np.array([[1, truth, 0, 0], [0, 0, *mix[rows][0]]])))
        fit = _fit_profiles(groups, fit)
    if fit is None:
        return ErrorModel("not_converged", used)
    a, b, first_sd, last_sd = fit.tolist()
    if b <= 0:
        return ErrorModel("no_trend", used)
    d = float((last_sd - first_sd) / span)
    return ErrorModel("ok", used, a, b, float(first_sd - d * smallest), d)


def _fit_normal(log_ri: Floats, se: Floats, truth: Floats, mix: Floats) -> Floats | None:
    """The mean's intercept and slope and the two sds, with every estimate taken as normal."""
    design = np.column_stack([np.ones(len(truth)), truth])

    def line(weight: Floats) -> Floats:
        """Weighted least squares, for one set of weights or for each row of several."""
        weighted = design.T * weight[..., None, :]
        return np.linalg.solve(weighted @ design, weighted @ log_ri[:, None])[..., 0]

    def loss(ends: Floats) -> tuple[Floats, Floats]:
        """For one pair of sds, or for each row of several."""
        sd = ends @ mix.T
        weight = 1 / (sd**2 + se**2)
        squares = weight * (log_ri - line(weight) @ design.T) ** 2
        return (squares - np.log(weight)).sum(axis=-1) / 2, (sd * weight * (1 - squares)) @ mix

    # The gradient is 0 where both sds are, even if that is no minimum, so start elsewhere.
    starts = np.array([[first, last] for first in _SCAN for last in _SCAN][1:])
    ends = _minimum(loss, starts[loss(starts)[0].argmin()], scipy.optimize.Bounds(0, np.inf))
    return None if ends is None else np.append(line(1 / ((mix @ ends) ** 2 + se**2)), ends)


def _fit_profiles(groups: list[tuple[SummedControls, Floats]], start: Floats) -> Floats | None:
    """A group shares its true effect. Its matrix turns the four unknowns into its mean and sd."""

    def loss(unknowns: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(_PARAMETERS)
        for controls, matrix in groups:
            value, *score = controls.value_and_score(*matrix @ unknowns)
            total, gradient = total - value, gradient - score @ matrix
        return total, gradient

    bounds = scipy.optimize.Bounds([-np.inf, -np.inf, 0, 0], [np.inf, np.inf, MAX_SD, MAX_SD])
    # The gradient is 0 where an sd is, so start elsewhere.
    return _minimum(loss, np.maximum(start, bounds.lb + _STARTING_SD), bounds)


def _minimum(
    loss: Callable[[Floats], object], start: Floats, bounds: "scipy.optimize.Bounds"
) -> Floats | None:
    options = {"ftol": 1e-14, "gtol": 1e-8}
    fit = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options=options)  # type: ignore[call-overload]
    gradient = np.where(fit.x > bounds.lb, fit.jac, np.minimum(fit.jac, 0))
    return fit.x if fit.success or np.abs(gradient).max() < 1e-4 else None
