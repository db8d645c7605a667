"""Reads the tables of background rates, and checks them against the cases."""

import warnings
from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Floats, run_starts
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.parsing.numbers import AmbiguousError, plain_number
from sccs_core.sources.background_rates import rate_changes, rows_on
from sccs_core.sources.formats.table import Column, Table
from sccs_core.sources.series import CaseSeries, Clock, RateAxis, Rates
from sccs_core.sources.tables import Tables, read_alone
from sccs_core.sources.values import blanked, holds_dates, read_days, read_numbers, without_declared
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import EVERY_COLUMN
from sccs_core.study.sections.time import month_and_day
from sccs_core.study.units import DAYS_IN
from sccs_core.study.windows import MAX_DAY_NUMBER
from sccs_core.text import counted


def read_background(study: Study, clock: Clock, tables: Tables | None) -> dict[str, Rates]:
    """Each time scale's rates. Beside a database there are no `tables`, and each is read alone."""
    rates = {}
    for scale, source in study.backgrounds.items():
        table = tables[source] if tables else read_alone(source, source.columns, study)
        rates[scale] = _Reader(study, scale, table).rates(clock)
    return rates


class _Reader:
    def __init__(self, study: Study, scale: str, table: Table) -> None:
        self._study, self._scale, self._source = study, scale, study.backgrounds[scale]
        self._key = f"{scale}.background"
        self._table = replace(table, name=f"{self._key}: {table.name}")

    def rates(self, clock: Clock) -> Rates:
        table, source = self._table, self._source
        if not len(table.row_numbers):
            raise SccsError(f"{table.name}: it has no rows. Check the export, and any where.")
        self._refuse(None, table.ragged, "more or fewer fields than the header", "Export it again")
        name = source.first
        try:
            axis, first = self._first_days(clock)
            name = source.rate
            rate = read_numbers(self._column(name), self._study.data.decimal_mark)
        except AmbiguousError as error:
            raise SccsError(f"{table.name}, column {name!r}: {error}.") from None
        cause = "a rate that is missing, negative or not a finite number"
        self._refuse(name, ~(np.isfinite(rate) & (rate >= 0)), cause, "Give a rate of 0 or more")
        order = np.argsort(first, kind="stable")
        days = first[order].astype(np.int64)
        self._refuse(
            source.first,
            np.isin(first, days[~run_starts(days)]),
            f"the same first {self._study.unit.noun} as another",
            "Keep one row for each. If the table holds several groups, choose one with where",
        )
        return Rates(axis, days, rate[order])

    def _first_days(self, clock: Clock) -> tuple[RateAxis, Floats]:
        study, name = self._study, self._source.first
        column = self._column(name)
        if self._scale == "season":
            clock.require_dates(self._key)
            return self._days_of_the_year(column)
        if self._scale == "age":
            clock.require_ages(self._key)
            return "age", self._ages(column)
        if holds_dates(column):
            clock.require_dates(self._key)
        days = read_days(column, name, study.data, clock.dated)
        cause = "no full date" if clock.dated else f"no whole number of {study.unit}"
        cure = f"Give the first {study.unit.noun} on which the rate holds"
        self._refuse(name, days.first != days.last, cause, cure)
        return "calendar", days.first

    def _ages(self, column: Column) -> Floats:
        study = self._study
        assert study.age is not None
        unit, ages = study.age.unit, read_numbers(column, study.data.decimal_mark)
        is_age = np.abs(ages) * DAYS_IN[unit] <= MAX_DAY_NUMBER
        is_age &= (ages == np.round(ages)) | (unit != study.unit.value)
        cure = f"Give the age at which the rate starts, in {unit}. For another unit, set age.unit"
        self._refuse(self._source.first, ~is_age, f"no age in {unit}", cure)
        return np.array([study.unit.steps(age, unit) for age in ages.tolist()], dtype=float)

    def _days_of_the_year(self, column: Column) -> tuple[RateAxis, Floats]:
        name, numbers = self._source.first, np.array(list(map(plain_number, column.values)))
        cure = "Write all as numbers from 1 to 366, or all like Mar or 15 Mar"
        if np.isnan(numbers[column.codes]).all():
            days = np.array(list(map(_month_and_day, column.values)))[column.codes]
            self._refuse(name, np.isnan(days), "no day of every year", cure)
            return "month_and_day", days
        days = numbers[column.codes]
        self._refuse(name, ~np.isin(days, np.arange(1, 367)), "no day of the year", cure)
        if len(days) > 1 and days.max() <= 53:
            raise SccsError(
                f"{self._table.name}, column {name!r}: its numbers look like months or weeks, and "
                "would count as days of the year. Write the days like Mar or 15 Mar, or derive "
                "each one's day of the year."
            )
        return "day_of_year", days

    def _column(self, name: str) -> Column:
        declared = {} if name in self._source.derive else self._study.data.missing_values
        codes = (*declared.get(EVERY_COLUMN, ()), *declared.get(name, ()))
        return without_declared(blanked(self._table.columns[name], True), codes)

    def _refuse(self, column: str | None, rows: Bools, cause: str, cure: str) -> None:
        if rows.any():
            raise SccsError(self._table.message(column, rows, cause, cure))


def _month_and_day(written: str) -> float:
    try:
        month, day = month_and_day(written)
    except ValueError:
        return np.nan
    return 100 * month + day


def require_rates(series: CaseSeries, study: Study) -> None:
    """Every observed day of the cases needs a rate, and an event's day one above 0."""
    periods, events, unit = series.periods, series.events, study.unit
    for scale, rates in series.background.items():
        place = f"{scale}.background: {study.backgrounds[scale].file}"
        first_rows = rows_on(rates, periods, np.arange(len(periods)), periods.start)
        if (first_rows < 0).any():
            limit = "min_age" if scale == "age" else "study_start"
            raise SccsError(
                f"{place}: some cases are observed before its first row, so those {unit} have no "
                f"rate. Add an earlier row, or start observation later with population.{limit}."
            )
        if not rates.rate[rows_on(rates, periods, events.period, events.day)].all():
            raise SccsError(
                f"{place}: an event falls on a {unit.noun} whose rate is 0, which rules it out. "
                f"Give those {unit} a rate above 0, such as by joining rows."
            )
        in_one_row = len(np.unique(first_rows)) == 1 and not len(rate_changes(rates, periods)[0])
        if in_one_row and len(rates.rate) > 1:
            hint = (
                f" Its ages are read in {study.age.unit}." if study.age and scale == "age" else ""
            )
            warnings.warn(
                f"{place}: all observed time lies in one of its "
                f"{counted(len(rates.rate), 'row')}, so it adjusts for nothing.{hint} Check its "
                "column of first days.",
                SccsWarning,
                stacklevel=2,
            )
