"""The kinds of exposure as factors: windows, measured quantities, and the mix of other drugs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sccs_core.arrays import (
    Floats,
    Ints,
    expand_ranges,
    join_spans,
    ordered_code,
    run_starts,
    sorted_distinct,
)
from sccs_core.design.cells import Steps, Timeline
from sccs_core.design.indiv2 import type_of_period
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries, Episodes, Periods
from sccs_core.study.sections.exposure import Overlap
from sccs_core.study.windows import RANKS, Window
from sccs_core.text import counted


@dataclass(frozen=True)
class Level:
    """A window with its level, from 1, for one event type or for all."""

    number: int
    window: Window
    event_type: int | None = None


@dataclass(frozen=True)
class _Spans:
    """One window of each episode in which it is observed."""

    edges: list[Ints]
    """Its first position, the one after its last, and its level."""
    rank: int
    episodes: Episodes
    first_day: Ints

    def precedence(self) -> list[Ints]:
        """Keys of which the highest wins. Within one episode, the window that starts later does."""
        start, end = self.episodes.start, self.episodes.end
        return [np.full(len(start), self.rank), start, end - start, self.first_day - start]


@dataclass(frozen=True)
class ExposureFactor:
    """An exposure's factor is 0 at baseline, and has a level for each window."""

    name: str
    levels: tuple[Level, ...]
    overlap: Overlap = "kind"
    clip_at_end: bool = False
    levels_per_dose: int = 0
    """With separate dose effects, how far each dose's levels lie beyond those of the last."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        """Give each day its window, as the days on which the level changes.

        Where windows overlap, risk comes before washout and washout before pre-exposure, unless
        `overlap` is `latest`. After that the later episode wins, then the longer one, and then the
        window that starts later.
        """
        spans = [self._spans(level, series, timeline) for level in self.levels]
        first, stop, level = map(np.concatenate, zip(*(span.edges for span in spans), strict=True))
        edges, place = sorted_distinct(np.concatenate([[0], first, stop]))
        opens, closes = place[1 : len(first) + 1], place[len(first) + 1 :]
        levels = np.zeros_like(edges)
        levels[opens] = level
        # If any spans overlap, the precedence of each decides which one gets the shared days.
        if (closes - opens > 1).any() or np.count_nonzero(levels) < len(level):
            precedence = map(
                np.concatenate, zip(*(span.precedence() for span in spans), strict=True)
            )
            # The level is the last digit of a span's priority, so it can be read from the highest.
            priority, _ = ordered_code([*precedence, level])
            winner = _highest(priority, opens, closes, len(edges))
            levels = np.where(winner < 0, 0, level.min() + winner % (np.ptp(level) + 1))
        changes = run_starts(levels) & (edges < timeline.length)
        return Steps(edges.compress(changes), levels.compress(changes))

    def _spans(self, level: Level, series: CaseSeries, timeline: Timeline) -> _Spans:
        episodes = series.exposures[self.name]
        if level.event_type is not None:
            episodes = episodes[type_of_period(series)[episodes.period] == level.event_type]
        period = episodes.period
        first, last = episodes.window_days(
            level.window, series.periods, self.clip_at_end, self.overlap == "ohdsi"
        )
        observed_first = np.maximum(first, series.periods.start[period])
        observed_last = np.minimum(last, series.periods.end[period])
        kind = 0 if self.overlap == "latest" else RANKS[level.window.kind]
        edges = [
            timeline.position(period, observed_first),
            timeline.position(period, observed_last) + 1,
            level.number + self.levels_per_dose * (episodes.dose - 1),
        ]
        observed = observed_first <= observed_last
        if observed.all():
            return _Spans(edges, kind, episodes, first)
        rows = np.flatnonzero(observed)
        return _Spans([column[rows] for column in edges], kind, episodes[rows], first[rows])


@dataclass(frozen=True)
class WindowAlone:
    """One window of an exposure, whatever others hold the day: its dose there, or else 0.

    Doses that share their effects all count as 1.
    """

    exposure: ExposureFactor
    number: int

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        exposure = self.exposure
        levels = tuple(
            replace(level, number=1) for level in exposure.levels if level.number == self.number
        )
        if not levels:
            return Steps(timeline.period_starts[:1], np.zeros(1, dtype=np.int64))
        alone = replace(exposure, levels=levels, levels_per_dose=min(exposure.levels_per_dose, 1))
        return alone.steps(series, timeline)


def _highest(rank: Ints, first: Ints, stop: Ints, length: int) -> Ints:
    """For each index, the highest rank among the ranges that hold it, or -1.

    Each range is two blocks of a power of two, and blocks are halved down to single indices. So
    the cost does not grow with the depth of the overlap, as it would with repeat prescriptions.
    """
    best = np.full(length, -1)
    powers = np.frexp(stop - first)[1] - 1
    for power in range(powers.max(initial=-1), -1, -1):
        block = 1 << power
        best[block:] = np.maximum(best[block:], best[:-block])
        chosen = powers == power
        np.maximum.at(best, first[chosen], rank[chosen])
        np.maximum.at(best, stop[chosen] - block, rank[chosen])
    return best


# More days than any time scale spans, so that person and day make one sorted key.
_DAYS_PER_PERSON = 2**32


class Quantity:
    """A measured series as a factor, whose levels enter the model as numbers.

    Its values each hold for `unit_days` from their day, and act `lag` days later.

    Days are on the series' own scale, or on the calendar. With `person`, numbered as in the
    series and -1 for anyone else, each has their own values; without it all share them. NaN is a
    gap, and every observed day needs a value: see `measured_time`.
    """

    def __init__(
        self,
        name: str,
        day: Ints,
        value: Floats,
        person: Ints | None = None,
        *,
        unit_days: int = 1,
        lag: int = 0,
        on_calendar: bool = False,
    ) -> None:
        if unit_days < 1:
            raise SccsError(f"Each value of {name} must hold for a day or more. For weeks, give 7.")
        if np.isinf(value).any():
            raise SccsError(f"{name} has infinite values. Correct them.")
        self._name, self._lag = name, lag
        self._personal, self._on_calendar = person is not None, on_calendar
        owner = np.zeros(len(day), dtype=np.int64) if person is None else person.astype(np.int64)
        known = ~np.isnan(value) & (owner >= 0)
        key = (day + owner * _DAYS_PER_PERSON)[known]
        order = np.argsort(key)
        self._keys = key[order]
        spacing = np.diff(self._keys)
        if (spacing < unit_days).any():
            raise SccsError(
                f"Two values of {name} cover the same day. Give one value for each "
                f"{'day' if unit_days == 1 else f'{unit_days} days'}."
            )
        opens_run = np.ones(len(key), dtype=bool)
        opens_run[1:] = spacing > unit_days
        self._run_first = self._keys[opens_run]
        self._run_last = self._keys[np.roll(opens_run, -1)] + unit_days - 1
        self.values, self._levels = np.unique(value[known][order], return_inverse=True)
        """The number for which each level stands."""

    def measured(self, periods: Periods) -> tuple[Ints, Ints, Ints]:
        """The stretches of observation that have values: (period, first day, last day)."""
        shift = self._shift(periods)
        period, run = expand_ranges(
            np.searchsorted(self._run_last, periods.start + shift, "left"),
            np.searchsorted(self._run_first, periods.end + shift, "right"),
        )
        first = np.maximum(self._run_first[run] - shift[period], periods.start[period])
        return period, first, np.minimum(self._run_last[run] - shift[period], periods.end[period])

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        periods, shift = series.periods, self._shift(series.periods)
        _, first, last = self.measured(periods)
        if (last - first + 1).sum() < timeline.length:
            lagged = f", at a lag of {counted(self._lag, 'day')}" if self._lag else ""
            raise SccsError(
                f"{self._name} has no value for some observed days{lagged}. "
                "Fill in the series, or observe only the time that it covers."
            )
        period, row = expand_ranges(
            np.searchsorted(self._keys, periods.start + shift, "right") - 1,
            np.searchsorted(self._keys, periods.end + shift, "right"),
        )
        day = np.maximum(self._keys[row] - shift[period], periods.start[period])
        return Steps(timeline.position(period, day), self._levels[row])

    def _shift(self, periods: Periods) -> Ints:
        """From a period's day to the key of the value that acts on it."""
        person = periods.person * _DAYS_PER_PERSON * self._personal
        return periods.origin * self._on_calendar + person - self._lag


def measured_time(series: CaseSeries, quantities: Iterable[Quantity]) -> CaseSeries:
    """Without the days that lack a value, their events, and the strata left with no event.

    A period with a gap becomes several periods of one stratum.
    """
    for quantity in quantities:
        period, first, last = quantity.measured(series.periods)
        series = series.take(period).between(first, last)
    return series.cases()


class DrugMix:
    """Many drugs as one factor, whose level is the set of their windows that hold the day.

    A term is a drug's window, and the windows of one drug stand together.

    A set of terms is known by the sum of their random 64-bit keys. Among a million sets, two
    share a sum with a chance of 3 in 100 million.
    """

    def __init__(self, series: CaseSeries, windows: Sequence[Window]) -> None:
        """The factor can cut this series, and any part of it."""
        assert series.other_drugs is not None
        self._windows = windows
        count = len(series.other_drugs.concepts) * len(windows)
        self._keys = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
        timeline = Timeline(series.periods)
        first, stop, term = self._spans(series, timeline)
        positions, sums = self._sums(first, stop, term, timeline)
        self._known, example = np.unique(sums, return_index=True)
        level = np.argsort(example)
        examples = positions[example[level]]
        span, place = expand_ranges(
            np.searchsorted(examples, first), np.searchsorted(examples, stop)
        )
        self.terms = sparse.csr_array(
            (np.ones(len(span)), (level[place], term[span])), shape=(len(self._known), count)
        )
        """A row for each level, with a 1 in the column of each of its terms."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        positions, sums = self._sums(*self._spans(series, timeline), timeline)
        if not np.isin(sums, self._known).all():
            raise ValueError("The series has days that the factor was not made for.")
        return Steps(positions, np.searchsorted(self._known, sums))

    def _spans(self, series: CaseSeries, timeline: Timeline) -> tuple[Ints, Ints, Ints]:
        """The first position, the one after the last, and the term of each observed window."""
        assert series.other_drugs is not None
        eras, spans = series.other_drugs.eras, []
        opens = run_starts(eras.period) | run_starts(eras.drug)
        course, period, drug = np.cumsum(opens) - 1, eras.period[opens], eras.drug[opens]
        episodes, periods = Episodes(course, eras.start, eras.end, course), series.periods[period]
        for place, window in enumerate(self._windows):
            first, last = episodes.window_days(window, periods, False, until_next=True)
            first = np.maximum(first, periods.start[course])
            last = np.minimum(last, periods.end[course])
            joined, first, last = join_spans(*np.stack([course, first, last])[:, first <= last])
            edges = [timeline.position(period[joined], day) for day in (first, last + 1)]
            spans.append([*edges, drug[joined] * len(self._windows) + place])
        first, stop, term = np.concatenate(spans, axis=1)
        return first, stop, term

    def _sums(
        self, first: Ints, stop: Ints, term: Ints, timeline: Timeline
    ) -> tuple[Ints, NDArray[np.uint64]]:
        positions, keys = np.concatenate([[0], first, stop]), self._keys[term]
        order = np.argsort(positions, kind="stable")
        sums = np.cumsum(np.concatenate([np.zeros(1, np.uint64), keys, -keys])[order])
        positions = positions[order]
        settled = np.roll(run_starts(positions), -1) & (positions < timeline.length)
        return positions[settled], sums[settled]
