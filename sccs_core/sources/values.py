"""What the text of a column means: missing values, numbers, days and codes."""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fnmatch import fnmatchcase
from hashlib import blake2b
from itertools import compress

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints, Rows
from sccs_core.parsing.dates import (
    FIRST_REAL_YEAR,
    Reading,
    last_real_year,
    looks_like_date,
    parse_dates,
    refuse_six_digit_dates,
    without_midnight,
)
from sccs_core.parsing.numbers import parse_numbers, without_zero_fraction
from sccs_core.sources.formats.table import Column
from sccs_core.study.sections.data import EVERY_COLUMN, Data
from sccs_core.study.windows import MAX_DAY_NUMBER

_MISSING = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN", "nan", "NULL", "null", "\\N"})
# `None` can be a covariate's value, but never a day. `.a` is missing in Stata and SAS.
_MISSING_NUMBER = re.compile(r"na|n/a|nan|nat|null|none|-|\u2013|\.[a-z_]", re.IGNORECASE)
PLACEHOLDER_NUMBERS = (99_999, 999_999, -9_999, -99_999)
_VALUES_TO_JUDGE = 500
_SERIAL_OF_1910, _SERIAL_OF_1995, _SERIAL_OF_2099 = 3_654, 34_700, 72_686
WILDCARD = "*"
# What a spreadsheet or a floating-point type leaves of a long number, as in 1.23457E+15.
ROUNDED_NUMBER = re.compile(r"\d[.,]\d+[eE]\+\d+")
_FRACTION = re.compile(r"[1-9]\d{0,5}\.\d{2,17}|0\.\d{8,20}")
# Single precision keeps any six digits, and its error first shows in the eighth.
_SURE_DIGITS, _DIGITS_WITH_ERROR = 6, 8


def blanked(column: Column, numeric: bool) -> Column:
    """The column with an empty text for each usual way of writing missing."""
    values = column.values
    if not _MISSING.isdisjoint(values):
        values = ["" if value in _MISSING else value for value in values]
    if numeric and ("-" in values or not re.fullmatch("[0-9-]*", "".join(values))):
        # Full-width digits, as East Asian keyboards type them, become plain ones.
        plain = (unicodedata.normalize("NFKC", value) for value in values)
        values = ["" if _MISSING_NUMBER.fullmatch(value) else value for value in plain]
    return replace(column, values=values)


def without_declared(column: Column, declared: Sequence[str]) -> Column:
    """The column with an empty text for each value that the study declares missing."""
    if not declared:
        return column
    missing = set(map(_plain, declared))
    return replace(
        column, values=["" if _plain(text) in missing else text for text in column.values]
    )


def _plain(value: str) -> str:
    return without_zero_fraction(without_midnight(value)).casefold()


@dataclass(frozen=True)
class DayRanges(Rows):
    """For each row, the first and last day that its value can mean. NaN where it means none."""

    first: Floats
    last: Floats
    placeholder: Bools
    timed: Bools


def holds_dates(column: Column) -> bool:
    """Whether most of its values are dates."""
    values = list(filter(None, column.values))[:_VALUES_TO_JUDGE]
    return 2 * sum(map(looks_like_date, values)) > len(values)


def holds_years(column: Column, latest_year: int | None = None) -> bool:
    values = list(filter(None, column.values))[:_VALUES_TO_JUDGE]
    first, last = str(FIRST_REAL_YEAR), str(last_real_year(latest_year))
    return all(len(value) == 4 and first <= value <= last for value in values)


def holds_serial_dates(column: Column) -> bool:
    """Whether nearly all of its values are what a spreadsheet counts for the years 1910 to 2098.

    A tenth must be from 1995 on, which as ages in days would be over 95 years.
    """
    values = list(filter(None, column.values))[:_VALUES_TO_JUDGE]
    days = np.array(parse_numbers(values, "point"))
    days = days[(days >= _SERIAL_OF_1910) & (days < _SERIAL_OF_2099)]
    return len(days) > 0.9 * len(values) and bool(np.quantile(days, 0.9) >= _SERIAL_OF_1995)


def read_numbers(column: Column, decimal_mark: str | None) -> Floats:
    """Each row's number, or NaN."""
    return np.array(parse_numbers(column.values, decimal_mark))[column.codes]


def read_days(column: Column, name: str, data: Data, as_dates: bool) -> DayRanges:
    """From dates or from day numbers."""
    if as_dates:
        readings = date_readings(column, name, data)
        real = [date if date and not date.placeholder else None for date in readings]
        return DayRanges(
            np.array([date.first if date else np.nan for date in real], dtype=float),
            np.array([date.last if date else np.nan for date in real], dtype=float),
            np.array([date and date.placeholder for date in readings], dtype=bool),
            np.array([date and date.timed for date in readings], dtype=bool),
        )[column.codes]
    refuse_six_digit_dates(column.values)
    days = np.array(parse_numbers(column.values, data.decimal_mark))
    placeholder = np.isin(days, PLACEHOLDER_NUMBERS)
    days[placeholder | (days != np.round(days)) | (np.abs(days) > MAX_DAY_NUMBER)] = np.nan
    return DayRanges(days, days, placeholder, np.zeros_like(placeholder))[column.codes]


def date_readings(column: Column, name: str, data: Data) -> list[Reading | None]:
    """Of each distinct value, under the study's settings for the column of this name."""
    order = data.date_order.get(name) or data.date_order.get(EVERY_COLUMN)
    return parse_dates(column.values, order, data.latest_year, data.time_zone)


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


def spellings(column: Column) -> list[tuple[str, ...]]:
    """For each value, the texts that name it: itself, as a whole number, and its label.

    `250.0` and `250` are two diagnoses, so the zero goes only in a column of whole numbers.
    """
    integers = [without_zero_fraction(value) for value in column.values]
    if not all(integer.lstrip("+-").isdigit() for integer in integers if integer):
        integers = list(column.values)
    return [
        (value, integer, column.labels.get(value, integer)) if value else ()
        for value, integer in zip(column.values, integers, strict=True)
    ]


def value_labels(column: Column) -> list[str]:
    """For each value, the text by which a report names it."""
    return [texts[-1] if texts else "" for texts in spellings(column)]


def picked_by(codes: Iterable[str], column: Column) -> Bools:
    """Which rows have one of the codes. Letter case counts, as it does in Read codes."""
    values = spellings(column)
    texts = sorted({text for texts in values for text in texts})
    matched = {text for code in set(codes) for text in _matches(code, texts)}
    return np.array([not matched.isdisjoint(texts) for texts in values], dtype=bool)[column.codes]


def values_by_code(codes: Iterable[str], column: Column) -> list[Ints]:
    """For each code, the places of the column's values that it picks."""
    places = defaultdict(list)
    for place, spelt in enumerate(spellings(column)):
        for text in set(spelt):
            places[text].append(place)
    texts = sorted(places)
    picked = ({place for text in _matches(code, texts) for place in places[text]} for code in codes)
    return [np.fromiter(values, np.int64) for values in picked]


def picked_loosely(codes: Iterable[str], column: Column) -> Bools:
    """Which rows would be picked if letter case and punctuation did not count."""
    return picked_by(map(_loosely, codes), Column(column.codes, list(map(_loosely, column.values))))


def unmatched(codes: Iterable[str], columns: Iterable[Column], loosely: bool = False) -> list[str]:
    """The codes that no row of any column has, if asked even apart from case and punctuation."""
    spelt = _loosely if loosely else str
    in_use: set[str] = set()
    for column in columns:
        # A file can declare values that none of its rows has.
        in_use.update(*compress(spellings(column), np.bincount(column.codes)))
    texts = sorted(set(map(spelt, in_use)))
    return [code for code in codes if next(iter(_matches(spelt(code), texts)), None) is None]


def _matches(code: str, texts: list[str]) -> Iterable[str]:
    """Those of the sorted texts that the code stands for. Only the wildcard is not plain text."""
    stem, *later_parts = code.split(WILDCARD)
    first = bisect_left(texts, stem)
    if not later_parts:
        return [code] if code in texts[first : first + 1] else []
    with_stem = texts[first : bisect_right(texts, stem, key=lambda text: text[: len(stem)])]
    if not any(later_parts):
        return with_stem
    # Looking for the longest part is much quicker than matching the whole pattern.
    longest, pattern = max(later_parts, key=len), re.sub(r"[?\[]", r"[\g<0>]", code)
    return (text for text in with_stem if longest in text and fnmatchcase(text, pattern))


def _loosely(text: str) -> str:
    return "".join(letter for letter in text.casefold() if letter.isalnum() or letter == WILDCARD)


def as_typed(code: str) -> str:
    """`410.1` for `410.10001` or `410.100006103516`, which is how single precision prints."""
    if len(code) <= _DIGITS_WITH_ERROR or not _FRACTION.fullmatch(code):
        return code
    stored, digits = np.float32(code), _digits(code)
    typed = np.format_float_positional(stored, trim="-")
    is_printout = Decimal(f"{float(stored):.{digits}g}") == Decimal(code)
    is_error = digits >= _DIGITS_WITH_ERROR and _digits(typed) <= _SURE_DIGITS
    return typed if is_printout and is_error else code


def could_be_any(value: str, codes: Sequence[str]) -> bool:
    """Whether a number that has lost digits could have been one of these codes."""
    if not ROUNDED_NUMBER.fullmatch(value):
        return False
    rounded = float(value.replace(",", "."))
    digits = min(_SURE_DIGITS, _digits(value.lower().partition("e")[0].replace(",", ".")))
    return any(
        code.isdecimal() and abs(float(code) - rounded) <= rounded * 10 ** (1 - digits)
        for code in codes
    )


def _digits(number: str) -> int:
    return len(number.replace(".", "").lstrip("0"))
