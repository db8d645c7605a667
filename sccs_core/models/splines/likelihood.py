"""The likelihood of a rate that is an age spline times an exposure spline times steps.

Multiplied out, a stratum's integral is a sum over products of one age coefficient, one exposure
coefficient and one cell's rate. Products are few even when cases are many, so the integrals are
one sparse matrix of strata by products, as the days are in the standard model.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.follow_up import FollowUp, Scale, Spans
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.splines.m_splines import MSplines, size_of, span_integrals

# This stands in place of a coefficient's index where the factor is 1.
_ONE = -1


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
        events, design = follow_up.events, np.pad(design, ((0, 0), (edges[-1], 0)))

        matrices, products = zip(*self._products(follow_up, len(design)), strict=True)
        self._integrals = sparse.csr_array(sparse.hstack(matrices, format="csr"))
        self._by_product = self._integrals.T
        cell, self._age, self._exposure = np.concatenate(products, axis=1)
        indicators = np.eye(self.size + 1, self.size)
        self._is_age, self._is_exposure = indicators[self._age], indicators[self._exposure]
        self._design = design[cell]

        self._stratum_events = np.bincount(events.stratum).astype(float)
        self._event_terms = np.bincount(events.cell, minlength=len(design)) @ design
        rows, ties = [], []
        for scale, basis in bases.items():
            times, counts = np.unique(events.on(scale), return_counts=True)
            rows.append(basis(times) @ indicators[self.places[scale]])
            ties.append(counts)
        self._at_events, self._ties = np.concatenate(rows), np.concatenate(ties).astype(float)

    def __call__(self, parameters: Floats) -> Point:
        with_one = np.append(parameters, 1.0)
        age, exposure = with_one[self._age], with_one[self._exposure]
        design, rate = self._design, np.exp(self._design @ parameters)
        product = age * exposure * rate
        total, curve_values = self._integrals @ product, self._at_events @ parameters
        value = self._event_terms @ parameters + self._ties @ np.log(curve_values)
        value -= self._stratum_events @ np.log(total)

        spline_jacobian = self._is_age * (exposure * rate)[:, None]
        spline_jacobian += self._is_exposure * (age * rate)[:, None]
        step_jacobian = design * product[:, None]
        jacobian = spline_jacobian + step_jacobian
        weight = self._by_product @ (self._stratum_events / total)
        score = self._event_terms + (self._ties / curve_values) @ self._at_events
        score -= weight @ jacobian

        half = (self._is_age.T * (weight * rate)) @ self._is_exposure
        half += ((spline_jacobian + step_jacobian / 2).T * weight) @ design
        at_events = self._at_events * (np.sqrt(self._ties) / curve_values)[:, None]
        between = self._integrals @ jacobian
        between *= (np.sqrt(self._stratum_events) / total)[:, None]
        information = at_events.T @ at_events + half + half.T - between.T @ between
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
