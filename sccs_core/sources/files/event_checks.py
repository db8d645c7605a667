"""Each event's observation period, and the faults that show between records."""

from collections.abc import Mapping

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, matching
from sccs_core.sources.files.event_records import SOUND, EventRecords
from sccs_core.sources.files.exposure_records import ExposureRecords
from sccs_core.sources.files.people import People
from sccs_core.study.faults import Fault

NO_ROW = -1


def place_events(events: EventRecords, people: People) -> Ints:
    """For each sound event, a row of the main table whose period holds it."""
    rows = people.sound_rows()
    records = np.flatnonzero(
        (events.fault == SOUND)
        & np.isin(events.person, people.person[rows])
        & ~np.isnan(events.day)
    )
    if people.sheet.extract.study.data.one_event_a_row:
        candidate, row = records, events.row[records]
    else:
        _, first_rows = people.periods(rows)
        index, period = matching(people.person[first_rows], events.person[records])
        candidate, row = records[index], first_rows[period]
    day = events.day[candidate]
    inside = (people.start[row] <= day) & (day <= people.end[row])
    home = np.full(len(events.row), NO_ROW)
    home[candidate[inside]] = row[inside]
    events.flag(Fault.EVENT_OUTSIDE_OBSERVATION, records[home[records] == NO_ROW])
    events.flag(Fault.EVENT_AFTER_DEATH, candidate[inside & (day > people.death[row])])
    return home


def placed(events: EventRecords, home: Ints) -> Ints:
    return np.flatnonzero((events.fault == SOUND) & (home != NO_ROW))


def check_same_day_types(events: EventRecords, home: Ints) -> None:
    records = placed(events, home)
    occasion, _ = distinct_rows([events.person[records], events.day[records].astype(np.int64)])
    _, first = distinct_rows([occasion, events.type[records]])
    events.flag(Fault.TWO_TYPES_ON_ONE_DAY, records[np.bincount(occasion[first])[occasion] > 1])


def disagreeing_rows(
    events: EventRecords, home: Ints, people: People, exposures: Mapping[str, ExposureRecords]
) -> dict[str, Ints]:
    """For each exposure, the rows of periods whose events come with different histories."""
    study = people.sheet.extract.study
    if not study.data.one_event_a_row:
        return {}
    rows = placed(events, home)
    period, _ = people.periods(rows)
    event, _ = distinct_rows([period, events.day[rows].astype(np.int64), events.type[rows]])
    found = {}
    for name, records in exposures.items():
        if not study.exposures[name].table:
            # With a column for each dose, every row holds a whole history.
            owner = np.arange(len(rows)) if len(study.exposures[name].start) > 1 else event
            found[name] = rows[_lacks_an_episode(rows, owner, period, records)]
    return found


def _lacks_an_episode(rows: Ints, owner: Ints, period: Ints, records: ExposureRecords) -> Bools:
    """Which rows are of a period in which some owner has fewer episodes than all together."""
    if np.bincount(period).max(initial=0) < 2:
        return np.zeros(len(rows), dtype=bool)
    record, index = matching(rows, records.row)
    episode = [records.start[record], records.end[record], records.dose[record]]

    def distinct_episodes(group: Ints) -> Ints:
        _, first = distinct_rows([group[index], *episode])
        return np.bincount(group[index][first], minlength=len(rows))[group]

    return np.isin(period, period[distinct_episodes(owner) < distinct_episodes(period)])
