"""Quantitative exposures: a measured series as a factor, whose levels enter as numbers."""

from collections.abc import Iterable

import numpy as np

from sccs_core.arrays import Floats, Ints, expand_ranges
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries, Periods
from sccs_core.text import counted

# More days than any time scale spans, so that person and day make one sorted key.
_DAYS_PER_PERSON = 2**32


class Quantity:
    """Values that each hold for `unit_days` from their day, and act `lag` days later.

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
        values, self._levels = np.unique(value[known][order], return_inverse=True)
        self.values: Floats = values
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
    return series.strata_holding(series.events.period)
