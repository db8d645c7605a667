"""Simulated extracts against chances that are worked out here, day by day."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import COLUMNS, assert_distributed, write_study

from sccs_core.simulation.process import by_age
from sccs_core.simulation.scenario import Scenario
from sccs_core.simulation.simulator import Simulator
from sccs_core.study.plan import load_plan
from sccs_core.study.sections.time import Age

DAYS = np.arange(1, 61)
WINDOW = {"vax": {"start": "vax", "windows": {"risk": [0, 9]}}}
ON_DAY_21 = {"vax": {"start": 21}}
DAILY = 365.25


def effect(ratio):
    return {"effects": {"vax": {"windows": {"risk": ratio}}}}


def between(first, last, ratio):
    return np.where((first <= DAYS) & (last >= DAYS), ratio, 1.0)


def assert_count(observed, expected, variance=None):
    assert abs(observed - expected) < 3.5 * math.sqrt(variance or expected)


@pytest.fixture
def simulated(tmp_path):
    def table(simulation, **study):
        simulation = {"observation": {"start": 1, "end": 60}} | simulation
        path = write_study(tmp_path, simulation=simulation, **{"exposures": WINDOW} | study)
        return next(iter(Simulator(load_plan(path)).tables().values()))

    return table


def days_of(column):
    return column.to_numpy(dtype=int)


def test_overlapping_doses_and_age_groups(simulated):
    exposures = {"vax": {"start": ["a", "b"], "windows": {"pre": [-3, -1], "risk": [0, 9]}}}
    effects = {"vax": {"windows": {"pre": 0.5, "risk": [4, 2]}}}
    table = simulated(
        {
            "cases": 20_000,
            "exposures": {"vax": {"start": 21, "gap": 6}},
            "events": {"effects": effects, "age": {"groups": [1, 3]}},
        },
        exposures=exposures,
        age={"cuts": [25]},
    )
    assert len(table) == table["case"].nunique() == 20_000
    weights = between(18, 20, 0.5) * between(21, 26, 4) * between(27, 36, 2) * between(25, 60, 3)
    assert_distributed(days_of(table["event"]), 1, weights)


def test_curves_of_age_and_exposure(simulated):
    # Points on a line give that line.
    events = {"age": {"curve": {11: 1, 41: 4}}, "effects": {"vax": {"curve": {0: 6, 5: 4, 10: 2}}}}
    table = simulated({"cases": 20_000, "exposures": ON_DAY_21, "events": events})
    weights = np.clip(1 + (DAYS - 11) / 10, 1, 4) * between(21, 31, 6 - 0.4 * (DAYS - 21))
    assert_distributed(days_of(table["event"]), 1, weights)


def test_a_few_points_follow_a_falling_exponential(tmp_path):
    def baseline(day):
        return 5 * np.exp(-0.003 * day) + 2

    points = {day: float(baseline(day)) for day in range(0, 501, 100)}
    path = write_study(tmp_path, simulation={"events": {"age": {"curve": points}}})
    days = np.arange(1, 501)
    scenario = Scenario(load_plan(path))
    found = by_age(scenario.risks["all"].age, scenario.study.age or Age(), days)
    np.testing.assert_allclose(found, baseline(days), rtol=0.002)


def test_a_lasting_exposure_and_its_washout(simulated):
    windows = {"risk": [0, "end"], "washout": ["end+1", "end+5"]}
    table = simulated(
        {
            "cases": 10_000,
            "exposures": {"vax": {"start": 11, "duration": 7, "episodes": 2, "gap": 13}},
            "events": {"effects": {"vax": {"windows": {"risk": 3, "washout": 2}}}},
        },
        exposures={"vax": {"start": "from", "end": "to", "windows": windows}},
    )
    assert set(zip(table["from"], table["to"], strict=True)) == {(11, 17), (30, 36)}
    weights = between(11, 17, 3) * between(18, 22, 2) * between(30, 36, 3) * between(37, 41, 2)
    assert_distributed(days_of(table.drop_duplicates("case")["event"]), 1, weights)


def test_seasons_follow_the_calendar_whatever_the_birth(simulated):
    year = {"cases": 6000, "observation": {"start": "2021-01-01", "end": "2021-12-31"}}
    study = {"data": {"columns": COLUMNS | {"birth": "born"}}, "season": {"cuts": ["Mar", "Dec"]}}
    table = simulated(year | {"events": {"season": {"groups": [1, 3]}}}, **study)
    months = pd.date_range("2021-01-01", "2021-12-31").month
    days = pd.to_datetime(table["event"]).dt.day_of_year.to_numpy()
    assert table["born"].nunique() > 300
    assert_distributed(days, 1, np.where(months.isin([12, 1, 2]), 3.0, 1))

    curve = {"curve": {"1 Feb": 5, "2 Aug": 1}}
    table = simulated(year | {"events": {"season": curve}}, **study)
    # Between a peak and a trough the curve is the cubic with level ends.
    way = np.interp(np.arange(1, 366), [-151, 32, 214, 397], [0, 1, 0, 1])
    days = pd.to_datetime(table["event"]).dt.day_of_year.to_numpy()
    assert_distributed(days, 1, 1 + 4 * (3 * way**2 - 2 * way**3))


def test_cases_are_drawn_in_proportion_to_their_risk(simulated):
    table = simulated(
        {
            "cases": 10_000,
            "exposures": {"vax": {"start": 21, "share": 0.2}},
            "covariates": {"sex": {"F": 0.4, "M": 0.6}},
            "events": effect(13) | {"covariates": {"sex": {"F": 3}}},
        }
    )
    assert_count(table["vax"].notna().sum(), 10_000 * 0.2 * 180 / (0.2 * 180 + 0.8 * 60))
    assert_count((table["sex"] == "F").sum(), 10_000 * 1.2 / 1.8)


@pytest.mark.parametrize("size", ["people", "cases"])
def test_recurrent_events_of_two_types(simulated, size):
    types = {"a": {"rate": 0.01 * DAILY}, "b": {"rate": 0.005 * DAILY}}
    table = simulated(
        {size: 10_000, "types": types}, data={"columns": COLUMNS | {"event_type": "t"}}
    )
    # A day holds one event at most.
    law = stats.binom(60, -math.expm1(-0.015))
    cases = table["case"].nunique()
    assert_count(cases, 10_000 * (law.sf(0) if size == "people" else 1))
    counts = np.minimum(table["case"].value_counts().to_numpy(), 4)
    assert_distributed(counts, 1, np.append(law.pmf([1, 2, 3]), law.sf(3)))
    assert_count((table["t"] == "b").sum(), len(table) / 3)


def test_exposure_times_are_uniform_or_exponential(simulated):
    assert_distributed(days_of(simulated({"cases": 5000})["vax"]), 1, np.ones(60))
    table = simulated({"cases": 5000, "exposures": {"vax": {"start": {"min": 1, "mean_wait": 30}}}})
    assert_distributed(days_of(table["vax"].dropna()), 1, np.exp(-DAYS / 30))
    assert_count(table["vax"].isna().sum(), 5000 * math.exp(-2))


def test_contraindication_also_removes_the_later_risk(simulated):
    events = effect(10) | {"rate": 0.01 * DAILY}
    violations = {"contraindication": 1}
    table = simulated(
        {"people": 20_000, "exposures": ON_DAY_21, "events": events, "violations": violations}
    )
    early = table.groupby("case")["event"].transform("min") < 21
    assert list(table["vax"].isna()) == list(early)
    in_window, barred = table["event"].between(21, 30), table["case"][early].nunique()
    assert_count(barred, 20_000 * -math.expm1(-0.2))
    assert_count((in_window & early).sum(), barred * 10 * -math.expm1(-0.01))
    assert_count((in_window & ~early).sum(), (20_000 - barred) * 10 * -math.expm1(-0.1))


def test_a_delayed_exposure_takes_its_risk_along(simulated):
    events = effect(10) | {"rate": 0.01 * DAILY}
    violations = {"delayed_exposure": {"days": 10}}
    table = simulated(
        {"people": 20_000, "exposures": ON_DAY_21, "events": events, "violations": violations}
    )
    since = (table["event"] - table["vax"]).astype(float)
    assert not since.between(-10, -1).any()
    once = table["vax"].fillna(0) == 31
    people = table["case"][once].nunique()
    assert_count(people, 20_000 * -math.expm1(-0.1) * math.exp(-0.1))
    assert_count((once & since.between(0, 9)).sum(), people * 10 * -math.expm1(-0.1))


def test_death_ends_events_and_doses_but_not_the_planned_observation(simulated):
    data = {"columns": COLUMNS | {"death": "died"}}
    common = {"cases": 5000, "events": {"rate": 0.02 * DAILY}}
    table = simulated(common | {"violations": {"death": {}}}, data=data)
    assert (table["died"] == table["event"]).all()
    assert (table["end"] == 60).all()
    assert not (table["vax"] > table["died"]).any()
    assert_distributed(days_of(table["event"]), 1, np.exp(-0.02 * DAYS))

    death = {"share": 0.5, "days": [1, 20]}
    table = simulated({"cases": 5000, "violations": {"death": death}}, data=data)
    assert table["died"].max() == 60
    early = table[table["event"] <= 40]
    assert_count(early["died"].notna().sum(), len(early) / 2)
    assert_distributed(days_of((early["died"] - early["event"]).dropna()), 1, np.ones(20))


def test_beside_a_flag_for_early_ends_the_end_is_the_actual_one(simulated):
    simulation = {"violations": {"death": {"share": 0.5, "days": [1, 20]}}}
    planned = simulated(simulation, data={"columns": COLUMNS | {"death": "died"}})
    actual = simulated(simulation, data={"columns": COLUMNS | {"ended_early": "early"}})
    assert list(actual["end"]) == list(planned["died"].fillna(60))
    assert list(actual["early"]) == list(planned["died"].notna())


def test_recurrences_come_in_chains(simulated):
    table = simulated({"cases": 5000, "violations": {"recurrence": {"share": 0.4, "days": [2, 4]}}})
    gaps = table.groupby("case")["event"].diff().dropna()
    assert_distributed(days_of(gaps), 2, np.ones(3))
    early = table.groupby("case")["event"].agg(["min", "size"]).query("min <= 40")
    assert_distributed(np.minimum(early["size"].to_numpy(), 3), 1, np.array([0.6, 0.24, 0.16]))


def test_a_competing_event_removes_what_comes_after_it(simulated):
    cohort = {"people": 40_000, "events": {"share": 0.5}}
    assert len(simulated(cohort)) == 20_000
    competing = {"share": 0.5, "covariates": {"sex": {"F": 7, "M": 3}}}
    cohort |= {"covariates": {"sex": {"F": 0.5, "M": 0.5}}}
    table = simulated(cohort | {"violations": {"competing_event": competing}})
    for sex, chance in {"F": 0.7, "M": 0.3}.items():
        days, survival = days_of(table["event"][table["sex"] == sex]), 1 - chance * (DAYS - 1) / 60
        assert_distributed(days, 1, survival)
        assert_count(len(days), 10_000 * survival.mean())
