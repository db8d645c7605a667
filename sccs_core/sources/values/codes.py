"""Code lists, and which values of a column they pick."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.formats.table import Column

WILDCARD = "*"


def spellings(column: Column) -> list[tuple[str, ...]]:
    """For each value, the texts that name it: itself, as a whole number, and its label.

    `250.0` and `250` are two diagnoses, so the zero goes only in a column of whole numbers.
    """
    wholes = [without_zero_fraction(value) for value in column.values]
    if not all(whole.lstrip("+-").isdigit() for whole in wholes if whole):
        wholes = list(column.values)
    return [
        (value, whole, column.labels.get(value, whole)) if value else ()
        for value, whole in zip(column.values, wholes, strict=True)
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
