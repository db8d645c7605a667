"""One table of the extract, read value by value, with each fault traced to its rows."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.sources.faults import FaultLog, Finding, rows_with
from sccs_core.sources.formats.table import Column, Table
from sccs_core.sources.values.codes import ROUNDED_NUMBER
from sccs_core.sources.values.days import DayRanges, impute, read_days, read_numbers
from sccs_core.sources.values.missing import blanked, without_declared
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import EVERY_COLUMN, Fault

NOBODY = -1
"""The person of a row whose identifier is blank or unknown."""
_LOST_DIGITS = "an identifier, as it has lost digits"
# A last row with such an identifier holds totals, which could pass for a case's days.
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass
class Extract:
    """What the tables of one study share while they are read."""

    study: Study
    log: FaultLog = field(default_factory=FaultLog)
    notes: Counter[str] = field(default_factory=Counter)
    """Changes that leave no person, event or day out, with the number of records of each."""
    identifiers: pd.Index = field(default_factory=lambda: pd.Index([], dtype=object))
    dates: bool = False
    """Whether the time columns hold dates."""
    shift: Floats | None = None
    """What to take off each person's days to reach the scale of the case series."""


@dataclass(frozen=True)
class Days:
    values: Floats
    """NaN where the value is blank or faulty."""
    blank: Bools
    faults: dict[Fault, Bools]


class Columns:
    """A table's columns, with their missing values blank."""

    def __init__(self, table: Table, extract: Extract) -> None:
        self.table, self.extract, self.study = table, extract, extract.study

    def __len__(self) -> int:
        return len(self.table.row_numbers)

    def note(self, change: str, rows: Bools) -> None:
        if rows.any():
            self.extract.notes[change] += int(rows.sum())

    def column(self, name: str, numeric: bool = False) -> Column:
        """With an empty text for every missing value."""
        declared = self.study.data.missing_values
        usual = blanked(self.table.columns[name], numeric)
        column = without_declared(usual, (*declared.get(EVERY_COLUMN, ()), *declared.get(name, ())))
        if column is not usual:
            changed = int((is_blank(column) & ~is_blank(usual)).sum())
            change = f"Values of {name} taken as missing, as declared"
            self.extract.notes[change] = max(changed, self.extract.notes[change])
        return column

    def refuse(self, column: str | None, rows: Bools, cause: str, cure: str) -> None:
        """Log a problem of these rows, which stops the run whatever faults the study excludes."""
        if rows.any():
            where = rows_with(self.table.name, column, self.table.row_numbers[rows], cause)
            self.extract.log.problems.append(f"{where}. {cure}.")

    def refuse_column(self, name: str, problem: str | AmbiguousError) -> None:
        """Log a problem of the whole column, which also stops the run. It takes no full stop."""
        self.extract.log.problems.append(f"{self.table.name}, column {name!r}: {problem}.")


class Sheet(Columns):
    """A table whose rows belong to people."""

    def __init__(self, table: Table, case_column: str, extract: Extract) -> None:
        """The first sheet of an extract lists its people."""
        super().__init__(table, extract)
        self.case_column = case_column
        column = self.column(case_column)
        texts, rounded = column.values, np.zeros(len(column.values), dtype=bool)
        # Checking a million identifiers one by one is slow, and most have no decimal mark.
        if re.search("[.,]", "".join(texts)):
            rounded[:] = [bool(ROUNDED_NUMBER.fullmatch(text)) for text in texts]
            texts = [without_zero_fraction(text) for text in texts]
        names = np.array(texts, dtype=object)
        blank = names == ""
        if len(column.codes) and _SUMMARY.fullmatch(texts[column.codes[-1]]):
            blank[column.codes[-1]] = True
        if extract.identifiers.empty:
            people, distinct = pd.factorize(np.where(blank, np.array(None), names))
            extract.identifiers = pd.Index(distinct, dtype="object")
        else:
            people = extract.identifiers.get_indexer(pd.Index(names, dtype="object"))
        self.person: Ints = people.astype(np.int64)[column.codes]
        self._faults = {
            Fault.RAGGED_ROW: table.ragged,
            Fault.MISSING_CASE: blank[column.codes] & ~table.ragged,
            Fault.UNKNOWN_CASE: (self.person == NOBODY) & ~blank[column.codes],
            Fault.UNREADABLE_VALUE: rounded[column.codes],
        }
        self._faults[Fault.UNKNOWN_CASE] &= ~table.ragged
        self.sound: Bools = (self.person != NOBODY) & ~table.ragged
        """Rows that belong to someone and whose fields can be trusted."""

    def check_rows(self, used: Bools) -> dict[Fault, Bools]:
        """Flag the used rows that belong to nobody or cannot be trusted."""
        faults = {fault: rows & (used | self.table.ragged) for fault, rows in self._faults.items()}
        for fault, rows in faults.items():
            column = None if fault == Fault.RAGGED_ROW else self.case_column
            expected = _LOST_DIGITS if fault == Fault.UNREADABLE_VALUE else ""
            self.flag_people(fault, column, rows, expected)
        return faults

    def report(
        self, fault: Fault, column: str | None, rows: Bools | Ints, expected: str = ""
    ) -> None:
        numbers = np.unique(self.table.row_numbers[rows])
        if len(numbers):
            self.extract.log.findings.append(
                Finding(fault, self.table.name, column, numbers, expected)
            )

    def flag_people(
        self, fault: Fault, column: str | None, rows: Bools | Ints, expected: str = ""
    ) -> None:
        """Report a fault that leaves out the whole person."""
        self.report(fault, column, rows, expected)
        self.extract.log.people[fault].append(self.person[rows])

    def numbers(self, name: str, used: Bools) -> Floats:
        column = self.column(name, numeric=True)
        try:
            values = read_numbers(column, self.study.data.decimal_mark)
        except AmbiguousError as error:
            self.refuse_column(name, error)
            return np.full(len(self), np.nan)
        unreadable = used & self.sound & np.isnan(values) & ~is_blank(column)
        self.flag_people(Fault.UNREADABLE_VALUE, name, unreadable, "a number")
        return values

    def days(self, name: str, role: str, used: Bools, dates: bool | None = None) -> Days:
        """The used rows' days, on the scale of the case series. Their faults are reported."""
        extract = self.extract
        dates = extract.dates if dates is None else dates
        column, used = self.column(name, numeric=True), used & self.sound
        blank = is_blank(column)
        try:
            ranges = read_days(column, name, self.study.data, dates)
        except AmbiguousError as error:
            self.refuse_column(name, error)
            return Days(np.full(len(self), np.nan), used & blank, {})
        values = np.where(used, self._imputed(ranges, name, role, used), np.nan)
        faults = {
            Fault.UNREADABLE_VALUE: used & np.isnan(ranges.first) & ~blank & ~ranges.placeholder,
            Fault.PLACEHOLDER_DATE: used & ranges.placeholder,
            Fault.PARTIAL_DATE: used & np.isnan(values) & ~np.isnan(ranges.first),
        }
        expected = "a date" if dates else "a whole number of days"
        for fault, rows in faults.items():
            self.report(fault, name, rows, expected if fault == Fault.UNREADABLE_VALUE else "")
        self.note(f"Times of day in {name} ignored", used & ranges.timed)
        if extract.shift is not None:
            values -= extract.shift[self.person]
        return Days(values, used & blank, faults)

    def days_of_people(self, name: str, role: str, used: Bools, dates: bool | None = None) -> Days:
        """As `days`, where a fault leaves out the whole person."""
        days = self.days(name, role, used, dates)
        for fault, rows in days.faults.items():
            self.extract.log.people[fault].append(self.person[rows])
        return days

    def _imputed(self, ranges: DayRanges, name: str, role: str, used: Bools) -> Floats:
        study, values = self.study, ranges.first.copy()
        rule, partial = study.data.partial_dates, used & (ranges.first < ranges.last)
        if rule == "stop":
            values[partial] = np.nan
        else:
            people = self.extract.identifiers[self.person[partial]]
            seeds = [f"{study.seed}|{role}|{person}" for person in people]
            values[partial] = impute(ranges.first[partial], ranges.last[partial], rule, seeds)
            self.note(f"Partial dates in {name} given the {rule} day", partial)
        return values


def is_blank(column: Column) -> Bools:
    return np.array([not value for value in column.values], dtype=bool)[column.codes]
