"""From a case series to days and events by stratum and cell.

Each factor has a level on every observed day. Observation is cut into intervals wherever a level
changes, and the intervals with the same levels add up to a cell.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import (
    Bools,
    Floats,
    Ints,
    distinct_rows,
    run_starts,
    sorted_distinct,
    steps_to,
)
from sccs_core.sources.background_rates import background_rate, rate_changes
from sccs_core.sources.series import CaseSeries, Periods


class Timeline:
    """All observation periods laid end to end, so that one sorted array can cut them all."""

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


@dataclass(frozen=True)
class Intervals:
    """Stretches of time with constant levels, sorted by period and day."""

    period: Ints
    first: Ints
    days: Ints
    levels: Mapping[str, Ints]
    of_event: Ints
    """The interval in which each of the series' events falls."""
    background: Floats | None = None
    """The known rate on each day of the interval, where the series has background rates."""

    @property
    def weights(self) -> Ints | Floats:
        """What each interval counts for in a likelihood: its days, times any background rate."""
        return self.days if self.background is None else self.days * self.background

    @property
    def last(self) -> Ints:
        return self.first + self.days - 1

    @property
    def events(self) -> Ints:
        return np.bincount(self.of_event, minlength=len(self.period))

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """Each interval's cell, and each cell's first interval."""
        return distinct_rows(list(self.levels.values()) or [np.zeros_like(self.period)])


def cut(series: CaseSeries, factors: Mapping[str, Factor]) -> Intervals:
    timeline = Timeline(series.periods)
    if not timeline.length:
        nothing = timeline.period_starts
        return Intervals(nothing, nothing, nothing, dict.fromkeys(factors, nothing), nothing)
    steps = [Steps(timeline.period_starts, np.arange(len(series.periods)))]
    steps += [factor.steps(series, timeline) for factor in factors.values()]
    positions = [step.positions for step in steps]
    for rates in series.background.values():
        positions.append(timeline.position(*rate_changes(rates, series.periods)))
    starts, interval = sorted_distinct(np.concatenate(positions))

    spread = []
    for step in steps:
        first_intervals, interval = interval[: len(step.positions)], interval[len(step.positions) :]
        spread.append(np.repeat(step.levels, steps_to(first_intervals, len(starts))))
    period, *levels = spread
    event_positions = timeline.position(series.events.period, series.events.day)
    first = timeline.day(period, starts)
    return Intervals(
        period=period,
        first=first,
        days=steps_to(starts, timeline.length),
        levels=dict(zip(factors, levels, strict=True)),
        of_event=np.searchsorted(starts, event_positions, "right") - 1,
        background=background_rate(series, period, first) if series.background else None,
    )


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
    weighted_days: sparse.csr_array | None = None
    """The sums of the background rates over the days, where the series has such rates."""

    @property
    def weights(self) -> sparse.csr_array:
        """What a likelihood or an expected count takes. `days` stays the person-time."""
        return self.days if self.weighted_days is None else self.weighted_days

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
        return self.days @ cells.astype(float) > 0

    def subset(self, fixed: Mapping[str, int]) -> Self:
        """The strata with these levels of factors that do not change within a stratum."""
        cells = self.where(fixed)
        rows, columns = np.flatnonzero(self.strata_in(cells)), np.flatnonzero(cells)
        return type(self)(
            self.days[rows][:, columns],
            self.events[rows][:, columns],
            {name: levels[columns] for name, levels in self.levels.items()},
            self.person[rows],
            None if self.weighted_days is None else self.weighted_days[rows][:, columns],
        )


def tabulate(series: CaseSeries, factors: Mapping[str, Factor]) -> Cells:
    parts = [tabulate_intervals(batch, cut(batch, factors)) for batch in _batches(series)]
    levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in factors}
    cell, first = distinct_rows(list(levels.values()))
    cells_of_part = np.split(cell, np.cumsum([part.count for part in parts])[:-1])

    def stacked(matrices: list[sparse.csr_array]) -> sparse.csr_array:
        # In place, since a further copy of a million strata is slow to allocate.
        for matrix, cells in zip(matrices, cells_of_part, strict=True):
            matrix.resize((matrix.shape[0], len(first)))  # type: ignore[arg-type]
            matrix.indices[:] = cells[matrix.indices]
        return sparse.csr_array(sparse.vstack(matrices, format="csr"))

    is_weighted = parts[0].weighted_days is not None
    return Cells(
        days=stacked([part.days for part in parts]),
        events=stacked([part.events for part in parts]),
        levels={name: values[first] for name, values in levels.items()},
        person=np.concatenate([part.person for part in parts]),
        weighted_days=stacked([part.weights for part in parts]) if is_weighted else None,
    )


def _batches(series: CaseSeries) -> Iterator[CaseSeries]:
    first_periods = np.flatnonzero(run_starts(series.periods.stratum))
    edges = [0, *first_periods[STRATA_PER_BATCH::STRATA_PER_BATCH], len(series.periods)]
    for first, stop in pairwise(edges):
        yield series.take(np.arange(first, stop))


def tabulate_intervals(
    series: CaseSeries, intervals: Intervals, weights: Ints | Floats | None = None
) -> Cells:
    """Add up the intervals' events, and their days or else these weights."""
    cell, first = intervals.cells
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

    events, weighted_days = series.events, None
    if intervals.background is not None:
        weighted_days = by_stratum(intervals.weights, cell, intervals.period)
        # The solver takes each stored entry for time in which an event could fall.
        weighted_days.eliminate_zeros()
    return Cells(
        days=by_stratum(intervals.days if weights is None else weights, cell, intervals.period),
        events=by_stratum(np.ones_like(events.day), cell[intervals.of_event], events.period),
        levels={name: levels[first] for name, levels in intervals.levels.items()},
        person=series.periods.person[opens_stratum],
        weighted_days=weighted_days,
    )
