"""`covariates`: bands of age and of numbers."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, write_study

from sccs_core import SCCS
from sccs_core.audit.plan.lock import meaning_of
from sccs_core.parsing.dates import day_number
from sccs_core.prepare.cases import load_case_series
from sccs_core.prepare.steps.people.bands import STEP, years_between
from sccs_core.study.plan import PairStudies, load_plan, plan_from_json, plan_to_json

WITH_BIRTH = {"columns": COLUMNS | {"birth": "birth"}}
BY_BAND = {"vax": RISK["vax"] | {"by": "band"}}


def born_on(*births, vax="2021-06-01"):
    days = {"start": "2020-01-01", "end": "2021-12-31", "event": "2021-06-10", "vax": vax}
    return pd.DataFrame({"case": range(len(births)), "birth": births, **days})


def bands_of(folder, table, bands, data=WITH_BIRTH, **settings):
    path = write_study(folder, table, data=data, covariates={"band": bands}, **settings)
    band = load_case_series(load_plan(path)["primary"])[0].covariates["band"]
    return [band.labels[code] for code in band.codes]


def test_an_age_is_the_completed_calendar_years():
    births = [date(1999, 12, 25) + timedelta(day) for day in range(75)]
    days = [
        date(year, 1, 1) + timedelta(day) for year in (1999, 2004, 2039) for day in range(-9, 70)
    ]
    pairs = [(birth, day) for birth in births for day in days]
    expected = [b.year - a.year - ((b.month, b.day) < (a.month, a.day)) for a, b in pairs]
    ages = years_between(*np.array([list(map(day_number, pair)) for pair in pairs]).T)
    assert np.floor(ages).tolist() == expected


@pytest.mark.parametrize(
    ("age_at", "population", "turns_40"),
    [
        ("2020-12-01", {}, "1980-12-01"),
        ("start", {}, "1980-01-01"),
        ("start", {"study_start": "2020-07-01"}, "1980-07-01"),
        ("start", {"naive_period": "31 days", "from_first": "vax"}, "1980-02-01"),
        ("vax", {}, "1981-06-01"),
    ],
)
def test_a_band_starts_on_the_birthday(tmp_path, age_at, population, turns_40):
    table = born_on(turns_40, str(date.fromisoformat(turns_40) + timedelta(1)), "1950-01-01")
    bands = bands_of(tmp_path, table, {"age_at": age_at, "cuts": [40, 65]}, population=population)
    assert bands == ["40 to 64", "under 40", "65 or over"]


def test_the_unexposed_have_a_band_of_their_own(tmp_path):
    table = born_on("1950-01-01", "1950-01-01", vax=["2021-06-01", ""])
    assert bands_of(tmp_path, table, {"age_at": "vax", "cuts": 40}) == [
        "40 or over",
        "never exposed",
    ]


def test_the_band_of_the_unexposed_has_no_windows(tmp_path):
    table = born_on("1950-01-01", "1950-01-01", vax=["2021-06-01", ""])
    bands = {"band": {"age_at": "vax", "cuts": 40}}
    path = write_study(tmp_path, table, data=WITH_BIRTH, covariates=bands, exposures=BY_BAND)
    assert fitted(path)["subgroup"].tolist() == ["band=40 or over"]


def test_an_age_at_exposure_is_refused_where_events_prevent_doses(tmp_path):
    settings = {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}}
    bands = {"band": {"age_at": "vax", "cuts": 40}}
    path = write_study(tmp_path, cases(), covariates=bands, exposures=BY_BAND, **settings)
    assert "the age at vax would then depend" in refusal(path)


@pytest.mark.parametrize(("unit", "fifth_birthday"), [("days", 1826), ("months", 60)])
def test_ages_in_numbers_count_in_the_time_unit(tmp_path, unit, fifth_birthday):
    start = np.array([fifth_birthday - 1, fifth_birthday])
    table = cases(2).assign(start=start, end=start + 50, event=start + 3, vax=start + 2)
    bands = bands_of(tmp_path, table, {"age_at": "start", "cuts": 5}, {"time_unit": unit})
    assert bands == ["under 5", "5 or over"]


def test_a_range_of_ages_lasts_until_the_next_birthday(tmp_path):
    table = born_on("2008-01-02", "2008-01-01", "1990-01-02", "1990-01-01")
    population = {"subgroup": {"band": {"from": 12, "to": 29}}}
    assert bands_of(tmp_path, table, {"age_at": "start"}, population=population) == ["12", "29"]


def test_bands_give_the_estimates_of_a_column_that_holds_them(tmp_path):
    table = cases(200).assign(bmi=np.tile([17, 18.5, 24.9, 25], 50))
    by_hand = table.assign(band=np.tile(["a", "b", "b", "c"], 50))
    bands = {"band": {"column": "bmi", "cuts": [18.5, 25], "labels": ["a", "b", "c"]}}
    settings = {"exposures": BY_BAND, "age": {"cuts": [250], "by": "band"}}
    path = write_study(tmp_path, table, covariates=bands, **settings)
    expected = fitted(write_study(tmp_path, by_hand, "by_hand", **settings))
    assert_same_estimates(expected, fitted(path))
    model = SCCS(table, columns=COLUMNS, covariates=bands, **settings)
    assert set(model.intervals()["band"]) == {"a", "b", "c"}
    sentence = STEP.sentence(load_plan(path)["primary"])
    assert "bmi, in the bands a (under 18.5), b (18.5 to under 25) and c" in sentence


def test_a_blank_number_is_a_fault_only_where_it_matters(tmp_path):
    table, bands = cases(2).assign(bmi=[30, None]), {"column": "bmi", "cuts": 25}
    assert bands_of(tmp_path, table, bands, {}) == ["25 or over", "(blank)"]
    assert bands_of(tmp_path, table, bands, {}, population={"subgroup": {"band": ""}}) == [
        "(blank)"
    ]
    path = write_study(tmp_path, table, covariates={"band": bands}, exposures=BY_BAND)
    assert "a blank covariate" in refusal(path)


def test_each_pair_takes_the_age_at_its_own_exposure_and_the_plan_keeps_it(tmp_path):
    path = write_study(
        tmp_path,
        data={"columns": WITH_BIRTH["columns"] | {"event_type": "type"}, "event_types": {1: "fit"}},
        exposures={"vax": RISK["vax"], "other": RISK["vax"]},
        covariates={"band": {"age_at": "vax", "cuts": 40}, "then": {"age_at": date(2020, 1, 1)}},
        pairs="all",
    )
    plan = load_plan(path)
    studies = PairStudies(plan["primary"])
    assert [studies[pair].covariates["band"].age_at for pair in studies.pairs] == ["vax", "other"]
    assert meaning_of(plan_from_json(plan_to_json(plan))) == meaning_of(plan)


@pytest.mark.parametrize(
    ("bands", "wanted", "message"),
    [
        ({"age_at": "event", "cuts": 40}, None, "selects on the outcome"),
        ({"column": "event", "cuts": 40}, None, "selects on the outcome"),
        ({"age_at": "entry", "cuts": 40}, None, "a date like 2021-03-09, start or vax"),
        ({"age_at": "2020-01-01", "cuts": 40}, None, "needs the date of birth"),
        ({"age_at": "start"}, None, "needs cuts"),
        ({"cuts": 40}, None, "either age_at or column"),
        ({"age_at": "start", "cuts": [40, 40]}, None, "have to rise"),
        ({"age_at": "start", "cuts": [365]}, None, "in years"),
        ({"age_at": "start", "cuts": 40, "labels": ["old"]}, None, "make 2 bands"),
        ({"age_at": "start", "cuts": 40}, "young", "Use 'under 40' or '40 or over'"),
        ({"column": "sex", "cuts": 40}, None, "cannot be read as a number"),
    ],
)
def test_mistakes_are_refused(tmp_path, bands, wanted, message):
    population = {"subgroup": {"band": wanted} if wanted else {}}
    settings = {"covariates": {"band": bands}, "exposures": BY_BAND, "population": population}
    assert message in refusal(write_study(tmp_path, cases(5), **settings))
