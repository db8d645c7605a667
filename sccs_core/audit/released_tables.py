"""A study's released tables as plain text, whichever release wrote them, and without pandas."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path

ESTIMATES = "tables/estimates.csv"

Row = Mapping[str, str]
Tables = Callable[[str], Sequence[Row]]
"""Gives the rows of a table by its name. A table that is missing has none."""


def tables_from(read: Callable[[str], bytes | None]) -> Tables:
    """`read` gives a file of a study's results by its path."""

    @cache
    def rows(table: str) -> list[dict[str, str]]:
        text = (read(f"tables/{table}.csv") or b"").decode("utf-8", "replace")
        return list(csv.DictReader(io.StringIO(text, newline=""), restval=""))

    return rows


def tables_in(folder: Path) -> Tables:
    return tables_from(
        lambda name: (folder / name).read_bytes() if (folder / name).is_file() else b""
    )


def shows_estimates(folder: Path) -> bool:
    """Whether any estimate was released. A control's does not count, since its truth is known."""

    def pair(row: Row) -> tuple[str | None, ...]:
        return row.get("exposure"), row.get("event_type")

    tables = tables_in(folder)
    controls = {pair(row) for row in tables("pairs") if row.get("control")}
    rows = (row for row in tables("estimates") if pair(row) not in controls)
    return any(row.get(key) for row in rows for key in ("ri", "lower", "upper"))
