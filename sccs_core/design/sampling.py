"""Events drawn at daily rates that are a product of known effects."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.design.intervals import cut
from sccs_core.design.timeline import Factor
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries

# A batch of this size fits in memory even where a factor has a new level every day.
_PERIODS_PER_BATCH = 1_000


@dataclass(frozen=True)
class _Batch:
    """The intervals of some periods. Time runs on a clock that is fast where `daily` is high."""

    rows: Ints
    owner: Ints
    first: Ints
    """Each interval's first day, as a place on the clock."""
    stop: Ints
    mass: Floats
    clock: Floats
    earliest_day: int


@dataclass(frozen=True)
class RelativeRates:
    effects: Mapping[str, tuple[Factor, Floats]]
    """Factors, each with its relative incidence at every level from 0."""
    daily: Callable[[Ints], Floats] | None = None
    """A further effect of the day itself, which needs no interval for each day."""

    def totals(self, series: CaseSeries) -> Floats:
        """Each period's sum over its days, to which its expected events are proportional."""
        totals = np.zeros(len(series.periods))
        for batch in self._batches(series):
            totals[batch.rows] = np.bincount(batch.owner, batch.mass)
        return totals

    def draw(
        self, series: CaseSeries, counts: Ints, generator: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The period and day of this many independent events in each period."""
        wanted = np.flatnonzero(counts)
        owner = np.repeat(np.arange(len(wanted)), counts[wanted])
        day, chance = np.empty_like(owner), generator.random((len(owner), 2))
        for batch in self._batches(series.take(wanted)):
            events = slice(*np.searchsorted(owner, [batch.rows[0], batch.rows[-1] + 1]))
            chosen = _choose(
                batch.owner, batch.mass, owner[events] - batch.rows[0], chance[events, 0]
            )
            first, stop = batch.first[chosen], batch.stop[chosen]
            time = batch.clock[first] + chance[events, 1] * (batch.clock[stop] - batch.clock[first])
            place = np.searchsorted(batch.clock, time, "right") - 1
            day[events] = batch.earliest_day + np.minimum(place, stop - 1)
        return wanted[owner], day

    def _batches(self, series: CaseSeries) -> Iterator[_Batch]:
        periods = series.periods
        if not len(periods):
            return
        days = np.arange(periods.start.min(), periods.end.max() + 1)
        clock = np.append(0, np.cumsum(self.daily(days) if self.daily else np.ones(len(days))))
        factors = {name: factor for name, (factor, _) in self.effects.items()}
        for begin in range(0, len(periods), _PERIODS_PER_BATCH):
            rows = np.arange(begin, min(begin + _PERIODS_PER_BATCH, len(periods)))
            intervals = cut(series.take(rows), factors)
            first = intervals.first - days[0]
            stop = first + intervals.days
            mass = clock[stop] - clock[first]
            for name, (_, effect) in self.effects.items():
                mass *= effect[intervals.levels[name]]
            yield _Batch(rows, intervals.period, first, stop, mass, clock, int(days[0]))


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
