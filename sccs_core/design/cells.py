"""Days and events by stratum and cell, where a cell is a distinct pattern of levels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, run_starts
from sccs_core.design.intervals import Intervals, cut
from sccs_core.design.timeline import Factor
from sccs_core.sources.series import CaseSeries

# Cutting a few thousand strata at a time keeps the intervals in the processor's cache.
STRATA_PER_BATCH = 2_500


@dataclass(frozen=True)
class Cells:
    days: sparse.csr_array
    events: sparse.csr_array
    levels: Mapping[str, Ints]
    """Each factor's level in each cell."""
    person: Ints
    """The person of each stratum."""

    @property
    def count(self) -> int:
        return int(self.days.shape[1])

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The events and the days of each cell."""
        return self.events.sum(axis=0), self.days.sum(axis=0)

    def where(self, pattern: Mapping[str, int]) -> Bools:
        """Which cells have these levels."""
        matches = np.ones(self.count, dtype=bool)
        for name, level in pattern.items():
            matches &= self.levels[name] == level
        return matches

    def strata_in(self, cells: Bools) -> Bools:
        """Which strata spend time in these cells."""
        has_time: Bools = self.days @ cells.astype(float) > 0
        return has_time

    def subset(self, fixed: Mapping[str, int]) -> Self:
        """The strata with these levels of factors that do not change within a stratum."""
        cells = self.where(fixed)
        rows, columns = np.flatnonzero(self.strata_in(cells)), np.flatnonzero(cells)
        return type(self)(
            self.days[rows][:, columns],
            self.events[rows][:, columns],
            {name: levels[columns] for name, levels in self.levels.items()},
            self.person[rows],
        )


def tabulate(series: CaseSeries, factors: Mapping[str, Factor]) -> Cells:
    parts = [_tabulate_part(part, factors) for part in _parts(series)]
    levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in factors}
    cell, first = distinct_rows(list(levels.values()))
    cells_of_part = np.split(cell, np.cumsum([part.count for part in parts])[:-1])

    def stacked(matrices: list[sparse.csr_array]) -> sparse.csr_array:
        # In place, since a further copy of a million strata is slow to allocate.
        for matrix, cells in zip(matrices, cells_of_part, strict=True):
            matrix.resize((matrix.shape[0], len(first)))  # type: ignore[arg-type]
            matrix.indices[:] = cells[matrix.indices]
        return sparse.csr_array(sparse.vstack(matrices, format="csr"))

    return Cells(
        days=stacked([part.days for part in parts]),
        events=stacked([part.events for part in parts]),
        levels={name: values[first] for name, values in levels.items()},
        person=np.concatenate([part.person for part in parts]),
    )


def _parts(series: CaseSeries) -> Iterator[CaseSeries]:
    first_periods = np.flatnonzero(run_starts(series.periods.stratum))
    edges = [0, *first_periods[STRATA_PER_BATCH::STRATA_PER_BATCH], len(series.periods)]
    for first, stop in pairwise(edges):
        yield series.take(np.arange(first, stop))


def _tabulate_part(series: CaseSeries, factors: Mapping[str, Factor]) -> Cells:
    intervals = cut(series, factors)
    return tabulate_intervals(series, intervals, intervals.days)


def tabulate_intervals(series: CaseSeries, intervals: Intervals, days: Ints | Floats) -> Cells:
    """Add up the intervals, each of which counts as this many days. They may be weights."""
    cell, first = distinct_rows(list(intervals.levels.values()))
    opens_stratum = run_starts(series.periods.stratum)
    edges = np.append(np.flatnonzero(opens_stratum), len(series.periods))

    def by_stratum(values: Ints | Floats, columns: Ints, period: Ints) -> sparse.csr_array:
        pointers = np.searchsorted(period, edges).astype(np.int32)
        matrix = sparse.csr_array(
            (values.astype(float), columns.astype(np.int32), pointers),
            shape=(len(edges) - 1, len(first)),
        )
        matrix.sum_duplicates()
        return matrix

    events = series.events
    return Cells(
        days=by_stratum(days, cell, intervals.period),
        events=by_stratum(np.ones_like(events.day), cell[intervals.of_event], events.period),
        levels={name: levels[first] for name, levels in intervals.levels.items()},
        person=series.periods.person[opens_stratum],
    )
