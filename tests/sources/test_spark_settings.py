"""What needs no Spark: the settings that are refused, and the queries in each dialect."""

import pytest
import sqlglot
from support import COLUMNS, write_study
from support.database import database_study

from sccs_core.audit.plan.lock import meaning_of
from sccs_core.errors import SccsError
from sccs_core.sources.omop.contract import Query, quoted
from sccs_core.sources.spark.request import request_digest
from sccs_core.study.plan import load_plan

SPARK = {"file": "people.parquet", "engine": "spark"}
CASES = SPARK | {"only_cases": True}


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        ({"only_cases": True}, {}, "Add engine: spark"),
        ({"engine": "spark"}, {}, "from Parquet, and study.csv is not"),
        (SPARK | {"connection_variable": "sc://host/;token=x"}, {}, "name of an environment"),
        (SPARK | {"columns": COLUMNS | {"case": None}}, {}, "Name the identifier"),
        (CASES | {"derive": {"case": "a || b"}}, {}, "as it is stored"),
        (CASES, {"population": {"while_in_use": "vax"}}, "everyone's records"),
        (SPARK | {"join": {"file": "people.parquet", "by": "site"}}, {}, "a file of its own"),
        (SPARK, {"analyses": {"other": {"data": {"only_cases": True}}}}, "the whole study"),
    ],
)
def test_raw_tables_that_spark_cannot_read_are_refused(tmp_path, data, settings, words):
    with pytest.raises(SccsError, match=words) as raised:
        load_plan(write_study(tmp_path, data=data, **settings))
    assert "token=x" not in str(raised.value)


@pytest.mark.parametrize(
    ("database", "words"),
    [
        ({"path": "omop", "connection_variable": "A"}, "either path or connection_variable"),
        ({"path": "omop", "engine": "postgresql"}, "PostgreSQL is a server"),
        ({"connection_variable": "A", "release": "1", "engine": "duckdb"}, "DuckDB reads a folder"),
        ({"connection_variable": "A", "engine": "spark"}, "under release"),
        ({"path": "omop", "engine": "spark", "catalog": "main"}, "catalog is for a Spark server"),
    ],
)
def test_an_engine_needs_its_kind_of_place(tmp_path, database, words):
    with pytest.raises(SccsError, match=words):
        load_plan(database_study(tmp_path, database))


def test_the_lock_holds_who_is_read_and_not_the_engine(tmp_path):
    files, spark, cases = (
        meaning_of(load_plan(write_study(tmp_path, data=data)))
        for data in ({"file": "people.parquet"}, SPARK | {"connection_variable": "A"}, CASES)
    )
    assert files == spark != cases


def test_a_new_window_or_folder_asks_for_the_same_rows_and_a_filter_does_not(tmp_path):
    def digest(folder, data=SPARK, days=27):
        folder.mkdir(exist_ok=True)
        exposures = {"vax": {"start": "vax", "windows": {"risk": [0, days]}}}
        return request_digest(load_plan(write_study(folder, data=data, exposures=exposures)))

    assert digest(tmp_path) == digest(tmp_path / "elsewhere", days=7)
    assert digest(tmp_path) != digest(tmp_path, SPARK | {"where": "vax > 0"})


@pytest.mark.parametrize("dialect", ["duckdb", "postgres", "spark"])
def test_a_name_stays_a_name_in_each_dialect(dialect):
    name = "a' \"$1` \\"
    query = Query(f"SELECT 1 FROM {quoted(name)} WHERE id IN ($1) OR id IN ($2)", [[3, -4], []])
    tree = sqlglot.parse_one(query.sql(dialect), dialect)
    assert tree.find(sqlglot.exp.Table).name == name
    assert tree.args["where"].sql() == "WHERE id IN (3, -4) OR id IN (NULL)"
