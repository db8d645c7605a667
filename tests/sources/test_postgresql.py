"""A real PostgreSQL server gives what the same tables give as files, or a clear error."""

import json
import os
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from support import assert_same_estimates, fitted, needs_shared, ohdsi, refusal, sccs
from support.database import (
    EXAMPLE,
    POSTGRESQL,
    database_study,
    postgresql,
    tables_in,
    with_open_ends,
)
from support.site import RECORDS, site_study, write_site

from sccs_core.errors import SccsError
from sccs_core.pipeline import __main__ as pipeline
from sccs_core.sources.omop.extract import extract_for
from sccs_core.study.cdm import COLUMNS
from sccs_core.study.plan import load_plan, plan_to_json

psycopg = pytest.importorskip("psycopg")
pytestmark = pytest.mark.skipif(not POSTGRESQL, reason="PostgreSQL is not installed")

USER, PASSWORD, VARIABLE = "reader_7c1e", "pass-51d2-word", "TEST_CDM_CONNECTION"
ODD_SCHEMA = 'Cdm "5.4"'
TYPES = {"int64": "bigint", "date32": "date", "double": "numeric"}


class Server:
    def __init__(self, port):
        self.port = port
        self.owner = psycopg.connect(self.address("owner"), autocommit=True)
        self.owner.execute(f"CREATE ROLE {USER} LOGIN PASSWORD '{PASSWORD}'")

    def address(self, user=USER, password=PASSWORD, database="postgres"):
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{database}"

    def load(self, schema, folder, *changes):
        name = psycopg.sql.Identifier(schema).as_string()
        self.owner.execute(f"CREATE SCHEMA {name}; SET search_path = {name}")
        for table, rows in tables_in(folder).items():
            kinds = (TYPES.get(str(kind).partition("[")[0], "text") for kind in rows.dtypes)
            columns = ", ".join(map(" ".join, zip(rows, kinds, strict=True)))
            self.owner.execute(f"CREATE TABLE {table} ({columns})")
            with self.owner.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv)") as copy:
                copy.write(rows.to_csv(index=False, header=False))
        self.owner.execute(f"GRANT USAGE ON SCHEMA {name} TO {USER}")
        self.owner.execute(f"GRANT SELECT ON ALL TABLES IN SCHEMA {name} TO {USER}")
        for change in changes:
            self.owner.execute(change)
        return on_server(schema)


def on_server(schema):
    return {"connection_variable": VARIABLE, "release": "test 1", "cdm_schema": schema}


@pytest.fixture(scope="module")
def running():
    with postgresql(PASSWORD) as port:
        server = Server(port)
        server.load(ODD_SCHEMA, EXAMPLE)
        yield server
        server.owner.close()


@pytest.fixture
def server(running, monkeypatch):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv(VARIABLE, running.address())
    return running


def test_the_extract_is_that_of_the_files(server, tmp_path, monkeypatch):
    monkeypatch.setattr("sccs_core.sources.omop.engines.postgresql.ROWS_IN_BATCH", 100)
    settings = {"other_drugs": {}, "population": {"study_periods": [["2016-01-01", "2018-06-30"]]}}
    first, other = (
        extract_for(load_plan(database_study(tmp_path, place, **settings)).values())
        for place in (on_server(ODD_SCHEMA), EXAMPLE)
    )
    assert first.engine.startswith("PostgreSQL")
    assert len(first.parts["drug_era"]) > 300
    assert first.sha256() == other.sha256()


def test_records_descendants_and_deaths_are_those_of_the_files(server, tmp_path):
    moved = (
        f"CREATE SCHEMA vocabulary; GRANT USAGE ON SCHEMA vocabulary TO {USER}",
        "ALTER TABLE concept SET SCHEMA vocabulary",
        "ALTER TABLE concept_ancestor SET SCHEMA vocabulary",
    )
    place = server.load("site", write_site(tmp_path / "site"), *moved)
    drug, hashes = RECORDS | {"where": "quantity > 7.5 or sig = 'daily'"}, set()
    for database in (place | {"vocabulary_schema": "vocabulary"}, {"path": "site"}):
        study = site_study(tmp_path, drug, database=database | {"deaths": True}, other_drugs={})
        extract = extract_for(load_plan(study).values())
        hashes.add(extract.sha256())
        assert not any("daily" in repr(query) for query in extract.queries.values())
    assert len(hashes) == 1


@pytest.mark.parametrize(
    ("address", "words"),
    [
        (lambda server: server.address(password="wrong-" + PASSWORD), "refused the login"),
        (lambda server: server.address(user=USER + "x"), "refused the login"),
        (lambda server: server.address(database="absent"), "no database of that name"),
        (lambda server: server.address() + "?sslmode=require", "could not be reached"),
        (lambda server: f"{USER} {PASSWORD}", "does not hold a connection string"),
        (lambda server: server.address(password=PASSWORD + "%zz"), "percent-encoded"),
        (lambda server: "", f"{VARIABLE} is not set"),
    ],
)
def test_a_failed_login_says_why_and_quotes_no_credential(
    server, tmp_path, monkeypatch, address, words
):
    monkeypatch.setenv(VARIABLE, address(server))
    message = refusal(database_study(tmp_path, on_server(ODD_SCHEMA)))
    assert words in message
    assert PASSWORD not in message
    assert USER not in message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("DROP TABLE drug_era", "no table 'drug_era' in the schema"),
        ("ALTER TABLE person DROP year_of_birth", "no column year_of_birth"),
        ("ALTER TABLE drug_era ALTER drug_era_end_date TYPE timestamptz", "the type DATE"),
        (f"REVOKE SELECT ON person FROM {USER}", "may not read the table"),
        ("DELETE FROM drug_era", "drug_era has no rows"),
        (
            "DELETE FROM concept; UPDATE drug_era SET drug_concept_id = 1",
            "concept 2000000001 is neither",
        ),
    ],
)
def test_what_the_server_lacks_is_named(server, tmp_path, change, words):
    assert words in refusal(database_study(tmp_path, server.load(tmp_path.name, EXAMPLE, change)))


def test_an_end_at_infinity_is_read(server, tmp_path):
    last_day = "(SELECT MAX(observation_period_end_date) FROM observation_period)"
    changes = (
        f"UPDATE drug_era SET drug_era_end_date = 'infinity' WHERE drug_era_end_date >= {last_day}",
        "UPDATE observation_period SET observation_period_end_date = 'infinity' "
        f"WHERE observation_period_end_date = {last_day} AND person_id % 2 = 0",
        "ALTER TABLE drug_era ALTER drug_era_end_date TYPE timestamp",
    )
    folder = with_open_ends(tmp_path / "omop", infinity=False)
    expected = fitted(database_study(tmp_path, folder))
    study = database_study(tmp_path, server.load("endless", folder, *changes))
    assert_same_estimates(expected, fitted(study))
    assert "Periods that end at infinity" in sccs("check", study).stdout


def test_the_user_needs_no_right_beyond_the_columns_that_are_read(server, tmp_path):
    changes = (
        "ALTER TABLE person ADD person_source_value text",
        f"REVOKE SELECT ON concept, person FROM {USER}",
        f"GRANT SELECT ({', '.join(COLUMNS['person'].values())}) ON person TO {USER}",
    )
    expected = fitted(database_study(tmp_path))
    study = database_study(tmp_path, server.load("few_rights", EXAMPLE, *changes))
    assert_same_estimates(expected, fitted(study))
    assert "may not read the table concept" in sccs("check", study).stdout


def calling(function):
    """Makes the query of the drugs call this, once those of the people have been answered."""
    return (
        "ALTER TABLE drug_era RENAME TO eras",
        f"CREATE VIEW drug_era AS SELECT * FROM eras "
        f"WHERE CASE WHEN person_id < 300 THEN true ELSE {function} END",
        f"GRANT SELECT ON drug_era TO {USER}",
    )


def test_a_lost_connection_leaves_no_extract(server, tmp_path, capsys):
    place = server.load("lost", EXAMPLE, *calling("pg_terminate_backend(pg_backend_pid())"))
    plan, out = tmp_path / "plan.json", tmp_path / "out"
    plan.write_text(plan_to_json(load_plan(database_study(tmp_path, place))))
    out.mkdir()
    paths = tmp_path / "log", plan, out / "extract", out / "extraction.json"
    assert pipeline.main("fits.extract", *map(str, paths)) == 2
    assert "connection to the database was lost" in capsys.readouterr().err
    assert list(out.iterdir()) == []


def test_the_transaction_cannot_write(server, tmp_path, monkeypatch):
    place = server.load("writes", EXAMPLE, "CREATE SEQUENCE s", *calling("nextval('s') > 0"))
    monkeypatch.setenv(VARIABLE, server.address("owner"))
    with pytest.raises(SccsError, match="ReadOnlySqlTransaction"):
        extract_for(load_plan(database_study(tmp_path, place)).values())


@pytest.mark.slow
@pytest.mark.ohdsi
@needs_shared
def test_celecoxib_to_a_report_that_holds_no_credential(server, tmp_path):
    (case,) = (
        candidate
        for candidate in ohdsi.reference("omop_studies")["cases"]
        if "celecoxib" in candidate["id"]
    )
    table = {"condition_table": "condition_occurrence"}
    settings = {
        "outcomes": {"GI bleed": 192671},
        "exposure": {"concepts": 1118084, "windows": {"risk": [1, 60]}, "overlap": "ohdsi"},
        "population": {"naive_period": "180 days"},
        "sensitivity": {"defaults": False},
    }
    study = database_study(tmp_path, server.load("eunomia", ohdsi.OMOP) | table, **settings)
    command = [sys.executable, "-c", "from sccs_core.cli import main; main()", "run", study]
    done = subprocess.run([*command, "--renderer=pandoc"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "results/study"
    ours = pd.read_csv(folder / "tables/estimates.csv")
    files = database_study(tmp_path, {"path": str(ohdsi.OMOP)} | table, name="files", **settings)
    assert_same_estimates(ours, fitted(files))
    assert ours["log_ri"][0] == pytest.approx(case["expected"]["estimates"][0]["log_rr"], abs=1e-3)
    assert f"{ours['ri'][0]:.2f}" in (folder / "report.html").read_text("utf-8")
    record = json.loads((folder / "audit/extraction.json").read_text())
    assert record["sha256"] == extract_for(load_plan(files).values()).sha256()

    bundle = tmp_path / "bundle.zip"
    assert sccs("bundle", study, "--results", folder.parent, "--output", bundle).exit_code == 0
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    written += [done.stdout, done.stderr]
    for packed in (folder / "report.docx", bundle):
        with zipfile.ZipFile(packed) as archive:
            written += map(archive.read, archive.namelist())
    for secret in (USER, PASSWORD, f"127.0.0.1:{server.port}"):
        assert not any(secret.encode() in content for content in written)
