"""Checks across the tables: each event's observation period, and faults between records."""

from collections.abc import Mapping

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, matching
from sccs_core.errors import SccsError
from sccs_core.sources.faults import rows_with
from sccs_core.sources.files.event_records import SOUND, EventRecords
from sccs_core.sources.files.exposure_records import ExposureRecords
from sccs_core.sources.files.people import People
from sccs_core.sources.files.sheet import NOBODY, Sheet
from sccs_core.study.sections.data import Fault

NO_ROW = -1
MAX_RECORDS_OF_A_PERSON = 50_000
# Each of a person's records is matched with each of their periods, so memory grows as the product.
MAX_PERIODS_TIMES_RECORDS = 20_000_000


def place_events(events: EventRecords, people: People) -> Ints:
    """For each sound event, a row of the main table whose period holds it."""
    rows = people.sound_rows()
    records = np.flatnonzero(
        (events.fault == SOUND)
        & np.isin(events.person, people.person[rows])
        & ~np.isnan(events.day)
    )
    if people.sheet.study.data.one_event_a_row:
        candidate, row = records, events.row[records]
    else:
        _, first_rows = people.periods(rows)
        index, period = matching(people.person[first_rows], events.person[records])
        candidate, row = records[index], first_rows[period]
    day = events.day[candidate]
    inside = (people.start[row] <= day) & (day <= people.end[row])
    period_row = np.full(len(events.row), NO_ROW)
    period_row[candidate[inside]] = row[inside]
    events.flag(Fault.EVENT_OUTSIDE_OBSERVATION, records[period_row[records] == NO_ROW])
    events.flag(Fault.EVENT_AFTER_DEATH, candidate[inside & (day > people.death[row])])
    return period_row


def _placed(events: EventRecords, period_row: Ints) -> Ints:
    return np.flatnonzero((events.fault == SOUND) & (period_row != NO_ROW))


def check_same_day_types(events: EventRecords, period_row: Ints) -> None:
    records = _placed(events, period_row)
    occasion, _ = distinct_rows([events.person[records], events.day[records].astype(np.int64)])
    _, first = distinct_rows([occasion, events.type[records]])
    events.flag(Fault.TWO_TYPES_ON_ONE_DAY, records[np.bincount(occasion[first])[occasion] > 1])


def disagreeing_rows(
    events: EventRecords, period_row: Ints, people: People, exposures: Mapping[str, ExposureRecords]
) -> dict[str, Ints]:
    """For each exposure, the rows of periods whose events come with different histories."""
    study = people.sheet.study
    if not study.data.one_event_a_row:
        return {}
    rows = _placed(events, period_row)
    period, _ = people.periods(rows)
    event, _ = distinct_rows([period, events.day[rows].astype(np.int64), events.type[rows]])
    disagreeing = {}
    for name, records in exposures.items():
        if not study.exposures[name].table:
            # With a column for each dose, every row holds a whole history.
            owner = np.arange(len(rows)) if len(study.exposures[name].start) > 1 else event
            disagreeing[name] = rows[_lacks_an_episode(rows, owner, period, records)]
    return disagreeing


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


def require_few_records(
    people: People, events: EventRecords, exposures: Mapping[str, ExposureRecords]
) -> None:
    """Far more records than one person can have mean that the identifiers are wrong."""
    study = people.sheet.study
    periods = _by_person(people.sheet, np.arange(len(people.sheet)))
    # A person's rows are an upper bound on their periods, so these are counted only where the rows
    # are many. Under per_event, each row may become a period.
    has_many_rows = periods.max(initial=0) * MAX_RECORDS_OF_A_PERSON > MAX_PERIODS_TIMES_RECORDS
    per_event = study.data.rows_disagree == "per_event"
    if has_many_rows and not per_event:
        periods = _by_person(people.sheet, people.periods(people.sound_rows())[1])
    single = np.minimum(periods, 1)
    event_rows = events.row[events.fault == SOUND]
    _require_few(
        events.sheet, event_rows, "events", single if study.data.one_event_a_row else periods
    )
    for name, records in exposures.items():
        matched = single if per_event and not study.exposures[name].table else periods
        _require_few(records.sheet, records.row, f"records of {name}", matched)


def _require_few(sheet: Sheet, rows: Ints, what: str, periods: Ints) -> None:
    """`periods` counts for each person those with which these records are matched."""
    records = _by_person(sheet, rows)
    if records.max(initial=0) > MAX_RECORDS_OF_A_PERSON:
        person = int(records.argmax())
        limit = f"One person may have {MAX_RECORDS_OF_A_PERSON:,}"
    elif (records * periods).max(initial=0) > MAX_PERIODS_TIMES_RECORDS:
        person = int((records * periods).argmax())
        limit = (
            f"That person has {periods[person]:,} observation periods, and periods times records "
            f"may come to {MAX_PERIODS_TIMES_RECORDS:,}"
        )
    else:
        return
    numbers = np.unique(sheet.table.row_numbers[rows[sheet.person[rows] == person]])
    where = rows_with(sheet.table.name, sheet.case_column, numbers, f"{what} for one person")
    raise SccsError(
        f"{where}. {limit}. Check that this column identifies people. If one value stands for "
        "unknown people, list it under data.missing_values."
    )


def _by_person(sheet: Sheet, rows: Ints) -> Ints:
    person = sheet.person[rows]
    return np.bincount(person[person != NOBODY], minlength=len(sheet.extract.identifiers))
