"""Matrices that may be dense or sparse, and blocks of their rows."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from sccs_core.arrays import Floats, Ints

Matrix = Floats | csr_array

_MIN_COLUMNS, _MAX_DENSITY = 40, 0.2
_SPARE_ROOM = 1.1


@cache
def reuse_freed_memory() -> None:
    """Have the allocator keep the arrays of one pass for the next, in place of fresh pages.

    glibc returns large arrays to the system when they are freed, and the page faults of the next
    can cost more than its arithmetic. "Large" becomes the largest so far freed, up to 32 MB.
    """
    np.empty(30_000_000, dtype=np.uint8)


def is_quicker_sparse(shape: tuple[int, ...], nonzero: int) -> bool:
    return shape[1] >= _MIN_COLUMNS and 0 < nonzero <= _MAX_DENSITY * shape[0] * shape[1]


def in_quicker_form(matrix: Matrix) -> Matrix:
    """Sparse if each row has few of many columns, and otherwise dense."""
    if isinstance(matrix, np.ndarray):
        is_sparse = is_quicker_sparse(matrix.shape, int(np.count_nonzero(matrix)))
        if not is_sparse:
            return matrix
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns].astype(float)
        places = rows.astype(np.int32), columns.astype(np.int32)
        return csr_array((values, places), shape=(len(matrix), matrix.shape[1]))
    return matrix if is_quicker_sparse(matrix.shape, matrix.nnz) else matrix.toarray()


def dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def with_columns(matrix: Matrix, *columns: NDArray[Any]) -> Matrix:
    """With these further columns at its end. Each array is one column, or holds several."""
    if isinstance(matrix, np.ndarray):
        return np.column_stack([matrix, *columns])
    further = (csr_array(np.column_stack([array])).astype(float) for array in columns)
    return csr_array(hstack([matrix, *further], format="csr"))


def row_blocks(rows: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, rows)) for first in range(0, rows, size)]


def rows_of(matrix: csr_array, rows: slice) -> csr_array:
    """These rows, without a copy of their entries. The result must not be changed."""
    if rows.stop - rows.start == matrix.shape[0]:
        return matrix
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    arrays = _detached(matrix.data[entries]), _detached(matrix.indices[entries])
    return csr_array((*arrays, pointers - pointers[0]), shape=(len(pointers) - 1, matrix.shape[1]))


def _detached(view: NDArray[Any]) -> NDArray[Any]:
    """SciPy copies a small view of a large array, unless it cannot see that array."""
    return np.asarray(view.data)


def with_rows_scaled(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


class GrowingRows:
    """A sparse matrix that comes in blocks of rows, each with columns of its own.

    The entries go straight to their final place, since joining the blocks would need twice the
    memory of the largest array that a study has.
    """

    def __init__(self, rows: int) -> None:
        self.columns = 0
        self._pointers = np.zeros(rows + 1, dtype=np.int64)
        self._values, self._indices = np.zeros(0), np.zeros(0, dtype=np.int32)
        self._rows = 0
        self._blocks: list[tuple[slice, slice]] = []
        """The entries and the columns of each block."""

    def append(self, block: csr_array) -> None:
        first, rows = int(self._pointers[self._rows]), self._rows + block.shape[0]
        entries = slice(first, first + block.nnz)
        if entries.stop > len(self._values):
            self._reserve(int(entries.stop * (len(self._pointers) - 1) / rows * _SPARE_ROOM), first)
        self._values[entries], self._indices[entries] = block.data, block.indices
        self._pointers[self._rows + 1 : rows + 1] = block.indptr[1:].astype(np.int64) + first
        self._blocks.append((entries, slice(self.columns, self.columns + block.shape[1])))
        self._rows, self.columns = rows, self.columns + block.shape[1]

    def joined(self, place: Ints) -> csr_array:
        """The whole matrix, given the place of each block's each column. Call it only once."""
        for entries, columns in self._blocks:
            self._indices[entries] = place[columns].astype(np.int32).take(self._indices[entries])
        size = int(self._pointers[-1])
        pointers = self._pointers.astype(np.int32) if size < 2**31 else self._pointers
        arrays = _detached(self._values[:size]), _detached(self._indices[:size]), pointers
        return csr_array(arrays, shape=(self._rows, int(place.max(initial=-1)) + 1))

    def _reserve(self, size: int, used: int) -> None:
        """Room that is never written to takes no memory."""
        for name in ("_values", "_indices"):
            larger = np.empty(size, dtype=getattr(self, name).dtype)
            larger[:used] = getattr(self, name)[:used]
            setattr(self, name, larger)
