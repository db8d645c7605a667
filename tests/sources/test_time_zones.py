"""A time falls on the day that the patient's clock showed, in every format that has times."""

import re
import subprocess

import pandas as pd
import pyreadstat
import pytest
from support import ROOT, assert_same_estimates, cases, fitted, needs_r, refusal, sccs, write_study
from support.database import EXAMPLE, database_study

TIMES = ["start", "end", "event", "vax"]


def dated():
    table = cases()
    for name in TIMES:
        table[name] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table[name], "D")
    return table


def timed(zone):
    """Events just after or just before midnight, where a wrong zone moves the day."""
    table = dated()
    minutes = pd.to_timedelta((table.index % 3).map({0: 0, 1: 30, 2: 23 * 60 + 30}), "min")
    return table.assign(event=(table["event"] + minutes).dt.tz_localize(zone))


def fit_with_fine_windows(folder, table=None, **data):
    """Windows of two days, so that a moved day shows."""
    windows = {f"w{day}": [day, day + 1] for day in range(0, 28, 2)}
    exposures = {"vax": {"start": "vax", "windows": windows}}
    return fitted(write_study(folder, table, data=data, exposures=exposures))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return fit_with_fine_windows(tmp_path_factory.mktemp("dates"), dated())


def test_london_in_winter_keeps_every_event():
    checked = sccs("check", ROOT / "tests/faults/london-winter/study.yaml")
    assert re.search(r"Cases analysed +200 +200 ", checked.stdout)


@pytest.mark.parametrize("zone", ["Europe/London", "Atlantic/Reykjavik", "America/New_York"])
@pytest.mark.parametrize("ending", ["parquet", "feather"])
def test_a_named_zone_gives_its_own_days(tmp_path, expected, zone, ending):
    getattr(timed(zone), f"to_{ending}")(tmp_path / f"x.{ending}")
    assert_same_estimates(expected, fit_with_fine_windows(tmp_path, file=f"x.{ending}"))


@pytest.mark.parametrize(
    "form", ["%F %T%z", "%F %T %Z", "%FT%T%z[Europe/London]", "%F %I:%M %p Europe/London"]
)
def test_text_with_both_of_londons_offsets_is_local(tmp_path, expected, form):
    table = timed("Europe/London")
    table["event"] = table["event"].dt.strftime(form)
    assert_same_estimates(expected, fit_with_fine_windows(tmp_path, table))


def write_transport_file(table, file):
    origin = pd.Timestamp("1960-01-01", tz="UTC")
    table = table.assign(event=(table["event"] - origin).dt.total_seconds())
    pyreadstat.write_xport(table, file, variable_format={"event": "E8601DZ"})


WRITERS = {
    "x.csv": lambda table, file: table.to_csv(file, index=False),
    "x.parquet": lambda table, file: table.to_parquet(file),
    "x.xpt": write_transport_file,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/New_York"])
def test_times_in_utc_need_the_patients_zone(tmp_path, expected, name, zone):
    table = timed(zone)
    WRITERS[name](table.assign(event=table["event"].dt.tz_convert("UTC")), tmp_path / name)
    message = refusal(write_study(tmp_path, data={"file": name}))
    assert "Set data.time_zone" in message
    assert "exclude_faults" not in message
    assert_same_estimates(expected, fit_with_fine_windows(tmp_path, file=name, time_zone=zone))


def test_midnights_in_utc_are_dates_in_any_zone(tmp_path, expected):
    table = dated().assign(event=lambda rows: rows["event"].dt.tz_localize("UTC"))
    found = fit_with_fine_windows(tmp_path, table, time_zone="America/New_York")
    assert_same_estimates(expected, found)


@needs_r
def test_times_of_r_without_a_zone_need_one(tmp_path, expected):
    dated().to_csv(tmp_path / "dates.csv", index=False)
    script = (
        "Sys.setenv(TZ = 'Europe/Berlin'); d <- read.csv('dates.csv'); "
        "d$event <- as.POSIXct(d$event); saveRDS(d, 'x.rds')"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    assert "Set data.time_zone" in refusal(write_study(tmp_path, data={"file": "x.rds"}))
    found = fit_with_fine_windows(tmp_path, file="x.rds", time_zone="Europe/Berlin")
    assert_same_estimates(expected, found)


def test_a_database_folder_takes_the_zone_too(tmp_path):
    (folder := tmp_path / "omop").mkdir()
    for file in EXAMPLE.glob("*.csv*"):
        table = pd.read_csv(file)
        for name in table.filter(like="_date"):
            local = pd.to_datetime(table[name]).dt.tz_localize("Asia/Tokyo")
            table[name] = local.dt.tz_convert("UTC")
        table.to_parquet(folder / f"{file.name.partition('.')[0]}.parquet")
    assert "Set data.time_zone" in refusal(database_study(tmp_path, folder))
    found = fitted(database_study(tmp_path, folder, data={"time_zone": "Asia/Tokyo"}))
    assert_same_estimates(fitted(database_study(tmp_path)), found)


@pytest.mark.parametrize("zone", ["London", "Europe", "../zone"])
def test_an_unknown_zone_is_refused(tmp_path, zone):
    assert "is not a time zone" in refusal(write_study(tmp_path, dated(), data={"time_zone": zone}))
