"""Event records, from a column of days or from one column for each outcome."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.errors import SccsWarning
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.files.code_lists import name_unmatched_codes, pick
from sccs_core.sources.files.people import MAX_LEVELS
from sccs_core.sources.files.sheet import Sheet, is_blank
from sccs_core.sources.records import UNKNOWN_TYPE
from sccs_core.sources.tables import Tables
from sccs_core.sources.values.codes import spellings
from sccs_core.study.sections.data import ALL_TYPES, Fault
from sccs_core.text import listed, natural_order

FAULTS = list(Fault)
SOUND, NOT_PICKED = -1, -2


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

    @property
    def person(self) -> Ints:
        return self.sheet.person[self.row]

    def mark(self, fault: Fault, records: Bools | Ints) -> None:
        self.fault[records] = np.where(
            self.fault[records] == SOUND, FAULTS.index(fault), self.fault[records]
        )

    def flag(self, fault: Fault, records: Ints) -> None:
        """Report a fault that leaves out these events alone."""
        for place, name in enumerate(self.columns):
            self.sheet.report(fault, name, self.row[records[self.column[records] == place]])
        self.mark(fault, records)


def read_events(sheet: Sheet, tables: Tables) -> EventRecords:
    data = sheet.study.data
    if data.columns.event:
        return _from_rows(sheet, data.columns.event, tables)
    return _from_columns(sheet)


def _from_rows(sheet: Sheet, name: str, tables: Tables) -> EventRecords:
    types, kind, type_faults = _read_types(sheet, tables)
    used = (kind != UNKNOWN_TYPE) | np.any(list(type_faults.values()), axis=0)
    row_faults = sheet.check_rows(used)
    days = sheet.days(name, "event", used)
    sheet.report(Fault.MISSING_EVENT, name, days.blank)
    rows, fault = np.arange(len(sheet)), np.where(used, SOUND, NOT_PICKED)
    events = EventRecords(sheet, types, [name], rows, np.zeros_like(rows), days.values, kind, fault)
    for faults in (row_faults, days.faults, {Fault.MISSING_EVENT: days.blank}, type_faults):
        for fault_kind, records in faults.items():
            events.mark(fault_kind, records)
    return events


def _from_columns(sheet: Sheet) -> EventRecords:
    outcomes = sheet.study.data.event_columns or {}
    named = [(kind, name) for kind, names in enumerate(outcomes.values()) for name in names]
    everyone = np.ones(len(sheet), dtype=bool)
    row_faults = sheet.check_rows(everyone)
    days = [sheet.days(name, "event", everyone) for _, name in named]
    filled = np.array([~is_blank(sheet.column(name, numeric=True)) for _, name in named])
    column, row = np.nonzero(filled)
    events = EventRecords(
        sheet,
        types=tuple(outcomes),
        columns=[name for _, name in named],
        row=row,
        column=column,
        day=np.array([column_days.values for column_days in days])[filled],
        type=np.array([kind for kind, _ in named])[column],
        fault=np.full(len(row), SOUND),
    )
    for fault, rows in row_faults.items():
        events.mark(fault, rows[row])
    for place, column_days in enumerate(days):
        for fault, rows in column_days.faults.items():
            events.mark(fault, rows[row] & (column == place))
    return events


def _read_types(sheet: Sheet, tables: Tables) -> tuple[tuple[str, ...], Ints, dict[Fault, Bools]]:
    data = sheet.study.data
    name = data.columns.event_type
    if not name:
        return (ALL_TYPES,), np.zeros(len(sheet), dtype=np.int64), {}
    blank = is_blank(sheet.column(name))
    faults = {Fault.MISSING_EVENT_TYPE: blank}
    if data.event_codes:
        types, kind = data.type_labels, _types_by_codes(sheet, name, tables)
    else:
        types, kind = _types_by_value(sheet, name)
        faults[Fault.UNKNOWN_EVENT_TYPE] = (kind == UNKNOWN_TYPE) & ~blank
        if only := data.only_type:
            types, kind = (only,), np.where(kind == types.index(only), 0, UNKNOWN_TYPE)
    for fault, rows in faults.items():
        sheet.report(fault, name, rows & sheet.sound)
    return types, kind, faults


def _types_by_codes(sheet: Sheet, name: str, tables: Tables) -> Ints:
    lists = sheet.study.data.event_codes or {}
    picked = np.array([pick(sheet, name, tables.codes(lists[label]), label) for label in lists])
    for label, codes in lists.items():
        name_unmatched_codes(sheet, [name], codes, label, tables)
    twice = picked.sum(axis=0) > 1
    if twice.any():
        labels = [label for label, rows in zip(lists, picked, strict=True) if rows[twice].any()]
        problem = f"the code lists of {' and '.join(labels)} pick the same rows"
        sheet.refuse_column(name, f"{problem}. Give each code to one type in data.event_codes")
    return np.where(picked.any(axis=0), picked.argmax(axis=0), UNKNOWN_TYPE)


def _warn_of_absent_types(sheet: Sheet, name: str, present: set[str]) -> None:
    data = sheet.study.data
    for label in data.type_labels:
        if label not in present:
            values = [
                repr(value) for value, kind in (data.event_types or {}).items() if kind == label
            ]
            message = (
                f"No record has the value {listed(values, 'or')} of the event type {label}. Check "
                f"data.event_types against {name!r} in the data."
            )
            warnings.warn(message, SccsWarning, stacklevel=1)


def _types_by_value(sheet: Sheet, name: str) -> tuple[tuple[str, ...], Ints]:
    data, column = sheet.study.data, sheet.column(name)
    if data.event_types:
        declared = data.event_types
        types = tuple(dict.fromkeys(declared.values()))
        keys = [(*texts, *map(without_zero_fraction, texts)) for texts in spellings(column)]
        labels = [next((declared[key] for key in texts if key in declared), "") for texts in keys]
        _warn_of_absent_types(sheet, name, {labels[place] for place in np.unique(column.codes)})
    else:
        labels = [texts[-1] if texts else "" for texts in spellings(column)]
        types = tuple(sorted(set(filter(None, labels)), key=natural_order))
        if len(types) > MAX_LEVELS or ALL_TYPES in types:
            problem = f"it has more than {MAX_LEVELS} values, or the value {ALL_TYPES!r}"
            cure = "Name the types in data.event_types or data.event_codes"
            sheet.refuse_column(name, f"{problem}. {cure}")
    kinds = pd.Index(types, dtype=str).get_indexer(pd.Index(labels, dtype=str))
    return types, kinds.astype(np.int64)[column.codes]
