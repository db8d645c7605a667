"""Rules on the events themselves: episodes, early deaths and heaped dates."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, run_starts
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.series import CaseSeries

HEAPED_DAYS = (1, 15)


def is_heaped(calendar_days: Ints) -> Bools:
    """Which dates, in days since 1970, fall on a day that stands in for an unknown one."""
    return np.isin(calendar_days - _month(calendar_days)[0] + 1, HEAPED_DAYS)


def as_episodes(series: CaseSeries, gap: int) -> CaseSeries:
    """Without each event that follows one of the person's, of its type, by less than `gap` days."""
    events = series.events
    owner, _ = distinct_rows([series.periods.person[events.period], events.type])
    order = np.lexsort([events.day, owner])
    starts = run_starts(owner[order]) | (np.diff(events.day[order], prepend=0) >= gap)
    return replace(series, events=events[np.sort(order[starts])])


def without_early_deaths(series: CaseSeries, death: Ints, days: int) -> CaseSeries:
    """`death` is each period's. A person goes whole."""
    events, person = series.events, series.periods.person
    soon = death[events.period] - events.day <= days
    return series.take(np.flatnonzero(~np.isin(person, person[events.period[soon]])))


def with_redrawn_dates(series: CaseSeries, seed: int, attrition: Attrition) -> CaseSeries:
    """Events and starts of exposure on a heaped day get any day of that month."""
    series.clock.require_dates("data.heaped_dates")
    generator, periods = np.random.default_rng(seed % 2**64), series.periods

    def redrawn(period: Ints, day: Ints, observed: bool, name: str) -> Ints:
        own = periods[period]
        first, last = (edge - own.origin for edge in _month(own.origin + day))
        if observed:
            first, last = np.maximum(first, own.start), np.minimum(last, own.end)
        # A record that stands in several periods of a person moves alike in all.
        record, distinct = distinct_rows([own.person, day])
        heaped = is_heaped(own.origin + day)
        attrition.note(f"Heaped dates of {name} drawn again", int(heaped[distinct].sum()))
        drawn = generator.integers(first[distinct], last[distinct] + 1)[record]
        return np.where(heaped, drawn, day)

    events = replace(
        series.events, day=redrawn(series.events.period, series.events.day, True, "events")
    )
    exposures = {}
    for name, one in series.exposures.items():
        start = redrawn(one.period, one.start, False, name)
        moved = replace(one, start=start, end=one.end + start - one.start)
        exposures[name] = moved[np.lexsort([start, one.period])]
    events = events[np.lexsort([events.day, events.period])]
    return replace(series, events=events, exposures=exposures)


def _month(calendar_days: Ints) -> tuple[Ints, Ints]:
    """The first and the last day of each date's month."""
    month = calendar_days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (one.astype("datetime64[D]").astype(np.int64) for one in (month, month + 1))
    return first, following - 1
