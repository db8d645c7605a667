"""One analysis's rows of an extract, without the people who have a faulty row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints, running_maximum
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import FIRST_REAL_YEAR, day_number, last_real_year
from sccs_core.sources.attrition import Attrition, observed_days
from sccs_core.sources.faults import EXPLANATIONS, raise_problems
from sccs_core.sources.omop.connection import ENDLESS
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.request import Record, Request, ids_by_table
from sccs_core.study.cdm import COHORT, CONCEPT, DRUG_ERA, OBSERVATION_PERIOD, PERSON
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.text import counted

_FIRST_REAL_DAY = day_number(date(FIRST_REAL_YEAR, 1, 1))
_SYSTEMS_DAY_0 = day_number(date(1900, 1, 1))
_CAUSES = {fault: cause for fault, (cause, _) in EXPLANATIONS.items()} | {
    Fault.UNREADABLE_VALUE: "a year, month and day of birth that make no real date",
    Fault.FIXED_VALUE_DIFFERS: "a person who has another row with another sex or birth",
    Fault.PLACEHOLDER_DATE: "a placeholder such as 2099-12-31 or 1900-01-01",
    Fault.MISSING_EXPOSURE_START: "no start",
    Fault.MISSING_EXPOSURE_END: "no end",
    Fault.EXPOSURE_ENDS_BEFORE_START: "an end before its start",
}
_FURTHER_CURES = {
    Fault.PLACEHOLDER_DATE: " If dates after 2098 are real, set data.latest_year.",
}


@dataclass(frozen=True)
class Selection:
    """The people with one of the analysis's outcomes on record."""

    people: pd.DataFrame
    periods: pd.DataFrame
    outcomes: pd.DataFrame
    """With each record's `type` and `table`."""
    eras: dict[str, pd.DataFrame]
    """By table."""
    last_year: int
    """A later date is a placeholder."""

    @classmethod
    def of(cls, study: Study, extract: DatabaseExtract) -> Self:
        parts = extract.parts
        outcomes = pd.concat(
            parts[table]
            .loc[parts[table]["id"] == number, ["person", "first_day"]]
            .assign(type=kind, table=table)
            for kind, label in enumerate(study.data.outcomes)
            for table, number in study.ids_of_outcome(label)
        )
        eras = {
            table: parts[table][parts[table]["id"].isin(ids)]
            for table, ids in ids_by_table(study.era_ids).items()
        }
        eras |= {DRUG_ERA: parts[DRUG_ERA]} if study.other_drugs else {}
        people, last_year = parts[PERSON].drop_duplicates(), last_real_year(study.data.latest_year)
        everyone = cls(people, parts[OBSERVATION_PERIOD], outcomes, eras, last_year)
        return everyone.of_people(column(outcomes, "person"))

    def of_people(self, people: Ints, keep: bool = True) -> Self:
        def kept(rows: pd.DataFrame) -> pd.DataFrame:
            return rows[np.isin(column(rows, "person"), people) == keep]

        return replace(
            self,
            people=kept(self.people),
            periods=kept(self.periods),
            outcomes=kept(self.outcomes),
            eras={table: kept(rows) for table, rows in self.eras.items()},
        )

    def closed_on(self, database_end: int) -> tuple[Self, int]:
        """With each period that ends at `infinity` ended on this day, and their number."""
        first, last = self.periods["first_day"], self.periods["last_day"]
        is_open = _true(last == ENDLESS) & _true(first <= database_end)
        periods = self.periods.assign(last_day=last.mask(is_open, database_end))
        return replace(self, periods=periods), int(is_open.sum())

    def faults(self) -> Iterator[tuple[Fault, str, pd.DataFrame, "pd.Series[bool] | Bools"]]:
        """Each kind, with the name of a table, its rows, and which of those have the fault."""
        people, periods = self.people, self.periods
        undated = people["birth_year"].isna()
        yield Fault.MISSING_BIRTH, PERSON, people, undated
        is_real = birth_days(people)[1] & _true(people["birth_year"] <= self.last_year)
        yield Fault.UNREADABLE_VALUE, PERSON, people, ~undated & ~is_real
        yield Fault.FIXED_VALUE_DIFFERS, PERSON, people, people["person"].duplicated(keep=False)
        first, last = periods["first_day"], periods["last_day"]
        unreal = self._is_placeholder(first) | self._is_placeholder(last)
        yield Fault.MISSING_OBSERVATION, OBSERVATION_PERIOD, periods, first.isna() | last.isna()
        yield Fault.PLACEHOLDER_DATE, OBSERVATION_PERIOD, periods, unreal
        yield Fault.OBSERVATION_ENDS_BEFORE_START, OBSERVATION_PERIOD, periods, last < first
        in_order = periods[_true(first <= last)]
        yield Fault.OBSERVATION_PERIODS_OVERLAP, OBSERVATION_PERIOD, in_order, _overlap(in_order)
        for name, rows in self.outcomes.groupby("table"):
            yield Fault.MISSING_EVENT, str(name), rows, rows["first_day"].isna()
        for table, rows in self.eras.items():
            first, last = rows["first_day"], rows["last_day"]
            yield Fault.MISSING_EXPOSURE_START, table, rows, first.isna()
            yield Fault.MISSING_EXPOSURE_END, table, rows, last.isna()
            yield Fault.EXPOSURE_ENDS_BEFORE_START, table, rows, last < first
            yield Fault.PLACEHOLDER_DATE, table, rows, self._is_placeholder(first)

    def _is_placeholder(self, days: "pd.Series[int]") -> Bools:
        last_real_day = day_number(date(self.last_year, 12, 31))
        return _true((days < _FIRST_REAL_DAY) | (days > last_real_day) | (days == _SYSTEMS_DAY_0))


def column(rows: pd.DataFrame, name: str, missing: int = 0) -> Ints:
    return rows[name].to_numpy(dtype=np.int64, na_value=missing)


def birth_days(people: pd.DataFrame) -> tuple[Ints, Bools]:
    """Each date of birth, and whether there is such a day. A missing month or day is the first."""
    year, month, day = (column(people, f"birth_{part}", 1) for part in ("year", "month", "day"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = (year >= FIRST_REAL_YEAR) & (month >= 1) & (month <= 12)
    return dates.astype(np.int64), real & (dates.astype("datetime64[M]") == months)


def _unused_ids(study: Study, extract: DatabaseExtract) -> list[Record]:
    """Concepts that the vocabulary has and nobody's records do. Other unknown ids stop the run."""
    parts, database = extract.parts, study.data.database
    assert database is not None
    known = set(column(parts[CONCEPT], "id").tolist()) if CONCEPT in parts else set()
    unused = [
        (table, number)
        for table, number in dict.fromkeys([*study.outcome_ids, *study.era_ids])
        if number not in column(parts[f"{table}_totals"], "id")
    ]
    problems = [
        f"The cohort {number} has no entry in {database.cohort_table}. Check its number, and that "
        "it was generated."
        if table == COHORT
        else f"The concept {number} is neither in {table} nor in the table concept. Check its "
        "number."
        for table, number in unused
        if table == COHORT or number not in known
    ]
    if problems:
        raise SccsError("\n".join(problems))
    return unused


def _true(comparison: "pd.Series[bool] | Bools") -> Bools:
    """A comparison with a missing value is false."""
    return pd.Series(comparison, dtype="boolean").to_numpy(dtype=bool, na_value=False)


def _overlap(periods: pd.DataFrame) -> Bools:
    """Which start within an earlier, different period of the person's. They are sorted."""
    person = np.unique(column(periods, "person"), return_inverse=True)[1]
    reach = running_maximum(column(periods, "last_day"), person)
    overlaps = np.zeros(len(periods), dtype=bool)
    overlaps[1:] = (person[1:] == person[:-1]) & (column(periods, "first_day")[1:] <= reach[:-1])
    return overlaps & ~periods.duplicated().to_numpy()


def sound_selection(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Selection:
    """Raises for each fault that the study does not exclude. The others leave out the person."""
    if not extract.request.covers(Request.of([study])):
        raise ValueError("The extract was made for other analyses.")
    unused, selection = _unused_ids(study, extract), Selection.of(study, extract)
    database_end = column(extract.parts["database_end"], "last_day", missing=-ENDLESS)[0]
    selection, still_open = selection.closed_on(int(database_end))
    _count("With an outcome on record", selection, len(selection.outcomes), attrition)
    attrition.note("Periods that end at infinity, ended on the database's last day", still_open)
    for note in extract.notes:
        attrition.note(note, None)
    for table, number in unused:
        attrition.note(f"Nobody has a record of the concept {number} in {table}", None)
    registered = selection.of_people(column(selection.people, "person"))
    if absent := len(selection.outcomes) - len(registered.outcomes):
        _count("With a row in the table person", registered, absent, attrition)
    selection = registered
    findings = []
    for fault, table, records, is_faulty in selection.faults():
        people = column(records, "person")[_true(is_faulty)]
        findings.append((fault, table, people, len(people)))
    nobody = np.zeros(0, dtype=np.int64)
    for table, number in dict.fromkeys([*study.outcome_ids, *study.era_ids]):
        totals = extract.parts[f"{table}_totals"]
        rows = int(totals.loc[totals["id"] == number, "without_person"].sum())
        findings.append((Fault.MISSING_CASE, table, nobody, rows))
    raise_problems(
        f"{table}: {counted(rows, 'row')} with {_CAUSES[fault]}. Correct the database, or leave "
        f"out and count with data.exclude_faults: [{fault}].{_FURTHER_CURES.get(fault, '')}"
        for fault, table, _, rows in findings
        if rows and fault not in study.data.exclude_faults
    )
    for fault in dict.fromkeys(study.data.exclude_faults):
        of_fault = [(people, rows) for kind, _, people, rows in findings if kind == fault]
        faulty = np.concatenate([nobody, *(people for people, _ in of_fault)])
        selection = selection.of_people(faulty, keep=False)
        step = f"Left out: {_CAUSES[fault]} ({fault})"
        _count(step, selection, sum(rows for _, rows in of_fault), attrition)
    return selection


def _count(step: str, selection: Selection, records: int, attrition: Attrition) -> None:
    periods = selection.periods.dropna()
    periods = periods[periods["first_day"] <= periods["last_day"]]
    person = np.unique(column(periods, "person"), return_inverse=True)[1]
    days = observed_days(person, column(periods, "first_day"), column(periods, "last_day"))
    outcomes = selection.outcomes
    attrition.add(step, outcomes["person"].nunique(), len(outcomes), days, records)
