"""Events drawn at daily rates that are a product of known effects."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.design.cells import Factor, Intervals, cut
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries

# A batch of this size fits in memory even where a factor has a new level every day.
_PERIODS_PER_BATCH = 1_000


@dataclass(frozen=True)
class RelativeRates:
    effects: Mapping[str, tuple[Factor, Floats]]
    """Factors, each with its relative incidence at every level from 0."""
    daily: Callable[[Ints], Floats] | None = None
    """A further effect of the day itself, which needs no interval for each day."""

    def totals(self, series: CaseSeries) -> Floats:
        """Each period's sum over its days, to which its expected events are proportional."""
        totals = np.zeros(len(series.periods))
        for rows, intervals, mass in self._batches(series, *self._clock(series)):
            totals[rows] = np.bincount(intervals.period, mass)
        return totals

    def draw(
        self, series: CaseSeries, counts: Ints, generator: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The period and day of this many independent events in each period."""
        wanted = np.flatnonzero(counts)
        series, owner = series.take(wanted), np.repeat(np.arange(len(wanted)), counts[wanted])
        day, chance = np.empty_like(owner), generator.random((len(owner), 2))
        earliest, clock = self._clock(series)
        for rows, intervals, mass in self._batches(series, earliest, clock):
            events = slice(*np.searchsorted(owner, [rows[0], rows[-1] + 1]))
            chosen = _choose(intervals.period, mass, owner[events] - rows[0], chance[events, 0])
            first = intervals.first[chosen] - earliest
            stop = first + intervals.days[chosen]
            time = clock[first] + chance[events, 1] * (clock[stop] - clock[first])
            day[events] = earliest + np.minimum(np.searchsorted(clock, time, "right"), stop) - 1
        return wanted[owner], day

    def _clock(self, series: CaseSeries) -> tuple[int, Floats]:
        """The earliest day, and the sum of the daily effect from it up to each later day."""
        if not len(series.periods):
            return 0, np.zeros(1)
        days = np.arange(series.periods.start.min(), series.periods.end.max() + 1)
        daily = self.daily(days) if self.daily else np.ones(len(days))
        return days[0], np.append(0, np.cumsum(daily))

    def _batches(
        self, series: CaseSeries, earliest: int, clock: Floats
    ) -> Iterator[tuple[Ints, Intervals, Floats]]:
        """Some periods at a time, with their intervals and the sum of the rates over each."""
        factors = {name: factor for name, (factor, _) in self.effects.items()}
        for begin in range(0, len(series.periods), _PERIODS_PER_BATCH):
            rows = np.arange(begin, min(begin + _PERIODS_PER_BATCH, len(series.periods)))
            intervals = cut(series.take(rows), factors)
            first = intervals.first - earliest
            mass = clock[first + intervals.days] - clock[first]
            for name, (_, effect) in self.effects.items():
                mass *= effect[intervals.levels[name]]
            yield rows, intervals, mass


def _choose(owner: Ints, mass: Floats, period: Ints, chance: Floats) -> Ints:
    """For each of these periods, one of its intervals in proportion to their mass."""
    total = np.bincount(owner, mass)
    if not total[period].all():
        raise SccsError("Someone's rate is 0 on every observed day. Give effects above 0.")
    possible = np.flatnonzero(mass)
    owner = owner[possible]
    # Shares keep a person with a low rate from drowning in the rounding of the running sum.
    reach = np.concatenate([[0], np.cumsum(mass[possible] / total[owner])])
    first, stop = np.searchsorted(owner, period), np.searchsorted(owner, period, "right")
    chosen = np.searchsorted(reach, reach[first] + chance, "right") - 1
    return possible[np.minimum(chosen, stop - 1)]
