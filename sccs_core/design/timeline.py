"""All observation periods laid end to end, so that one sorted array can cut them all."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.sources.series import CaseSeries, Periods


class Timeline:
    """Gives each observed day of each period a position."""

    def __init__(self, periods: Periods) -> None:
        edges = np.concatenate([[0], np.cumsum(periods.end - periods.start + 1)])
        self.period_starts: Ints = edges[:-1]
        self.length = int(edges[-1])
        self._shift: Ints = self.period_starts - periods.start

    def position(self, period: Ints, day: Ints) -> Ints:
        return self._shift[period] + day

    def day(self, period: Ints, position: Ints) -> Ints:
        return position - self._shift[period]


@dataclass(frozen=True)
class Steps:
    """A level that holds from each position to the next. Positions rise from 0."""

    positions: Ints
    levels: Ints


class Factor(Protocol):
    """Anything that has a level on every observed day."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps: ...
