"""Newton's method, with step halving."""

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point

# Both are changes in a cell's log rate, so they do not depend on how terms are scaled.
TOLERANCE = 1e-8
MAX_STEP = 5.0
MAX_STEPS = 500


class NotConvergedError(ArithmeticError):
    pass


def maximise(
    objective: ConditionalPoisson,
    start: Floats,
    free: Floats | None = None,
    most_steps: int = MAX_STEPS,
) -> Point:
    """The maximum over `start + free @ anything`, or over all parameters."""
    free = np.eye(len(start)) if free is None else free
    point = _evaluate(objective, start)
    for _ in range(most_steps):
        if point is None:
            break
        try:
            step = free @ np.linalg.solve(free.T @ point.curvature @ free, free.T @ point.gradient)
        except np.linalg.LinAlgError:
            break
        size = np.abs(objective.design @ step).max(initial=0)
        if size < TOLERANCE:
            return point
        point = _climb(objective, point, step * min(1, MAX_STEP / size))
    raise NotConvergedError


def _climb(objective: ConditionalPoisson, point: Point, step: Floats) -> Point | None:
    rounding = 1e-13 * (1 + abs(point.value))
    for halvings in range(30):
        trial = _evaluate(objective, point.parameters + step / 2**halvings)
        if trial and trial.value >= point.value - rounding:
            return trial
    return None


def _evaluate(objective: ConditionalPoisson, parameters: Floats) -> Point | None:
    """The point, or None where the rates are too far apart to compute with."""
    try:
        with np.errstate(all="ignore"):
            point = objective(parameters)
    except np.linalg.LinAlgError:
        return None
    return point if np.isfinite(point.value) and np.isfinite(point.curvature).all() else None
