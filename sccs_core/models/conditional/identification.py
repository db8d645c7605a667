"""Aliasing and separation: terms that the data cannot tell apart, and maxima at infinity.

Both are decided from which cells share a stratum, never from the size of an estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse import csr_array

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.matrices import Matrix, row_blocks, rows_of
from sccs_core.models.conditional.cell_graph import Cycles, connected_groups, cycles_of
from sccs_core.models.conditional.moments import Directions, SparseDirections, sum_of_squares
from sccs_core.models.conditional.newton import NotConvergedError

_ZERO = 1e-9
_DROPS_AT_ONCE, _ROWS_AT_ONCE = 500, 16_384
_LARGE, _CLEARLY_NOT_ZERO = 50_000, 3e-4
# Rounding errors grow by the square of this when nearly equal terms are told apart after summing.
_MAX_CANCELLATION = 300


@dataclass(frozen=True)
class Basis:
    """The directions of the terms that change some comparison within a group of cells."""

    directions: Directions
    """The design matrix of cells by those directions, with orthonormal columns."""
    to_terms: Floats
    """The matrix of terms by those directions, which turns parameters into the terms' effects."""
    aliased: Floats
    """The matrix of terms by the other directions, in which the likelihood is flat."""
    scale: Floats
    """The largest absolute value of each term."""

    @property
    def rank(self) -> int:
        return int(self.to_terms.shape[1])

    @cached_property
    def design(self) -> Floats:
        """The same matrix as a dense array."""
        directions = self.directions
        return directions if isinstance(directions, np.ndarray) else directions @ np.eye(self.rank)

    def identifies(self, contrast: Floats) -> bool:
        size = np.abs(contrast / self.scale).max(initial=0)
        return bool(size > 0 and np.abs(contrast @ self.aliased).max(initial=0) < 1e-7 * size)


def identified_basis(days: csr_array, events: csr_array, design: Matrix) -> Basis:
    """The likelihood is flat in any direction that moves all connected cells alike."""
    reference = _first_in_group(connected_groups(days, events))
    differences, scale = _scaled_differences(design, reference)
    whitening, flat = _plainly_split(differences) or _split(differences)
    to_terms, aliased = whitening / scale[:, None], flat / scale[:, None]
    if isinstance(design, csr_array) and _cancellation(design, to_terms) <= _MAX_CANCELLATION:
        return Basis(SparseDirections(design, to_terms, reference), to_terms, aliased, scale)
    return Basis(differences @ whitening, to_terms, aliased, scale)


def separation_limit(
    days: csr_array, events: csr_array, design: Matrix, cycles: Cycles | None = None
) -> tuple[csr_array, Floats | None]:
    """The days whose rate does not vanish under separation, and the separating direction.

    Without separation, they are all of the days, and there is no direction. `cycles` are those of
    these days and events, if they are known.
    """
    direction = _separating_direction(cycles or cycles_of(days, events), design)
    if direction is None:
        return days, None
    predictor = design @ direction
    lowest = (events @ predictor) / events.sum(axis=1) - 0.5
    kept = days.copy()
    for rows in row_blocks(days.shape[0], _ROWS_AT_ONCE):
        pointers = days.indptr[rows.start : rows.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        vanishes = predictor[days.indices[entries]] < np.repeat(lowest[rows], np.diff(pointers))
        kept.data[entries][vanishes] = 0
    kept.eliminate_zeros()
    return kept, direction


def _separating_direction(cycles: Cycles, design: Matrix) -> Floats | None:
    """A direction in which the likelihood rises for ever, if there is one.

    The linear predictor may then rise along no edge. A linear programme makes it drop along as
    many as it can, each by at least 1. It must be constant on a cycle, which leaves few unknowns.
    """
    if not len(cycles.tails):
        return None
    differences, scale = _scaled_differences(design, _first_in_group(cycles.group))
    free = (_plainly_split(differences) or _split(differences))[1] / scale[:, None]
    predictor = design @ free
    drops = predictor[cycles.tails] - predictor[cycles.heads]
    drops[np.abs(drops) < _ZERO] = 0
    drops = drops[drops.any(axis=1)]
    if not len(drops):
        return None
    direction = _maximise_drops(drops)
    return free @ direction if (drops @ direction).max() > 0.5 else None


def _first_in_group(group: Ints) -> Ints:
    return distinct_rows([group])[1][group]


def _scaled_differences(design: Matrix, reference: Ints) -> tuple[Matrix, Floats]:
    """Each cell's terms less those of its reference, over each term's scale, and those scales."""
    if isinstance(design, np.ndarray):
        scale = np.maximum(design.max(axis=0, initial=0), -design.min(axis=0, initial=0))
        scale[scale == 0] = 1
        differences = design[reference].astype(float, copy=False)
        np.subtract(design, differences, out=differences)
        differences /= scale
        return differences, scale
    scale = np.zeros(design.shape[1])
    np.maximum.at(scale, design.indices, np.abs(design.data))
    scale[scale == 0] = 1
    sparse_differences = design - design[reference]
    sparse_differences.data /= scale[sparse_differences.indices]
    return sparse_differences, scale


def _cancellation(terms: csr_array, to_terms: Floats) -> float:
    """How much longer the terms that make up a direction are than the direction itself."""
    lengths = np.sqrt(np.bincount(terms.indices, terms.data**2, terms.shape[1]))
    return float(np.linalg.norm(to_terms * lengths[:, None], axis=0).max(initial=0))


def _split(matrix: Matrix) -> tuple[Floats, Floats]:
    """The directions that the matrix turns into orthonormal columns, and those it turns into 0."""
    _, singular_values, directions = np.linalg.svd(_triangle(matrix))
    rank = int((singular_values > _ZERO * max(1, singular_values.max(initial=0))).sum())
    return directions[:rank].T / singular_values[:rank], directions[rank:].T


def _triangle(matrix: Matrix) -> Floats:
    """The triangle of the QR decomposition. A sparse matrix is made dense a block at a time."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    triangle = np.zeros((0, matrix.shape[1]))
    for rows in row_blocks(matrix.shape[0], _ROWS_AT_ONCE):
        triangle = _triangle(np.vstack([triangle, rows_of(matrix, rows).toarray()]))
    return triangle


def _plainly_split(matrix: Matrix) -> tuple[Floats, Floats] | None:
    """The same from the products of the columns, which is much quicker for a large matrix.

    Squaring loses half of the digits, so it is None unless each direction is far from 0, or is
    shown to be 0 by the matrix itself.
    """
    if matrix.shape[0] * matrix.shape[1] < _LARGE:
        return None
    squares, directions = np.linalg.eigh(sum_of_squares(matrix))
    largest = max(1, squares[-1])
    clear = squares > _CLEARLY_NOT_ZERO**2 * largest
    whitening, flat = directions[:, clear] / np.sqrt(squares[clear]), directions[:, ~clear]
    # One step of refinement gives the flat directions their lost digits back.
    flat = flat - whitening @ (whitening.T @ (matrix.T @ (matrix @ flat)))
    return (whitening, flat) if np.linalg.norm(matrix @ flat) < _ZERO * largest**0.5 else None


def _maximise_drops(drops: Floats) -> Floats:
    """Solve for a growing sample of the rows, since a daily measurement can make millions.

    A row that cannot drop in the sample cannot drop in the whole, and nor can their combinations.
    """
    chosen, unsettled = np.zeros(len(drops), dtype=bool), np.arange(len(drops))
    while True:
        chosen[unsettled[:: -(-len(unsettled) // _DROPS_AT_ONCE)]] = True
        direction = _solve_linear_programme(drops[chosen])
        reached = drops @ direction
        level = np.linalg.qr(drops[chosen & (reached < 0.5)], mode="r")
        unsettled = np.flatnonzero(~chosen & (reached < 1 - 1e-6))
        free = np.abs(drops[unsettled] @ null_space(level, rcond=_ZERO)).max(axis=1, initial=0)
        unsettled = unsettled[free > _ZERO]
        if not len(unsettled):
            return direction
        unsettled = unsettled[np.argsort(reached[unsettled])]


def _solve_linear_programme(drops: Floats) -> Floats:
    from scipy.optimize import linprog  # slow to import, and most fits never get here

    count, unknowns = drops.shape
    # The stubs do not know that the constraints may be sparse.
    result = linprog(  # type: ignore[call-overload]
        np.concatenate([np.zeros(unknowns), -np.ones(count)]),
        A_ub=sparse.hstack([csr_array(-drops), sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * unknowns + [(0, 1)] * count,
    )
    if not result.success or result.x is None:
        raise NotConvergedError
    return result.x[:unknowns]
