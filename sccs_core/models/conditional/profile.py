"""The profile likelihood of one contrast."""

from functools import cache, partial

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson
from sccs_core.models.conditional.newton import NotConvergedError, maximise


def orthogonal_to(contrast: Floats) -> Floats:
    """Columns that span the directions in which the contrast does not change."""
    return np.linalg.svd(contrast[None, :])[2][1:].T


class Profile:
    """The objective, maximised over all else while one contrast is held at given values."""

    def __init__(
        self, objective: ConditionalPoisson, contrast: Floats, maximum: float, start: Floats
    ) -> None:
        self.contrast, self.maximum = contrast, maximum
        self.maximise_from = partial(maximise, objective, free=orthogonal_to(contrast))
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

    def limit(self, start: float, step: float, quantile: float) -> float:
        """The limit, at which the root of the deviance is the quantile. `step` points outwards."""
        from scipy.optimize import brentq  # slow to import, and Wald intervals never get here

        def excess(value: float) -> float:
            return float(np.sqrt(self.deviance(value))) - quantile

        outside = excess(start) > 0
        step = -step if outside else step
        for _ in range(40):
            if (excess(start + step) > 0) != outside:
                return float(brentq(excess, start, start + step, xtol=1e-9))
            start, step = start + step, step * 1.5
        raise NotConvergedError
