"""Rows of cells, as in a text file or a worksheet, into a table."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, islice
from operator import itemgetter
from typing import Any

import numpy as np

from sccs_core.sources.formats.table import Column, Table, as_text, locate, matches

ROWS_ABOVE_HEADER = 100
_ROWS_AT_ONCE = 256

Row = tuple[int, Sequence[Any]]
"""A row's number and its cells."""


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its index: most wanted names, then the widest."""
    texts = [[as_text(cell) for cell in cells] for _, cells in rows[:ROWS_ABOVE_HEADER]]
    scores = [(matches(wanted, cells), _width_as_header(cells)) for cells in texts]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _width_as_header(cells: list[str]) -> int:
    names = list(filter(None, cells))
    return len(names) if all(not name[0].isdigit() for name in names) else 0


def table_of_rows(
    name: str,
    header: Sequence[Any],
    rows: Iterator[Row],
    wanted: Sequence[str],
    same_width: bool,
) -> Table:
    """`same_width` marks rows whose fields may have slipped, as they can in a text file."""
    places = locate(wanted, header, name)
    named = max((place + 1 for place, cell in enumerate(header) if as_text(cell)), default=0)
    width, numbers, ragged = len(header), array("q"), []
    # Each distinct cell gets the next number as it is first seen.
    seen = {place: defaultdict[Any, int](count().__next__) for place in places.values()}
    codes = {place: array("q") for place in seen}
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        full = []
        for number, cells in chunk:
            if any(map(as_text, cells)):
                if len(cells) != width:
                    if same_width and (len(cells) < named or any(map(as_text, cells[width:]))):
                        ragged.append(len(numbers))
                    cells = [*cells, *[None] * (width - len(cells))]
                numbers.append(number)
                full.append(cells)
        for place, known in seen.items():
            codes[place].extend(map(known.__getitem__, map(itemgetter(place), full)))
    columns = {
        column: Column(np.array(codes[place]), list(map(as_text, seen[place])))
        for column, place in places.items()
    }
    return Table(name, columns, np.array(numbers), np.isin(np.arange(len(numbers)), ragged))
