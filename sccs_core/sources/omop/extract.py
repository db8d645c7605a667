"""One extraction for several analyses, and its files. All but its record is patient-level data.

Selection runs in the database, and only the cases come back.
"""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import last_real_year
from sccs_core.sources.omop.queries import (
    ENDLESS,
    Connection,
    Frame,
    Query,
    Request,
    missing_table,
    queries,
    with_aliases,
)
from sccs_core.sources.tables import Frames
from sccs_core.study.cdm import CONCEPT, OBSERVATION_PERIOD, PERSON, TEXTS
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database

FORMAT = 1
_CONTENTS = "contents.json"


@dataclass(frozen=True)
class DatabaseExtract:
    request: Request
    parts: Mapping[str, pd.DataFrame]
    """By the name of their query. Dates are days since 1970."""
    queries: Mapping[str, Query]
    engine: str
    release: str | None
    notes: tuple[str, ...]

    @property
    def last_day(self) -> int:
        """The last real day on which anyone was observed."""
        return int(self.parts["database_end"]["last_day"].fillna(-ENDLESS).iloc[0])

    @cached_property
    def concept_names(self) -> dict[int, str]:
        concepts = self.parts.get(CONCEPT, pd.DataFrame({"id": [], "name": []}))
        return dict(zip(concepts["id"], concepts["name"].fillna(""), strict=True))

    def population_size(self, frame: Frame, column: str = "people") -> int:
        """The column `registered` counts only those with a row in the table person."""
        return int(self.parts[f"population_{self.request.frames.index(frame)}"][column].iloc[0])

    def sha256(self) -> str:
        """Of the values alone, so it is the same whichever engine or file format held them."""
        digest = hashlib.sha256()
        for name, part in sorted(self.parts.items()):
            for column in part.columns:
                digest.update(f"{name}.{column}.{len(part)}\0".encode())
                if column in TEXTS:
                    digest.update(json.dumps(part[column].fillna("").tolist()).encode())
                else:
                    values = part[column].to_numpy(dtype="<i8", na_value=np.iinfo(np.int64).min)
                    digest.update(values.tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        """For the audit trail. It holds no credential, address, path or count."""
        return {
            "format": FORMAT,
            "engine": self.engine,
            "release": self.release,
            "sha256": self.sha256(),
            "queries": {name: asdict(query) for name, query in self.queries.items()},
        }

    def write(self, folder: Path) -> None:
        """The folder appears only when it is whole."""
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
            draft = Path(scratch) / "extract"
            draft.mkdir()
            for name, part in self.parts.items():
                part.to_parquet(draft / f"{name}.parquet", index=False)
            contents = self.record() | {"request": asdict(self.request), "notes": self.notes}
            (draft / _CONTENTS).write_text(json.dumps(contents), "utf-8")
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            contents = json.loads((folder / _CONTENTS).read_text("utf-8"))
            # An extract can come from a bundle, whose names must not lead to other files.
            if not all(map(str.isidentifier, contents["queries"])):
                raise ValueError
            extract = cls(
                TypeAdapter(Request).validate_python(contents["request"]),
                {name: pd.read_parquet(folder / f"{name}.parquet") for name in contents["queries"]},
                {name: Query(**query) for name, query in contents["queries"].items()},
                contents["engine"],
                contents["release"],
                tuple(contents["notes"]),
            )
            if (contents["format"], contents["sha256"]) == (FORMAT, extract.sha256()):
                return extract
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise SccsError(
            "The extract under _patient-level is incomplete or was changed. Make it again, by "
            "running with --forcerun extract."
        )


def extract_for(studies: Iterable[Study], frames: Frames | None = None) -> DatabaseExtract:
    """From the first study's database, all that any of them needs. `frames` stand in for it."""
    studies = list(studies)
    request, data = Request.of(studies), studies[0].data
    database = data.database
    assert database is not None
    with _connect(database, data, frames) as connection:
        tables = {}
        for table in (PERSON, OBSERVATION_PERIOD, *request.record_tables, CONCEPT):
            if relation := connection.find(table):
                tables[table] = with_aliases(database, table, relation)
                first_row = Query(f"SELECT 1 FROM {tables[table]} AS t LIMIT 1")
                if table != CONCEPT and _fetch(connection, first_row, ["found"]).empty:
                    raise SccsError(
                        f"The table {database.name_of(table)} has no rows. Check the export, and "
                        "that the step that fills this table was run."
                    )
            elif table != CONCEPT:
                raise missing_table(database, table)
        parts, asked = {}, {}
        for name, columns, query in queries(request, tables, last_real_year(data.latest_year)):
            parts[name], asked[name] = _fetch(connection, query, columns), query
    notes = tuple(connection.notes)
    return DatabaseExtract(request, parts, asked, connection.engine, database.release, notes)


def _connect(
    database: Database, data: Data, frames: Frames | None
) -> AbstractContextManager[Connection]:
    """The drivers are imported here, since they are slow to import."""
    if database.path:
        from sccs_core.sources.omop.embedded import embedded

        return embedded(database, data, frames)
    try:
        from sccs_core.sources.omop.server import server
    except ImportError:
        raise SccsError(
            "PostgreSQL needs its driver. Install it: pip install 'psycopg[binary]'"
        ) from None
    return server(database)


def _fetch(connection: Connection, query: Query, columns: Sequence[str]) -> pd.DataFrame:
    """Sorted, so that the same data make the same extract from any database."""
    import pyarrow as arrow

    schema = arrow.schema(
        (name, arrow.string() if name in TEXTS else arrow.int64()) for name in columns
    )
    batches = [
        arrow.table(list(batch), names=columns).cast(schema) for batch in connection.batches(query)
    ]
    table = arrow.concat_tables([schema.empty_table(), *batches])
    table = table.sort_by([(name, "ascending") for name in columns])
    return table.to_pandas(types_mapper={arrow.int64(): pd.Int64Dtype()}.get)
