"""DuckDB, on its own file or on a folder of tables."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from sccs_core.errors import SccsError
from sccs_core.sources.omop.connection import ROWS_IN_BATCH, Kind, Query, Relation, quoted
from sccs_core.sources.omop.folder import Folder
from sccs_core.sources.tables import Frames
from sccs_core.study.sections.data import Data

_NUMBERS = ("INT", "DECIMAL", "DOUBLE")
_DATES = ("DATE", "TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS")


class Embedded:
    engine = f"DuckDB {duckdb.__version__}"

    def __init__(self, duck: duckdb.DuckDBPyConnection, data: Data, folder: Folder | None) -> None:
        assert data.database is not None
        self._duck, self._database, self._folder = duck, data.database, folder
        self.notes = folder.notes if folder else []

    def find(self, table: str) -> Relation | None:
        database = self._database
        if self._folder and not self._folder.load(table):
            return None
        in_file = quoted(database.schema_of(table), database.name_of(table))
        name = quoted(table) if self._folder else in_file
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
def embedded(data: Data, frames: Frames | None) -> Iterator[Embedded]:
    """With `frames`, those are the folder's files."""
    assert data.database is not None
    path = data.database.path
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
                yield Embedded(duck, data, Folder(duck, data, frames) if is_folder else None)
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
