"""Databases in files: each form of the same tables, their faults, and the checks on them."""

import shutil

import duckdb
import pandas as pd
import pytest
from support import assert_same_estimates, fitted, refusal, sccs
from support.database import BLEED, DRUG, EXAMPLE, database_study, tables_in

from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.diagnostics.run import diagnose
from sccs_core.errors import SccsError
from sccs_core.estimation.formatting import format_data
from sccs_core.sources.omop.extract import DatabaseExtract, extract_for
from sccs_core.study.plan import load_plan


@pytest.fixture
def omop(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "omop")


def extract_of(study):
    return extract_for(load_plan(study).values())


@pytest.mark.parametrize("form", ["parquet", "duckdb", "spreadsheet"])
def test_each_form_gives_the_same_extract(tmp_path, form):
    folder = place = tmp_path / "other"
    folder.mkdir()
    for name, table in tables_in(EXAMPLE).items():
        if form == "parquet":
            table.to_parquet(folder / f"{name.upper()}.parquet")
        elif form == "duckdb":
            with duckdb.connect(place := folder / "cdm.duckdb") as duck:
                duck.from_df(table).create(name)
        else:
            dates = {
                column: pd.to_datetime(table[column])
                for column in table
                if column.endswith("_date")
            }
            written = {"sep": ";", "date_format": "%d.%m.%Y", "encoding": "utf-16", "index": False}
            table.assign(**dates).rename(columns=str.upper).to_csv(
                folder / f"{name}.csv", **written
            )
    expected = extract_of(database_study(tmp_path))
    assert extract_of(database_study(tmp_path, place)).sha256() == expected.sha256()
    conditions = pd.read_csv(EXAMPLE / "condition_era.csv").query("condition_concept_id == @BLEED")
    assert set(expected.parts["person"]["person"]) == set(conditions["person_id"])


def test_a_database_gives_the_estimates_of_the_same_records_as_files(tmp_path):
    periods, events = (
        pd.read_csv(EXAMPLE / f"{name}.csv") for name in ("observation_period", "condition_era")
    )
    rows = events.query("condition_concept_id == @BLEED").merge(periods)
    rows.to_csv(tmp_path / "events.csv", index=False)
    eras = pd.read_csv(EXAMPLE / "drug_era.csv")
    eras[eras["person_id"].isin(rows["person_id"])].to_csv(tmp_path / "eras.csv", index=False)
    (tmp_path / "files.yaml").write_text(
        """
        data:
          file: events.csv
          columns: {case: person_id, event: condition_era_start_date,
                    start: observation_period_start_date, end: observation_period_end_date}
        exposures:
          drug: {table: {file: eras.csv}, start: drug_era_start_date, end: drug_era_end_date,
                 windows: {pre: [-30, -1], on: [1, end]}}
        """
    )
    assert_same_estimates(fitted(tmp_path / "files.yaml"), fitted(database_study(tmp_path)))


def test_a_missing_table_or_an_unknown_id_is_named(omop, tmp_path):
    assert "concept 5 is neither" in refusal(database_study(tmp_path, omop, {"bleed": [BLEED, 5]}))
    assert "concept 6 is neither" in refusal(database_study(tmp_path, omop, None, {"concepts": 6}))
    assert "cohort is missing" in refusal(database_study(tmp_path, omop, {"x": {"cohorts": 1}}))
    assert "no such folder" in refusal(database_study(tmp_path, tmp_path / "absent"))
    assert "not a DuckDB file" in refusal(database_study(tmp_path, omop / "person.csv"))
    pd.read_csv(omop / "drug_era.csv")[:0].to_csv(omop / "drug_era.csv", index=False)
    assert "drug_era has no rows" in refusal(database_study(tmp_path, omop))
    (omop / "drug_era.csv").unlink()
    assert "the table drug_era is missing" in refusal(database_study(tmp_path, omop))


def test_an_unknown_concept_costs_only_its_own_pair(tmp_path):
    study = database_study(tmp_path, outcomes={"bleed": BLEED, "typo": 5}, pairs="all")
    assert "drug and typo: The concept 5 is neither" in refusal(study)
    rows = fitted(study)
    assert rows["status"].tolist() == ["ok", "ok", "bad_input", "bad_input"]
    assert_same_estimates(fitted(database_study(tmp_path)), rows[:2])


def test_a_connection_string_in_the_study_file_is_refused_unquoted(tmp_path):
    place = {"connection_variable": "postgresql://me:hunter2@127.0.0.1/cdm", "release": "1"}
    message = refusal(database_study(tmp_path, place))
    assert "never in the study file" in message
    assert "hunter2" not in message


def test_a_part_of_an_extract_is_not_taken_for_the_whole(tmp_path):
    whole = extract_of(database_study(tmp_path))
    whole.write(tmp_path / "extract")
    assert DatabaseExtract.read(tmp_path / "extract").sha256() == whole.sha256()
    whole.parts["drug_era"][:-1].to_parquet(tmp_path / "extract/drug_era.parquet")
    with pytest.raises(SccsError, match="incomplete"):
        DatabaseExtract.read(tmp_path / "extract")


def test_rarity_is_judged_in_the_whole_database(tmp_path):
    population = {"study_end": "2015-06-30", "sample": 10}
    study = load_plan(database_study(tmp_path, events="first", population=population))["primary"]
    (found,) = diagnose(format_data(study), study, only=["rarity"])["diagnostics"]["value"]
    periods, events = (
        pd.read_csv(EXAMPLE / f"{name}.csv") for name in ("observation_period", "condition_era")
    )
    people = periods.query("observation_period_start_date <= '2015-06-30'")["person_id"]
    events = events.query(
        "condition_concept_id == @BLEED and condition_era_start_date <= '2015-06-30'"
    )
    assert found == events["person_id"].nunique() / people.nunique() > 0.02


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"episodes": "first"},
        {"doses": "separate", "dispensings": {"gap": 150, "grace": 10}},
        {"windows": {"pre": [-200, -1], "early": [0, 150]}, "clip_at_end": True},
    ],
)
def test_the_cross_check_follows_the_options_of_eras(tmp_path, options):
    windows = {"pre": [-200, -1], "on": [1, "end"], "after": ["end+1", "end+300"]}
    exposure = {"windows": windows, "overlap": "ohdsi"} | options
    study = database_study(tmp_path, exposure=exposure, population={"sample": 80})
    table = cross_check(format_data(load_plan(study)["primary"]))
    assert len(table) >= len(exposure["windows"])
    assert table["agrees"].all()


def test_sites_that_differ_in_their_eras_are_not_pooled(tmp_path):
    files = []
    for site, options in {"all": {"concepts": [DRUG]}, "first": {"episodes": "first"}}.items():
        files.append(tmp_path / f"{site}.json")
        study = database_study(tmp_path, exposure=options)
        assert sccs("profile", study, "--site", site, "--output", files[-1]).exit_code == 0
    refused = sccs("pool", *files, "--output", tmp_path)
    assert (refused.exit_code, "drug.episodes" in refused.stderr) == (2, True)


def test_people_who_cannot_be_cases_do_not_make_an_event_rare(omop, tmp_path):
    study = database_study(tmp_path, omop, events="first")
    periods = pd.read_csv(omop / "observation_period.csv")
    strangers = periods.sample(6_000, replace=True, random_state=1)
    strangers["person_id"] = range(10_000, 16_000)
    pd.concat([periods, strangers]).to_csv(omop / "observation_period.csv", index=False)
    study = load_plan(study)["primary"]
    (found,) = diagnose(format_data(study), study, only=["rarity"])["diagnostics"].itertuples()
    assert (found.value < 0.1, found.answer) == (True, "not assessed")
