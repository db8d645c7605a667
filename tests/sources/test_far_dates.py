"""Dates that were shifted past 2098, and those that are `infinity`."""

import duckdb
import pandas as pd
import pytest
from support import COLUMNS, assert_same_estimates, cases, fitted, refusal, sccs, write_study
from support.database import EXAMPLE, database_study, with_open_ends

# The calendar repeats after this many years.
SHIFT = 400


def dated(year, form="%Y-%m-%d"):
    table = cases().assign(born=year - 1 - pd.Series(range(120)) % 3)
    for name in ("start", "end", "event", "vax"):
        days = pd.Timestamp(year, 1, 1) + pd.to_timedelta(table[name], "D")
        table[name] = days.dt.strftime(form)
    return table


def study_in(folder, year, form="%Y-%m-%d", **data):
    return write_study(
        folder,
        dated(year, form),
        data={"columns": COLUMNS | {"birth": "born"}, "partial_dates": "first"} | data,
        population={"study_end": f"{year + 1}-04-01"},
        calendar={"cuts": [f"{year}-09-01"]},
    )


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d 14:30:00", "%Y%m%d", "%d%b%Y"])
def test_shifted_dates_give_the_same_estimates(tmp_path, form):
    expected = fitted(study_in(tmp_path, 2020))
    assert_same_estimates(expected, fitted(study_in(tmp_path, 2180, form, latest_year=2214)))


def test_without_the_setting_far_dates_are_refused_and_the_setting_is_named(tmp_path):
    assert "set data.latest_year" in refusal(write_study(tmp_path, dated(2180)))
    assert "2181-04-01 is after 2098" in refusal(study_in(tmp_path, 2180))
    table = dated(2180).assign(end="9999-12-31")
    assert "placeholder" in refusal(write_study(tmp_path, table, data={"latest_year": 2214}))


def test_a_shifted_database(tmp_path):
    (folder := tmp_path / "omop").mkdir()
    for file in EXAMPLE.glob("*.csv*"):
        table = pd.read_csv(file, dtype=str)
        for name in table.filter(regex="_date$|^year_of_birth$"):
            table[name] = (table[name].str[:4].astype(int) + SHIFT).astype(str) + table[name].str[
                4:
            ]
        table.to_csv(folder / file.name, index=False)
    assert "set data.latest_year" in refusal(database_study(tmp_path, folder))
    settings = {"population": {"exclude_deaths_within": 60}}
    found = fitted(database_study(tmp_path, folder, data={"latest_year": 2450}, **settings))
    assert_same_estimates(fitted(database_study(tmp_path, **settings)), found)


def test_an_end_at_infinity_is_the_last_day_of_the_database(tmp_path):
    expected = fitted(database_study(tmp_path, with_open_ends(tmp_path / "dated", infinity=False)))
    folder = with_open_ends(tmp_path / "endless", infinity=True)
    with duckdb.connect(tmp_path / "cdm.duckdb") as duck:
        for file in folder.iterdir():
            duck.execute(f"CREATE TABLE {file.stem} AS FROM '{file}'")
    for place in (folder, tmp_path / "cdm.duckdb"):
        study = database_study(tmp_path, place)
        assert_same_estimates(expected, fitted(study))
        assert "Periods that end at infinity" in sccs("check", study).stdout


def test_infinity_in_a_data_file_is_a_placeholder(tmp_path):
    table = dated(2020)
    table.loc[3, "end"] = "infinity"
    assert "1 row with a placeholder" in refusal(write_study(tmp_path, table))


def test_a_far_time_of_spark_does_not_wrap_around(tmp_path):
    table = dated(2020)
    table["vax"] = table["vax"].mask(table.index == 3, "2600-01-01").astype("datetime64[us]")
    table.to_parquet(tmp_path / "x.parquet", use_deprecated_int96_timestamps=True)
    assert "1 row with a placeholder" in refusal(write_study(tmp_path, data={"file": "x.parquet"}))
