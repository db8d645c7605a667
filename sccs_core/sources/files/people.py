"""The rows of the main table: who is observed when, and what is fixed about them."""

from itertools import chain

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows
from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.sources.faults import count_distinct, overlap_earlier
from sccs_core.sources.files.sheet import Sheet, warn
from sccs_core.sources.records import Spans
from sccs_core.sources.series import MAX_DAY, Clock, Covariate, EarlyEnds
from sccs_core.sources.values import (
    DayRanges,
    holds_dates,
    holds_years,
    picked_by,
    read_days,
    read_numbers,
    value_labels,
)
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.population import BLANK, Range, Subgroup, in_words
from sccs_core.text import natural_order

MAX_LEVELS = 50
_ANSWERS = {"0": 0, "no": 0, "false": 0, "1": 1, "yes": 1, "true": 1}


class People:
    """One entry for each row. Days are NaN where they are missing or faulty."""

    def __init__(self, sheet: Sheet) -> None:
        study, columns = sheet.study, sheet.study.data.columns
        self.sheet, self.study, self.person = sheet, study, sheet.person
        sheet.check_rows()
        self.clock, self.origin = _read_birth(sheet)
        self.start, self.end, death, self.censor = (
            _read_day(sheet, role) for role in ("start", "end", "death", "censor")
        )
        self.death = _day_of_person(sheet, columns.death, death)
        """By person and not by row, with a last entry for `NOBODY`."""
        sheet.flag_people(Fault.OBSERVATION_ENDS_BEFORE_START, columns.end, self.end < self.start)
        if self.clock.scale == "age":
            sheet.flag_people(Fault.OBSERVATION_BEFORE_BIRTH, columns.start, self.start < 0)
        self.ended_early = _read_ended_early(sheet)
        self.covariates = {name: _read_covariate(sheet, name) for name in study.covariate_columns}
        self.numbers = {name: _read_banded(sheet, name) for name in study.banded_columns}
        self.in_subgroup = {
            f"{name} {in_words(wanted)}": _read_subgroup(sheet, name, wanted)
            for name, wanted in study.population.subgroup.items()
            if name not in study.covariates
        }
        """For each condition of `population.subgroup`, in words, the rows that meet it."""

    def spans(self, rows: Ints | Bools) -> Spans:
        return self.person[rows], self.start[rows].astype(np.int64), self.end[rows].astype(np.int64)

    def origin_of(self, person: Ints) -> Ints:
        """What turns these people's days into days of the calendar. It is 0 where it is faulty."""
        origin = np.zeros(len(self.sheet.extract.identifiers) + 1, dtype=np.int64)
        known = self.sheet.sound & ~np.isnan(self.origin)
        origin[self.person[known]] = self.origin[known]
        return origin[person]

    def sound_rows(self) -> Ints:
        """The rows of people without a fault so far."""
        faulty = np.isin(self.person, list(chain(*self.sheet.extract.faulty_people.values())))
        return np.flatnonzero(self.sheet.sound & ~faulty & (self.start <= self.end))

    def periods(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each row's period, numbered by person and start, and each period's first row."""
        period, first = distinct_rows(self.spans(rows))
        return period, rows[first]

    def early_ends(self) -> EarlyEnds:
        # An early end of no stated cause counts as a death.
        death = np.fmin(self.death[self.person], np.where(self.ended_early, self.end, np.nan))
        return EarlyEnds(*np.fmin([death, self.censor], MAX_DAY).astype(np.int64))


def _read_day(sheet: Sheet, role: str) -> Floats:
    """`role` is the column's key in `data.columns`."""
    if not (name := getattr(sheet.study.data.columns, role)):
        return sheet.no_values()
    days = sheet.days(name, role)
    if role == "end" and sheet.study.data.blank_end == "open":
        sheet.note(f"Blank values of {name} taken as the end of the study", days.blank)
    elif role in ("start", "end"):
        sheet.flag_people(Fault.MISSING_OBSERVATION, name, days.blank)
    return days.values


def check_periods(people: People) -> None:
    """Flag the people whose rows contradict each other."""
    sheet, columns = people.sheet, people.study.data.columns
    rows = people.sound_rows()
    period, first = people.periods(rows)
    person, start, end = people.spans(first)
    overlaps = overlap_earlier(person, start, end)
    in_doubt = rows[np.isin(people.person[rows], person[overlaps])]
    sheet.flag_people(Fault.OBSERVATION_PERIODS_OVERLAP, columns.start, in_doubt)

    stratum = people.person[rows] if people.study.population.periods == "pooled" else period
    for name, covariate in people.covariates.items():
        _check_fixed(sheet, name, rows, stratum, covariate.codes)
    for name, numbers in people.numbers.items():
        _check_fixed(sheet, name, rows, stratum, numbers)
    _check_fixed(sheet, columns.ended_early, rows, period, people.ended_early)
    _check_fixed(sheet, columns.censor, rows, period, people.censor)


def _check_fixed(
    sheet: Sheet, column: str | None, rows: Ints, group: Ints, values: Floats | Ints | Bools
) -> None:
    codes = pd.factorize(values[rows])[0].astype(np.int64)
    sheet.flag_people(Fault.FIXED_VALUE_DIFFERS, column, rows[count_distinct(group, codes) > 1])


def _read_birth(sheet: Sheet) -> tuple[Clock, Floats]:
    """With a birth, the time scale is age. Without one, it is the data's own."""
    extract, name = sheet.extract, sheet.study.data.columns.birth
    unit = sheet.study.unit.value
    if not name:
        clock = Clock("calendar" if extract.dates else "days", extract.dates, unit)
        return clock, np.zeros(len(sheet))
    column = sheet.column(name, numeric=True)
    latest_year = sheet.study.data.latest_year
    dated = extract.dates or holds_dates(column) or holds_years(column, latest_year)
    birth = sheet.days(name, "birth", dates=dated)
    sheet.flag_people(Fault.MISSING_BIRTH, name, birth.blank)
    births = _day_of_person(sheet, name, birth.values)
    # Day numbers beside a date of birth are ages already.
    if dated == extract.dates:
        extract.shift = births
    return Clock("age", dated, unit), birth.values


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
    if _needs_value(sheet.study, name):
        sheet.flag_people(Fault.MISSING_COVARIATE, name, column.blank & sheet.sound)
    names = [label or BLANK for label in value_labels(column)]
    labels = sorted(set(names), key=lambda label: (label == BLANK, natural_order(label)))
    if len(labels) > MAX_LEVELS and name in sheet.study.model_covariates:
        problem = f"it has {len(labels):,} values, and a covariate may have {MAX_LEVELS}"
        sheet.refuse_column(name, f"{problem}. Group its values")
    return Covariate(pd.Index(labels).get_indexer(pd.Index(names))[column.codes], tuple(labels))


def _read_banded(sheet: Sheet, column: str) -> Floats:
    study = sheet.study
    names = [name for name, bands in study.covariates.items() if bands.column == column]
    if any(_needs_value(study, name) for name in names):
        sheet.flag_people(Fault.MISSING_COVARIATE, column, sheet.lacks_number(column) & sheet.sound)
    return sheet.numbers(column)


def _needs_value(study: Study, covariate: str) -> bool:
    """A blank is no fault if the subgroup asks for it, or if the covariate only describes."""
    return study.picks_by(covariate) and not study.population.asks_for_blanks(covariate)


def _read_subgroup(sheet: Sheet, name: str, wanted: Subgroup) -> Bools:
    if not isinstance(wanted, Range):
        return _with_values(sheet, name, wanted)
    try:
        return _in_range(sheet, name, wanted)
    except AmbiguousError as error:
        sheet.refuse_column(name, error)
        return np.zeros(len(sheet), dtype=bool)


def _with_values(sheet: Sheet, name: str, wanted: tuple[str, ...]) -> Bools:
    column = sheet.column(name)
    for value in filter(None, wanted):
        if not picked_by([value], column).any():
            hint = ". A range is written like {from: 12, to: 29}" if value[-1].isdigit() else ""
            sheet.refuse_column(
                name,
                f"no row has the value {value!r} that population.subgroup asks for. Check its "
                f"spelling and letter case{hint}",
            )
    if len(wanted) == 2 and all(wanted) and _has_values_between(sheet, name, *wanted):
        first, last = wanted
        warn(
            f"population.subgroup keeps only the values {first} and {last} of {name!r}, and other "
            f"values lie between them. For the range, write {{from: {first}, to: {last}}}. If the "
            "two alone are meant, list the higher one first."
        )
    return picked_by(filter(None, wanted), column) | (column.blank & ("" in wanted))


def _has_values_between(sheet: Sheet, name: str, first: str, last: str) -> bool:
    try:
        meant = Range.parse({"from": first, "to": last})
        values = _values(sheet, name, meant)
    except (ValueError, AmbiguousError):
        return False
    lowest, highest = meant.as_numbers
    return bool(((lowest < values.first) & (values.last < highest)).any())


def _in_range(sheet: Sheet, name: str, wanted: Range) -> Bools:
    values, blank = _values(sheet, name, wanted), sheet.lacks_number(name)
    lowest, highest = wanted.as_numbers
    inside = (lowest <= values.first) & (values.last <= highest)
    # A date that is known only to the month or year can lie on both sides of an end.
    in_doubt = (lowest <= values.last) & (values.first <= highest) & ~inside
    unreadable = np.isnan(values.first) & ~blank & ~values.placeholder
    expected = f"{'a date' if wanted.of_dates else 'a number'}, as the subgroup's range needs"
    sheet.flag_people(Fault.UNREADABLE_VALUE, name, unreadable & sheet.sound, expected)
    sheet.flag_people(Fault.PLACEHOLDER_DATE, name, values.placeholder & sheet.sound)
    # A value that is blank even as text is flagged where the covariates are read.
    blank_number = blank & ~sheet.column(name).blank
    sheet.flag_people(Fault.MISSING_COVARIATE, name, blank_number & sheet.sound)
    sheet.refuse(
        name,
        in_doubt & sheet.sound,
        "a partial date that may lie on either side of an end of the subgroup's range",
        "Let the range hold whole months or years",
    )
    if not (inside | unreadable | in_doubt).any():
        sheet.refuse_column(
            name,
            f"no row has a value {in_words(wanted)}, as population.subgroup asks. Check the range "
            "against the column's unit",
        )
    return inside


def _values(sheet: Sheet, name: str, wanted: Range) -> DayRanges:
    column, data = sheet.column(name, numeric=True), sheet.study.data
    if wanted.of_dates:
        return read_days(column, name, data, as_dates=True)
    numbers = read_numbers(column, data.decimal_mark)
    no_rows = np.zeros(len(sheet), dtype=bool)
    return DayRanges(numbers, numbers, no_rows, no_rows)
