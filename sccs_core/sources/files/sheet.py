"""One table of the extract, read value by value, with each fault traced to its rows."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.formats.table import Column, Table, header_key
from sccs_core.sources.tables import Tables
from sccs_core.sources.values import (
    ROUNDED_NUMBER,
    WILDCARD,
    blanked,
    holds_dates,
    holds_serial_dates,
    impute,
    picked_by,
    picked_loosely,
    read_days,
    read_numbers,
    unmatched,
    without_declared,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import EVERY_COLUMN, Fault
from sccs_core.study.sources import Codes, Source
from sccs_core.study.units import TimeUnit
from sccs_core.text import listed

NOBODY = -1
"""The person of a row whose identifier is blank or unknown."""
# A last row with such an identifier holds totals, which could pass for a case's days.
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
MAX_NAMED_OF_A_FILE, MAX_NAMED_OF_A_STUDY, MAX_NAMED_IN_ATTRITION = 20, 100, 3
_OTHER_WILDCARDS = ("%", "?")
SERIAL_DATES = "a spreadsheet's serial numbers for dates, like 44197 for 1 January 2021"
FORMAT_AS_DATES = "Format the cells as dates, and save the file again"


class Extract:
    """What the tables of one study share while they are read."""

    dates = False
    """Whether the time columns hold dates."""
    shift: Floats | None = None
    """What to take off each person's days to reach the scale of the case series."""

    def __init__(self, study: Study, tables: Tables) -> None:
        self.study, self.tables = study, tables
        self.identifiers = pd.Index([], dtype=object)
        self.notes: Counter[str] = Counter()
        """Changes that leave no person, event or day out, with the number of records of each."""
        self.problems: list[str] = []
        """Messages that stop the run, whatever faults the study excludes."""
        self.fault_messages: list[str] = []
        """Those of the faults that the study does not exclude, which stop the run too."""
        self._excluded: dict[Fault, dict[str, Bools]] = defaultdict(dict)
        """For each fault that the study excludes and each table, which row numbers have it."""
        self.faulty_people: dict[Fault, set[int]] = defaultdict(set)
        """Those whose observation or exposure is in doubt. Each is left out as a whole, since
        leaving out one record would turn exposed time into baseline."""

    def exclude(self, fault: Fault, table: str, numbers: Ints) -> None:
        marked = self._excluded[fault].get(table, np.zeros(0, dtype=bool))
        marked = np.pad(marked, (0, max(0, numbers.max(initial=0) + 1 - len(marked))))
        marked[numbers] = True
        self._excluded[fault][table] = marked

    def excluded_rows(self, fault: Fault) -> int:
        """A row counts once, however many exposures read it."""
        return sum(int(marked.sum()) for marked in self._excluded[fault].values())


@dataclass(frozen=True)
class Days:
    values: Floats
    """NaN where the value is blank or faulty."""
    blank: Bools
    faults: dict[Fault, Bools]


class Columns:
    """A table's columns, with their missing values blank."""

    def __init__(self, source: Source, extract: Extract, table: Table | None = None) -> None:
        self.table = table or extract.tables[source]
        self.extract, self.study = extract, extract.study
        self._derived = set(map(header_key, source.derive))

    def __len__(self) -> int:
        return len(self.table.row_numbers)

    def note(self, change: str, rows: Bools) -> None:
        if rows.any():
            self.extract.notes[change] += int(rows.sum())

    def column(self, name: str, numeric: bool = False) -> Column:
        """With an empty text for every missing value."""
        # A derived value is no code for missing, whatever the file's codes are.
        declared = {} if header_key(name) in self._derived else self.study.data.missing_values
        usual = blanked(self.table.columns[name], numeric)
        column = without_declared(usual, (*declared.get(EVERY_COLUMN, ()), *declared.get(name, ())))
        if column is not usual:
            changed = int((column.blank & ~usual.blank).sum())
            change = f"Values of {name} taken as missing, as declared"
            self.extract.notes[change] = max(changed, self.extract.notes[change])
        return column

    def no_values(self) -> Floats:
        return np.full(len(self), np.nan)

    def lacks_number(self, name: str) -> Bools:
        """Which rows have no value in a column of days or other numbers."""
        return self.column(name, numeric=True).blank

    def all_blank(self, names: Sequence[str]) -> Bools:
        return np.logical_and.reduce([self.column(name).blank for name in names])

    def has_code(self, names: Sequence[str], code_list: Codes) -> Bools:
        """Which rows have one of the codes in any of the columns of these names."""
        codes = self.extract.tables.codes(code_list)
        return np.logical_or.reduce([picked_by(codes, self.column(name)) for name in names])

    def pick(self, names: Sequence[str], code_list: Codes, label: str) -> Bools:
        """The same, with a note of the rows that narrowly miss the list."""
        picked, codes = self.has_code(names, code_list), self.extract.tables.codes(code_list)
        loosely = np.logical_or.reduce([picked_loosely(codes, self.column(name)) for name in names])
        self.note(
            f"Codes not taken for {label}, which differ from its list only in case or punctuation",
            loosely & ~picked,
        )
        return picked

    def name_unmatched_codes(self, names: Sequence[str], code_list: Codes, label: str) -> None:
        """Warn of the codes that none of these columns holds, and note them in the attrition."""
        codes = list(dict.fromkeys(self.extract.tables.codes(code_list)))
        columns = [self.column(name) for name in names]
        missing = unmatched(codes, columns)
        if not missing:
            return
        # The study file's own codes come first, as a slip among them is likelier than in a file.
        written = len(set(missing) & set(code_list.values))
        max_named = max(min(written, MAX_NAMED_OF_A_STUDY), MAX_NAMED_OF_A_FILE)
        share = f"{len(missing):,} of the {len(codes):,} codes" if missing != codes else "any code"
        message = f"No record matches {share} of {label}: {_named(missing, max_named)}."
        far = set(unmatched(missing, columns, loosely=True))
        if near := [code for code in missing if code not in far]:
            kept_out = _named(near, max_named)
            message += f" Letter case and punctuation count, and keep out {kept_out}."
        if any(sign in code for code in missing for sign in _OTHER_WILDCARDS):
            message += f" Only {WILDCARD} stands for other characters."
        warn(f"{message} Check the list against {listed(list(map(repr, names)))} in the data.")
        # The attrition is released, and the codes that are left would tell what a few people had.
        if missing == codes or not self.study.small_cells:
            named = _named(missing, MAX_NAMED_IN_ATTRITION)
            self.extract.notes[f"Codes of {label} that match no record: {named}"] = len(missing)

    def refuse(self, column: str | None, rows: Bools | Ints, cause: str, cure: str) -> None:
        """Log a problem of these rows, which stops the run whatever faults the study excludes."""
        if len(self.table.row_numbers[rows]):
            self.extract.problems.append(self.table.message(column, rows, cause, cure))

    def refuse_column(self, name: str, problem: str | AmbiguousError) -> None:
        """Log a problem of the whole column, which also stops the run. It takes no full stop."""
        self.extract.problems.append(f"{self.table.name}, column {name!r}: {problem}.")


class Sheet(Columns):
    """A table whose rows belong to people."""

    def __init__(self, source: Source, case_column: str | None, extract: Extract) -> None:
        """The first sheet of an extract lists its people. Without identifiers, its rows do."""
        view = extract.tables.of_people(source, case_column)
        super().__init__(source, extract, view.table)
        self.case_column = case_column
        column = self.column(case_column) if case_column else Column.of(self.table.row_numbers)
        texts, rounded = column.values, np.zeros(len(column.values), dtype=bool)
        # Checking a million identifiers one by one is slow, and most have no decimal mark.
        if _has_decimal_mark("".join(texts)):
            rounded[:] = [bool(ROUNDED_NUMBER.fullmatch(text)) for text in texts]
            texts = [without_zero_fraction(text) for text in texts]
        names = np.array(texts, dtype=object)
        blank = names == ""
        if len(column.codes) and _SUMMARY.fullmatch(texts[column.codes[-1]]):
            blank[column.codes[-1]] = True
        if extract.identifiers.empty and not blank.any() and len(set(texts)) == len(texts):
            people, extract.identifiers = np.arange(len(names)), pd.Index(names, dtype=object)
        elif extract.identifiers.empty:
            people, distinct = pd.factorize(np.where(blank, np.array(None), names))
            extract.identifiers = pd.Index(distinct, dtype=object)
        else:
            people = extract.identifiers.get_indexer(pd.Index(names, dtype=object))
        self.person: Ints = people.astype(np.int64)[column.codes]
        ragged, unnamed = self.table.ragged, blank[column.codes]
        self._faults = {
            Fault.RAGGED_ROW: ragged,
            Fault.MISSING_CASE: unnamed & ~ragged,
            Fault.UNKNOWN_CASE: (self.person == NOBODY) & ~unnamed & ~ragged,
            Fault.UNREADABLE_VALUE: rounded[column.codes],
        }
        self.sound: Bools = (self.person != NOBODY) & ~ragged
        """Rows that belong to someone and whose fields can be trusted."""
        self._faults_of_steps = view.faults
        for fault in view.faults:
            self.sound &= ~fault.rows

    def check_rows(self, used: Bools | bool = True) -> dict[Fault, Bools]:
        """Flag the used rows that belong to nobody or cannot be trusted."""
        faults = {fault: rows & (used | self.table.ragged) for fault, rows in self._faults.items()}
        for fault, rows in faults.items():
            column = None if fault == Fault.RAGGED_ROW else self.case_column
            self.flag_people(fault, column, rows, "an identifier, as it has lost digits")
        for step in self._faults_of_steps:
            rows = step.rows & (self.person != NOBODY) & (used if step.spoils else True)
            cause = step.cause
            self.flag_people(cause.fault, cause.column, rows, words=(cause.cause, cause.cure))
            faults[cause.fault] = faults.get(cause.fault, False) | rows
        return faults

    def count_by_person(self, rows: Bools | Ints) -> Ints:
        person = self.person[rows]
        return np.bincount(person[person != NOBODY], minlength=len(self.extract.identifiers))

    def report(
        self,
        fault: Fault,
        column: str | None,
        rows: Bools | Ints,
        expected: str = "",
        words: tuple[str, str] | None = None,
    ) -> None:
        """`expected` is what an unreadable value should have been. `words` are a cause and cure."""
        table, numbers = self.table, self.table.row_numbers[rows]
        if fault in self.study.data.exclude_faults:
            self.extract.exclude(fault, table.name, numbers)
        elif len(numbers):
            cause, cure = words or map(self.study.unit.words, EXPLANATIONS[fault])
            cause += f" as {expected}" if fault == Fault.UNREADABLE_VALUE and not words else ""
            lead = ": leave their rows out and count them" if fault == Fault.UNKNOWN_CASE else ""
            cure += f"{lead or '. Or leave out and count'} with data.exclude_faults: [{fault}]"
            self.extract.fault_messages.append(table.message(column, rows, cause, cure))

    def flag_people(
        self,
        fault: Fault,
        column: str | None,
        rows: Bools | Ints,
        expected: str = "",
        words: tuple[str, str] | None = None,
    ) -> None:
        """Report a fault that leaves out the whole person."""
        self.report(fault, column, rows, expected, words)
        self.extract.faulty_people[fault] |= set(pd.unique(self.person[rows]).tolist()) - {NOBODY}

    def earliest(self, rows: Bools | Ints, days: Floats) -> Floats:
        """Each person's earliest of the days of these rows, or NaN."""
        first = np.full(len(self.extract.identifiers), np.nan)
        np.fmin.at(first, self.person[rows], days)
        return first

    def numbers(self, name: str, used: Bools | bool = True) -> Floats:
        column = self.column(name, numeric=True)
        try:
            values = read_numbers(column, self.study.data.decimal_mark)
        except AmbiguousError as error:
            self.refuse_column(name, error)
            return self.no_values()
        unreadable = used & self.sound & np.isnan(values) & ~column.blank
        self.flag_people(Fault.UNREADABLE_VALUE, name, unreadable, "a number")
        return values

    def days(
        self,
        name: str,
        role: str,
        used: Bools | bool = True,
        dates: bool | None = None,
        whole_person: bool = True,
    ) -> Days:
        """The used rows' days, on the scale of the case series. Their faults are reported.

        With `whole_person`, a fault leaves out the person, and otherwise only the record.
        """
        extract, study = self.extract, self.study
        dates = extract.dates if dates is None else dates
        column, used = self.column(name, numeric=True), self.sound & used
        blank = used & column.blank
        if dates and study.unit is not TimeUnit.DAYS:
            self._refuse_dates(name)
        try:
            ranges = read_days(column, name, study.data, dates)
        except AmbiguousError as error:
            self.refuse_column(name, error)
            return Days(self.no_values(), blank, {})
        partial, rule = used & (ranges.first < ranges.last), study.data.partial_dates
        values = np.where(used & ~partial, ranges.first, np.nan)
        if rule != "stop":
            people = extract.identifiers[self.person[partial]]
            seeds = [f"{study.seed}|{role}|{person}" for person in people]
            values[partial] = impute(ranges.first[partial], ranges.last[partial], rule, seeds)
            self.note(f"Partial dates in {name} given the {rule} day", partial)
        faults = {
            Fault.UNREADABLE_VALUE: used & np.isnan(ranges.first) & ~blank & ~ranges.placeholder,
            Fault.PLACEHOLDER_DATE: used & ranges.placeholder,
            Fault.PARTIAL_DATE: partial & np.isnan(values),
        }
        report = self.flag_people if whole_person else self.report
        expected = "a date" if dates else f"a whole number of {study.unit}"
        if dates and faults[Fault.UNREADABLE_VALUE].any() and holds_serial_dates(column):
            self.refuse_column(name, f"it seems to hold {SERIAL_DATES}. {FORMAT_AS_DATES}")
            faults[Fault.UNREADABLE_VALUE] &= False
        for fault, rows in faults.items():
            report(fault, name, rows, expected)
        self.note(f"Times of day in {name} ignored", used & ranges.timed)
        if extract.shift is not None:
            values -= extract.shift[self.person]
        return Days(values, blank, faults)

    def _refuse_dates(self, name: str) -> None:
        unit = self.study.unit
        has_dates = holds_dates(self.column(name, numeric=True))
        cause = f"the column {name!r} holds dates" if has_dates else "it has dates or years"
        raise SccsError(
            f"{self.table.name}: {cause}, and data.time_unit is {unit}, which is for times that "
            f"are whole numbers. Remove time_unit and write the windows in days, or turn each date "
            f"into the number of its {unit.noun} with derive."
        )


def _has_decimal_mark(text: str) -> bool:
    return "." in text or "," in text


def _named(codes: list[str], max_named: int) -> str:
    rest = [f"{len(codes) - max_named:,} more"] if len(codes) > max_named else []
    return listed([*map(repr, codes[:max_named]), *rest])


def warn(message: str) -> None:
    """For what is allowed, but likely to be a mistake."""
    warnings.warn(message, SccsWarning, stacklevel=2)
