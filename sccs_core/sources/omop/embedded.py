"""DuckDB, on its own file or on a folder of tables.

DuckDB reads a folder's file itself only where every value has the one plain form, so it never
guesses. Any other file goes through the reader of all data files, which is slower and needs more
memory.
"""

import csv
import glob
import lzma
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import duckdb
import numpy as np
import pandas as pd
from pyarrow import parquet

from sccs_core.errors import SccsError
from sccs_core.sources.formats.arrow import columns_in_utc
from sccs_core.sources.formats.limits import open_unpacked
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column, Table, encoding_notes, header_key, locate
from sccs_core.sources.omop.queries import (
    ROWS_IN_BATCH,
    Columns,
    Kind,
    Query,
    Relation,
    full_name,
    quoted,
)
from sccs_core.sources.omop.typed_columns import typed_frame
from sccs_core.sources.tables import Frames
from sccs_core.study.cdm import DATES, DAYS_SUPPLY, FRACTIONS, TEXTS
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database
from sccs_core.study.sources import Source, is_parquet
from sccs_core.text import listed

_NUMBERS = ("INT", "DECIMAL", "DOUBLE")
_DATES = ("DATE", "TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS")
_WHOLE_NUMBER, _ISO_DATE = r"-?\d{1,19}", r"\d{4}-\d\d-\d\d([ T]00:00:00(\.0+)?)?"
_FRACTION = r"-?\d{1,15}(\.\d+)?"
_CSV = (
    "read_csv($1, columns = $2, delim = $3, quote = $4, escape = $4, header = true, "
    "auto_detect = false, strict_mode = true, hive_partitioning = false, "
    "nullstr = ['', 'NA', 'NULL', '\\N'])"
)
_MAX_HEADER = 1 << 16
_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)


class Embedded:
    engine = f"DuckDB {duckdb.__version__}"

    def __init__(self, duck: duckdb.DuckDBPyConnection, database: Database) -> None:
        self._duck, self._database = duck, database
        self.notes: list[str] = []

    def find(self, table: str, columns: Columns) -> Relation | None:
        return self._describe(full_name(self._database, table))

    def _describe(self, name: str) -> Relation | None:
        try:
            described = self._duck.execute(f"SELECT * FROM {name} LIMIT 0").description or []
        except duckdb.CatalogException:
            return None
        return Relation(name, {column: _kind(str(kind)) for column, kind, *_ in described})

    def batches(self, query: Query) -> Iterator[Sequence[Sequence[Any]]]:
        rows = self._duck.sql(query.text, params=query.values)
        for batch in rows.to_arrow_reader(ROWS_IN_BATCH):
            yield batch.columns


@contextmanager
def embedded(database: Database, data: Data, frames: Frames | None) -> Iterator[Embedded]:
    """With `frames`, those are the folder's files."""
    path = database.path
    assert path is not None
    if not frames and not path.exists():
        raise SccsError(
            f"{path}: there is no such folder or file. Paths start from the study file's folder."
        )
    is_folder = bool(frames) or path.is_dir()
    if not is_folder and not _is_duckdb(path):
        raise SccsError(f"{path}: this is not a DuckDB file. For tables in files, name the folder.")
    with tempfile.TemporaryDirectory() as spill:
        config: dict[str, Any] = {"temp_directory": spill}
        config |= {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        try:
            with duckdb.connect(":memory:" if is_folder else path, not is_folder, config) as duck:
                if not is_folder:
                    duck.execute("SET enable_external_access = false")
                yield (
                    Folder(duck, database, data, frames) if is_folder else Embedded(duck, database)
                )
        except duckdb.PermissionException:
            raise SccsError(
                f"{path}: a view in it reads other files, where a change would go unnoticed. Store "
                "the view as a table, or name the folder of those files."
            ) from None
        except duckdb.Error as error:
            # Its text can quote a patient's values.
            raise SccsError(
                f"{path}: it could not be read ({type(error).__name__}). Close any program that "
                "has it open, check the free memory and disk space, or export it again."
            ) from None


def _is_duckdb(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def _kind(name: str) -> Kind:
    if name in _DATES:
        return "date"
    return "number" if any(part in name for part in _NUMBERS) and name != "INTERVAL" else "other"


class Folder(Embedded):
    """Its files become DuckDB's tables as they are asked for."""

    def __init__(
        self, duck: duckdb.DuckDBPyConnection, database: Database, data: Data, frames: Frames | None
    ) -> None:
        super().__init__(duck, database)
        self._data, self._frames = data, frames

    def find(self, table: str, columns: Columns) -> Relation | None:
        return self._describe(quoted(table)) if self._load(table, columns) else None

    def _load(self, table: str, columns: Columns) -> bool:
        """Load the table into DuckDB, and return whether the folder has it."""
        name = self._database.name_of(table)
        if self._frames:
            frames = [frame for path, frame in self._frames.items() if path.name == f"{name}.csv"]
            wanted = list(columns.values())
            self._register(
                table, columns, [Table.of_frame(frame, name, wanted) for frame in frames]
            )
            return bool(frames)
        if len(matches := self._database.matches(table)) > 1:
            raise SccsError(
                f"{self._database.path}: {listed([path.name for path in matches])} each hold the "
                f"table {name}. Keep one."
            )
        files = self._database.files(table)
        if len(files) > 1 and not is_parquet(files[0]):
            # Spark writes an empty file for a partition without rows.
            files = [file for file in files if not _is_empty(file)] or files
        if DAYS_SUPPLY in columns and not any(DAYS_SUPPLY in _names(file) for file in files):
            columns = {alias: column for alias, column in columns.items() if alias != DAYS_SUPPLY}
        if files and not self._load_plain(table, columns, files):
            wanted = list(columns.values())
            self._register(table, columns, [_read_part(file, matches[0], wanted) for file in files])
        return bool(files)

    def _load_plain(self, table: str, columns: Columns, files: list[Path]) -> bool:
        # DuckDB takes a path for a pattern.
        paths = [glob.escape(str(file.absolute())) for file in files]
        if is_parquet(files[0]):
            return self._load_parquet(table, columns, paths, _check_parts(columns, files))
        separator, header = _header(files[0])
        if any(header.count(name) != 1 for name in columns.values()):
            return False
        # DuckDB would read every part by the first one's order of columns.
        if any(_header(file) != (separator, header) for file in files[1:]):
            return False
        as_text = dict.fromkeys(header, "VARCHAR")
        # The vocabulary is published with tabs, and with quotes that are only text.
        quotes = ['"', ""] if separator == "\t" else ['"']
        return any(
            self._copy(table, columns, _CSV, [paths, as_text, separator, quote]) for quote in quotes
        )

    def _load_parquet(
        self, table: str, columns: Columns, paths: list[str], in_utc: set[str]
    ) -> bool:
        try:
            parts = self._duck.read_parquet(paths, union_by_name=True)
        except duckdb.Error:
            return False
        kinds = dict(zip(map(str.lower, parts.columns), map(str, parts.types), strict=True))
        for alias, name in columns.items():
            plain = ("DATE", "TIMESTAMP") if alias in DATES else ("BIGINT", "INTEGER", "SMALLINT")
            if name in in_utc or kinds.get(name) not in (("VARCHAR",) if alias in TEXTS else plain):
                return self._copy(table, columns, "read_parquet($1, union_by_name = true)", [paths])
        parts.create_view(table)
        return True

    def _copy(self, table: str, columns: Columns, source: str, values: list[object]) -> bool:
        casts = ", ".join(_strict_cast(alias, name) for alias, name in columns.items())
        try:
            self._duck.execute(
                f"CREATE TABLE {quoted(table)} AS SELECT {casts} FROM {source}", values
            )
        except duckdb.Error:
            return False
        return True

    def _register(self, table: str, columns: Columns, parts: list[Table]) -> None:
        self.notes += encoding_notes(parts)
        if parts:
            frames = [typed_frame(part, columns, self._data) for part in parts]
            self._duck.register(table, pd.concat(frames, ignore_index=True))


def _read_part(file: Path, table_path: Path, wanted: list[str]) -> Table:
    """A folder named like `drug_concept_id=7` gives that value to all the rows under it."""
    folders = (name.partition("=") for name in file.relative_to(table_path).parts[:-1])
    fixed = {
        name.lower(): value for name, mark, value in folders if mark and name.lower() in wanted
    }
    part = read_table(Source(file=file), [name for name in wanted if name not in fixed])
    rows = np.zeros(len(part.row_numbers), dtype=np.int64)
    constants = {
        name: Column(rows, ["" if value == _BLANK_PARTITION else unquote(value)])
        for name, value in fixed.items()
    }
    return replace(part, columns={**part.columns, **constants})


def _is_empty(file: Path) -> bool:
    try:
        with open_unpacked(file) as stream:
            return not stream.read(1)
    except _UNPACKING_ERRORS:
        return False


def _check_parts(columns: Columns, files: list[Path]) -> set[str]:
    """DuckDB would fill a column that one part lacks with blanks. Returns those in UTC."""
    in_utc: set[str] = set()
    for file in files:
        try:
            schema = parquet.read_metadata(file).schema
        except (OSError, ValueError):
            continue
        partitions = [part.partition("=")[0] for part in file.parts if "=" in part]
        locate(list(columns.values()), list({*schema.names, *partitions}), str(file))
        in_utc |= set(map(str.lower, columns_in_utc(schema)))
    return in_utc


def _strict_cast(alias: str, name: str) -> str:
    text = f"CAST({quoted(name)} AS VARCHAR)"
    if alias in TEXTS:
        return f"{text} AS {quoted(name)}"
    form, kind = (_ISO_DATE, "DATE") if alias in DATES else (_WHOLE_NUMBER, "BIGINT")
    if alias in FRACTIONS:
        form, kind = _FRACTION, "DOUBLE"
    return (
        f"CASE WHEN {text} IS NULL OR regexp_full_match({text}, '{form}') "
        f"THEN CAST({text} AS {kind}) ELSE error('not plain') END AS {quoted(name)}"
    )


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
