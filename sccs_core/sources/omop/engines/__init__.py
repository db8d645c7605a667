"""One module for each engine. Each has a function `connect`, which yields a `Connection`."""

from contextlib import AbstractContextManager

from sccs_core.errors import SccsError
from sccs_core.sources.omop.contract import Connection
from sccs_core.sources.tables import Frames
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database


def connect(
    database: Database, data: Data, frames: Frames | None
) -> AbstractContextManager[Connection]:
    """`frames` stand in for a folder. The drivers are imported here, since they are slow to."""
    if database.engine_name == "duckdb" or (frames and database.path):
        from sccs_core.sources.omop.engines import duckdb

        return duckdb.connect(database, data, frames)
    if database.engine_name == "spark":
        from sccs_core.sources.omop.engines import spark

        return spark.connect(database, data)
    try:
        from sccs_core.sources.omop.engines import postgresql
    except ImportError:
        raise SccsError(
            "PostgreSQL needs its driver. Install it: pip install 'psycopg[binary]'"
        ) from None
    return postgresql.connect(database)
