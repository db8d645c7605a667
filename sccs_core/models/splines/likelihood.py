"""The likelihood of an age spline times an exposure spline times steps, and its penalty.

Multiplied out, a stratum's integral is a sum over products of one age coefficient, one exposure
coefficient and one cell's rate. Products are few even when cases are many, so the integrals are
one sparse matrix of strata by products, as the days are in the standard model.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.follow_up import FollowUp, Scale, Spans
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import NotConvergedError, covariance_at, maximise_bounded
from sccs_core.models.splines.m_splines import MSplines, size_of, span_integrals

# This stands in place of a coefficient's index where the factor is 1.
_ONE = -1
# Half the 95% point of chi-squared on one degree of freedom.
_PLAUSIBLE_SCORE = 1.92
# Up to this many cells, making a sparse matrix of them costs more than it saves.
_FEW_CELLS = 12


class SplineLikelihood:
    """The parameters are each spline's coefficients, and then the terms of the design."""

    def __init__(
        self, follow_up: FollowUp, bases: Mapping[Scale, MSplines], design: Floats
    ) -> None:
        self.bases = bases
        edges = np.cumsum([0, *(basis.size for basis in bases.values())]).tolist()
        self.places = {
            scale: slice(*ends) for scale, ends in zip(bases, pairwise(edges), strict=True)
        }
        self.steps = slice(edges[-1], edges[-1] + design.shape[1])
        self.size: int = self.steps.stop
        events, self._design = follow_up.events, design

        matrices, products = zip(*self._products(follow_up, len(design)), strict=True)
        self._integrals = sparse.csr_array(sparse.hstack(matrices, format="csr"))
        self._by_product = self._integrals.T
        self._cell, self._age, self._exposure = np.concatenate(products, axis=1)
        indicators = np.eye(edges[-1] + 1, edges[-1])
        self._is_age, self._is_exposure = indicators[self._age], indicators[self._exposure]

        self._stratum_events = np.bincount(events.stratum).astype(float)
        self._event_terms = np.bincount(events.cell, minlength=len(design)) @ design
        rows, ties = [], []
        for scale, basis in bases.items():
            times, counts = np.unique(events.on(scale), return_counts=True)
            rows.append(basis(times) @ indicators[self.places[scale]])
            ties.append(counts)
        self._at_events, self._ties = np.concatenate(rows), np.concatenate(ties).astype(float)

    def __call__(self, parameters: Floats) -> Point:
        coefficients, steps = np.split(parameters, [self.steps.start])
        with_one = np.append(coefficients, 1.0)
        age, exposure = with_one[self._age], with_one[self._exposure]
        rate = np.exp(self._design @ steps)[self._cell]
        product = age * exposure * rate
        total, curve_values = self._integrals @ product, self._at_events @ coefficients
        value = self._event_terms @ steps + self._ties @ np.log(curve_values)
        value -= self._stratum_events @ np.log(total)

        jacobian = self._is_age * (exposure * rate)[:, None]
        jacobian += self._is_exposure * (age * rate)[:, None]
        weight = self._by_product @ (self._stratum_events / total)
        score = (self._ties / curve_values) @ self._at_events - weight @ jacobian
        half = (self._is_age.T * (weight * rate)) @ self._is_exposure
        at_events = self._at_events * (np.sqrt(self._ties) / curve_values)[:, None]
        within, between = at_events.T @ at_events + half + half.T, self._integrals @ jacobian

        if len(steps):
            # The products of a cell share its steps, so they are added up before the steps come in.
            design, shape = self._design, (len(product), len(self._design))
            to_cells: Any
            if len(design) <= _FEW_CELLS:
                to_cells = np.zeros(shape)
                to_cells[np.arange(shape[0]), self._cell] = product
            else:
                to_cells = sparse.csr_array((product, self._cell, np.arange(shape[0] + 1)), shape)
            expected = to_cells.T @ weight
            by_cell = [np.bincount(self._cell, weight * column, shape[1]) for column in jacobian.T]
            mixed = np.array(by_cell) @ design
            score = np.append(score, self._event_terms - expected @ design)
            within = np.block([[within, mixed], [mixed.T, (design.T * expected) @ design]])
            between = np.hstack([between, (self._integrals @ to_cells) @ design])

        between *= (np.sqrt(self._stratum_events) / total)[:, None]
        information = within - between.T @ between
        return Point(parameters, float(value), score, information, information)

    def _products(self, follow_up: FollowUp, cells: int) -> Iterator[tuple[sparse.csr_array, Ints]]:
        """Outside the exposure curve and then under it, the integrals of strata by products.

        Each comes with the cell, the age coefficient and the exposure coefficient of its products.
        """
        spans, age = follow_up.spans, self.bases.get("age")
        under_curve = spans.exposed & ("exposure" in self.bases)
        for rows, exposure in ((~under_curve, None), (under_curve, self.bases.get("exposure"))):
            if rows.any():
                matrix, columns = _by_stratum(spans[rows], follow_up.strata, age, exposure)
                cell, j, k = np.unravel_index(columns, (cells, size_of(age), size_of(exposure)))
                none = np.full(len(columns), _ONE)
                age_index = self.places["age"].start + j if age else none
                exposure_index = self.places["exposure"].start + k if exposure else none
                yield matrix, np.stack([cell, age_index, exposure_index])


def _by_stratum(
    spans: Spans, strata: int, age: MSplines | None, exposure: MSplines | None
) -> tuple[sparse.csr_array, Ints]:
    """Integrals by stratum, and the place of each column in cells by age by exposure splines."""
    origin = spans.origin if exposure else np.zeros(len(spans))
    # Many cases share a span, which is integrated once.
    keys = (spans.start - origin, spans.stop - origin, *([origin] if age else []))
    which, first = distinct_rows(
        [spans.cell, *(np.unique(key, return_inverse=True)[1] for key in keys)]
    )
    integrals = span_integrals(spans.start[first], spans.stop[first], origin[first], age, exposure)
    columns = np.repeat(spans.cell[first] * integrals.shape[1], np.diff(integrals.indptr))
    columns += integrals.indices
    used = np.bincount(columns) > 0
    by_product = sparse.csr_array(
        (integrals.data, (np.cumsum(used) - 1).astype(np.int32)[columns], integrals.indptr),
        shape=(len(first), int(used.sum())),
    )
    membership = sparse.csr_array(
        (np.ones(len(spans)), (spans.stratum.astype(np.int32), which.astype(np.int32))),
        shape=(strata, len(first)),
    )
    return membership @ by_product, np.flatnonzero(used)


@dataclass(frozen=True)
class Optimum:
    unpenalised: Point
    covariance: Floats
    df: float
    """Effective degrees of freedom. A coefficient at zero counts as a whole one."""

    def part(self, place: slice) -> tuple[Floats, Floats]:
        """These parameters, and their covariance."""
        return self.unpenalised.parameters[place], self.covariance[place, place]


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
    def least_plausible(self) -> float:
        """The least smoothing that a likelihood ratio test at 5% would not tell from the best."""
        return float(self.smoothing[self.score <= np.nanmin(self.score) + _PLAUSIBLE_SCORE].min())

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
    """The approximate leave-one-out cross-validation score of each smoothing. Lower is better."""
    scores = np.full(len(grid), np.nan)
    alone = SplineLikelihood(follow_up.in_one_cell(), {scale: basis}, np.zeros((1, 0)))
    model = PenalisedLikelihood(alone)
    start = None
    for index, smoothing in enumerate(grid):
        try:
            optimum = model.maximise({scale: smoothing}, start)
        except NotConvergedError:
            continue
        start, scores[index] = optimum.unpenalised, optimum.df - optimum.unpenalised.value
    return scores
