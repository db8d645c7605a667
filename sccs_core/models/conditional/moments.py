"""The sums over cells and strata from which the information is made, for dense and sparse terms.

The solver's directions mix all terms, so their design is dense. Where each cell has few of many
terms, the sums are taken over those terms, and only the results are turned into the directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from sccs_core.arrays import Floats

STRATA_IN_BLOCK = 16_384
_MIN_TERMS, _MAX_DENSITY = 40, 0.2
# Rounding errors grow by the square of this when nearly equal terms are told apart after summing.
_MAX_CANCELLATION = 300


class DenseBatch:
    """Strata that are few enough to stay in the processor's cache."""

    def __init__(self, rows: slice, days: csr_array, design: Floats, weighted: Floats) -> None:
        self.rows, self.days, self._design, self._weighted = rows, days, design, weighted

    def sums(self) -> Floats:
        """Each stratum's sum of days times rates times terms."""
        return self.days @ self._weighted

    def against(self, vectors: Floats) -> Floats:
        """Each cell's terms, times the sum over strata of its days times the stratum's vector."""
        return np.asarray(np.einsum("ct,ct->c", self._design, self.days.T @ vectors))


class SparseBatch:
    """The same, from a matrix of strata and terms by cells that holds days times terms."""

    def __init__(self, rows: slice, days: csr_array, entries: coo_array, rate: Floats) -> None:
        self.rows, self.days, self._entries, self._rate = rows, days, entries, rate

    def sums(self) -> Floats:
        return np.reshape(self._entries @ self._rate, (self.days.shape[0], -1))

    def against(self, vectors: Floats) -> Floats:
        return np.atleast_1d(vectors.ravel() @ self._entries)


class DenseMoments:
    """The terms are the solver's directions themselves."""

    def __init__(self, days: csr_array, design: Floats) -> None:
        self._days, self.terms, self.to_terms = days, design, np.eye(design.shape[1])

    def batches(self, rate: Floats) -> Iterator[DenseBatch]:
        weighted = self.terms * rate[:, None]
        for rows, days in _in_blocks(self._days):
            yield DenseBatch(rows, days, self.terms, weighted)

    def products(self, weight: Floats) -> Floats:
        """The weighted sum over cells of each product of two terms."""
        return (self.terms.T * weight) @ self.terms

    def squares(self, form: Floats) -> Floats:
        """This quadratic form of each cell's terms."""
        return np.asarray(np.einsum("ct,ct->c", self.terms @ form, self.terms))


@dataclass(frozen=True)
class SparseTerms:
    """Their product is the design of the directions, but for a constant within each stratum."""

    terms: csr_array
    to_terms: Floats

    @classmethod
    def where_quicker(cls, terms: Floats, to_terms: Floats) -> Self | None:
        """`to_terms` has to give directions whose design is orthonormal."""
        if to_terms.shape[1] < _MIN_TERMS or np.count_nonzero(terms) > _MAX_DENSITY * terms.size:
            return None
        lengths = np.sqrt(np.einsum("ct,ct->t", terms, terms))
        if np.linalg.norm(to_terms * lengths[:, None], axis=0).max() > _MAX_CANCELLATION:
            return None
        return cls(csr_array(terms), to_terms)


class SparseMoments:
    def __init__(self, days: csr_array, sparse: SparseTerms) -> None:
        self.terms, self.to_terms = sparse.terms, sparse.to_terms
        self._blocks = [
            (rows, block, _term_entries(block, self.terms)) for rows, block in _in_blocks(days)
        ]
        # A cell has its terms as a stratum has its days, so this holds each product of two terms.
        self._pairs = _term_entries(csr_array(self.terms.T), self.terms)

    def batches(self, rate: Floats) -> Iterator[SparseBatch]:
        return (SparseBatch(*block, rate) for block in self._blocks)

    def products(self, weight: Floats) -> Floats:
        return np.reshape(self._pairs @ weight, (self.terms.shape[1], -1))

    def squares(self, form: Floats) -> Floats:
        return np.atleast_1d(form.ravel() @ self._pairs)


def _in_blocks(days: csr_array) -> Iterator[tuple[slice, csr_array]]:
    strata = days.shape[0]
    for first in range(0, strata, STRATA_IN_BLOCK):
        rows = slice(first, first + STRATA_IN_BLOCK)
        yield rows, days[rows] if strata > STRATA_IN_BLOCK else days


def _term_entries(weights: csr_array, terms: csr_array) -> coo_array:
    """Weight times term, with a row for each row of `weights` and term, and a column for a cell."""
    taken, count = terms[weights.indices], terms.shape[1]
    rows = np.repeat(np.arange(weights.shape[0]) * count, np.diff(taken.indptr[weights.indptr]))
    sizes = np.diff(taken.indptr)
    places = (rows + taken.indices).astype(np.int32), np.repeat(weights.indices, sizes)
    values = np.repeat(weights.data, sizes) * taken.data
    return coo_array((values, places), shape=(weights.shape[0] * count, terms.shape[0]))
