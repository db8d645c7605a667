"""The diagnostics, against a model that is fitted on every single day."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, RISK, cases, write_study

from sccs_core.diagnostics import type_fit
from sccs_core.diagnostics.answers import Rule
from sccs_core.diagnostics.catalogue import DIAGNOSTICS
from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.simulator import Simulator
from sccs_core.study.plan import PRIMARY, load_plan

AGE = {"age": {"cuts": [250]}}


def diagnosed(folder, table, **settings):
    study = load_plan(write_study(folder, table, **settings))[PRIMARY]
    return diagnose(format_data(study), study)


def row_of(results, name):
    return results["diagnostics"].query("diagnostic == @name").iloc[0]


def every_day(table):
    days = table.loc[table.index.repeat(table["end"] - table["start"] + 1)]
    days = days.assign(day=days["start"] + days.groupby("case").cumcount()).reset_index(drop=True)
    return days.assign(
        events=days["day"] == days["event"],
        risk=(days["day"] - days["vax"]).between(0, 27),
        pre=(days["day"] - days["vax"]).between(-30, -1),
        older=days["day"] >= 250,
    )


def poisson(days, *terms):
    """With a fixed effect for each case."""
    cells = days.groupby(["case", *terms])["events"].agg(["sum", "size"]).reset_index()
    design = pd.concat([cells[list(terms)], pd.get_dummies(cells["case"])], axis=1).astype(float)
    family = sm.families.Poisson()
    return sm.GLM(cells["sum"], design, family, exposure=cells["size"].to_numpy()).fit(tol=1e-12)


@pytest.fixture(scope="module")
def table():
    table = cases(150)
    event = table["event"].mask(table["case"] <= 9, table["vax"])
    return table.assign(event=event.mask(table["case"] <= 6, table["end"] - table["case"] + 1))


@pytest.fixture(scope="module")
def results(table, tmp_path_factory):
    return diagnosed(tmp_path_factory.mktemp("plain"), table, **AGE)


@pytest.mark.parametrize(
    ("name", "probe"),
    [("end_probe", "day > end - 30"), ("later_exposure", "day < vax"), ("day_0", "day == vax")],
)
def test_a_probe_is_one_more_term_of_the_model(table, results, name, probe):
    days = every_day(table)
    fit = poisson(days.assign(probe=days.eval(probe)), "risk", "pre", "older", "probe")
    row = row_of(results, name)
    expected = np.exp([fit.params["probe"], *fit.conf_int().loc["probe"]])
    np.testing.assert_allclose(row[["value", "lower", "upper"]].astype(float), expected, rtol=1e-5)
    assert row["observed"] == days.query(probe)["events"].sum()


def test_a_study_without_a_pre_exposure_window_gets_one_for_the_check(table, results):
    fit = poisson(every_day(table), "risk", "pre", "older")
    assert row_of(results, "pre_exposure")["value"] == pytest.approx(math.exp(fit.params["pre"]))


@pytest.mark.parametrize(("name", "within"), [("ends_at_event", 0), ("time_to_end", 90)])
def test_an_excess_is_against_the_fitted_rates(table, results, name, within):
    days, terms = every_day(table), ["risk", "pre", "older"]
    rate = np.exp(days[terms].astype(float) @ poisson(days, *terms).params[terms].astype(float))
    near = days["end"] - days["day"] <= within
    expected = (rate / rate.groupby(days["case"]).transform("sum"))[near].sum()
    row = row_of(results, name)
    assert (row["observed"], row["expected"]) == pytest.approx(
        (days["events"][near].sum(), expected)
    )
    assert row["value"] == pytest.approx((row["observed"] - expected) / len(table))


def test_the_most_influential_case_is_that_of_refitting_without_each(tmp_path):
    table = cases(30, seed=3)
    days, terms = every_day(table), ("risk", "pre", "older")
    whole = poisson(days, *terms).params["risk"]
    changes = {
        case: math.expm1(poisson(days[days["case"] != case], *terms).params["risk"] - whole)
        for case in table["case"]
    }
    found = diagnosed(tmp_path, table, **AGE)["influence"].iloc[0]
    assert abs(found["change"]) == pytest.approx(max(map(abs, changes.values())), rel=1e-4)
    assert found["change"] == pytest.approx(changes[int(found["case_id"])], rel=1e-4)


def test_every_diagnostic_has_a_row_and_a_gap_has_its_reason(results):
    rows = results["diagnostics"]
    assert list(dict.fromkeys(rows["diagnostic"])) == [
        name for name in DIAGNOSTICS if name != "before_unobserved"
    ]
    assert rows[rows["answer"] == "not assessed"]["reason"].str.len().gt(0).all()
    assert "denominators.people" in row_of(results, "rarity")["reason"]
    assert not rows[rows["value"].isna()]["answer"].eq("met").any()


@pytest.mark.parametrize(
    ("limits", "answer"),
    [
        ((0.6, 0.79), "concern"),
        ((1.3, 9), "concern"),
        ((0.7, 1.4), "met"),
        ((1.05, 1.2), "met"),
        ((1.05, 1.5), "not assessed"),
        ((0.3, 1.1), "not assessed"),
        ((math.nan, math.nan), "not assessed"),
    ],
)
def test_a_lack_of_evidence_never_passes(limits, answer):
    assert Rule(1, (0.8, 1.25), (0.5, 2)).answer(*limits)[0] == answer


def test_the_study_file_changes_a_threshold(tmp_path, table, results):
    strict = {"detectable": 1.2, "end_probe": {"days": 10}}
    changed = diagnosed(tmp_path, table, diagnostics=strict, **AGE)
    assert [row_of(tables, "detectable")["answer"] for tables in (results, changed)] == [
        "met",
        "concern",
    ]
    assert row_of(changed, "end_probe")["observed"] == (table["end"] - table["event"] < 10).sum()


@pytest.mark.parametrize(("people", "answer"), [(1_000, "concern"), (2_000, "met")])
def test_rarity_is_the_cases_over_the_people(tmp_path, table, people, answer):
    row = row_of(diagnosed(tmp_path, table, denominators={"people": people}), "rarity")
    assert (row["value"], row["answer"]) == (150 / people, answer)


@pytest.mark.parametrize(("share", "answer"), [(0, "met"), (0.3, "concern")])
def test_heaped_dates_are_found(tmp_path, share, answer):
    table = cases(600).assign(born="2020-01-01")
    day = (pd.Timestamp("2020-01-01") + pd.to_timedelta(table["event"], "D")).dt.day
    moved = (table["event"] - day + 15).clip(table["start"], table["end"])
    table["event"] = table["event"].mask(table["case"] <= share * 600, moved)
    found = diagnosed(tmp_path, table, data={"columns": COLUMNS | {"birth": "born"}})
    assert row_of(found, "heaping")["answer"] == answer


def test_a_risk_that_is_not_constant_in_its_window_is_found(tmp_path):
    wide = {"vax": RISK["vax"] | {"windows": {"risk": [0, 83]}}}
    answers = [
        row_of(diagnosed(tmp_path, cases(1_500), exposures=exposures), "window_shape")["answer"]
        for exposures in (RISK, wide)
    ]
    assert answers == ["met", "concern"]


def test_each_type_is_checked_alone(tmp_path):
    table, typed = cases(300, types=2), {"columns": COLUMNS | {"event_type": "type"}}
    both = diagnosed(tmp_path, table, data=typed, **AGE)["diagnostics"].query("event_type == '2'")
    alone = diagnosed(tmp_path, table.query("type == 2"), **AGE)["diagnostics"]
    np.testing.assert_allclose(both["value"], alone["value"], atol=1e-8)


def test_a_large_study_is_sampled_and_says_so(tmp_path, table, monkeypatch):
    monkeypatch.setattr(type_fit, "MAX_CASES", 60)
    found = diagnosed(tmp_path, table, denominators={"people": 2_000})
    assert found["diagnostic_counts"].query("diagnostic == 'stability'")["observed"].sum() == 60
    assert "seeded sample" in row_of(found, "end_probe")["reason"]
    assert list(row_of(found, "rarity")[["value", "reason"]]) == [150 / 2_000, ""]


def test_a_check_that_crashes_is_not_assessed_and_stops_no_other(tmp_path, monkeypatch, caplog):
    failing = replace(DIAGNOSTICS["stability"], run=lambda *_: 1 / 0)
    monkeypatch.setitem(DIAGNOSTICS, "stability", failing)
    study = load_plan(write_study(tmp_path, cases()))[PRIMARY]
    found = diagnose(format_data(study), study, keep_going=True)
    assert (row_of(found, "stability")["answer"], len(caplog.records)) == ("not assessed", 1)
    assert row_of(found, "detectable")["answer"] == "met"


def test_time_confounding_is_the_change_with_a_term_for_each_month(table, results):
    days = every_day(table)
    firsts = results["diagnostic_counts"].query("diagnostic == 'stability'")["first"][1:]
    months = {f"from {day}": days["day"] >= day for day in firsts}
    before, after = (
        poisson(days.assign(**months), "risk", "pre", "older", *more) for more in ((), months)
    )
    row = row_of(results, "time_confounding")
    assert row["value"] == pytest.approx(math.exp(after.params["risk"] - before.params["risk"]))
    # Where the smaller model holds, the change has the difference of the two variances.
    error = math.sqrt(after.bse["risk"] ** 2 - before.bse["risk"] ** 2)
    assert math.log(row["upper"] / row["value"]) == pytest.approx(1.96 * error, rel=0.3)


def test_a_peak_at_the_age_of_exposure_passes_stability_and_not_time_confounding(tmp_path):
    simulation = {
        "cases": 3000,
        "observation": {"start": 1, "end": 730},
        "exposures": {"vax": {"start": [100, 160]}},
        "events": {"age": {"curve": {80: 1, 145: 1.6, 210: 1}}},
    }
    plan = load_plan(write_study(tmp_path, simulation=simulation))
    data = format_data(plan[PRIMARY], Simulator(plan).tables())
    found = diagnose(data, plan[PRIMARY], only=["stability", "time_confounding"])["diagnostics"]
    assert list(found["answer"] == "concern") == [False, True]


def test_a_window_at_one_age_in_everyone_cannot_be_told_from_age(tmp_path):
    table = cases(150).assign(start=1, end=360, vax=121, event=lambda rows: rows["case"] * 2)
    exposures = {"vax": {"start": "vax", "windows": {"risk": [0, 29]}}}
    row = row_of(diagnosed(tmp_path, table, exposures=exposures), "time_confounding")
    assert row["answer"] == "not assessed"
    assert "cannot be told from the months" in row["reason"]


def test_months_replace_a_seasonal_curve_and_find_a_calendar_peak(tmp_path):
    simulation = {
        "cases": 1500,
        "observation": {"start": "2020-01-01", "end": "2021-12-31"},
        "exposures": {"vax": {"start": ["2020-04-01", "2020-06-30"]}},
        "events": {"season": {"curve": {"15 Jan": 1, "1 Jun": 3}}},
    }
    plan = load_plan(write_study(tmp_path, simulation=simulation, season={"curve": "spline"}))
    tables = Simulator(plan).tables()

    def answer(tables):
        data = format_data(plan[PRIMARY], tables)
        return diagnose(data, plan[PRIMARY], only=["time_confounding"])["diagnostics"]["answer"][0]

    assert answer(tables) != "concern"
    # A third of the events move into the first spring, which no seasonal curve can follow.
    ((file, rows),) = tables.items()
    rows = rows.copy()
    days = np.random.default_rng(0).integers(0, 120, len(rows[::3]))
    rows.loc[::3, "event"] = np.datetime_as_string(np.datetime64("2020-04-01") + days)
    assert answer({file: rows}) == "concern"
