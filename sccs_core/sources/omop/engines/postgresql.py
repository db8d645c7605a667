"""PostgreSQL. The driver's messages can quote the connection string, so none is passed on."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from sccs_core.errors import SccsError
from sccs_core.sources.credentials import address_in
from sccs_core.sources.omop.contract import (
    ROWS_IN_BATCH,
    Columns,
    Kind,
    Relation,
    full_name,
    quoted,
)
from sccs_core.study.cdm import CONCEPT
from sccs_core.study.sections.database import Database

_SECONDS_TO_CONNECT = 30
_KINDS: dict[str, Kind] = {"date": "date", "timestamp": "date"}
_KINDS |= dict.fromkeys(("int2", "int4", "int8", "numeric", "float8"), "number")
_REFUSALS = ("authentication", "password", "pg_hba.conf", 'role "', "permission denied")
_COLUMNS_OF = (
    "SELECT attname FROM pg_catalog.pg_attribute "
    "WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped"
)


class Server:
    dialect = "postgres"

    def __init__(self, link: psycopg.Connection[Any], database: Database) -> None:
        self._link, self._database = link, database
        self.engine = f"PostgreSQL {link.info.server_version // 10_000}"
        self.notes: list[str] = []

    def find(self, table: str, columns: Columns) -> Relation | None:
        name, wanted = full_name(self._database, table), columns.values()
        try:
            # Within a savepoint, a refusal leaves the transaction and its snapshot usable.
            with self._link.transaction(), psycopg.RawCursor(self._link) as cursor:
                present = [column for (column,) in cursor.execute(_COLUMNS_OF, [name])]
                if not present:
                    return None
                # The user may have been granted some columns alone.
                needed = [quoted(column) for column in present if column.lower() in wanted]
                query = f"SELECT {', '.join(needed)} FROM {name} LIMIT 0"
                described = cursor.execute(query).description or []
        except psycopg.errors.InsufficientPrivilege:
            if table == CONCEPT:
                self.notes.append("The user may not read the table concept, so it was left aside")
                return None
            raise SccsError(
                f"The database's user may not read the table {name}. Ask for SELECT on it, and "
                "for USAGE on its schema."
            ) from None
        kinds = {column.name: column.type_display.partition("(")[0] for column in described}
        return Relation(name, {column: _KINDS.get(kind, "other") for column, kind in kinds.items()})

    def batches(self, sql: str) -> Iterator[Sequence[Sequence[Any]]]:
        with psycopg.RawServerCursor(self._link, "extraction") as cursor:
            cursor.execute(sql)
            while rows := cursor.fetchmany(ROWS_IN_BATCH):
                yield list(zip(*rows, strict=True))


@contextmanager
def connect(database: Database) -> Iterator[Server]:
    """All queries see one snapshot, in a transaction that cannot write."""
    with closing(_log_in(database.connection_variable or "")) as link:
        link.read_only, link.isolation_level = True, psycopg.IsolationLevel.REPEATABLE_READ
        try:
            # A cursor is otherwise planned for its first rows, and all of them are wanted.
            link.execute("SET LOCAL cursor_tuple_fraction = 1")
            yield Server(link, database)
        except psycopg.Error as error:
            if link.broken:
                raise SccsError(
                    "The connection to the database was lost, and nothing of the extract was kept. "
                    "Check the network and the server, and run again."
                ) from None
            raise SccsError(
                f"The database stopped a query with {type(error).__name__} (SQLSTATE "
                f"{error.sqlstate}), and nothing of the extract was kept. Its log says why: ask "
                "its administrator."
            ) from None


def _log_in(variable: str) -> psycopg.Connection[Any]:
    example = "postgresql://USER@HOST/DATABASE"
    secret = address_in(variable, "the database's connection string", example)
    try:
        timed = "connect_timeout" in conninfo_to_dict(secret) or "PGCONNECT_TIMEOUT" in os.environ
        return psycopg.connect(secret, connect_timeout=None if timed else _SECONDS_TO_CONNECT)
    except psycopg.OperationalError as error:
        if any(words in str(error) for words in _REFUSALS):
            problem = f"refused the login. Check the user and the password in {variable}"
        elif "does not exist" in str(error):
            problem = f"has no database of that name. Check the name in {variable}"
        else:
            problem = (
                f"could not be reached. Check that it runs, and the host, the port and the TLS "
                f"settings in {variable}"
            )
        raise SccsError(f"The database server {problem}.") from None
    except psycopg.Error:
        raise SccsError(
            f"{variable} does not hold a connection string. Write it like {example}, with any "
            "special character of a password percent-encoded."
        ) from None
