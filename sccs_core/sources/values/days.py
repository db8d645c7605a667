"""A column of day numbers or dates, as days."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.parsing.dates import (
    FIRST_REAL_YEAR,
    Reading,
    last_real_year,
    looks_like_date,
    parse_dates,
    refuse_six_digit_dates,
)
from sccs_core.parsing.numbers import parse_numbers
from sccs_core.sources.formats.table import Column
from sccs_core.study.sections.data import EVERY_COLUMN, Data
from sccs_core.study.windows import MAX_DAY_NUMBER

_PLACEHOLDER_NUMBERS = (99_999, 999_999, -9_999, -99_999)
_VALUES_TO_JUDGE = 500


@dataclass(frozen=True)
class DayRanges:
    """For each row, the first and last day that its value can mean. NaN where it means none."""

    first: Floats
    last: Floats
    placeholder: Bools
    timed: Bools


def holds_dates(column: Column) -> bool | None:
    """Whether most of its values are dates. None for a column that holds nothing."""
    values = list(filter(None, column.values))[:_VALUES_TO_JUDGE]
    return 2 * sum(map(looks_like_date, values)) > len(values) if values else None


def holds_years(column: Column, latest_year: int | None = None) -> bool:
    values = list(filter(None, column.values))[:_VALUES_TO_JUDGE]
    first, last = str(FIRST_REAL_YEAR), str(last_real_year(latest_year))
    return all(len(value) == 4 and first <= value <= last for value in values)


def read_numbers(column: Column, decimal_mark: str | None) -> Floats:
    """Each row's number, or NaN."""
    return np.array(parse_numbers(column.values, decimal_mark))[column.codes]


def read_days(column: Column, name: str, data: Data, as_dates: bool) -> DayRanges:
    return _dates(column, name, data) if as_dates else _day_numbers(column, data)


def _day_numbers(column: Column, data: Data) -> DayRanges:
    refuse_six_digit_dates(column.values)
    days = np.array(parse_numbers(column.values, data.decimal_mark))
    placeholder = np.isin(days, _PLACEHOLDER_NUMBERS)
    days[placeholder | (days != np.round(days)) | (np.abs(days) > MAX_DAY_NUMBER)] = np.nan
    rows = column.codes
    return DayRanges(days[rows], days[rows], placeholder[rows], np.zeros(len(rows), dtype=bool))


def date_readings(column: Column, name: str, data: Data) -> list[Reading | None]:
    """Of each distinct value, under the study's settings for the column of this name."""
    order = data.date_order.get(name) or data.date_order.get(EVERY_COLUMN)
    return parse_dates(column.values, order, data.latest_year, data.time_zone)


def _dates(column: Column, name: str, data: Data) -> DayRanges:
    readings = date_readings(column, name, data)
    real = [date if date and not date.placeholder else None for date in readings]
    rows = column.codes
    return DayRanges(
        np.array([date.first if date else np.nan for date in real], dtype=float)[rows],
        np.array([date.last if date else np.nan for date in real], dtype=float)[rows],
        np.array([bool(date and date.placeholder) for date in readings], dtype=bool)[rows],
        np.array([bool(date and date.timed) for date in readings], dtype=bool)[rows],
    )


def impute(first: Floats, last: Floats, rule: str, seeds: list[str]) -> Floats:
    """A day in each month or year.

    A random day follows from the row's seed and not from its place, so it stays the same when
    the rows are sorted, repeated or laid out in another way.
    """
    if rule == "random":
        keys = (f"{seed}|{day:.0f}".encode() for seed, day in zip(seeds, first, strict=True))
        draws = [int.from_bytes(blake2b(key, digest_size=6).digest()) for key in keys]
        return first + np.array(draws, dtype=float) % (last - first + 1)
    if rule == "middle":
        # The 15th of a month, or 1 July of a year.
        return np.where(last - first > 31, last - 183, first + 14)
    return first if rule == "first" else last
