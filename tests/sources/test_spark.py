"""A real Spark against DuckDB and the reader of files. All tests share one JVM."""

import numpy as np
import pytest
from support import needs_shared, ohdsi, refusal
from support.database import EXAMPLE, database_study, tables_in
from support.site import RECORDS, site_study, write_site
from support.spark import TOKEN, local_spark, needs_spark, stop_serving

from sccs_core.pipeline import __main__ as pipeline
from sccs_core.sources.omop.engines import spark as engine
from sccs_core.sources.omop.extract import extract_for
from sccs_core.sources.spark import session
from sccs_core.study.plan import load_plan, plan_to_json

pytestmark = needs_spark

VARIABLE, SPARK = "TEST_SPARK_ADDRESS", {"engine": "spark"}
ON_SERVER = SPARK | {"connection_variable": VARIABLE, "release": "test 1"}
# Spark would put an environment variable for the first part, if it were let.
ODD_NAME = "${env:HOME} `a\\' \"$1"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with local_spark(tmp_path_factory.mktemp("spark")) as session_and_port:
        yield session_and_port


@pytest.fixture
def spark(running, monkeypatch):
    monkeypatch.setenv(VARIABLE, f"sc://localhost:{running[1]}/;token={TOKEN}")
    return running[0]


def extracted(study):
    return extract_for(load_plan(study).values())


@pytest.fixture(scope="module")
def catalog(running, tmp_path_factory):
    """The example's tables, as the schema global_temp, which all sessions see."""
    folder = tmp_path_factory.mktemp("catalog")
    tables = tables_in(EXAMPLE)
    tables[ODD_NAME] = tables["drug_era"].set_axis(
        [
            name.replace("person_id", "subject_id")
            .replace("drug_concept_id", "cohort_definition_id")
            .replace("drug_era_", "cohort_")
            for name in tables["drug_era"]
        ],
        axis=1,
    )
    for place, (name, table) in enumerate(tables.items()):
        table.to_parquet(file := folder / f"{place}.parquet")
        running[0].read.parquet(str(file)).createOrReplaceGlobalTempView(session.quoted(name))
    return ON_SERVER | {"cdm_schema": "global_temp"}


def test_a_server_gives_the_extract_of_the_example(spark, catalog, tmp_path):
    settings = {"other_drugs": {}, "population": {"study_periods": [["2016-01-01", "2018-06-30"]]}}
    ours, theirs = (extracted(database_study(tmp_path, p, **settings)) for p in (catalog, EXAMPLE))
    assert ours.engine.startswith("Spark 4")
    assert len(ours.parts["drug_era"]) > 300
    assert ours.sha256() == theirs.sha256()
    assert TOKEN not in str(ours.record())


@pytest.mark.ohdsi
@needs_shared
def test_local_spark_gives_the_extract_of_a_folder_of_packed_text(spark, tmp_path):
    place = {"path": str(ohdsi.OMOP), "condition_table": "condition_occurrence"}
    settings = {"outcomes": {"GI bleed": 192671}, "exposure": {"concepts": 1118084}}
    ours, theirs = (
        extracted(database_study(tmp_path, place | choice, **settings)) for choice in (SPARK, {})
    )
    assert (ours.engine[:5], theirs.engine[:6]) == ("Spark", "DuckDB")
    assert ours.sha256() == theirs.sha256()


def test_parts_types_and_odd_files_are_read_as_duckdb_reads_them(spark, tmp_path):
    site = write_site(tmp_path / "site {1}*")
    tables = tables_in(site)
    for name in ("person", "drug_exposure", "condition_era", "observation_period"):
        (site / f"{name}.csv").unlink()
    tables["person"].astype(float).rename(columns=str.upper).to_parquet(site / "person.parquet")
    tables["drug_exposure"].to_parquet(site / "drug_exposure", partition_cols=["drug_concept_id"])
    events = tables["condition_era"].astype({"condition_era_start_date": "datetime64[us]"})
    events.to_parquet(site / "condition_era.pq", use_deprecated_int96_timestamps=True)
    periods = tables["observation_period"].astype(object)
    periods.loc[::7, "observation_period_end_date"] = "infinity"
    periods.to_csv(site / "observation_period.csv", index=False)
    names = tables["concept"].assign(
        concept_name=np.resize(['a "b', "Sjögren", "NA"], len(tables["concept"]))
    )
    names.to_csv(site / "concept.csv", index=False, encoding="cp1252")
    drug = RECORDS | {"where": "quantity > 7.5 or sig = 'daily'"}
    ours, theirs = (
        extracted(site_study(tmp_path, drug, database={"path": site.name} | choice))
        for choice in (SPARK, {})
    )
    assert ours.notes == theirs.notes != ()
    assert ours.sha256() == theirs.sha256()


@pytest.mark.parametrize("row", ["7,8507,19SECRET,1,1", "7,8507,1950,1,1,SECRET"])
def test_a_faulty_file_is_refused_as_for_duckdb(spark, tmp_path, capfd, row):
    site = write_site(tmp_path / "site")
    with (site / "person.csv").open("a") as file:
        print(row, file=file)
    ours, theirs = (
        refusal(site_study(tmp_path, database={"path": "site"} | choice)) for choice in (SPARK, {})
    )
    assert ours == theirs
    assert "SECRET" not in ours + str(capfd.readouterr())


def test_a_name_is_only_a_name_and_a_missing_table_is_named(spark, catalog, tmp_path):
    place = catalog | {"cohort_table": ODD_NAME}
    study = load_plan(database_study(tmp_path, place))["primary"]
    with engine.connect(study.data.database, study.data) as connection:
        assert connection.find("cohort", {}).columns["subject_id"] == "number"
    message = refusal(
        database_study(tmp_path, catalog | {"catalog": "spark_catalog", "cdm_schema": ODD_NAME})
    )
    assert f"no table 'person' in the schema {ODD_NAME!r}" in message


@pytest.mark.parametrize("variable", [None, VARIABLE])
def test_a_failed_task_quotes_no_value(spark, capfd, caplog, variable):
    failing = "SELECT CAST(concat('SEC', 'RET', id) AS INT) FROM range(2)"
    with (
        pytest.raises(session.SccsError, match="CAST_INVALID_INPUT, and nothing") as raised,
        session.open_spark(variable) as opened,
    ):
        opened.sql(failing).toArrow()
    assert "SECRET" not in f"{raised.value} {capfd.readouterr()} {caplog.text}"
    assert raised.value.__suppress_context__


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("sc://localhost:{port}/;token=wrong-{token}", "refused the login"),
        ("sc://localhost:{port}/;token={token};use_ssl=true", "could not be reached"),
        ("sc://localhost:{port}/;token={token}=", "percent-encoded"),
        ("local[1] {token}", "does not hold the address"),
        ("", f"{VARIABLE} is not set"),
    ],
)
def test_a_failed_login_says_why_and_quotes_no_credential(
    running, tmp_path, monkeypatch, capfd, address, words
):
    monkeypatch.setattr(session, "RETRIES", 0)
    monkeypatch.setenv(VARIABLE, address.format(port=running[1], token=TOKEN))
    message = refusal(database_study(tmp_path, ON_SERVER))
    assert words in message
    assert TOKEN not in message + str(capfd.readouterr())


def test_what_is_not_installed_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(session.SccsError, match="needs Java 17 or later, and none is in JAVA_HOME"):
        session._require_java()
    monkeypatch.setattr(session, "find_spec", lambda name: None)
    assert "pip install 'pyspark" in refusal(database_study(tmp_path, ON_SERVER))


def test_a_lost_server_leaves_no_extract(spark, catalog, tmp_path, monkeypatch, capfd):
    """The server stays stopped, so this test is the last."""
    batches = engine.Catalog.batches

    def until_the_cases_are_asked_for(connection, sql):
        if "person IN" in sql:
            stop_serving(spark)
        return batches(connection, sql)

    monkeypatch.setattr(engine.Catalog, "batches", until_the_cases_are_asked_for)
    monkeypatch.setattr(session, "RETRIES", 1)
    plan, out = tmp_path / "plan.json", tmp_path / "out"
    plan.write_text(plan_to_json(load_plan(database_study(tmp_path, catalog))))
    out.mkdir()
    paths = tmp_path / "log", plan, out / "extract", out / "extraction.json"
    assert pipeline.main("fits.extract", *map(str, paths)) == 2
    told = capfd.readouterr().err + paths[0].read_text()
    assert "connection to the Spark server was lost" in told
    assert TOKEN not in told
    assert list(out.iterdir()) == []
