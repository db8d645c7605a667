"""One extraction for several analyses. Selection runs in the database, and only cases come back."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager

import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import last_real_year
from sccs_core.sources.omop.connection import Connection, Query, missing_table, with_aliases
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.queries import queries
from sccs_core.sources.omop.request import Request
from sccs_core.sources.tables import Frames
from sccs_core.study.cdm import CONCEPT, OBSERVATION_PERIOD, PERSON, TEXTS
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Data


def extract_for(studies: Iterable[Study], frames: Frames | None = None) -> DatabaseExtract:
    """From the first study's database, all that any of them needs. `frames` stand in for it."""
    studies = list(studies)
    request, data = Request.of(studies), studies[0].data
    database = data.database
    assert database is not None
    with _connect(data, frames) as connection:
        tables = {}
        for table in (PERSON, OBSERVATION_PERIOD, *request.record_tables, CONCEPT):
            if relation := connection.find(table):
                tables[table] = with_aliases(database, table, relation)
                if table != CONCEPT and _is_empty(connection, tables[table]):
                    raise SccsError(
                        f"The table {database.name_of(table)} has no rows. Check the export, and "
                        "that the step that fills this table was run."
                    )
            elif table != CONCEPT:
                raise missing_table(database, table)
        planned = list(queries(request, tables, last_real_year(data.latest_year)))
        parts = {name: _fetch(connection, query, columns) for name, columns, query in planned}
    asked = {name: query for name, _, query in planned}
    return DatabaseExtract(
        request, parts, asked, connection.engine, database.release, tuple(connection.notes)
    )


def _connect(data: Data, frames: Frames | None) -> AbstractContextManager[Connection]:
    """The drivers are imported here, since they are slow to import."""
    assert data.database is not None
    if data.database.path:
        from sccs_core.sources.omop.embedded import embedded

        return embedded(data, frames)
    try:
        from sccs_core.sources.omop.server import server
    except ImportError:
        raise SccsError(
            "PostgreSQL needs its driver. Install it: pip install 'psycopg[binary]'"
        ) from None
    return server(data.database)


def _is_empty(connection: Connection, table: str) -> bool:
    return _fetch(connection, Query(f"SELECT 1 FROM {table} AS t LIMIT 1"), ["found"]).empty


def _fetch(connection: Connection, query: Query, columns: Sequence[str]) -> pd.DataFrame:
    """Sorted, so that the same data make the same extract from any database."""
    import pyarrow as arrow

    schema = arrow.schema(
        (name, arrow.string() if name in TEXTS else arrow.int64()) for name in columns
    )
    batches = [
        arrow.record_batch(
            [arrow.array(data).cast(kind) for data, kind in zip(batch, schema.types, strict=True)],
            schema=schema,
        )
        for batch in connection.batches(query)
    ]
    table = arrow.Table.from_batches(batches, schema)
    table = table.sort_by([(name, "ascending") for name in columns])
    return table.to_pandas(types_mapper={arrow.int64(): pd.Int64Dtype()}.get)
