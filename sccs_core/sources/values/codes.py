"""Code lists, the values that they pick, and codes that have lost digits by being numbers."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import takewhile

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.formats.table import Column

WILDCARD = "*"
# What a spreadsheet or a floating-point type leaves of a long number, as in 1.23457E+15.
ROUNDED_NUMBER = re.compile(r"\d[.,]\d+[eE]\+\d+")
_FRACTION = re.compile(r"[1-9]\d{0,5}\.\d{2,17}|0\.\d{8,20}")
# Single precision keeps any six digits, and its error first shows in the eighth.
_SURE_DIGITS, _DIGITS_WITH_ERROR = 6, 8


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


def picked_by(codes: Iterable[str], column: Column) -> Bools:
    """Which rows have one of the codes. Letter case counts, as it does in Read codes."""
    values = spellings(column)
    texts = sorted({text for texts in values for text in texts})
    matched = {text for code in set(codes) for text in _matches(code, texts)}
    return np.array([not matched.isdisjoint(texts) for texts in values], dtype=bool)[column.codes]


def near_misses(codes: Iterable[str], column: Column) -> Bools:
    """Which rows are not picked, but would be if letter case and punctuation did not count."""
    loose = Column(column.codes, [_loosely(value) for value in column.values])
    return picked_by(map(_loosely, codes), loose) & ~picked_by(codes, column)


def unmatched(codes: Iterable[str], columns: Iterable[Column], loosely: bool = False) -> list[str]:
    """The codes that no row of any column has, if asked even apart from case and punctuation."""
    spelt = _loosely if loosely else str
    texts = sorted({spelt(text) for column in columns for text in _texts_in_use(column)})
    return [
        code for code in dict.fromkeys(codes) if next(_matches(spelt(code), texts), None) is None
    ]


def _texts_in_use(column: Column) -> Iterator[str]:
    """A file can declare values that none of its rows has."""
    values = spellings(column)
    for place in np.flatnonzero(np.bincount(column.codes, minlength=len(values))):
        yield from values[place]


def _matches(code: str, texts: list[str]) -> Iterator[str]:
    """Those of the sorted texts that the code stands for. Only the wildcard is not plain text."""
    stem, *later_parts = code.split(WILDCARD)
    first = bisect_left(texts, stem)
    if not later_parts:
        return (text for text in texts[first : first + 1] if text == code)
    candidates: Iterable[str] = texts
    if stem:
        from_stem = (texts[place] for place in range(first, len(texts)))
        candidates = takewhile(lambda text: text.startswith(stem), from_stem)
    longest = max(later_parts, key=len)
    return (
        text for text in candidates if longest in text and _holds(text[len(stem) :], later_parts)
    )


def _holds(text: str, parts: list[str]) -> bool:
    """Whether the parts follow each other in the text, and the last one ends it."""
    *inner_parts, ending = parts
    position = 0
    for part in inner_parts:
        position = text.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return text[position:].endswith(ending)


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
