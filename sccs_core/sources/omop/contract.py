"""What an engine offers to an extraction, and how a query reaches it in its own dialect."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from sccs_core.study.sections.database import Database

ROWS_IN_BATCH = 50_000
WRITTEN_IN = "duckdb"
"""The dialect in which the queries are written."""

Kind = Literal["number", "date", "other"]
Columns = Mapping[str, str]
"""The model's columns that are wanted of a table, under our names for them."""

# Quoted names and text are matched too, so that a `$1` within them is passed over.
_PLACEHOLDER = re.compile(r""""[^"]*"|'[^']*'|\$(\d+)""")


@dataclass(frozen=True)
class Query:
    text: str
    values: Sequence[int | list[int]] = ()
    """For `$1`, `$2` and so on. They are whole numbers, and never text."""

    def sql(self, dialect: str) -> str:
        """With its numbers written out, since engines do not bind lists alike."""

        def written_out(match: re.Match[str]) -> str:
            if not match[1]:
                return match[0]
            value = self.values[int(match[1]) - 1]
            numbers = value if isinstance(value, list) else [value]
            return ", ".join(f"{number:d}" for number in numbers) or "NULL"

        text = _PLACEHOLDER.sub(written_out, self.text)
        if dialect == WRITTEN_IN:
            return text
        import sqlglot

        tree = sqlglot.parse_one(text, WRITTEN_IN)
        return tree.sql(dialect, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE)


@dataclass(frozen=True)
class Relation:
    """A table of the database, with the kind of each column."""

    name: str
    """As `quoted` gives it, for use in a query."""
    columns: Mapping[str, Kind]


class Connection(Protocol):
    """Read-only. Every failure ends as an `SccsError` that quotes no value and no credential.

    A table that cannot be read raises it at once, since the study may do without that table. Any
    other failure becomes one where the connection is closed, so that nothing can pass over it.
    """

    engine: str
    """Its name and version, for the record."""
    dialect: str
    """sqlglot's name for its SQL."""
    notes: list[str]
    """What had to be guessed in reading the tables."""

    def find(self, table: str, columns: Columns) -> Relation | None:
        """None if the database has no such table."""

    def batches(self, sql: str) -> Iterator[Sequence[Sequence[Any]]]:
        """The columns of each batch of rows."""


def quoted(*parts: str | None) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts if part)


def full_name(database: Database, table: str) -> str:
    return quoted(database.schema_of(table), database.name_of(table))
