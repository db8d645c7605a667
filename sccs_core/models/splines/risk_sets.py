"""The semiparametric model's risk sets, as ranges of the event ages, and sums over them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.follow_up import CellRows, EventTimes, FollowUp


@dataclass(frozen=True)
class Pieces(CellRows):
    """The event ages `first:stop` at which a stratum is in one cell."""

    first: Ints
    stop: Ints


@dataclass(frozen=True)
class RiskSets:
    pieces: Pieces
    events: EventTimes
    age_of_event: Ints
    group: Ints
    """The group of each age. Ages are sorted by group and time, and compare within a group."""

    @classmethod
    def of(cls, follow_up: FollowUp) -> Self:
        spans, events = follow_up.spans, follow_up.events
        times, age = np.unique(events.time, return_inverse=True)
        first, stop = np.searchsorted(times, spans.start), np.searchsorted(times, spans.stop)
        pieces = Pieces(spans.stratum, spans.cell, spans.origin, first, stop)
        return cls(pieces[first < stop], events, age, np.zeros(len(times), dtype=np.int64))

    def without_separated_ages(self) -> Self:
        """Drop the ages whose effect is infinitely below that of a stratum's own events.

        An edge runs from an event's age through its stratum to each age of the risk set, and ages
        compare when they lie on a cycle. A range is two blocks of a power of two, and each block
        points to its halves, so the edges do not grow with the length of the ranges.
        """
        pieces, ages = self.pieces, len(self.group)
        power = np.frexp(pieces.stop - pieces.first)[1].astype(np.int64) - 1
        blocks = (int(power.max()) + 1) * ages
        edges = [
            (self.age_of_event, blocks + self.events.stratum),
            (blocks + pieces.stratum, power * ages + pieces.first),
            (blocks + pieces.stratum, power * ages + pieces.stop - (1 << power)),
        ]
        for level in range(1, blocks // ages):
            block = level * ages + np.arange(ages - (1 << level) + 1)
            edges += [(block, block - ages), (block, block - ages + (1 << level - 1))]
        tail, head = np.concatenate(edges, axis=1)
        nodes = blocks + int(self.events.stratum.max()) + 1
        graph = csr_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
        component = connected_components(graph, connection="strong")[1].astype(np.int64)
        return self._divided(component[self.age_of_event])

    @cached_property
    def sums(self) -> "RangeSums":
        return RangeSums(self.pieces.first, self.pieces.stop, len(self.group))

    def _divided(self, group_of_event: Ints) -> Self:
        """Each stratum keeps the ages at which events of its own group fall."""
        pieces, ages = self.pieces, len(self.group)
        group, _ = distinct_rows([group_of_event])
        keys, age = np.unique(group * ages + self.age_of_event, return_inverse=True)
        stratum_group = np.zeros(self.events.stratum.max() + 1, dtype=np.int64)
        stratum_group[self.events.stratum] = group
        shift = stratum_group[pieces.stratum] * ages
        first, stop = (np.searchsorted(keys, shift + end) for end in (pieces.first, pieces.stop))
        pieces = replace(pieces, first=first, stop=stop)[first < stop]
        return type(self)(pieces, self.events, age, keys // ages)


class RangeSums:
    """Sums over the ranges `first:stop`, none of them empty, in a vector of this length.

    A difference of cumulative sums loses a small range beside large ones, and age effects can span
    more orders of magnitude than a float has digits. So at each level the vector is cut into blocks
    of a power of two and summed outwards from each block's middle. Any range is two entries of one
    level.
    """

    def __init__(self, first: Ints, stop: Ints, length: int) -> None:
        self._length, self._padded = length, 1 << max(length - 1, 1).bit_length()
        last = stop - 1
        # The highest bit in which the ends differ tells the block whose middle lies between them.
        power = np.frexp((first ^ last) | 1)[1].astype(np.int64) - 1
        powers, level = np.unique(power, return_inverse=True)
        self._halves = [1 << power for power in powers.tolist()]
        entries = level[:, None] * self._padded + np.column_stack([first, last])
        weights = np.column_stack([np.ones(len(first)), first != last])
        self._ends = csr_array(
            (weights.ravel(), entries.ravel(), 2 * np.arange(len(first) + 1)),
            shape=(len(first), len(powers) * self._padded),
        )

    def over_ranges(self, values: Floats) -> Floats:
        """Each range's sum of the values that it holds."""
        padded = np.pad(values, (0, self._padded - self._length))
        table = np.empty((len(self._halves), self._padded))
        for half, row in zip(self._halves, table, strict=True):
            blocks, sums = padded.reshape(-1, 2, half), row.reshape(-1, 2, half)
            np.cumsum(blocks[:, 0, ::-1], axis=1, out=sums[:, 0, ::-1])
            np.cumsum(blocks[:, 1], axis=1, out=sums[:, 1])
        return self._ends @ table.ravel()

    def over_places(self, values: Floats) -> Floats:
        """Each place's sum of the values of the ranges that hold it."""
        table, total = (self._ends.T @ values).reshape(-1, self._padded), np.zeros(self._padded)
        for half, row in zip(self._halves, table, strict=True):
            blocks, sums = row.reshape(-1, 2, half), total.reshape(-1, 2, half)
            sums[:, 0] += np.cumsum(blocks[:, 0], axis=1)
            sums[:, 1, ::-1] += np.cumsum(blocks[:, 1, ::-1], axis=1)
        return total[: self._length]
