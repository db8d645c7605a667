"""Newton's method for a function that need not be concave, with some parameters at least 0."""

from collections.abc import Callable, Iterator

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import NotConvergedError, evaluate, halve_step

TOLERANCE = 1e-12
MAX_STEPS = 200
# Relative to a unit diagonal, a smaller eigenvalue is rounding error.
_FLAT = 1e-13

Objective = Callable[[Floats], Point]


def maximise_bounded(objective: Objective, point: Point, bounded: Bools, fixed: Bools) -> Point:
    """`point` is the objective at the start. The `fixed` parameters keep their values."""

    def projected(parameters: Floats) -> Point | None:
        return evaluate(objective, np.where(bounded & (parameters < 0), 0, parameters))

    for _ in range(MAX_STEPS if point.is_finite else 0):
        free = ~fixed & ~(bounded & (point.parameters == 0) & (point.score <= 0))
        eigenvalues, eigenvectors = _eigen(point.penalised_information, free)
        along = point.score[free] @ eigenvectors / np.maximum(abs(eigenvalues), _FLAT)
        step = np.zeros(len(free))
        step[free] = eigenvectors @ along
        if point.score @ step < TOLERANCE:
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
    part = information[chosen][:, chosen]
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
