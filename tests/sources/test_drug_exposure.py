"""Exposures from `drug_exposure`, held to the same records as files."""

import duckdb
import pandas as pd
import pytest
from support import assert_same_estimates, fitted, refusal, sccs
from support.database import tables_in
from support.fault import copy_of, without_defaults
from support.site import (
    INGREDIENT,
    OTHER,
    RECORDS,
    WEAK,
    as_files,
    on,
    prepared,
    site_study,
    write_site,
)
from support.steps import report_text, stored

from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.omop.extract import DatabaseExtract, extract_for
from sccs_core.study.plan import load_plan

START, END = "drug_exposure_start_date", "drug_exposure_end_date"
FROM_START = {"windows": {"risk": [1, 14]}}
STRENGTH = "case when quantity / days_supply > 1 then 'high' else 'low' end"
DERIVED = {
    "derive": {"Strength": STRENGTH, "days": "quantity / 2"},
    "where": f"sig <> 'as needed' and {START} >= date '2018-02-01'",
    "level": "strength",
    "dispensings": {"duration": "days", "stockpile": True},
}


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


def with_records(tmp_path, *records):
    """The first person's records alone, each with its start, end and days of supply."""
    rows = pd.DataFrame(records, columns=[START, END, "days_supply"], dtype=float)
    rows = rows.assign(person_id=1, drug_concept_id=WEAK).astype({"days_supply": "Int64"})
    rows[START], rows[END] = on(rows[START]), on(rows[END])
    write_site(tmp_path / "site", drug_exposure=lambda _: rows)


def episodes(study):
    series, _ = prepared(study)
    rows = series.exposures["drug"]
    first = series.periods.start[rows.period]
    return list(zip((rows.start - first).tolist(), (rows.end - first).tolist(), strict=True))


def test_a_vaccine_that_has_no_era_is_found_and_the_report_says_where(tmp_path):
    study = without_defaults("omop-drug-exposure", tmp_path)
    run = sccs("check", study)
    assert ["risk", "3", "84"] in [line.split()[:3] for line in run.stdout.splitlines()]
    assert "set exposures.vaccine.drug_table: drug_exposure" in run.stderr
    assert "drug_exposure.csv" in [
        source.file.name for source in load_plan(study)["primary"].sources
    ]
    assert "records in drug_exposure of the concept 900001" in report_text(stored(study))


def test_a_study_of_eras_asks_the_same_of_a_database_with_further_tables(site, tmp_path):
    def extract(folder):
        study = site_study(tmp_path, {"concepts": [INGREDIENT, WEAK]}, database={"path": folder})
        return extract_for(load_plan(study).values()).record()

    write_site(tmp_path / "bare", drug_exposure=None, death=None, concept_ancestor=None)
    assert extract("site") == extract("bare")


def test_a_stated_table_is_the_only_one_that_is_read(tmp_path):
    study = copy_of(
        "omop-drug-exposure", tmp_path, exposures={"vaccine": {"drug_table": "drug_era"}}
    )
    assert not prepared(study)[0].exposures["vaccine"]
    assert not any("exposure" in source.file.name for source in load_plan(study)["primary"].sources)


@pytest.mark.parametrize(
    "rule", [{"gap": 20, "grace": 5}, {"stockpile": True, "duration": "days_supply"}]
)
def test_records_make_the_episodes_of_a_file(site, tmp_path, rule):
    in_file = {"dispensings": {"duration": "days_supply"} | rule}
    files = as_files(tmp_path, in_file | ({} if "duration" in rule else {"end": END}))
    study = site_study(tmp_path, RECORDS | {"dispensings": rule})
    assert_same_estimates(fitted(files), fitted(study))


def test_where_derive_and_level_give_what_pandas_prepares(site, tmp_path):
    def keep(rows):
        rows = rows[(rows["sig"] == "daily") & (rows[START] >= "2018-02-01")]
        is_high = rows["quantity"] > rows["days_supply"]
        return rows.assign(
            strength=is_high.map({True: "high", False: "low"}), days=rows.quantity / 2
        )

    files = fitted(
        as_files(tmp_path, {key: DERIVED[key] for key in ("level", "dispensings")}, keep)
    )
    study = site_study(tmp_path, RECORDS | DERIVED)
    assert_same_estimates(files, fitted(study))
    assert set(files["level"].dropna()) == {"high", "low"}
    assert prepared(study)[1]["Records left out since exposures.drug.where is blank"] > 0


def test_check_shows_the_derived_columns_and_the_filter(site, tmp_path):
    keys = {"derive": {"half": "quantity / 2"}, "where": "sig = 'daily'"}
    shown = " ".join(sccs("check", site_study(tmp_path, RECORDS | keys)).output.split())
    rows = tables_in(site)["drug_exposure"]
    half = rows.loc[rows["sig"] == "daily", "quantity"] / 2
    assert "Steps of drug_exposure exposures.drug.where leaves out" in shown
    assert f"half number {half.min():g} to {half.max():g} 0" in shown


@pytest.mark.parametrize("form", ["parquet", "duckdb", "spreadsheet"])
def test_each_form_of_a_site_gives_the_same_extract(site, tmp_path, form):
    folder = place = tmp_path / "other"
    folder.mkdir()
    for name, table in tables_in(site).items():
        if form == "parquet":
            table.to_parquet(folder / f"{name}.parquet")
        elif form == "duckdb":
            with duckdb.connect(place := folder / "cdm.duckdb") as duck:
                duck.from_df(table).create(name)
        else:
            table.to_csv(folder / f"{name}.csv", sep=";", encoding="utf-16", index=False)
    hashes = set()
    for path in (site, place):
        study = site_study(
            tmp_path, RECORDS | DERIVED, database={"path": str(path), "deaths": True}
        )
        extract_for(load_plan(study).values()).write(tmp_path / "extract")
        hashes.add(DatabaseExtract.read(tmp_path / "extract").sha256())
    assert len(hashes) == 1


def test_a_blank_end_comes_from_the_supply_or_the_declared_rule(tmp_path):
    with_records(tmp_path, (10, 12, 30), (50, None, 5), (100, None, 0), (150, None, None))
    assert "2 rows with no end" in refusal(site_study(tmp_path))
    known = [(10, 12), (50, 54)]
    skip, assume = {"when_missing": "skip"}, {"when_missing": "assume", "assumed_days": 3}
    assert episodes(site_study(tmp_path, RECORDS | {"dispensings": skip})) == known
    assumed = episodes(site_study(tmp_path, RECORDS | {"dispensings": assume}))
    assert assumed == [*known, (100, 102), (150, 152)]
    assert episodes(site_study(tmp_path, RECORDS | FROM_START)) == [*known, (100, 100), (150, 150)]


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        ((10, 9, 0), "exposure_ends_before_start"),
        ((10, None, -1), "exposure_ends_before_start"),
        ((10, 30_000, 5), "placeholder_date"),
        ((None, 9, 5), "missing_exposure_start"),
    ],
)
def test_a_faulty_record_stops_the_study_or_costs_its_person(tmp_path, record, fault):
    with_records(tmp_path, record, (50, 60, 11))
    with pytest.raises(SccsError, match=f"drug_exposure, for drug: 1 row .*{fault}"):
        prepared(site_study(tmp_path))
    series, _ = prepared(site_study(tmp_path, data={"exclude_faults": [fault]}))
    assert 1 not in series.identifiers[series.periods.person]


def test_doses_of_a_vaccine_stay_apart_as_single_days(tmp_path):
    with_records(tmp_path, (10, 39, 30), (31, 60, 30), (31, 20, 0))
    assert episodes(site_study(tmp_path, RECORDS | FROM_START | {"single_days": True})) == [
        (10, 10),
        (31, 31),
    ]
    with_records(tmp_path, (10, 39, 30), (31, 60, 30))
    with pytest.warns(SccsWarning, match="single_days"):
        assert episodes(site_study(tmp_path, RECORDS | FROM_START)) == [(10, 60)]


@pytest.mark.parametrize(("drug", "days"), [({}, 320), (FROM_START | {"single_days": True}, 291)])
def test_a_drug_is_in_use_to_the_end_of_its_last_supply(tmp_path, drug, days):
    with_records(tmp_path, (10, 12, 3), (300, None, 30))
    series, _ = prepared(site_study(tmp_path, RECORDS | drug, population={"while_in_use": "drug"}))
    assert max(series.periods.end - series.periods.start + 1) == days


def test_the_ingredient_of_a_product_is_no_other_drug(site, tmp_path):
    product = {"concepts": WEAK, "drug_table": "drug_exposure"}
    study = site_study(tmp_path, product, other_drugs={})
    assert prepared(study)[0].other_drugs.concepts.tolist() == [OTHER]
    (site / "concept_ancestor.csv").unlink()
    with pytest.warns(SccsWarning, match="other_drugs.exclude"):
        prepared(study)


@pytest.mark.parametrize(
    ("drug", "words"),
    [
        ({"concepts": INGREDIENT, "where": "refills = 0"}, "drug.drug_table: drug_exposure"),
        ({"concepts": INGREDIENT, "level": "sig"}, "drug.drug_table: drug_exposure"),
        (RECORDS | {"where": "days_suply > 1"}, "Did you mean 'days_supply'"),
        (RECORDS | {"where": "refills = 0"}, "no column 'refills'"),
        (RECORDS | {"where": "quantity < 0"}, "leaves none"),
        (RECORDS | {"where": "sig + 1 > 2"}, "exposures.drug.where"),
        (RECORDS | {"where": "quantity / (days_supply - 10) > 0"}, "failed_expression"),
        (RECORDS | {"derive": {"quantity": "2"}}, "Rename it"),
        (RECORDS | {"level": "sig"}, "no value for exposures.drug.level"),
        (RECORDS | {"dispensings": {"duration": "sig"}}, "not a number"),
        (RECORDS | {"join": [{"file": "strengths.csv"}]}, "pick records by concepts"),
        (RECORDS | {"single_days": True}, "a record has no end"),
    ],
)
def test_a_mistake_is_told_with_its_cure(site, tmp_path, drug, words):
    assert words in refusal(site_study(tmp_path, drug))
