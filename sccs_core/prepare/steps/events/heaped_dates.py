"""`heaped_dates: redraw`: events and exposures on a heaped day get any day of that month."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.series import MAX_DAY, Episodes, Supplies

HEAPED_DAYS = (1, 15)


def is_heaped(calendar_days: Ints) -> Bools:
    """Which dates, in days since 1970, fall on a day that stands in for an unknown one."""
    return np.isin(calendar_days - _month(calendar_days)[0] + 1, HEAPED_DAYS)


def _month(calendar_days: Ints) -> tuple[Ints, Ints]:
    """The first and the last day of each date's month."""
    month = calendar_days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = np.array([month, month + 1]).astype("datetime64[D]").astype(np.int64)
    return first, following - 1


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    records.clock.require_dates("data.heaped_dates")
    generator = np.random.default_rng(study.seed % 2**64)

    def redrawn(period: Ints, day: Ints, name: str, stay_observed: bool = False) -> Ints:
        periods = records.periods[period]
        first, last = (edge - periods.origin for edge in _month(periods.origin + day))
        if stay_observed:
            first, last = np.maximum(first, periods.start), np.minimum(last, periods.end)
        # A record that stands in several periods of a person moves alike in all.
        record, distinct = distinct_rows([periods.person, day])
        heaped = is_heaped(periods.origin + day)
        attrition.note(f"Heaped dates of {name} drawn again", int(heaped[distinct].sum()))
        drawn = generator.integers(first[distinct], last[distinct] + 1)[record]
        return np.where(heaped, drawn, day)

    events, exposures, levels = records.events, {}, dict(records.exposure_levels)
    day = redrawn(events.period, events.day, "events", stay_observed=True)
    events = replace(events, day=day)[np.lexsort([day, events.period])]
    for name, episodes in records.exposures.items():
        start = redrawn(episodes.period, episodes.start, name)
        moved = replace(episodes, start=start, end=episodes.end + start - episodes.start)
        exposures[name] = moved[np.lexsort([start, episodes.period])]
        if name in levels:
            supplies = _moved_along(levels[name].supplies, episodes, start - episodes.start)
            levels[name] = replace(levels[name], supplies=supplies)
    return replace(records, events=events, exposures=exposures, exposure_levels=levels)


def _moved_along(supplies: Supplies, episodes: Episodes, shift: Ints) -> Supplies:
    """Each supply moves as far as the episode that it is part of."""
    episode_keys, keys = (rows.period * 4 * MAX_DAY + rows.start for rows in (episodes, supplies))
    start = supplies.start + shift[np.searchsorted(episode_keys, keys, "right") - 1]
    return replace(supplies, start=start)[np.lexsort([start, supplies.period])]


def _sentence(study: Study) -> str:
    return f"Dates on the 1st or 15th were given a random day of the month (seed {study.seed})."


STEP = Step(lambda study: study.data.heaped_dates == "redraw", _change, _sentence, "details")
