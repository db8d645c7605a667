"""What an extraction asks of any database, and how its tables are named in a query."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from sccs_core.errors import SccsError
from sccs_core.study.cdm import COHORT, COLUMNS, DATES, TEXTS
from sccs_core.study.sections.database import Database

ROWS_IN_BATCH = 50_000
ENDLESS = 3_000_000
"""The day that stands for the date `infinity`. It is later than 9999-12-31."""

Kind = Literal["number", "date", "other"]


@dataclass(frozen=True)
class Query:
    text: str
    values: Sequence[int | list[int]] = ()
    """For `$1`, `$2` and so on."""


@dataclass(frozen=True)
class Relation:
    """A table of the database, with the kind of each column."""

    name: str
    """Quoted, for use in a query."""
    columns: Mapping[str, Kind]


class Connection(Protocol):
    """Read-only. Every failure is an `SccsError` that quotes no value and no credential."""

    engine: str
    notes: list[str]
    """What had to be guessed in reading the tables."""

    def find(self, table: str) -> Relation | None: ...

    def batches(self, query: Query) -> Iterator[Sequence[Sequence[Any]]]:
        """The columns of each batch of rows."""


def quoted(*parts: str | None) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts if part)


def missing_table(database: Database, table: str) -> SccsError:
    name, schema = database.name_of(table), database.schema_of(table)
    if database.path and not database.path.is_file():
        return SccsError(
            f"{database.path}: the table {name} is missing. Add it as {name}.csv, as "
            f"{name}.parquet, or as a folder of such parts."
        )
    keys = "cohort_schema and cohort_table" if table == COHORT else "cdm_schema"
    where = f"the schema {schema!r}" if schema else "its default schema"
    return SccsError(
        f"The database has no table {name!r} in {where}. Check data.database.{keys}, letter case "
        "included."
    )


def with_aliases(database: Database, table: str, relation: Relation) -> str:
    """A subquery with the short names of `cdm.COLUMNS`, in which dates are days since 1970."""
    spelt_as, selected = {name.lower(): name for name in relation.columns}, []
    for alias, name in COLUMNS[table].items():
        where = f"The table {database.name_of(table)}"
        if name not in spelt_as:
            raise SccsError(f"{where} has no column {name}, which OMOP CDM 5.3 and 5.4 do. Add it.")
        column, kind = quoted(spelt_as[name]), relation.columns[spelt_as[name]]
        if alias in DATES:
            if kind != "date":
                raise SccsError(
                    f"{where} holds {name} as text, as numbers or with a time zone, so its days "
                    "are in doubt. Give the column the type DATE."
                )
            column = _in_days(column)
        elif alias not in TEXTS and kind != "number":
            raise SccsError(f"{where} does not hold {name} as numbers. Give it the type BIGINT.")
        selected.append(f"{column} AS {alias}")
    return f"(SELECT {', '.join(selected)} FROM {relation.name})"


def _in_days(column: str) -> str:
    epoch = "DATE '1970-01-01'"
    return (
        f"CASE WHEN isfinite({column}) THEN CAST({column} AS DATE) - {epoch} "
        f"WHEN {column} > {epoch} THEN {ENDLESS} WHEN {column} < {epoch} THEN -{ENDLESS} END"
    )
