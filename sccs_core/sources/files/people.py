"""The rows of the main table: who is observed when, and what is fixed about them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows, run_starts, running_maximum
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.clock import Clock
from sccs_core.sources.files.sheet import NOBODY, Sheet, is_blank
from sccs_core.sources.files.subgroups import read_subgroup
from sccs_core.sources.series import Covariate
from sccs_core.sources.values.codes import spellings
from sccs_core.sources.values.days import holds_dates, holds_years
from sccs_core.study.sections.data import Fault
from sccs_core.text import natural_order

MAX_LEVELS = 50
_ANSWERS = {"0": 0, "no": 0, "false": 0, "1": 1, "yes": 1, "true": 1}


@dataclass
class People:
    """One entry for each row. Days are NaN where they are missing or faulty."""

    sheet: Sheet
    clock: Clock
    origin: Floats
    start: Floats
    end: Floats
    death: Floats
    censor: Floats
    ended_early: Bools
    covariates: dict[str, Covariate]
    in_subgroup: dict[str, Bools]

    @property
    def person(self) -> Ints:
        return self.sheet.person

    def sound_rows(self) -> Ints:
        """The rows of people without a fault so far."""
        faulty = np.isin(self.person, self.sheet.extract.log.people_with())
        return np.flatnonzero(self.sheet.sound & ~faulty & (self.start <= self.end))

    def periods(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each row's period, numbered by person and start, and each period's first row."""
        days = [self.start[rows].astype(np.int64), self.end[rows].astype(np.int64)]
        period, first = distinct_rows([self.person[rows], *days])
        return period, rows[first]


def read_people(sheet: Sheet) -> People:
    study, everyone = sheet.study, np.ones(len(sheet), dtype=bool)
    columns = study.data.columns
    sheet.check_rows(everyone)
    clock, origin = _read_birth(sheet)
    days = {}
    for role in ("start", "end", "death", "censor"):
        days[role] = np.full(len(sheet), np.nan)
        if name := getattr(columns, role):
            read = sheet.days_of_people(name, role, everyone)
            days[role] = read.values
            if role == "end" and study.data.blank_end == "open":
                sheet.note(f"Blank values of {name} taken as the end of the study", read.blank)
            elif role in ("start", "end"):
                sheet.flag_people(Fault.MISSING_OBSERVATION, name, read.blank)
    days["death"] = _day_of_person(sheet, columns.death, days["death"])[sheet.person]
    backwards = days["end"] < days["start"]
    sheet.flag_people(Fault.OBSERVATION_ENDS_BEFORE_START, columns.end, backwards)
    if clock.scale == "age":
        sheet.flag_people(Fault.OBSERVATION_BEFORE_BIRTH, columns.start, days["start"] < 0)
    fixed = dict.fromkeys([*study.covariates, *study.population.subgroup])
    return People(
        sheet,
        clock,
        origin,
        **days,
        ended_early=_read_ended_early(sheet),
        covariates={name: _read_covariate(sheet, name) for name in fixed},
        in_subgroup={name: read_subgroup(sheet, name) for name in study.population.subgroup},
    )


def check_periods(people: People) -> None:
    """Flag the people whose rows contradict each other."""
    sheet, study = people.sheet, people.sheet.study
    rows = people.sound_rows()
    period, first = people.periods(rows)
    person = people.person[first]
    reach = running_maximum(people.end[first].astype(np.int64), person)
    overlaps = ~run_starts(person) & (people.start[first] <= np.roll(reach, 1))
    in_doubt = rows[np.isin(people.person[rows], person[overlaps])]
    sheet.flag_people(Fault.OBSERVATION_PERIODS_OVERLAP, study.data.columns.start, in_doubt)

    stratum = people.person[rows] if study.population.periods == "pooled" else period
    for name, covariate in people.covariates.items():
        _check_fixed(sheet, name, rows, stratum, covariate.codes)
    _check_fixed(sheet, study.data.columns.ended_early, rows, period, people.ended_early)
    _check_fixed(sheet, study.data.columns.censor, rows, period, people.censor)


def _check_fixed(
    sheet: Sheet, column: str | None, rows: Ints, group: Ints, values: Floats | Ints | Bools
) -> None:
    codes = pd.factorize(values[rows])[0].astype(np.int64)
    _, first = distinct_rows([group, codes])
    varies = np.bincount(group[first])[group] > 1
    sheet.flag_people(Fault.FIXED_VALUE_DIFFERS, column, rows[varies])


def _read_birth(sheet: Sheet) -> tuple[Clock, Floats]:
    """With a birth, the time scale is age. Without one, it is the data's own."""
    extract, name = sheet.extract, sheet.study.data.columns.birth
    if not name:
        return Clock("calendar" if extract.dates else "days", extract.dates), np.zeros(len(sheet))
    column = sheet.column(name, numeric=True)
    dated = bool(
        extract.dates or holds_dates(column) or holds_years(column, extract.study.data.latest_year)
    )
    birth = sheet.days_of_people(name, "birth", sheet.sound, dated)
    sheet.flag_people(Fault.MISSING_BIRTH, name, birth.blank)
    births = _day_of_person(sheet, name, birth.values)
    # Day numbers beside a date of birth are ages already.
    if dated == extract.dates:
        extract.shift = births
        extract.shift[NOBODY] = np.nan
    return Clock("age", dated), birth.values


def _day_of_person(sheet: Sheet, column: str | None, days: Floats) -> Floats:
    """A birth or death on any of a person's rows holds for all. The last entry is `NOBODY`'s."""
    known = np.flatnonzero(~np.isnan(days))
    _check_fixed(sheet, column, known, sheet.person[known], days)
    of_person = np.full(len(sheet.extract.identifiers) + 1, np.nan)
    of_person[sheet.person[known]] = days[known]
    return of_person


def _read_ended_early(sheet: Sheet) -> Bools:
    name = sheet.study.data.columns.ended_early
    if not name:
        return np.zeros(len(sheet), dtype=bool)
    column = sheet.column(name)
    answers = [_ANSWERS.get(without_zero_fraction(text).lower(), -1) for text in column.values]
    answer = np.array(answers)[column.codes]
    sheet.flag_people(Fault.UNREADABLE_VALUE, name, (answer < 0) & sheet.sound, "0 or 1")
    return answer == 1


def _read_covariate(sheet: Sheet, name: str) -> Covariate:
    column = sheet.column(name)
    sheet.flag_people(Fault.MISSING_COVARIATE, name, is_blank(column) & sheet.sound)
    names = [texts[-1] if texts else "" for texts in spellings(column)]
    labels = sorted(set(names), key=natural_order)
    if len(labels) > MAX_LEVELS and name in sheet.study.covariates:
        problem = f"it has {len(labels):,} values, and a covariate may have {MAX_LEVELS}"
        sheet.refuse_column(name, f"{problem}. Group its values")
    return Covariate(pd.Index(labels).get_indexer(pd.Index(names))[column.codes], tuple(labels))
