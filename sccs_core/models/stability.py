"""How far monthly counts stray from what a model expects, as one ratio.

Each month's rate is taken to be x times too high or x times too low, with equal chance. This is
the statistic of OHDSI's time stability diagnostic.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from sccs_core.arrays import Floats

MAX_RATIO = 10.0


@dataclass(frozen=True)
class Stability:
    ratio: float
    lower: float
    upper: float
    p: float
    """The p-value against the tolerated ratio. It is 1 where the estimate lies below that."""


def stability(
    observed: Floats, expected: Floats, tolerated: float = 1.1, level: float = 0.95
) -> Stability:
    """The ratio, with a likelihood ratio interval. Months that expect no event are left out."""
    observed, expected = observed[expected > 0], expected[expected > 0]
    if len(observed) < 2:
        return Stability(1.0, 1.0, MAX_RATIO, 1.0)

    def log_likelihood(ratio: float) -> float:
        shift = observed * math.log(ratio)
        return float(np.logaddexp(shift - expected * ratio, -shift - expected / ratio).sum())

    # A mixture can have several maxima, so a grid finds the highest.
    grid = np.geomspace(1, MAX_RATIO, 100)
    place = int(np.argmax([log_likelihood(ratio) for ratio in grid]))
    around = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    refined = scipy.optimize.minimize_scalar(
        lambda ratio: -log_likelihood(ratio), bounds=around, options={"xatol": 1e-9}
    )
    best = float(max((*around, refined.x), key=log_likelihood))
    floor = log_likelihood(best) - float(scipy.special.chdtri(1, 1 - level)) / 2

    def limit(edge: float) -> float:
        if log_likelihood(edge) >= floor:
            return edge
        low, high = sorted((edge, best))
        return scipy.optimize.brentq(lambda ratio: log_likelihood(ratio) - floor, low, high)

    deviance = 2 * (log_likelihood(best) - log_likelihood(tolerated))
    p = float(scipy.special.chdtrc(1, max(deviance, 0))) if best > tolerated else 1.0
    return Stability(best, limit(1.0), limit(MAX_RATIO), p)
