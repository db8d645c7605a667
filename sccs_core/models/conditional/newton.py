"""Newton's method with step halving, with or without bounds."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point

# Both are changes in a cell's log rate, so they do not depend on how terms are scaled.
TOLERANCE = 1e-8
MAX_STEP = 5.0
MAX_STEPS = 500
# After a step between these sizes, the information is near enough to go on by the score alone.
_MIN_QUICK_STEP, _MAX_QUICK_STEP = 1e-5, 0.9
_QUICK_SHRINKAGE, _QUICK_TOLERANCE = 0.6, 1e-10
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
    """The maximum over `start + free @ anything`, or over all parameters.

    The columns of `free` are orthonormal.
    """
    free = np.eye(len(start)) if free is None else free
    if (point := evaluate(objective, start)) is None:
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
        if objective.has_quick_score and _MIN_QUICK_STEP < size < _MAX_QUICK_STEP:
            step = _completed_step(objective, point, step, free, information)
        point = halve_step(partial(evaluate, objective), point.parameters, step, point)
    raise NotConvergedError


def _completed_step(
    objective: ConditionalPoisson, point: Point, step: Floats, free: Floats, information: Floats
) -> Floats:
    """Newton's step, carried on to the maximum by BFGS, which needs no further information.

    The steps have to shrink steadily, which under separation they do not. If they fail to, the
    result is Newton's step as it was.
    """
    inverse, score = np.linalg.inv(information), free.T @ point.score
    latest = free.T @ step
    total, size = latest, np.abs(objective.design @ step).max()
    bound = 2 * size
    while _QUICK_TOLERANCE < size < bound:
        with np.errstate(all="ignore"):
            new_score = free.T @ objective.score(point.parameters + free @ total)
        fall, score = score - new_score, new_score
        if not (curvature := fall @ latest) > 0:
            break
        moved = inverse @ fall
        correction = np.outer((1 + fall @ moved / curvature) / 2 * latest - moved, latest)
        inverse = inverse + (correction + correction.T) / curvature
        latest = inverse @ score
        total, bound = total + latest, bound * _QUICK_SHRINKAGE
        size = np.abs(objective.design @ (free @ latest)).max()
    return free @ total if size < TOLERANCE else step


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


_MIN_GAIN = 1e-12
MAX_BOUNDED_STEPS = 200
# Relative to a unit diagonal, a smaller eigenvalue is rounding error.
_FLAT = 1e-13


def maximise_bounded(
    objective: Callable[[Floats], Point], point: Point, bounded: Bools, fixed: Bools
) -> Point:
    """Maximise a function that need not be concave, with the `bounded` parameters at least 0.

    `point` is the objective at the start. The `fixed` parameters keep their values.
    """

    def projected(parameters: Floats) -> Point | None:
        return evaluate(objective, np.where(bounded & (parameters < 0), 0, parameters))

    for _ in range(MAX_BOUNDED_STEPS if point.is_finite else 0):
        free = ~fixed & ~(bounded & (point.parameters == 0) & (point.score <= 0))
        eigenvalues, eigenvectors = _eigen(point.penalised_information, free)
        along = point.score[free] @ eigenvectors / np.maximum(abs(eigenvalues), _FLAT)
        step = np.zeros(len(free))
        step[free] = eigenvectors @ along
        if point.score @ step < _MIN_GAIN:
            return point
        lengths = _step_lengths(point.parameters[bounded], step[bounded])
        point = halve_step(projected, point.parameters, step, point, lengths=lengths)
    raise NotConvergedError


def covariance_at(point: Point, estimated: Bools) -> Floats:
    """The inverse of the information among the estimated parameters, and 0 for the others."""
    eigenvalues, eigenvectors = _eigen(point.penalised_information, estimated)
    if (eigenvalues < _FLAT).any():
        raise NotConvergedError
    covariance = np.zeros_like(point.information)
    covariance[np.ix_(estimated, estimated)] = eigenvectors / eigenvalues @ eigenvectors.T
    return covariance


def _eigen(information: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    """Eigenvalues at unit diagonal, and their directions on the parameters' own scales."""
    part = information.compress(chosen, axis=0).compress(chosen, axis=1)
    scale = np.sqrt(np.abs(part.diagonal()))
    scale[scale == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(part / scale / scale[:, None])
    return eigenvalues, eigenvectors / scale[:, None]


def _step_lengths(parameters: Floats, step: Floats) -> Iterator[float]:
    """Halving alone could creep towards a bound for ever, so the step just past it is tried too."""
    falling = (step < 0) & (parameters > 0)
    to_bound = (parameters[falling] / -step[falling]).min(initial=np.inf) * (1 + 1e-9)
    length = 1.0
    for _ in range(60):
        yield length
        length = to_bound if length / 2 < to_bound < length else length / 2
