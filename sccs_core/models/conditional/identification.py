"""What the data can tell apart: aliased terms, and maxima at infinity.

Both are decided from which cells meet in a stratum, never from the size of an estimate. An arrow
runs from a cell that holds a stratum's event to each cell in which that stratum spends time.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.models.conditional.newton import NotConvergedError

_ZERO = 1e-9
_DROPS_AT_ONCE = 500


@dataclass(frozen=True)
class Basis:
    """The directions of the terms that change some comparison within a group of cells."""

    design: Floats
    """Cells by those directions, with orthonormal columns."""
    to_terms: Floats
    """Terms by those directions."""
    flat: Floats
    """Terms by the other directions."""
    scale: Floats
    """The largest size of each term."""

    @property
    def rank(self) -> int:
        return int(self.design.shape[1])

    def identifies(self, contrast: Floats) -> bool:
        size = np.abs(contrast / self.scale).max(initial=0)
        return bool(size > 0 and np.abs(contrast @ self.flat).max(initial=0) < 1e-7 * size)


def identified_basis(days: sparse.csr_array, events: sparse.csr_array, design: Floats) -> Basis:
    """The likelihood is flat in any direction that moves all connected cells alike."""
    return _basis(design, _groups(_arrows(days, events), "weak"))


def separating_direction(
    days: sparse.csr_array, events: sparse.csr_array, design: Floats
) -> Floats | None:
    """A direction in which the likelihood rises for ever, if there is one.

    No arrow may then lead uphill. A linear programme makes as many as it can lead downhill, each
    by at least 1. Cells on a cycle of arrows must stay level, which leaves it few unknowns.
    """
    arrows = _arrows(days, events).tocoo()
    group = _groups(arrows, "strong")
    level = _basis(design, group).flat
    _, distinct = distinct_rows([group[arrows.row], group[arrows.col]])
    height = design @ level
    drops = height[arrows.row[distinct]] - height[arrows.col[distinct]]
    drops[np.abs(drops) < _ZERO] = 0
    drops = drops[drops.any(axis=1)]
    if not len(drops):
        return None
    steepest = _most_drops(drops)
    return level @ steepest if (drops @ steepest).max() > 0.5 else None


def days_in_the_limit(
    days: sparse.csr_array, events: sparse.csr_array, height: Floats
) -> sparse.csr_array:
    """The days whose rate does not vanish, given each cell's height along the escape."""
    top = (events @ height) / events.sum(axis=1)
    kept = days.copy()
    kept.data[height[days.indices] < np.repeat(top, np.diff(days.indptr)) - 0.5] = 0
    kept.eliminate_zeros()
    return kept


def _arrows(days: sparse.csr_array, events: sparse.csr_array) -> sparse.csr_array:
    return events.T.tocsr() @ days


def _groups(
    arrows: sparse.csr_array | sparse.coo_array, connection: Literal["weak", "strong"]
) -> Ints:
    if not arrows.shape[0]:
        return np.zeros(0, dtype=np.int64)
    return connected_components(arrows, connection=connection)[1].astype(np.int64)


def _basis(design: Floats, group: Ints) -> Basis:
    scale = np.abs(design).max(axis=0, initial=0)
    scale[scale == 0] = 1
    _, first = distinct_rows([group])
    differences = (design - design[first[group]]) / scale
    _, sizes, directions = np.linalg.svd(np.linalg.qr(differences, mode="r"))
    rank = int((sizes > _ZERO * max(1, sizes.max(initial=0))).sum())
    whitening = directions[:rank].T / sizes[:rank]
    return Basis(
        design=differences @ whitening,
        to_terms=whitening / scale[:, None],
        flat=directions[rank:].T / scale[:, None],
        scale=scale,
    )


def _most_drops(drops: Floats) -> Floats:
    """From a growing sample of the rows, since a daily measurement can make millions of them.

    Rows that must stay level in the sample must in the whole, and so must their combinations.
    """
    chosen, unsettled = np.zeros(len(drops), dtype=bool), np.arange(len(drops))
    while True:
        chosen[unsettled[:: -(-len(unsettled) // _DROPS_AT_ONCE)]] = True
        steepest = _most_drops_exactly(drops[chosen])
        reached = drops @ steepest
        level = np.linalg.qr(drops[chosen & (reached < 0.5)], mode="r")
        unsettled = np.flatnonzero(~chosen & (reached < 1 - 1e-6))
        free = np.abs(drops[unsettled] @ null_space(level, rcond=_ZERO)).max(axis=1, initial=0)
        unsettled = unsettled[free > _ZERO]
        if not len(unsettled):
            return steepest
        unsettled = unsettled[np.argsort(reached[unsettled])]


def _most_drops_exactly(drops: Floats) -> Floats:
    from scipy.optimize import linprog  # slow to import, and most fits never get here

    count, unknowns = drops.shape
    # The stubs do not know that the constraints may be sparse.
    result = linprog(  # type: ignore[call-overload]
        np.concatenate([np.zeros(unknowns), -np.ones(count)]),
        A_ub=sparse.hstack([sparse.csr_array(-drops), sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * unknowns + [(0, 1)] * count,
    )
    if not result.success or result.x is None:
        raise NotConvergedError
    return result.x[:unknowns]
