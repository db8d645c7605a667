"""A contrast's profile likelihood, and the confidence limits that follow from it."""

import math
from functools import cache, partial

import numpy as np
from scipy.linalg import null_space

from sccs_core.arrays import Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point
from sccs_core.models.conditional.newton import MAX_STEP, NotConvergedError, evaluate, maximise

_MAX_DIRECT_STEPS = 25
# What the last step may still gain in log-likelihood, and how far it may move a cell's log rate.
# The step is then allowed for, which leaves a far smaller error.
_GAIN_TOLERANCE, _MOVE_TOLERANCE = 1e-11, 1e-6


class Profile:
    """The objective, maximised over all else while one contrast is held at given values.

    Given a point `near` the answer, Newton's method moves the contrast and all else at once, which
    takes a few evaluations. Where that fails, the profile is maximised at each value of a search.
    """

    def __init__(
        self, objective: ConditionalPoisson, contrast: Floats, maximum: float, start: Floats
    ) -> None:
        self.objective, self.contrast, self.maximum = objective, contrast, maximum
        self.maximise_from = partial(maximise, objective, free=null_space([contrast]))
        """The maximum with the contrast held at its value in the given parameters."""
        self._solutions = [start]
        self.deviance = cache(self._deviance)

    def _deviance(self, value: float) -> float:
        """Twice the fall from the maximum when the contrast is held at `value`."""
        contrast = self.contrast
        nearest = min(self._solutions, key=lambda solution: abs(contrast @ solution - value))
        start = nearest + contrast * (value - contrast @ nearest) / (contrast @ contrast)
        point = self.maximise_from(start)
        self._solutions.append(point.parameters)
        return max(2 * (self.maximum - point.value), 0)

    def deviance_at_zero(self, near: Floats) -> float:
        """The deviance without an effect. The contrast has to be 0 in `near`."""
        for _ in range(_MAX_DIRECT_STEPS):
            if not (local := self._around(near)):
                break
            point, step, _ = local
            if (gain := float(point.score @ step) / 2) < _GAIN_TOLERANCE:
                return max(2 * (self.maximum - point.value - gain), 0)
            near = near + self._shortened(step)
        return self.deviance(0)

    def confidence_limit(self, start: float, step: float, quantile: float, near: Floats) -> float:
        """The limit, at which the root of the deviance is the quantile. `step` points outwards."""
        if (limit := self._direct_limit(near, step, quantile)) is not None:
            return limit

        from scipy.optimize import brentq  # slow to import, and most limits never get here

        def excess(value: float) -> float:
            return float(np.sqrt(self.deviance(value))) - quantile

        outside = excess(start) > 0
        step = -step if outside else step
        for _ in range(40):
            if (excess(start + step) > 0) != outside:
                return float(brentq(excess, start, start + step, xtol=1e-9))
            start, step = start + step, step * 1.5
        raise NotConvergedError

    def _direct_limit(self, near: Floats, outwards: float, quantile: float) -> float | None:
        for _ in range(_MAX_DIRECT_STEPS):
            if not (local := self._around(near)):
                break
            point, step, tangent = local
            gain, slope = float(point.score @ step) / 2, float(point.score @ tangent)
            fall = self.maximum - point.value - gain
            # The contrast waits while the other terms are too far off to show the profile's slope.
            if gain < fall and slope * outwards < 0:
                root = math.sqrt(2 * fall)
                move = (root - quantile) * root / slope
                if gain < _GAIN_TOLERANCE and self._size(move * tangent) < _MOVE_TOLERANCE:
                    return float(self.contrast @ near) + move
                step = step + self._shortened(move * tangent, MAX_STEP / 2)
            elif gain < _GAIN_TOLERANCE:
                break
            near = near + self._shortened(step)
        return None

    def _around(self, parameters: Floats) -> tuple[Point, Floats, Floats] | None:
        """The point, Newton's step with the contrast held, and how all else follows the contrast.

        It is None where the objective overflows or is not concave.
        """
        if (point := evaluate(self.objective, parameters)) is None:
            return None
        information, sides = point.penalised_information, [point.score, self.contrast]
        try:
            np.linalg.cholesky(information)
            step, tangent = np.linalg.solve(information, np.transpose(sides)).T
        except np.linalg.LinAlgError:
            return None
        tangent = tangent / (self.contrast @ tangent)
        return point, step - tangent * (self.contrast @ step), tangent

    def _size(self, step: Floats) -> float:
        return float(np.abs(self.objective.design @ step).max(initial=0))

    def _shortened(self, step: Floats, longest: float = MAX_STEP) -> Floats:
        return step * (longest / max(self._size(step), longest))
