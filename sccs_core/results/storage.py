"""Gives rows the columns that their table declares, and writes and reads the tables' files."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.frames import Results
from sccs_core.results.tables import TABLES, written_tables
from sccs_core.study.plan import PRIMARY

# A spreadsheet runs text that starts like a formula. An apostrophe before it keeps it text.
_FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")
_GUARDED = re.compile(r"^'(?='*[=+\-@\t\r])")


def as_table(name: str, rows: pd.DataFrame | Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """The rows with the table's declared columns and types. Missing text is empty."""
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
    columns = {column: _typed(frame, column, kind) for column, kind in TABLES[name].columns.items()}
    return pd.DataFrame(columns, copy=False)


def _typed(frame: pd.DataFrame, column: str, kind: str) -> Any:
    if column not in frame or not len(frame):
        return _blanks(kind, len(frame)).copy()
    values: Any = frame[column]
    if values.dtype != _blanks(kind, 0).dtype:
        values = values.astype(kind)
    if kind == "float":
        return values.to_numpy(copy=True)
    return values.array.fillna("") if kind == "str" else values.array.copy()


@lru_cache(maxsize=64)
def _blanks(kind: str, count: int) -> Any:
    if kind == "float":
        return np.full(count, np.nan)
    return pd.array([""] * count, "str") if kind == "str" else pd.array([None] * count, "Int64")


def combined(parts: Iterable[tuple[str, Results]]) -> Results:
    """Every table, from the parts of each named analysis."""
    rows: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    for analysis, part in parts:
        for name, table in part.items():
            if name not in TABLES:
                raise ValueError(f"The table {name} is not registered. Add it to TABLES.")
            named = table if "analysis" in table else table.assign(analysis=analysis)
            rows[name].append(as_table(name, named))
    return {
        name: pd.concat(tables, ignore_index=True) if tables else as_table(name, [])
        for name, tables in rows.items()
    }


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    # Many of a study's tables have no row.
    texts = table.select_dtypes(["str", "object", "category"]) if len(table) else pd.DataFrame()
    guarded = {
        str(name): texts[name].astype(str).str.replace(_FORMULA, "'", regex=True) for name in texts
    }
    table.assign(**guarded).to_csv(target, index=False, lineterminator="\n")


def write_results(results: Results, folder: Path) -> None:
    for name, table in results.items():
        if TABLES[name].written:
            write_csv(table, folder / f"{name}.csv")


def read_csv(path: Path, is_number: Callable[[str], bool]) -> pd.DataFrame:
    """Read what `write_csv` wrote. Texts lose the apostrophe that keeps them from running."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    columns: dict[str, Any] = {}
    for name, texts in zip(table.columns, table.to_numpy(object).T, strict=True):
        if is_number(name):
            columns[name] = np.array([float(text or "nan") for text in texts])
        else:
            columns[name] = pd.array([_GUARDED.sub("", text) for text in texts], "str")
    return pd.DataFrame(columns, copy=False)


def read_results(folder: Path) -> Results:
    """Every written table. A table or column that is newer than the results is empty.

    The results are taken to have the version of the newest table that is there.
    """
    stored = [name for name in written_tables() if (folder / f"{name}.csv").exists()]
    version = max((TABLES[name].since for name in stored), default=1)
    return {name: _read_table(name, folder, version) for name in written_tables()}


def _read_table(name: str, folder: Path, version: int) -> pd.DataFrame:
    table, path = TABLES[name], folder / f"{name}.csv"
    if table.since > version or (table.may_be_absent and not path.exists()):
        return as_table(name, [])
    if not path.exists():
        raise SccsError(
            f"{path} is missing. It holds {table.holds[0].lower()}{table.holds[1:]} "
            "Restore it from a copy, or run the study again."
        )
    rows = read_csv(path, lambda column: table.columns.get(column, "str") != "str")
    # A table that did not yet name its analyses was of the primary one alone.
    return as_table(name, rows if "analysis" in rows else rows.assign(analysis=PRIMARY))
