"""DuckDB, on its own file or on a folder of tables."""

import glob
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from sccs_core.errors import SccsError
from sccs_core.sources.formats.table import Table
from sccs_core.sources.omop.contract import (
    ROWS_IN_BATCH,
    WRITTEN_IN,
    Columns,
    Kind,
    Relation,
    full_name,
    quoted,
)
from sccs_core.sources.omop.engines.folder import (
    BLANKS,
    StoredTable,
    as_frame,
    plain_form,
    require_path,
)
from sccs_core.sources.tables import Frames
from sccs_core.study.cdm import DATES, TEXTS
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database

_NUMBERS = ("INT", "DECIMAL", "DOUBLE")
_DATES = ("DATE", "TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS")
_CSV = (
    "read_csv($1, columns = $2, delim = $3, quote = $4, escape = $4, header = true, "
    "auto_detect = false, strict_mode = true, hive_partitioning = false, "
    "nullstr = $5)"
)


class Embedded:
    engine = f"DuckDB {duckdb.__version__}"
    dialect = WRITTEN_IN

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

    def batches(self, sql: str) -> Iterator[Sequence[Sequence[Any]]]:
        for batch in self._duck.sql(sql).to_arrow_reader(ROWS_IN_BATCH):
            yield batch.columns


@contextmanager
def connect(database: Database, data: Data, frames: Frames | None) -> Iterator[Embedded]:
    """With `frames`, those are the folder's files."""
    path = database.path
    assert path is not None
    if not frames:
        require_path(path)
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
        if self._frames:
            name, wanted = self._database.name_of(table), list(columns.values())
            frames = [frame for path, frame in self._frames.items() if path.name == f"{name}.csv"]
            if parts := [Table.of_frame(frame, name, wanted) for frame in frames]:
                self._duck.register(table, as_frame(parts, columns, self._data, self.notes))
            return bool(parts)
        stored = StoredTable.find(self._database, table, columns)
        if stored and not self._load_plain(table, stored):
            self._duck.register(table, stored.read(self._data, self.notes))
        return bool(stored)

    def _load_plain(self, table: str, stored: StoredTable) -> bool:
        # DuckDB takes a path for a pattern.
        paths = [glob.escape(str(file.absolute())) for file in stored.files]
        if stored.is_parquet:
            return self._load_parquet(table, stored.columns, paths, stored.check_parts())
        return any(
            self._copy(
                table,
                stored.columns,
                _CSV,
                [paths, dict.fromkeys(header, "VARCHAR"), separator, quote, list(BLANKS)],
            )
            for header, separator, quote in stored.text_layouts()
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


def _strict_cast(alias: str, name: str) -> str:
    text = f"CAST({quoted(name)} AS VARCHAR)"
    if alias in TEXTS:
        return f"{text} AS {quoted(name)}"
    form, kind = plain_form(alias)
    return (
        f"CASE WHEN {text} IS NULL OR regexp_full_match({text}, '{form}') "
        f"THEN CAST({text} AS {kind}) ELSE error('not plain') END AS {quoted(name)}"
    )
