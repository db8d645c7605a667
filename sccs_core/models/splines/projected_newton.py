"""Newton's method for a function that need not be concave, with some parameters at least 0."""

from collections.abc import Callable

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import NotConvergedError

TOLERANCE = 1e-12
MAX_STEPS = 200
# Relative to a unit diagonal, a smaller eigenvalue is rounding error.
_FLAT = 1e-13

Objective = Callable[[Floats], Point]


def maximise_bounded(objective: Objective, point: Point, bounded: Bools, fixed: Bools) -> Point:
    """From the objective at a start. The `fixed` parameters keep their values."""
    for _ in range(MAX_STEPS):
        if not _is_finite(point):
            break
        free = ~fixed & ~(bounded & (point.parameters == 0) & (point.gradient <= 0))
        sizes, directions = _eigen(point.curvature, free)
        step = np.zeros(len(free))
        step[free] = directions @ (
            point.gradient[free] @ directions / np.maximum(abs(sizes), _FLAT)
        )
        if point.gradient @ step < TOLERANCE:
            return point
        point = _climb(objective, point, step, bounded)
    raise NotConvergedError


def covariance_at(point: Point, estimated: Bools) -> Floats:
    """The inverse curvature among the estimated parameters, and 0 for the others."""
    sizes, directions = _eigen(point.curvature, estimated)
    if (sizes < _FLAT).any():
        raise NotConvergedError
    covariance = np.zeros_like(point.curvature)
    covariance[np.ix_(estimated, estimated)] = directions / sizes @ directions.T
    return covariance


def _eigen(curvature: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    """Eigenvalues at unit diagonal, and their directions on the parameters' own scales."""
    part = curvature[chosen][:, chosen]
    scale = np.sqrt(np.abs(part.diagonal()))
    scale[scale == 0] = 1
    sizes, directions = np.linalg.eigh(part / scale / scale[:, None])
    return sizes, directions / scale[:, None]


def _climb(objective: Objective, point: Point, step: Floats, bounded: Bools) -> Point:
    rounding = 1e-13 * (1 + abs(point.value))
    falling = bounded & (step < 0) & (point.parameters > 0)
    # Halving alone could creep towards a bound for ever, so the step just past it is tried too.
    to_bound = (point.parameters[falling] / -step[falling]).min(initial=np.inf) * (1 + 1e-9)
    length = 1.0
    for _ in range(60):
        parameters = point.parameters + length * step
        parameters[bounded & (parameters < 0)] = 0
        with np.errstate(all="ignore"):
            trial = objective(parameters)
        if _is_finite(trial) and trial.value >= point.value - rounding:
            return trial
        length = to_bound if length / 2 < to_bound < length else length / 2
    raise NotConvergedError


def _is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.value) and np.isfinite(point.curvature).all())
