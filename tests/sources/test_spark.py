"""A real Spark against DuckDB and the reader of files. All tests share one JVM."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from support import (
    COLUMNS,
    SHARED,
    assert_same_estimates,
    fitted,
    needs_shared,
    ohdsi,
    refusal,
    write_study,
)
from support.database import EXAMPLE, database_study, tables_in
from support.site import RECORDS, site_study, write_site
from support.spark import TOKEN, local_spark, needs_spark, stop_serving

from sccs_core.audit.runs.manifest import roles_of
from sccs_core.errors import SccsError
from sccs_core.pipeline import __main__ as pipeline
from sccs_core.prepare.cases import load_case_series
from sccs_core.sources.expressions.shaping import Shaper
from sccs_core.sources.extracts import extract_of, stored_extract
from sccs_core.sources.omop.engines import spark as engine
from sccs_core.sources.omop.extract import extract_for
from sccs_core.sources.spark import session
from sccs_core.sources.spark.conditions import Answer, Conditions
from sccs_core.sources.spark.request import Use
from sccs_core.sources.spark.table import SparkTable, parts_of
from sccs_core.sources.tables import PEOPLE_WITHOUT_EVENTS, stored_for
from sccs_core.study.expressions.calls import FUNCTIONS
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
    assert ours.partition("Error")[2] == theirs.partition("Error")[2] != ""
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


CONDITIONS = [
    "qty / ndd > 13.9",
    "qty / nullif(ndd, 0) between 1 and 28 or code = '007'",
    "not (day + qty % 7 < '2018-01-01' and code in ('7', 'a''\\${x}'))",
    "greatest(day, day_2) - least(day, day_2) > 300 and supply is not null",
    "(coalesce(qty, 1) > 2 or ifnull(ndd, 0) = nvl(ndd, 1)) and if(qty > 1, 'a', 'b') = 'a'",
    "abs(qty) + sign(qty) + round(qty) + floor(qty) + ceil(qty) + ceiling(qty) + trunc(qty) > 3",
    "mod(qty, 3) + sqrt(qty) + power(qty, 2) + pow(2, qty) + exp(qty) + ln(qty) + log10(qty) > 9",
    "length(upper(code) || lower(code) || trim(code, '0') || ltrim(code, '0') || rtrim(code)) > 9",
    "concat(lpad(code, 4, '0'), rpad(code, 4, '0'), left(code, 1), right(code, 1)) like '00%7'",
    "substr(code, 2) = substring(replace(code, '0', ''), 1) or split_part(code, '0', 2) ilike 'B%'",
    "strpos(code, '7') + instr(code, '0') + position('a' in code) > 3",
    "starts_with(code, '0') and not ends_with(code, '0') and contains(code, '7') and qty > 0",
    r"regexp_matches(code, '^\d+$') and cast(regexp_extract(code, '[1-9]\d*') as integer) = 7",
    "year(day) + quarter(day) + month(day) + day(day) + dayofyear(day) + isoyear(day) > 4200",
    "week(day) + isodow(day) + extract(month from day) + date_part('day', day) > 50",
    "make_date(2018, 2, qty) < last_day(date_trunc('month', day + interval 1 year))",
    "date_diff('year', day, day_2) + datediff('month', day, day_2) > date_sub('week', day, day_2)",
    "strptime(cast(day_2 + 0 as text), '%Y-%m-%d') > '2018-01-01' and region = 'north'",
    'case when qty > 1 then day_2 end is distinct from day and "a.b `c`" is true',
]


def raw_rows(count=150):
    draw = np.random.default_rng(1)

    def some(*values):
        return [values[place] for place in draw.integers(len(values), size=count)]

    def days():
        return pd.Timestamp("2016-01-01") + pd.to_timedelta(draw.integers(2000, size=count), "D")

    return pd.DataFrame(
        {
            "case": np.arange(count) // 3,
            "qty": some("0", "1", "2,5", "28", "-3", "31", "NA", None, "unknown", "x"),
            "ndd": np.array(some(0, 0.1, 2, np.nan), np.float32),
            "code": some("007", "7", "0071", "070", "a'\\${x}", "0b7a", " 7 ", "", None),
            "day": days().strftime("%d/%m/%Y").where(some(*[True] * 9, False), some("2017", "")),
            "day_2": days().astype("datetime64[ns]").tz_localize("Asia/Tokyo"),
            "a.b `c`": some(True, False, None),
            "site": some("01", "1", "2"),
            "none": None,
        }
    )


def test_every_function_picks_the_rows_that_it_picks_in_a_file(spark, tmp_path):
    assert {name for text in CONDITIONS for name in re.findall(r"(\w+)\(", text)} == set(FUNCTIONS)
    raw_rows().to_parquet(file := tmp_path / "rows.parquet")
    (tmp_path / "sites.csv").write_text("site,region\n01,north\n1,south\n")
    steps = {"join": {"file": "sites.csv", "by": "site"}, "derive": {"supply": "qty * ndd"}}
    data = steps | SPARK | {"file": file.name, "missing_values": "unknown"}
    study = load_plan(write_study(tmp_path, data=data))["primary"]
    names = list(raw_rows())
    shaper = Shaper(
        study.data, "data", None, study, stored_for(study.data, [*names, "region"], study, None)
    )
    with session.open_spark(None) as opened:
        table = SparkTable(opened, parts_of(file), names, "case")
        conditions = Conditions(table)
        uses = (
            Use(study.data.replace(where=text), "data", study, "case", []) for text in CONDITIONS
        )
        answers = ", ".join(map(conditions.where, uses))
        sql = f"SELECT {answers} FROM {conditions.source(table.view)} ORDER BY place"
        given = np.array(opened.sql(sql).collect()).T
        fetched = table.of_rows(
            opened.sql(f"SELECT *, 1L AS stands_for FROM {table.view}").toArrow(), True
        )
    for text, ours in zip(CONDITIONS, given, strict=True):
        field = shaper.condition(text, "where")
        expected = [
            Answer.IN_DOUBT if fault else Answer[value.upper() or "BLANK"]
            for value, fault in zip(field.column.values, field.faults, strict=True)
        ]
        assert ours.tolist() == [expected[code] for code in field.column.codes], text
        assert {Answer.TRUE, Answer.FALSE} <= set(ours), text
    assert set(given.flat) == set(Answer)
    for name, column in shaper.table.columns.items():
        ours = fetched.table.columns[name]
        assert (ours.values, ours.codes.tolist()) == (column.values, column.codes.tolist())


def as_parquet(study, **data):
    """The study on Spark, with each table of people as Parquet, and one as parts in folders."""
    text = study.read_text()
    for file in study.parent.glob("*.txt.gz"):
        table = pd.read_csv(file, sep="\t")
        name = file.name.replace(".txt.gz", "" if "prodcode" in table else ".parquet")
        if "prodcode" in table:
            table["half"] = table.index * 2 // len(table)
        table.to_parquet(file.parent / name, partition_cols=["half"] if "half" in table else None)
        text = text.replace(file.name, name)
    settings = yaml.safe_load(text)
    settings["data"] |= SPARK | data
    (path := study.with_name("on-spark.yaml")).write_text(yaml.safe_dump(settings, sort_keys=False))
    return path


@needs_shared
def test_the_stroke_study_is_that_of_its_files(spark, tmp_path):
    folder = tmp_path / "stroke study"
    shutil.copytree(SHARED / "whole-studies/stroke", folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    files = folder / "study.yaml"
    assert_same_estimates(fitted(files), fitted(as_parquet(files)))


def population(folder, people=300):
    """A fifth have the event. Each table has its own way to write the identifiers."""
    draw, case = np.random.default_rng(2), np.arange(people) + 10_000_000

    def dates(count):
        days = pd.Timestamp("2016-01-01") + pd.to_timedelta(draw.integers(700, size=count), "D")
        return days.strftime("%d/%m/%Y")

    rows, who = 6 * people, np.repeat(case, 6)
    tables = {
        "people": {"case": case, "start": "2016-01-01", "end": "2017-12-31", "sex": case % 7},
        "deaths": {"id": [f"{n}.0 " for n in case[::2]], "died": "2019-01-01"},
        "events": {
            "case": case.astype(float),
            "event": dates(people),
            "code": draw.choice(
                ["I63", "I64", "i63", "J1", "J2"], people, p=[0.1] * 3 + [0.35] * 2
            ),
        },
        "drugs": {
            "case": who.astype(str),
            "given": dates(rows),
            "product": draw.choice(["007", "7", "08", "9"], rows),
            "qty": draw.choice([0, 28, 56, np.nan], rows),
        },
    }
    (folder / "drugs.parquet").mkdir()
    drugs = pd.DataFrame(tables.pop("drugs"))
    for number, part in enumerate((drugs[:0], drugs[:700], drugs[700:])):
        part.to_parquet(folder / f"drugs.parquet/part {number}%.parquet", index=False)
    drugs.to_parquet(folder / "all.parquet")
    for name, columns in tables.items():
        pd.DataFrame(columns).to_parquet(folder / f"{name}.parquet")
    (folder / "products.csv").write_text("product,kind\n007,tablet\n7,cream\n08,tablet\n")


def population_study(folder, data, unmatched="blank", where="kind = 'tablet' and qty > 0"):
    join = {"file": "products.csv", "by": "product", "unmatched": unmatched}
    table = {"file": "drugs.parquet" if data else "all.parquet", "join": join, "where": where}
    data = data | {
        "file": "people.parquet",
        "join": {"file": "deaths.parquet", "by": {"case": "id"}, "unmatched": "blank"},
        "where": "sex > 0",
        "event_table": {"file": "events.parquet"},
        "columns": COLUMNS | {"event_type": "code", "death": "died"},
        "event_codes": {"stroke": ["I63", "I64"]},
    }
    drug = {"table": table, "start": "given", "windows": {"risk": [0, 60]}}
    return write_study(folder, data=data, exposures={"drug": drug}, report={"describe": ["sex"]})


def cases_and_attrition(study, extract=None):
    series, attrition = load_case_series(load_plan(study)["primary"], extract)
    arrays = (series.periods, series.events, series.exposures["drug"])
    days = [getattr(rows, name, None) for rows in arrays for name in ("start", "end", "day")]
    return repr([None if day is None else day.tolist() for day in days]), attrition.replace(
        "all.parquet", "drugs.parquet", regex=True
    )


def test_rows_that_stay_behind_are_counted_and_the_extract_is_kept(spark, tmp_path):
    population(tmp_path)
    cases, attrition = cases_and_attrition(population_study(tmp_path, {}))
    study = population_study(tmp_path, SPARK | {"connection_variable": VARIABLE})
    extract_of(load_plan(study)).write(tmp_path / "extract")
    extract = stored_extract(tmp_path / "extract")
    drugs = extract.tables["drugs.parquet"].table
    assert len(drugs.row_numbers) < 500
    assert drugs.count() == 1_800
    assert cases_and_attrition(study, extract)[0] == cases
    pd.testing.assert_frame_equal(cases_and_attrition(study, extract)[1], attrition)
    roles = roles_of(study, load_plan(study))
    assert roles["data/drugs.parquet/part 2%.parquet"][0] == "database"
    assert roles["data/products.csv"][0] == "data"
    (tmp_path / "extract/0.json").write_text("{}")
    with pytest.raises(SccsError, match="incomplete or was changed"):
        stored_extract(tmp_path / "extract")


def test_only_the_cases_are_fetched_and_give_the_same_series(spark, tmp_path):
    population(tmp_path)
    cases, attrition = cases_and_attrition(population_study(tmp_path, {}))
    study = population_study(tmp_path, SPARK | {"only_cases": True})
    extract = extract_of(load_plan(study))
    ours, steps = cases_and_attrition(study, extract)
    assert ours == cases
    assert steps.iloc[-1].tolist() == attrition.iloc[-1].tolist()
    # Those with a code that narrowly misses the list come too, so that the attrition tells of it.
    others = pd.read_parquet(tmp_path / "events.parquet")["code"].str.startswith("J").sum()
    assert dict(zip(steps["step"], steps["records"], strict=True))[PEOPLE_WITHOUT_EVENTS] == others
    assert len(extract.tables["people.parquet"].table.row_numbers) == 300 - others
    assert len(extract.tables["deaths.parquet"].table.row_numbers) < 60


def test_faults_are_told_by_the_rows_of_the_whole_table(spark, tmp_path):
    population(tmp_path)
    messages = [
        refusal(population_study(tmp_path, data, "stop", "kind = 'tablet' and 1 / qty > 0"))
        for data in (SPARK, {})
    ]
    messages = [message.partition("Error")[2] for message in messages]
    assert messages[0] == messages[1].replace("all.parquet", "drugs.parquet")
    assert "a division by zero" in messages[0]
    assert "is not in" in messages[0]


def test_parts_that_differ_are_refused(spark, tmp_path):
    population(tmp_path)
    pd.DataFrame({"case": ["1"]}).to_parquet(tmp_path / "drugs.parquet/part 3.parquet")
    assert "is not in every part" in refusal(population_study(tmp_path, SPARK))


@pytest.mark.parametrize("variable", [None, VARIABLE])
def test_a_failed_task_quotes_no_value(spark, capfd, caplog, variable):
    failing = "SELECT CAST(concat('SEC', 'RET', id) AS INT) FROM range(2)"
    with (
        pytest.raises(SccsError, match="CAST_INVALID_INPUT, and nothing") as raised,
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
    with pytest.raises(SccsError, match="needs Java 17 or later, and none is in JAVA_HOME"):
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
