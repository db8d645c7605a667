"""From a case series to days and events by stratum and cell.

Each factor has a level on every observed day. Observation is cut into intervals wherever a level
changes, and the intervals with the same levels add up to a cell. A large series is cut a batch at a
time, so only one batch's intervals exist at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import (
    Bools,
    Floats,
    Ints,
    narrowed,
    run_starts,
    sorted_distinct,
    steps_to,
)
from sccs_core.design.level_runs import LevelRuns, distinct_levels
from sccs_core.matrices import GrowingRows, reuse_freed_memory, row_blocks, rows_of
from sccs_core.parallel import in_order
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

    timeline: Timeline
    position: Ints
    of_period: Ints
    """The first interval of each period."""
    days: Ints
    levels: Mapping[str, Ints]
    of_event: Ints
    """The interval in which each of the series' events falls."""
    background: Floats | None = None
    """The known rate on each day of the interval, where the series has background rates."""

    @cached_property
    def period(self) -> Ints:
        return np.repeat(np.arange(len(self.of_period)), steps_to(self.of_period, len(self.days)))

    @cached_property
    def first(self) -> Ints:
        return self.timeline.day(self.period, self.position)

    @property
    def weights(self) -> Ints | Floats:
        """What each interval counts for in a likelihood: its days, times any background rate."""
        return self.days if self.background is None else self.days * self.background

    @property
    def last(self) -> Ints:
        return self.first + self.days - 1

    @property
    def events(self) -> Ints:
        return np.bincount(self.of_event, minlength=len(self.days))

    @cached_property
    def cells(self) -> tuple[Ints, Mapping[str, Ints]]:
        """Each interval's cell, and each factor's level in each cell."""
        return distinct_levels(self.levels, len(self.days))


def cut(series: CaseSeries, factors: Mapping[str, Factor]) -> Intervals:
    reuse_freed_memory()
    timeline = Timeline(series.periods)
    if not timeline.length:
        nothing = timeline.period_starts
        return Intervals(
            timeline, nothing, nothing, nothing, dict.fromkeys(factors, nothing), nothing
        )
    steps = {name: factor.steps(series, timeline) for name, factor in factors.items()}
    positions = [timeline.period_starts, *(step.positions for step in steps.values())]
    for rates in series.background.values():
        positions.append(timeline.position(*rate_changes(rates, series.periods)))
    starts, interval = sorted_distinct(np.concatenate(positions))

    of_periods, *of_factors = np.split(interval, np.cumsum(list(map(len, positions)))[:-1])
    runs = {name: (of_factors[place], steps[name].levels) for place, name in enumerate(steps)}
    event_positions = timeline.position(series.events.period, series.events.day)
    intervals = Intervals(
        timeline=timeline,
        position=starts,
        of_period=of_periods.copy(),
        days=steps_to(starts, timeline.length),
        levels=LevelRuns(runs, len(starts)),
        of_event=np.searchsorted(starts, event_positions, "right") - 1,
    )
    if not series.background:
        return intervals
    return replace(intervals, background=background_rate(series, intervals.period, intervals.first))


# Cutting a few thousand strata at a time keeps the intervals in the processor's cache.
STRATA_PER_BATCH = 5_000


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

    def totals_in(self, pattern: Mapping[str, int]) -> tuple[int, float, float]:
        """How many cells have these levels, with their events and their days."""
        names = tuple(sorted(pattern))
        if names not in self._margins:
            # A model has hundreds of effects, and most are patterns of the same few factors.
            group, levels = distinct_levels({name: self.levels[name] for name in names}, self.count)
            sums = (np.bincount(group, weights).tolist() for weights in (None, *self.totals))
            self._margins[names] = {
                tuple(int(levels[name][place]) for name in names): totals
                for place, totals in enumerate(zip(*sums, strict=True))
            }
        return self._margins[names].get(tuple(pattern[name] for name in names), (0, 0.0, 0.0))

    @cached_property
    def _margins(self) -> dict[tuple[str, ...], dict[tuple[int, ...], tuple[int, float, float]]]:
        return {}

    def where(self, pattern: Mapping[str, int]) -> Bools:
        """Which cells have these levels."""
        matches = np.ones(self.count, dtype=bool)
        for name, level in pattern.items():
            matches &= self.levels[name] == level
        return matches

    def strata_in(self, cells: Bools) -> Bools:
        """Which strata spend time in these cells."""
        return self.days @ cells.astype(float) > 0

    def compares(self, cells: Bools) -> bool:
        """Whether any stratum spends time both in these cells and in others."""
        sides = np.column_stack([cells, ~cells]).astype(float)
        blocks = row_blocks(self.days.shape[0], STRATA_PER_BATCH)
        return any((rows_of(self.days, rows) @ sides).all(axis=1).any() for rows in blocks)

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
    first_periods = np.flatnonzero(run_starts(series.periods.stratum))
    if len(first_periods) <= STRATA_PER_BATCH:
        return tabulate_intervals(series, cut(series, factors))

    def of_batch(periods: tuple[int, int]) -> Cells:
        batch = series.take(slice(*periods))
        return tabulate_intervals(batch, cut(batch, factors))

    batches = list(pairwise([*first_periods[::STRATA_PER_BATCH].tolist(), len(series.periods)]))
    days, events, weighted_days = (GrowingRows(len(first_periods)) for _ in range(3))
    levels: dict[str, list[Ints]] = {name: [] for name in factors}
    for part in in_order(of_batch, batches, "cutting the cases' time"):
        days.append(part.days)
        events.append(part.events)
        if series.background:
            weighted_days.append(part.weights)
        for name, values in part.levels.items():
            levels[name].append(narrowed(values))
    # Each batch has numbered its own cells.
    of_batches = {name: np.concatenate(levels.pop(name)) for name in factors}
    cell, cell_levels = distinct_levels(of_batches, days.columns)
    return Cells(
        days=days.joined(cell),
        events=events.joined(cell),
        levels=cell_levels,
        person=series.periods.person[first_periods],
        weighted_days=weighted_days.joined(cell) if series.background else None,
    )


def tabulate_intervals(
    series: CaseSeries, intervals: Intervals, weights: Ints | Floats | None = None
) -> Cells:
    """Add up the intervals' events, and their days or else these weights."""
    cell, levels = intervals.cells
    count = int(cell.max(initial=-1)) + 1
    opens_stratum = run_starts(series.periods.stratum)
    edges = np.append(np.flatnonzero(opens_stratum), len(series.periods))

    def by_stratum(values: Ints | Floats, columns: Ints, pointers: Ints) -> sparse.csr_array:
        matrix = sparse.csr_array(
            (values.astype(float), columns.astype(np.int32), pointers.astype(np.int32)),
            shape=(len(edges) - 1, count),
        )
        matrix.sum_duplicates()
        return matrix

    events, weighted_days = series.events, None
    first_intervals = np.append(intervals.of_period, len(cell))[edges]
    first_events = np.append(0, np.cumsum(np.bincount(events.period, minlength=edges[-1])))[edges]
    if intervals.background is not None:
        weighted_days = by_stratum(intervals.weights, cell, first_intervals)
        # The solver takes each stored entry for time in which an event could fall.
        weighted_days.eliminate_zeros()
    return Cells(
        days=by_stratum(intervals.days if weights is None else weights, cell, first_intervals),
        events=by_stratum(np.ones_like(events.day), cell[intervals.of_event], first_events),
        levels=levels,
        person=series.periods.person[opens_stratum],
        weighted_days=weighted_days,
    )
