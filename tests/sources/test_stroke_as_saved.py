"""The stroke study's raw tables give the same estimates however they were saved."""

import csv
import os
from decimal import Decimal

import pandas as pd
import pyreadstat
import pytest
import yaml
from support import SHARED, assert_same_estimates, fitted, needs_shared

from sccs_core.study.base import merged

pytestmark = needs_shared
STROKE = SHARED / "whole-studies" / "stroke"
PEOPLE = int(os.environ.get("SCCS_STROKE_PEOPLE", "150"))
"""The study has 2,000."""
DATES = {"crd", "tod", "deathdate", "uts", "lcd", "eventdate", "admidate", "discharged"}


def text(dates, **options):
    return lambda table, path: table.to_csv(path, index=False, date_format=dates, **options)


def with_floats(write):
    """As a program writes whole numbers once one of them has been missing."""
    return lambda table, path: write(retyped(table, "number", float), path)


def retyped(table, kind, dtype):
    return table.astype(dict.fromkeys(table.select_dtypes(kind), dtype))


def stata(table, path):
    """Stata's default type is single precision, in which long identifiers would lose digits."""
    days = dict.fromkeys(DATES.intersection(table), "td")
    numbers = table.select_dtypes("number").columns.difference(["patid"])
    table.astype(dict.fromkeys(numbers, "float32")).to_stata(
        path, write_index=False, convert_dates=days, version=118
    )


def parquet_of_a_database(table, path):
    days = {name: table[name].dt.date for name in DATES.intersection(table)}
    numbers = {
        name: table[name].map(lambda number: Decimal(f"{number:.2f}"))
        for name in table.select_dtypes("number")
    }
    table.assign(**days, **numbers).rename(columns=str.upper).to_parquet(path, row_group_size=500)


FORMS = {
    "continental.csv": text(
        "%d.%m.%Y", sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n"
    ),
    "continental-floats.csv": with_floats(
        text("%d-%m-%Y", sep=";", decimal=",", float_format="%.2f")
    ),
    "american.csv": text("%m/%d/%Y", encoding="utf-8-sig", quoting=csv.QUOTE_ALL),
    "unicode.txt": text("%d %B %Y", sep="\t", encoding="utf-16"),
    "r.csv.gz": with_floats(text("%Y-%m-%d", na_rep="NA")),
    "sas.txt": text("%d%b%Y", sep="|", na_rep="."),
    "sql.csv": text("%Y-%m-%d %H:%M:%S.000", na_rep="NULL"),
    "compact.csv": text("%Y%m%d"),
    "excel.xlsx": lambda table, path: table.to_excel(path, index=False),
    "stata.dta": stata,
    "spss.sav": pyreadstat.write_sav,
    "pandas.parquet": lambda table, path: retyped(table, "number", "category").to_parquet(path),
    "database.parquet": parquet_of_a_database,
}


@pytest.fixture(scope="module")
def tables():
    tables = {}
    for file in [*STROKE.glob("*.txt*"), *STROKE.glob("codes_*.csv")]:
        table = pd.read_csv(file, sep="," if file.suffix == ".csv" else "\t")
        for name in DATES.intersection(table):
            table[name] = pd.to_datetime(table[name], format="%d/%m/%Y")
        tables[file.name] = table
    people = tables["patient.txt.gz"]["patid"].head(PEOPLE)
    return {
        name: table[table["patid"].isin(people)] if "patid" in table else table
        for name, table in tables.items()
    }


def estimates(tables, folder, ending, write):
    study = (STROKE / "study.yaml").read_text()
    for name, table in tables.items():
        saved = f"{name.partition('.')[0]}-{ending}"
        write(table, folder / saved)
        study = study.replace(name, saved)
    # A part of the people is too few for yearly groups of age.
    settings = merged(yaml.safe_load(study), {"age": {"every": 10}} if PEOPLE < 2000 else {})
    settings["exposures"]["antipsychotic"]["level"] = "strength"
    del settings["secondary"]
    (folder / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return fitted(folder / "study.yaml")


@pytest.fixture(scope="module")
def expected(tables, tmp_path_factory):
    return estimates(tables, tmp_path_factory.mktemp("stroke"), ".txt", text("%d/%m/%Y", sep="\t"))


@pytest.mark.parametrize("form", FORMS)
def test_the_estimates_are_the_same(tables, expected, tmp_path, form):
    # Scaled alike, these keep each supply and strength, and gain a decimal mark.
    therapy = tables["therapy.txt.gz"]
    therapy = therapy.assign(qty=therapy["qty"] * 1.25, ndd=therapy["ndd"] * 1.25)
    tables = tables | {"therapy.txt.gz": therapy}
    tables = {name: table.assign(note="café; 1,5 µg") for name, table in tables.items()}
    assert_same_estimates(expected, estimates(tables, tmp_path, form, FORMS[form]))
