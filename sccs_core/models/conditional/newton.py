"""Newton's method, with step halving."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point

# Both are changes in a cell's log rate, so they do not depend on how terms are scaled.
TOLERANCE = 1e-8
MAX_STEP = 5.0
MAX_STEPS = 500
_HALVINGS = (0.5 ** np.arange(30)).tolist()


class _Evaluated(Protocol):
    @property
    def value(self) -> float: ...


_Trial = TypeVar("_Trial", bound=_Evaluated)


class NotConvergedError(ArithmeticError):
    pass


def maximise(
    objective: ConditionalPoisson,
    start: Floats,
    free: Floats | None = None,
    max_steps: int = MAX_STEPS,
) -> Point:
    """The maximum over `start + free @ anything`, or over all parameters."""
    free = np.eye(len(start)) if free is None else free
    point = evaluate(objective, start)
    if point is None:
        raise NotConvergedError
    for _ in range(max_steps):
        information = free.T @ point.penalised_information @ free
        try:
            step = free @ np.linalg.solve(information, free.T @ point.score)
        except np.linalg.LinAlgError:
            break
        size = np.abs(objective.design @ step).max(initial=0)
        if size < TOLERANCE:
            return point
        step *= min(1, MAX_STEP / size)
        point = halve_step(partial(evaluate, objective), point.parameters, step, point)
    raise NotConvergedError


def halve_step(
    evaluate: Callable[[Floats], _Trial | None],
    start: Floats,
    step: Floats,
    current: _Trial,
    rounding: float = 1e-13,
    lengths: Iterable[float] = _HALVINGS,
) -> _Trial:
    """The first trial along the step whose log-likelihood is not below the current one."""
    for length in lengths:
        with np.errstate(all="ignore"):
            trial = evaluate(start + length * step)
        if trial and current.value - rounding * (1 + abs(current.value)) <= trial.value < np.inf:
            return trial
    raise NotConvergedError


def evaluate(objective: Callable[[Floats], Point], parameters: Floats) -> Point | None:
    """The objective at these parameters, or None where the rates overflow or underflow."""
    try:
        with np.errstate(all="ignore"):
            point = objective(parameters)
    except np.linalg.LinAlgError:
        return None
    return point if point.is_finite else None
