"""Event records, from one column or one for each outcome, and their checks against the periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, matching
from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.faults import count_distinct, raise_problems
from sccs_core.sources.files.exposures import ExposureRecords, Exposures
from sccs_core.sources.files.people import MAX_LEVELS, People
from sccs_core.sources.files.sheet import NOBODY, Sheet, warn
from sccs_core.sources.formats.table import Column
from sccs_core.sources.records import UNKNOWN_TYPE, RecordedEvents
from sccs_core.sources.series import MAX_DAY
from sccs_core.sources.tables import event_columns
from sccs_core.sources.values import spellings, value_labels
from sccs_core.study.sections.data import ALL_TYPES, Fault
from sccs_core.text import listed, natural_order

FAULTS = list(Fault)
SOUND, NOT_PICKED = -1, -2
NO_ROW = -1
MAX_RECORDS_OF_A_PERSON = 50_000
# Each of a person's records is matched with each of their periods, so memory grows as the product.
MAX_PERIODS_TIMES_RECORDS = 20_000_000


@dataclass
class EventRecords:
    sheet: Sheet
    types: tuple[str, ...]
    columns: list[str]
    row: Ints
    column: Ints
    day: Floats
    type: Ints
    fault: Ints
    """Each record's first fault as a place in `FAULTS`, or `SOUND`, or `NOT_PICKED`."""
    period_row: Ints = field(init=False)
    """A row of the main table whose period holds the event, or `NO_ROW`. See `place_events`."""

    @property
    def person(self) -> Ints:
        return self.sheet.person[self.row]

    def placed(self) -> Ints:
        """The sound records that lie in a period."""
        return np.flatnonzero((self.fault == SOUND) & (self.period_row != NO_ROW))

    def on_record(self) -> RecordedEvents:
        """Those that are known to have happened to someone, whatever their faults."""
        known = ~np.isin(self.fault, [NOT_PICKED, FAULTS.index(Fault.MISSING_EVENT)])
        day = np.nan_to_num(self.day, nan=-MAX_DAY).astype(np.int64)
        return RecordedEvents(self.person, day, self.type)[known & (self.person != NOBODY)]

    def mark(self, fault: Fault, records: Ints) -> None:
        self.fault[records[self.fault[records] == SOUND]] = FAULTS.index(fault)

    def flag(self, fault: Fault, records: Ints) -> None:
        """Report a fault that leaves out these events alone."""
        for place, name in enumerate(self.columns):
            self.sheet.report(fault, name, self.row[records[self.column[records] == place]])
        self.mark(fault, records)


def read_events(sheet: Sheet) -> EventRecords:
    """Each row is a record. With `event_columns`, each filled cell of those columns is one.

    A row whose columns hold codes of two types is a record of each, so `same_day_types` decides.
    """
    columns = event_columns(sheet.study.data)
    types, of_type, faults = _read_types(sheet)
    used = of_type.any(axis=0) | np.any(list(faults.values()), axis=0)
    row_faults = sheet.check_rows(used)
    days = [sheet.days(name, "event", used, whole_person=False) for name in columns]
    if outcomes := sheet.study.data.event_columns:
        column, row = np.nonzero([~sheet.lacks_number(name) for name in columns])
        kinds = [kind for kind, names in enumerate(outcomes.values()) for _ in names]
        types, kind = tuple(outcomes), np.array(kinds)[column]
    else:
        row, kind = _records_by_type(of_type)
        column = np.zeros_like(kind)
        sheet.report(Fault.MISSING_EVENT, columns[0], days[0].blank)
        faults = {Fault.MISSING_EVENT: days[0].blank} | faults
    day = np.array([column_days.values for column_days in days])[column, row]
    status = np.where(used[row], SOUND, NOT_PICKED)
    events = EventRecords(sheet, types, columns, row, column, day, kind, status)
    for place, column_days in enumerate(days):
        for fault, rows in [*row_faults.items(), *column_days.faults.items(), *faults.items()]:
            if rows.any():
                events.mark(fault, np.flatnonzero(rows[row] & (column == place)))
    return events


def _read_types(sheet: Sheet) -> tuple[tuple[str, ...], Bools, dict[Fault, Bools]]:
    """The types, the rows that are of each, and the rows with each fault."""
    data = sheet.study.data
    names = data.columns.type_columns
    if not names:
        return (ALL_TYPES,), np.ones((1, len(sheet)), dtype=bool), {}
    faults = {Fault.MISSING_EVENT_TYPE: sheet.all_blank(names)}
    sheet.report(Fault.MISSING_EVENT_TYPE, names[0], faults[Fault.MISSING_EVENT_TYPE] & sheet.sound)
    if data.event_codes:
        return data.type_labels, _types_by_codes(sheet, names), faults
    types, kinds = _types_by_value(sheet, names)
    unknown = (kinds == UNKNOWN_TYPE) & ~np.array([sheet.column(name).blank for name in names])
    for name, rows in zip(names, unknown, strict=True):
        sheet.report(Fault.UNKNOWN_EVENT_TYPE, name, rows & sheet.sound)
    faults[Fault.UNKNOWN_EVENT_TYPE] = unknown.any(axis=0)
    studied = (data.only_type,) if data.only_type else types
    of_type = [(kinds == types.index(label)).any(axis=0) for label in studied]
    return studied, np.array(of_type, dtype=bool).reshape(len(studied), len(sheet)), faults


def _types_by_codes(sheet: Sheet, names: Sequence[str]) -> Bools:
    lists = sheet.study.data.event_codes or {}
    of_type = np.array([sheet.pick(names, codes, label) for label, codes in lists.items()])
    for label, codes in lists.items():
        sheet.name_unmatched_codes(names, codes, label)
    for name in names if (of_type.sum(axis=0) > 1).any() else ():
        picked = np.array([sheet.has_code([name], codes) for codes in lists.values()])
        twice = picked.sum(axis=0) > 1
        if twice.any():
            labels = [label for label, rows in zip(lists, picked, strict=True) if rows[twice].any()]
            problem = f"the code lists of {' and '.join(labels)} pick the same rows"
            sheet.refuse_column(name, f"{problem}. Give each code to one type in data.event_codes")
            # That is the cause, and two types on one day would only be its effect.
            of_type[:, twice] &= of_type[:, twice].cumsum(axis=0) == 1
    return of_type


def _types_by_value(sheet: Sheet, names: Sequence[str]) -> tuple[tuple[str, ...], Ints]:
    """The types, and for each column each row's type."""
    data, columns = sheet.study.data, [sheet.column(name) for name in names]
    declared = data.event_types or {}
    labels = [
        _declared_labels(column, declared) if declared else value_labels(column)
        for column in columns
    ]
    present = {
        texts[place]
        for column, texts in zip(columns, labels, strict=True)
        for place in np.unique(column.codes)
    }
    if declared:
        types = tuple(dict.fromkeys(declared.values()))
        for label in data.type_labels:
            if label not in present:
                values = [repr(value) for value, kind in declared.items() if kind == label]
                warn(
                    f"No record has the value {listed(values, 'or')} of the event type {label}. "
                    f"Check data.event_types against {listed(map(repr, names))} in the data."
                )
    else:
        types = tuple(sorted(present - {""}, key=natural_order))
        if len(types) > MAX_LEVELS or ALL_TYPES in types:
            problem = f"it has more than {MAX_LEVELS} values, or the value {ALL_TYPES!r}"
            cure = "Name the types in data.event_types or data.event_codes"
            sheet.refuse_column(names[0], f"{problem}. {cure}")
            raise_problems([*sheet.extract.problems, *sheet.extract.fault_messages])
    kinds = [
        pd.Index(types).get_indexer(pd.Index(texts))[column.codes]
        for column, texts in zip(columns, labels, strict=True)
    ]
    return types, np.array(kinds)


def _declared_labels(column: Column, declared: Mapping[str, str]) -> list[str]:
    keys = [(*texts, *map(without_zero_fraction, texts)) for texts in spellings(column)]
    return [next((declared[key] for key in texts if key in declared), "") for texts in keys]


def _records_by_type(of_type: Bools) -> tuple[Ints, Ints]:
    """Each record's row and type. Every row is a record, and its further types follow them all."""
    rows = np.arange(of_type.shape[1])
    first = np.full(len(rows), UNKNOWN_TYPE)
    for kind in reversed(range(len(of_type))):
        first[of_type[kind]] = kind
    kind_of, row_of = np.nonzero(of_type)
    further = kind_of != first[row_of]
    return np.concatenate([rows, row_of[further]]), np.concatenate([first, kind_of[further]])


def place_events(events: EventRecords, people: People) -> None:
    """Find the period of each sound event, and flag those that cannot have happened then."""
    rows, data = people.sound_rows(), people.study.data
    is_dated = (events.fault == SOUND) & ~np.isnan(events.day)
    records = np.flatnonzero(is_dated & np.isin(events.person, people.person[rows]))
    if data.one_event_a_row:
        candidate, row = records, events.row[records]
    else:
        _, first_rows = people.periods(rows)
        index, period = matching(people.person[first_rows], events.person[records])
        candidate, row = records[index], first_rows[period]
    day = events.day[candidate]
    inside = (people.start[row] <= day) & (day <= people.end[row])
    events.period_row = np.full(len(events.row), NO_ROW)
    events.period_row[candidate[inside]] = row[inside]
    events.flag(Fault.EVENT_OUTSIDE_OBSERVATION, records[events.period_row[records] == NO_ROW])
    after_death = inside & (day > people.death[people.person[row]])
    events.flag(Fault.EVENT_AFTER_DEATH, candidate[after_death])
    if data.same_day_types == "stop":
        placed = events.placed()
        occasion, _ = distinct_rows([events.person[placed], events.day[placed].astype(np.int64)])
        has_two_types = count_distinct(occasion, events.type[placed]) > 1
        events.flag(Fault.TWO_TYPES_ON_ONE_DAY, placed[has_two_types])


def disagreeing_rows(people: People, events: EventRecords, exposures: Exposures) -> Bools:
    """Which rows are of periods whose events come with different exposure histories."""
    study, disagree = people.study, np.zeros(len(people.sheet), dtype=bool)
    if not study.data.one_event_a_row:
        return disagree
    placed = events.placed()
    rows = placed[placed == events.row[placed]]
    period, _ = people.periods(rows)
    if np.bincount(period).max(initial=0) < 2:
        return disagree
    event, _ = distinct_rows([period, events.day[rows].astype(np.int64), events.type[rows]])
    for name, exposure in study.exposures.items():
        if not exposure.table:
            # With a column for each dose, every row holds a whole history.
            owner = np.arange(len(rows)) if len(exposure.start) > 1 else event
            in_doubt = rows[_lacks_an_episode(rows, owner, period, exposures[name])]
            disagree[in_doubt] = True
            if study.data.rows_disagree == "stop":
                people.sheet.flag_people(Fault.HISTORIES_DISAGREE, exposure.start[0], in_doubt)
    return disagree


def _lacks_an_episode(rows: Ints, owner: Ints, period: Ints, records: ExposureRecords) -> Bools:
    """Which rows are of a period in which some owner has fewer episodes than all together."""
    record, index = matching(rows, records.row)
    episode = [records.start[record], records.end[record], records.dose[record]]

    def distinct_episodes(group: Ints) -> Ints:
        _, first = distinct_rows([group[index], *episode])
        return np.bincount(group[index][first], minlength=len(rows))[group]

    return np.isin(period, period[distinct_episodes(owner) < distinct_episodes(period)])


def require_few_records(people: People, events: EventRecords, exposures: Exposures) -> None:
    """Far more records than one person can have mean that the identifiers are wrong."""
    study = people.study
    periods = people.sheet.count_by_person(people.person != NOBODY)
    # A person's rows are an upper bound on their periods, so these are counted only where the rows
    # are many. Under per_event, each row may become a period.
    has_many_rows = periods.max() * MAX_RECORDS_OF_A_PERSON > MAX_PERIODS_TIMES_RECORDS
    per_event = study.data.rows_disagree == "per_event"
    if has_many_rows and not per_event:
        periods = people.sheet.count_by_person(people.periods(people.sound_rows())[1])
    single = np.minimum(periods, 1)
    matched = single if study.data.one_event_a_row else periods
    _require_few(events.sheet, events.row[events.fault == SOUND], "events", matched)
    for name, records in exposures.items():
        matched = single if per_event and not study.exposures[name].table else periods
        _require_few(records.sheet, records.row, f"records of {name}", matched)


def _require_few(sheet: Sheet, rows: Ints, what: str, periods: Ints) -> None:
    """`periods` counts for each person those with which these records are matched."""
    records = sheet.count_by_person(rows)
    if records.max() > MAX_RECORDS_OF_A_PERSON:
        person = int(records.argmax())
        limit = f"One person may have {MAX_RECORDS_OF_A_PERSON:,}"
    elif (records * periods).max() > MAX_PERIODS_TIMES_RECORDS:
        person = int((records * periods).argmax())
        limit = (
            f"That person has {periods[person]:,} observation periods, and periods times records "
            f"may come to {MAX_PERIODS_TIMES_RECORDS:,}"
        )
    else:
        return
    cure = (
        f"{limit}. Check that this column identifies people. If one value stands for unknown "
        "people, list it under data.missing_values"
    )
    rows = rows[sheet.person[rows] == person]
    raise SccsError(sheet.table.message(sheet.case_column, rows, f"{what} for one person", cure))
