"""Rows of cells, as in a text file or a worksheet, into a table."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from sccs_core.data.files.table import Column, Table, as_text, locate, matches

ROWS_ABOVE_HEADER = 100
_ROWS_AT_ONCE = 20_000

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
    parts: dict[str, list[Column]] = {column: [] for column in places}
    numbers, ragged = [], []
    named = max((place + 1 for place, cell in enumerate(header) if as_text(cell)), default=0)
    filled = (row for row in rows if any(map(as_text, row[1])))
    while chunk := list(islice(filled, _ROWS_AT_ONCE)):
        numbers += [number for number, _ in chunk]
        ragged += [
            same_width and (len(cells) < named or any(map(as_text, cells[len(header) :])))
            for _, cells in chunk
        ]
        for column, place in places.items():
            cells = [cells[place] if place < len(cells) else None for _, cells in chunk]
            parts[column].append(Column.of(np.array(cells, dtype=object)))
    empty = Column.of(np.array([]))
    return Table(
        name,
        {column: Column.joined([empty, *pieces]) for column, pieces in parts.items()},
        np.array(numbers, dtype=np.int64),
        np.array(ragged, dtype=bool),
    )
