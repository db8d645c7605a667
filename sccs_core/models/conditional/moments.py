"""The sums over cells and strata from which the information is made, for dense and sparse terms.

The solver's directions mix all terms, so their design is dense. Where each cell has few of many
terms, that design is never formed. The sums are then taken over the terms that are not zero, and
only the results are turned into the directions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from sccs_core.arrays import Floats, Ints
from sccs_core.matrices import Matrix, dense, row_blocks, rows_of, with_rows_scaled

# A dense product is some 250 times as quick for each pair of terms as a sparse one.
_MIN_DENSITY_FOR_DENSE_PRODUCTS = 1 / 16
_ROWS_IN_CACHE = 2_048


@dataclass(frozen=True)
class SparseDirections:
    """A matrix of cells by directions, held as the sparse terms and the directions' effects."""

    terms: csr_array
    to_terms: Floats
    reference: Ints
    """For each cell, the cell against which it is measured. A stratum's cells all have the same."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.terms.shape[0], self.to_terms.shape[1]

    def __matmul__(self, parameters: Floats) -> Floats:
        values = self.terms @ (self.to_terms @ parameters)
        return values - values[self.reference]


Directions = Floats | SparseDirections


class Moments:
    """`terms @ to_terms` is the design of the directions, but for a constant in each stratum."""

    def __init__(self, design: Directions) -> None:
        self.terms: Matrix
        if isinstance(design, SparseDirections):
            self.terms, self.to_terms = design.terms, design.to_terms
        else:
            self.terms, self.to_terms = design, np.eye(design.shape[1])

    def stratum_sums(self, rate: Floats) -> Callable[[csr_array], Matrix]:
        """For a block of days, each stratum's sum of days times rates times terms."""
        weighted: Any = with_rows_scaled(self.terms, rate)
        return lambda days: days @ weighted

    def against(self, days: csr_array, vectors: Floats) -> Floats:
        """Each cell's terms, times the sum over strata of its days times the stratum's vector."""
        if isinstance(self.terms, np.ndarray):
            return np.asarray(np.einsum("ct,ct->c", self.terms, days.T @ vectors))
        return np.atleast_1d(vectors.ravel() @ _term_entries(days, self.terms))

    def products(self, weight: Floats) -> Floats:
        """The weighted sum over cells of each product of two terms."""
        return dense(self.terms.T @ with_rows_scaled(self.terms, weight))

    def squares(self, form: Floats) -> Floats:
        """This quadratic form of each cell's terms."""
        if isinstance(self.terms, np.ndarray):
            return np.asarray(np.einsum("ct,ct->c", self.terms @ form, self.terms))
        blocks = row_blocks(self.terms.shape[0], _ROWS_IN_CACHE)
        parts = (rows_of(self.terms, rows) for rows in blocks)
        return np.concatenate([(part * (part @ form)).sum(axis=1) for part in parts])


class StoredMoments(Moments):
    """The same for a single block of strata, with all that does not change with the rates stored.

    That takes several times the memory of the days, and pays where there are many evaluations.
    """

    def __init__(self, design: SparseDirections, days: csr_array) -> None:
        super().__init__(design)
        self._entries = _term_entries(days, design.terms)
        # A cell has its terms as a stratum has its days, so this holds each product of two terms.
        self._pairs = _term_entries(csr_array(design.terms.T), design.terms)

    def stratum_sums(self, rate: Floats) -> Callable[[csr_array], Matrix]:
        return lambda days: np.reshape(self._entries @ rate, (days.shape[0], -1))

    def against(self, days: csr_array, vectors: Floats) -> Floats:
        return np.atleast_1d(vectors.ravel() @ self._entries)

    def products(self, weight: Floats) -> Floats:
        return np.reshape(self._pairs @ weight, (self.terms.shape[1], -1))

    def squares(self, form: Floats) -> Floats:
        return np.atleast_1d(form.ravel() @ self._pairs)


def sum_of_squares(matrix: Matrix) -> Floats:
    """The sum over the rows of each product of two columns."""
    if isinstance(matrix, np.ndarray):
        return matrix.T @ matrix
    rows, columns = matrix.shape
    if matrix.nnz < _MIN_DENSITY_FOR_DENSE_PRODUCTS * rows * columns:
        return (matrix.T @ matrix).toarray()
    result = np.zeros((columns, columns))
    for block in row_blocks(rows, _ROWS_IN_CACHE):
        part = rows_of(matrix, block).toarray()
        result += part.T @ part
    return result


def _term_entries(weights: csr_array, terms: csr_array) -> coo_array:
    """Weight times term, with a row for each row of `weights` and term, and a column for a cell."""
    taken, count = terms[weights.indices], terms.shape[1]
    rows = np.repeat(np.arange(weights.shape[0]) * count, np.diff(taken.indptr[weights.indptr]))
    sizes = np.diff(taken.indptr)
    places = (rows + taken.indices).astype(np.int32), np.repeat(weights.indices, sizes)
    values = np.repeat(weights.data, sizes) * taken.data
    return coo_array((values, places), shape=(weights.shape[0] * count, terms.shape[0]))
