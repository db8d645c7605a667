"""A folder of tables, as any engine finds it.

An engine reads a file itself only where every value has the one plain form, so it never guesses.
Any other file goes through the reader of all data files, which is slower and needs more memory.
"""

import csv
import lzma
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pyarrow import parquet

from sccs_core.errors import SccsError
from sccs_core.sources.formats.arrow import columns_in_utc, partition_values
from sccs_core.sources.formats.limits import open_unpacked
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column, Table, encoding_notes, header_key, locate
from sccs_core.sources.omop.contract import Columns
from sccs_core.sources.omop.engines.typed_columns import typed_frame
from sccs_core.study.cdm import DATES, DAYS_SUPPLY, FRACTIONS
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database
from sccs_core.study.sources import Source, is_parquet
from sccs_core.text import listed

BLANKS = ("", "NA", "NULL", "\\N")
"""What a plain text file has for a missing value."""
_MAX_HEADER = 1 << 16
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)


def require_path(path: Path) -> None:
    if not path.exists():
        raise SccsError(
            f"{path}: there is no such folder or file. Paths start from the study file's folder."
        )


def plain_form(alias: str) -> tuple[str, str]:
    """The regular expression of a column's plain values, and the SQL type that they take."""
    if alias in DATES:
        return r"\d{4}-\d\d-\d\d([ T]00:00:00(\.0+)?)?", "DATE"
    return (r"-?\d{1,15}(\.\d+)?", "DOUBLE") if alias in FRACTIONS else (r"-?\d{1,19}", "BIGINT")


@dataclass(frozen=True)
class StoredTable:
    path: Path
    """The file, or the folder of parts."""
    files: list[Path]
    columns: Columns

    @classmethod
    def find(cls, database: Database, table: str, columns: Columns) -> Self | None:
        if len(matches := database.matches(table)) > 1:
            raise SccsError(
                f"{database.path}: {listed([path.name for path in matches])} each hold the "
                f"table {database.name_of(table)}. Keep one."
            )
        files = database.files(table)
        if len(files) > 1 and not is_parquet(files[0]):
            # Spark writes an empty file for a partition without rows.
            files = [file for file in files if not _is_empty(file)] or files
        if DAYS_SUPPLY in columns and not any(DAYS_SUPPLY in _names(file) for file in files):
            columns = {alias: column for alias, column in columns.items() if alias != DAYS_SUPPLY}
        return cls(matches[0], files, columns) if files else None

    @property
    def is_parquet(self) -> bool:
        return is_parquet(self.files[0])

    def check_parts(self) -> set[str]:
        """An engine would fill a column that one part lacks with blanks. Returns those in UTC."""
        in_utc: set[str] = set()
        for file in self.files:
            try:
                schema = parquet.read_metadata(file).schema
            except (OSError, ValueError):
                continue
            partitions = [part.partition("=")[0] for part in file.parts if "=" in part]
            locate(list(self.columns.values()), list({*schema.names, *partitions}), str(file))
            in_utc |= set(map(str.lower, columns_in_utc(schema)))
        return in_utc

    def text_layouts(self) -> Iterator[tuple[list[str], str, str]]:
        """Each header, separator and quote with which an engine can try to read the text files."""
        separator, header = _header(self.files[0])
        if any(header.count(name) != 1 for name in self.columns.values()):
            return
        # An engine would read every part by the first one's order of columns.
        if any(_header(file) != (separator, header) for file in self.files[1:]):
            return
        yield header, separator, '"'
        if separator == "\t":
            # The vocabulary is published with tabs, and with quotes that are only text.
            yield header, separator, ""

    def read(self, data: Data, notes: list[str]) -> pd.DataFrame:
        """By the reader of all data files."""
        wanted = list(self.columns.values())
        parts = [_read_part(file, self.path, wanted) for file in self.files]
        return as_frame(parts, self.columns, data, notes)


def as_frame(parts: list[Table], columns: Columns, data: Data, notes: list[str]) -> pd.DataFrame:
    """What had to be guessed is added to `notes`."""
    notes += encoding_notes(parts)
    return pd.concat([typed_frame(part, columns, data) for part in parts], ignore_index=True)


def _read_part(file: Path, table_path: Path, wanted: list[str]) -> Table:
    of_folders = partition_values(file, table_path).items()
    fixed = {name.lower(): value for name, value in of_folders if name.lower() in wanted}
    part = read_table(Source(file=file), [name for name in wanted if name not in fixed])
    rows = np.zeros(len(part.row_numbers), dtype=np.int64)
    constants = {name: Column(rows, [value]) for name, value in fixed.items()}
    return replace(part, columns={**part.columns, **constants})


def _is_empty(file: Path) -> bool:
    try:
        with open_unpacked(file) as stream:
            return not stream.read(1)
    except _UNPACKING_ERRORS:
        return False


def _names(file: Path) -> list[str]:
    """The names of a file's columns. One that cannot be read has none, and is reported later."""
    if is_parquet(file):
        try:
            return list(map(header_key, parquet.read_metadata(file).schema.names))
        except (OSError, ValueError):
            return []
    if "person_id" in (header := _header(file)[1]) or _is_empty(file):
        return header
    return list(map(header_key, read_table(Source(file=file), []).columns))


def _header(file: Path) -> tuple[str, list[str]]:
    """The separator and the names of the first line, or no names."""
    try:
        with open_unpacked(file) as stream:
            line = stream.readline(_MAX_HEADER).decode("utf-8-sig")
        separator = max(",\t;|", key=line.count)
        return separator, list(map(header_key, next(csv.reader([line], delimiter=separator))))
    except (*_UNPACKING_ERRORS, UnicodeError, csv.Error, StopIteration):
        return ",", []
