"""A database while it is open: its tables, each found once, and the answers to queries."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.omop.contract import Connection, Query
from sccs_core.sources.omop.engines import connect
from sccs_core.sources.omop.queries import missing_table, with_aliases
from sccs_core.sources.tables import Frames
from sccs_core.study.cdm import COLUMNS, CONCEPT, DRUG_EXPOSURE, FRACTIONS, TEXTS
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database


class Session:
    def __init__(
        self, connection: Connection, database: Database, drug_details: Sequence[str]
    ) -> None:
        self.connection, self._database, self._drug_details = connection, database, drug_details
        self.tables: dict[str, str] = {}
        """Each table that was found, as a subquery with our names for its columns."""
        self._lacks: dict[str, SccsError] = {}
        self._answers: dict[str, pd.DataFrame] = {}

    def require(self, table: str) -> None:
        if not self.has(table):
            raise self._lacks[table]

    def has(self, table: str, may_be_empty: bool = False) -> bool:
        """Whether the table is there and has rows. One that cannot be read is an error."""
        if table in self.tables or table in self._lacks:
            return table in self.tables
        details = self._drug_details if table == DRUG_EXPOSURE else ()
        columns = COLUMNS[table] | {name: name for name in details}
        if not (relation := self.connection.find(table, columns)):
            self._lacks[table] = missing_table(self._database, table)
            return False
        rows = with_aliases(self._database, table, relation, columns, details)
        first_row = Query(f"SELECT 1 FROM {rows} AS t LIMIT 1")
        if table == CONCEPT or may_be_empty or len(self.fetch(first_row, ["found"])):
            self.tables[table] = rows
        else:
            self._lacks[table] = SccsError(
                f"The table {self._database.name_of(table)} has no rows. Check the export, and "
                "that the step that fills this table was run."
            )
        return table in self.tables

    def can_read(self, table: str) -> bool:
        """For a table that the study can do without."""
        try:
            return self.has(table)
        except SccsError as error:
            self._lacks[table] = error
            self.connection.notes.append(f"The table {table} could not be read, and was left aside")
            return False

    def fetch(self, query: Query, columns: Sequence[str]) -> pd.DataFrame:
        """Sorted, so that the same data make the same extract from any database."""
        import pyarrow as arrow

        if (key := repr(query)) in self._answers:
            return self._answers[key]
        kinds = dict.fromkeys(TEXTS, arrow.string()) | dict.fromkeys(FRACTIONS, arrow.float64())
        schema = arrow.schema((name, kinds.get(name, arrow.int64())) for name in columns)
        batches = [
            arrow.table(list(batch), names=columns).cast(schema)
            for batch in self.connection.batches(query.sql(self.connection.dialect))
        ]
        table = arrow.concat_tables([schema.empty_table(), *batches])
        table = table.sort_by([(name, "ascending") for name in columns])
        self._answers[key] = table.to_pandas(types_mapper={arrow.int64(): pd.Int64Dtype()}.get)
        return self._answers[key]


@contextmanager
def open_database(
    data: Data, frames: Frames | None = None, drug_details: Sequence[str] = ()
) -> Iterator[Session]:
    assert data.database is not None
    with connect(data.database, data, frames) as connection:
        yield Session(connection, data.database, drug_details)
