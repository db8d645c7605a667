"""The likelihood of the systematic error's mean and sd, from controls' profile likelihoods.

The estimate of a control with few exposed events is far from normal, and its standard error falls
as it rises. Taken as normal, such controls show a systematic error where there is none. So each
one's profile is integrated over the error's distribution, on a grid that all controls share. Any
set of controls then has the sum of their grids.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy

from sccs_core.arrays import Floats
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.models.meta.pooling import marginal_log_likelihood

MAX_SD = 10.0
# Both axes are even near zero, and logarithmic far from it.
_SD_UNIT = 0.01
_SD_STEPS = np.linspace(0, math.asinh(MAX_SD / _SD_UNIT), 45)
_SDS = _SD_UNIT * np.sinh(_SD_STEPS)
_MEANS = 0.25 * np.sinh(0.15 * np.arange(-35, 36))
_NEWTON_STEPS = 3
_MIN_PRECISION = 1e-4


def marginal_grid(curve: ProfileCurve) -> Floats:
    """One control's log likelihood, by the error's sd and mean."""
    return marginal_log_likelihood(curve, _MEANS, _SDS)


class NormalControls:
    """Controls that are all taken as normal. Their likelihood needs no grid."""

    def __init__(self, log_ri: Floats, se: Floats) -> None:
        self._log_ri, self._se = log_ri, se
        self.without_error = -float((np.log(se) + (log_ri / se) ** 2 / 2).sum())

    def best_mean(self, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """For each sd: the most likely mean, its precision, and the log likelihood there."""
        weight = 1 / (sd[:, None] ** 2 + self._se**2)
        precision = weight.sum(axis=1)
        mean = weight @ self._log_ri / precision
        squares = weight * (self._log_ri - mean[:, None]) ** 2
        return mean, precision, (np.log(weight) - squares).sum(axis=1) / 2


class SummedControls:
    """Controls that are known by their `marginal_grid`, beside others that are taken as normal."""

    def __init__(self, grids: Iterable[Floats], log_ri: Floats, se: Floats) -> None:
        weight = 1 / (_SDS[:, None] ** 2 + se**2)
        squares = weight @ (log_ri[:, None] - _MEANS) ** 2
        self._grid = sum(grids, (np.log(weight).sum(axis=1)[:, None] - squares) / 2)
        self.without_error = float(self._grid[0, len(_MEANS) // 2])
        """The log likelihood where the mean and the sd are both zero."""

    def best_mean(self, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """For each sd: the most likely mean, its precision, and the log likelihood there."""
        mean, log_precision, fit = self._peaks(np.arcsinh(np.minimum(sd, MAX_SD) / _SD_UNIT)).T
        return mean, np.exp(log_precision), np.where(sd > MAX_SD, -np.inf, fit)

    def value_and_score(self, mean: float, sd: float) -> Floats:
        """The log likelihood, and its derivatives in the mean and the sd."""
        step = math.asinh(sd / _SD_UNIT)
        value, along_mean, along_step = (
            self._surface.ev([step], [mean], dx=dx, dy=dy)[0] for dx, dy in ((0, 0), (0, 1), (1, 0))
        )
        return np.array([value, along_mean, along_step / math.hypot(sd, _SD_UNIT)])

    @cached_property
    def _surface(self) -> "scipy.interpolate.RectBivariateSpline":
        # The likelihood is even in the sd, and the mirror image makes the spline level at zero.
        steps = np.concatenate([-_SD_STEPS[:0:-1], _SD_STEPS])
        grid = np.concatenate([self._grid[:0:-1], self._grid])
        return scipy.interpolate.RectBivariateSpline(steps, _MEANS, grid)

    @cached_property
    def _peaks(self) -> "scipy.interpolate.CubicSpline":
        along_mean = scipy.interpolate.CubicSpline(_MEANS, self._grid, axis=1)
        highest = self._grid.argmax(axis=1)
        around = _MEANS[np.clip([highest - 1, highest + 1], 0, len(_MEANS) - 1)]
        mean = _MEANS[highest]
        for _ in range(_NEWTON_STEPS):
            precision = np.maximum(-along_mean(mean, 2).diagonal(), _MIN_PRECISION)
            mean = np.clip(mean + along_mean(mean, 1).diagonal() / precision, *around)
        peaks = np.column_stack([mean, np.log(precision), along_mean(mean).diagonal()])
        return scipy.interpolate.CubicSpline(_SD_STEPS, peaks, bc_type=("clamped", "not-a-knot"))
