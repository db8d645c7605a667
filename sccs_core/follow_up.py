"""Observation and events on a continuous time scale: what `design` hands to the curve models."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import Bools, Floats, Ints, Rows

Scale = Literal["age", "exposure"]


@dataclass(frozen=True)
class CellRows(Rows):
    """Rows that each lie in one stratum and one cell."""

    stratum: Ints
    cell: Ints
    origin: Floats
    """The time from which the exposure curve's clock runs, or NaN outside its window."""

    @property
    def exposed(self) -> Bools:
        return ~np.isnan(self.origin)

    def counts(self, strata: int, cells: int) -> sparse.csr_array:
        ones = np.ones(len(self))
        return sparse.csr_array((ones, (self.stratum, self.cell)), shape=(strata, cells))


@dataclass(frozen=True)
class Spans(CellRows):
    start: Floats
    stop: Floats

    def on(self, scale: Scale) -> tuple[Floats, Floats]:
        """The starts and stops, on a curve's scale, of the spans to which that curve applies."""
        if scale == "age":
            return self.start, self.stop
        return (self.start - self.origin)[self.exposed], (self.stop - self.origin)[self.exposed]


@dataclass(frozen=True)
class EventTimes(CellRows):
    time: Floats

    def on(self, scale: Scale) -> Floats:
        """The times, on a curve's scale, of the events to which that curve applies."""
        return self.time if scale == "age" else (self.time - self.origin)[self.exposed]


@dataclass(frozen=True)
class FollowUp:
    """Strata count from 0, and each has an event and some time."""

    spans: Spans
    events: EventTimes

    @classmethod
    def of(cls, spans: Spans, events: EventTimes) -> Self:
        """Keep the strata that have both time and events, and renumber them."""
        size = 1 + max(spans.stratum.max(initial=0), events.stratum.max(initial=0))
        kept = np.bincount(spans.stratum, minlength=size) > 0
        kept &= np.bincount(events.stratum, minlength=size) > 0
        number = np.cumsum(kept) - 1
        return cls(
            replace(spans, stratum=number[spans.stratum])[kept[spans.stratum]],
            replace(events, stratum=number[events.stratum])[kept[events.stratum]],
        )

    @property
    def strata(self) -> int:
        return int(self.events.stratum.max(initial=-1)) + 1

    def in_one_cell(self) -> Self:
        return type(self)(
            replace(self.spans, cell=np.zeros_like(self.spans.cell)),
            replace(self.events, cell=np.zeros_like(self.events.cell)),
        )
