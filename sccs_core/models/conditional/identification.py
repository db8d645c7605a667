"""Aliasing and separation: terms that the data cannot tell apart, and maxima at infinity.

Both are decided from which cells share a stratum, never from the size of an estimate. The cells
form a directed graph, with an edge from a cell that holds a stratum's event to each cell in which
that stratum spends time.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.models.conditional.newton import NotConvergedError

_ZERO = 1e-9
_DROPS_AT_ONCE = 500
_LARGE, _CLEARLY_NOT_ZERO = 50_000, 3e-4


@dataclass(frozen=True)
class Basis:
    """The directions of the terms that change some comparison within a group of cells."""

    design: Floats
    """The design matrix of cells by those directions, with orthonormal columns."""
    to_terms: Floats
    """The matrix of terms by those directions, which turns parameters into the terms' effects."""
    aliased: Floats
    """The matrix of terms by the other directions, in which the likelihood is flat."""
    scale: Floats
    """The largest absolute value of each term."""

    @property
    def rank(self) -> int:
        return int(self.design.shape[1])

    def identifies(self, contrast: Floats) -> bool:
        size = np.abs(contrast / self.scale).max(initial=0)
        return bool(size > 0 and np.abs(contrast @ self.aliased).max(initial=0) < 1e-7 * size)


def identified_basis(days: csr_array, events: csr_array, design: Floats) -> Basis:
    """The likelihood is flat in any direction that moves all connected cells alike."""
    return _basis_within_groups(design, _components(_edges(days, events), "weak"))


def separation_limit(
    days: csr_array, events: csr_array, design: Floats
) -> tuple[csr_array, Floats | None]:
    """The days whose rate does not vanish under separation, and the separating direction.

    Without separation, they are all of the days, and there is no direction.
    """
    direction = separating_direction(days, events, design)
    if direction is None:
        return days, None
    predictor = design @ direction
    at_events = (events @ predictor) / events.sum(axis=1)
    kept = days.copy()
    kept.data[predictor[days.indices] < np.repeat(at_events, np.diff(days.indptr)) - 0.5] = 0
    kept.eliminate_zeros()
    return kept, direction


def separating_direction(days: csr_array, events: csr_array, design: Floats) -> Floats | None:
    """A direction in which the likelihood rises for ever, if there is one.

    The linear predictor may then rise along no edge. A linear programme makes it drop along as
    many as it can, each by at least 1. It must be constant on a cycle, which leaves few unknowns.
    """
    edges = _edges(days, events).tocoo()
    group = _components(edges, "strong")
    free = _basis_within_groups(design, group).aliased
    _, distinct = distinct_rows([group[edges.row], group[edges.col]])
    predictor = design @ free
    drops = predictor[edges.row[distinct]] - predictor[edges.col[distinct]]
    drops[np.abs(drops) < _ZERO] = 0
    drops = drops[drops.any(axis=1)]
    if not len(drops):
        return None
    direction = _maximise_drops(drops)
    return free @ direction if (drops @ direction).max() > 0.5 else None


def _edges(days: csr_array, events: csr_array) -> csr_array:
    return events.T.tocsr() @ days


def _components(edges: csr_array | sparse.coo_array, connection: Literal["weak", "strong"]) -> Ints:
    if not edges.shape[0]:
        return np.zeros(0, dtype=np.int64)
    return connected_components(edges, connection=connection)[1].astype(np.int64)


def _basis_within_groups(design: Floats, group: Ints) -> Basis:
    scale = np.maximum(design.max(axis=0, initial=0), -design.min(axis=0, initial=0))
    scale[scale == 0] = 1
    _, first = distinct_rows([group])
    differences = design[first[group]].astype(float, copy=False)
    np.subtract(design, differences, out=differences)
    differences /= scale
    whitening, flat = _plainly_split(differences) or _split(differences)
    return Basis(differences @ whitening, whitening / scale[:, None], flat / scale[:, None], scale)


def _split(matrix: Floats) -> tuple[Floats, Floats]:
    """The directions that the matrix turns into orthonormal columns, and those it turns into 0."""
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    rank = int((singular_values > _ZERO * max(1, singular_values.max(initial=0))).sum())
    return directions[:rank].T / singular_values[:rank], directions[rank:].T


def _plainly_split(matrix: Floats) -> tuple[Floats, Floats] | None:
    """The same from the products of the columns, which is much quicker for a large matrix.

    Squaring loses half of the digits, so it is None unless each direction is far from 0, or is
    shown to be 0 by the matrix itself.
    """
    if matrix.size < _LARGE:
        return None
    squares, directions = np.linalg.eigh(matrix.T @ matrix)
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
