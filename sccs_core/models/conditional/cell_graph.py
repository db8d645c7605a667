"""Which cells the strata tie together.

The cells form a directed graph, with an edge from a cell that holds a stratum's event to each cell
in which that stratum spends time. A large study has about as many edges as intervals. So its strata
come in blocks, and the cells that are known to belong together count as one in the next block.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.matrices import rows_of

_FIRST_BLOCK, _LARGEST_BLOCK = 4_096, 131_072


@dataclass(frozen=True)
class Cycles:
    """The groups of cells that each lead to all others in their group, and the edges between."""

    group: Ints
    tails: Ints
    """For each pair of groups with an edge, a cell of the group from which it leads."""
    heads: Ints


def connected_groups(days: csr_array, events: csr_array) -> Ints:
    """A number for each cell, which it shares with those that a chain of strata ties it to."""
    count = days.shape[1]
    group = np.arange(count)
    for rows in _growing_blocks(days.shape[0]):
        if count < 2:
            break
        count, merged = _components(_edges(days, events, rows, group, count), "weak")
        group = merged[group]
    return group


def cycles_of(days: csr_array, events: csr_array) -> Cycles:
    count = days.shape[1]
    group, tails, heads = np.arange(count), np.zeros(0, np.int64), np.zeros(0, np.int64)
    for rows in _growing_blocks(days.shape[0]):
        if count < 2:
            break
        edges = _edges(days, events, rows, group, count).tocoo()
        if len(tails):
            edges = (edges + coo_array((np.ones(len(tails)), (tails, heads)), edges.shape)).tocoo()
        count, merged = _components(edges, "strong")
        group, tails, heads = merged[group], merged[edges.row], merged[edges.col]
        between = np.flatnonzero(tails != heads)
        distinct = between[distinct_rows([tails[between], heads[between]])[1]]
        tails, heads = tails[distinct], heads[distinct]
    _, first = distinct_rows([group])
    return Cycles(group, first[tails], first[heads])


def _growing_blocks(strata: int) -> Iterator[slice]:
    first, size = 0, _FIRST_BLOCK
    while first < strata:
        yield slice(first, min(first + size, strata))
        first, size = first + size, min(4 * size, _LARGEST_BLOCK)


def _edges(days: csr_array, events: csr_array, rows: slice, group: Ints, count: int) -> csr_array:
    """The edges that these strata make between the groups, of which there are `count`."""

    def by_group(matrix: csr_array) -> csr_array:
        block = rows_of(matrix, rows)
        if not rows.start:
            return block
        columns = group.astype(block.indices.dtype)[block.indices]
        return csr_array((block.data, columns, block.indptr), shape=(block.shape[0], count))

    return by_group(events).T.tocsr() @ by_group(days)


def _components(
    edges: csr_array | coo_array, connection: Literal["weak", "strong"]
) -> tuple[int, Ints]:
    count, labels = connected_components(edges, connection=connection)
    return count, labels.astype(np.int64)
