"""The penalised optimum of a spline likelihood, and the choice of smoothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.follow_up import FollowUp, Scale
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.splines.likelihood import SplineLikelihood
from sccs_core.models.splines.m_splines import MSplines
from sccs_core.models.splines.projected_newton import covariance_at, maximise_bounded


@dataclass(frozen=True)
class Optimum:
    unpenalised: Point
    covariance: Floats
    df: float
    """Effective degrees of freedom. A coefficient at zero counts as a whole one."""

    @property
    def cv_score(self) -> float:
        """The approximate leave-one-out cross-validation score. Lower is better."""
        return self.df - self.unpenalised.value


@dataclass(frozen=True)
class CrossValidation:
    smoothing: Floats
    """The values that were tried, from the largest."""
    score: Floats
    """The cross-validation score of each, or NaN where the fit did not converge."""

    @property
    def best(self) -> float:
        return float(self.smoothing[np.nanargmin(self.score)])

    @property
    def at_edge(self) -> bool:
        """Whether the best is the largest or the smallest value that could be fitted."""
        return self.best in self.smoothing[~np.isnan(self.score)][[0, -1]]


class PenalisedLikelihood:
    def __init__(self, likelihood: SplineLikelihood) -> None:
        self._likelihood, size = likelihood, likelihood.size
        self._bounded = np.arange(size) < likelihood.steps.start
        self._fixed, self._start = np.zeros(size, dtype=bool), np.zeros(size)
        self._roughness = {}
        for scale, basis in likelihood.bases.items():
            place = likelihood.places[scale]
            self._roughness[scale] = basis.roughness() @ np.eye(size)[place]
            self._start[place] = 1 if scale == "age" else basis.spacing
            if scale == "age":
                # The height of an age curve cancels, but that of its penalty does not.
                self._fixed[place.start + math.ceil((basis.knots + 3) / 2)] = True

    def maximise(self, smoothing: Mapping[Scale, float], start: Point | None = None) -> Optimum:
        """Maximise with one smoothing parameter for each spline, from an earlier optimum if any."""
        root = np.concatenate(
            [math.sqrt(2 * smoothing[scale]) * rows for scale, rows in self._roughness.items()]
        )
        penalty_matrix = root.T @ root
        latest = start or self._likelihood(self._start)

        def penalised(parameters: Floats, plain: Point | None = None) -> Point:
            nonlocal latest
            latest, rough = plain or self._likelihood(parameters), root @ parameters
            value, score = latest.value - float(rough @ rough) / 2, latest.score - rough @ root
            information = latest.information
            return Point(parameters, value, score, information, information + penalty_matrix)

        first = penalised(latest.parameters, latest)
        best = maximise_bounded(penalised, first, self._bounded, self._fixed)
        covariance = covariance_at(best, ~self._fixed & ~(self._bounded & (best.parameters == 0)))
        df = (~self._fixed).sum() - (covariance * penalty_matrix).sum()
        return Optimum(latest, covariance, df)


def cross_validate(follow_up: FollowUp, scale: Scale, basis: MSplines) -> CrossValidation:
    """Choose the smoothing in a model of this curve alone, on a grid, since the score can jump."""
    centre = math.log10(basis.spacing) * (3 if scale == "age" else 1)
    tenths = np.arange(math.floor(10 * (centre + 6)), math.ceil(10 * (centre - 4)) - 1, -1)
    grid = 10.0 ** (tenths / 10)
    scores = scores_on(grid, follow_up, scale, basis)
    if np.isnan(scores).all():
        raise NotConvergedError
    return CrossValidation(grid, scores)


def scores_on(grid: Floats, follow_up: FollowUp, scale: Scale, basis: MSplines) -> Floats:
    scores = np.full(len(grid), np.nan)
    alone = SplineLikelihood(follow_up.in_one_cell(), {scale: basis}, np.zeros((1, 0)))
    model = PenalisedLikelihood(alone)
    start = None
    for index, smoothing in enumerate(grid):
        try:
            optimum = model.maximise({scale: smoothing}, start)
        except NotConvergedError:
            continue
        start, scores[index] = optimum.unpenalised, optimum.cv_score
    return scores
