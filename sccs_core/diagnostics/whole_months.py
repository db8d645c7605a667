"""Events by calendar month, with time counted in months as OHDSI's stability check does."""

from collections.abc import Iterator

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.design.timeline import Timeline
from sccs_core.diagnostics.type_fit import EventTypeFit

_DAYS_IN_MONTH = 31


def expected_by_month(own: EventTypeFit, firsts: Ints) -> Floats:
    """`firsts` are the dates on which the months start, and the one after the last month."""
    events = np.bincount(own.stratum[own.series.events.period])
    total = np.zeros(len(events))
    # Two passes, since cases by months can be too large to hold.
    for stratum, mass in _masses(own, firsts):
        np.add.at(total, stratum, mass)
    return np.array([mass @ (events / total)[stratum] for stratum, mass in _masses(own, firsts)])


def _masses(own: EventTypeFit, firsts: Ints) -> Iterator[tuple[Ints, Floats]]:
    """For each month: who is observed, and their share of the month times their mean rate in it."""
    periods, intervals = own.series.periods, own.intervals
    timeline = Timeline(periods)
    edges = timeline.position(intervals.period, intervals.first)
    rate = own.rate
    reach = np.append(0, np.cumsum(rate * intervals.days))

    def before(period: Ints, date: Ints) -> Floats:
        position = timeline.position(period, date - periods.origin[period])
        place = np.searchsorted(edges, position, "right") - 1
        return reach[place] + rate[place] * (position - edges[place])

    start, stop = periods.origin + periods.start, periods.origin + periods.end + 1
    for first, following in zip(firsts.tolist(), firsts[1:].tolist(), strict=False):
        period = np.flatnonzero((start < following) & (stop > first))
        low, high = np.maximum(start[period], first), np.minimum(stop[period], following)
        days = np.select(
            [start[period] >= first, stop[period] <= following],
            [_DAYS_IN_MONTH - (low - first), high - first],
            _DAYS_IN_MONTH,
        )
        mean = np.maximum(before(period, high) - before(period, low), 0) / (high - low)
        yield own.stratum[period], mean * days / _DAYS_IN_MONTH
