"""The semiparametric model's risk sets, as ranges of the distinct event ages."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Ints, distinct_rows
from sccs_core.follow_up import CellRows, EventTimes, FollowUp
from sccs_core.models.splines.range_sums import RangeSums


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

    @property
    def size(self) -> int:
        return int((self.pieces.stop - self.pieces.first).sum())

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
    def sums(self) -> RangeSums:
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
