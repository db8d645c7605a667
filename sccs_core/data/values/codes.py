"""Code lists, and which values of a column they pick."""

from collections.abc import Iterable

import numpy as np

from sccs_core.arrays import Bools
from sccs_core.data.files.table import Column
from sccs_core.parsing.numbers import without_zero_fraction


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
    exact = set(codes)
    stems = tuple(code[:-1] for code in exact if code.endswith("*"))
    picked = [
        any(text in exact or text.startswith(stems) for text in texts)
        for texts in spellings(column)
    ]
    return np.array(picked, dtype=bool)[column.codes]


def near_misses(codes: Iterable[str], column: Column) -> Bools:
    """Which rows are not picked, but would be if letter case and punctuation did not count."""

    def loosely(text: str) -> str:
        return "".join(letter for letter in text.casefold() if letter.isalnum() or letter == "*")

    loose = Column(column.codes, [loosely(value) for value in column.values])
    return picked_by(map(loosely, codes), loose) & ~picked_by(codes, column)
