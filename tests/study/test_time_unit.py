"""Studies whose times count in weeks or months."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from sccs_core import SCCS, SccsError
from sccs_core.study.plan import load_plan, pair_plan, plan_from_json, plan_to_json
from sccs_core.study.sections.pairs import pairs_of
from sccs_core.study.units import TimeUnit
from tests.support.steps import report_text, stored

DAYS_IN = {"weeks": 7, "months": 30.4375}
COLUMNS = {"case": "id", "start": "first", "end": "last", "event": "onset"}
WINDOWS = {"before": [-4, -1], "risk": [0, 11]}


def cases(count=120):
    generator = np.random.default_rng(3)
    dose, onset = generator.integers(15, 80, count), generator.integers(1, 105, count)
    onset[::4] = dose[::4] + generator.integers(0, 12, len(dose[::4]))
    death = np.where(np.arange(count) % 3, np.nan, onset + generator.geometric(0.1, count))
    table = pd.DataFrame({"id": range(count), "onset": onset, "dose": dose, "death": death})
    table["death"] = table["death"].where(table["death"] < 104)
    again = table[1:20:3].assign(onset=lambda rows: rows["onset"] % 100 + 1)
    return pd.concat([table, again]).assign(first=1, last=104, supply=28)


def study(unit, table=None, exposure=(), **settings):
    exposures = {"jab": {"start": "dose", "windows": WINDOWS, **dict(exposure)}}
    table = cases() if table is None else table
    settings = {"columns": COLUMNS, "exposures": exposures} | settings
    return SCCS(table, time_unit=unit, **settings)


def written(folder, unit, **settings):
    cases().to_csv(folder / "cases.csv", index=False)
    data = {"file": "cases.csv", "columns": COLUMNS | {"death": "death"}, "time_unit": unit}
    settings = {
        "data": data,
        "exposures": {"jab": {"start": "dose", "windows": WINDOWS}},
    } | settings
    (folder / "study.yaml").write_text(yaml.safe_dump(settings))
    return folder / "study.yaml"


@pytest.mark.parametrize("unit", DAYS_IN)
def test_the_same_numbers_give_the_same_estimates_and_person_time_in_days(unit):
    settings = {"age": {"cuts": [30, 60]}, "episode_gap": 2}
    settings["exposure"] = {"dispensings": {"duration": "supply"}, "windows": {"on": [0, "end"]}}
    coarse, daily = study(unit, **settings), study("days", **settings)
    new, old = coarse.fit().tidy(), daily.fit().tidy()
    assert new[["ri", "lower", "upper"]].equals(old[["ri", "lower", "upper"]])
    assert list(new["person_days"]) == list((old["person_days"] * DAYS_IN[unit]).round())
    assert any(f"30 to 59 {unit}" in term for term in new["term"])
    assert coarse.attrition()["days"].iloc[-1] == round(120 * 104 * DAYS_IN[unit])
    intervals = coarse.intervals()
    assert np.allclose(intervals["days"], daily.intervals()["days"] * DAYS_IN[unit])
    assert list(intervals[f"first_{unit[:-1]}"]) == list(daily.intervals()["first_day"])


def test_a_length_with_a_unit_of_its_own_is_converted():
    supply = {"windows": {"on": [0, "end"]}, "dispensings": {"duration": "supply"}}
    in_days = supply | {"dispensings": {"duration": "supply", "unit": "days"}}
    weekly = study(
        "weeks",
        exposure=in_days,
        age={"cuts": [1], "unit": "years"},
        population={"naive_period": "70 days", "max_age": "20 months"},
    )
    by_hand = study(
        "days",
        cases().assign(supply=4),
        exposure=supply,
        age={"cuts": [52]},
        population={"naive_period": "10 days", "max_age": "90 days"},
    )
    assert np.array_equal(weekly.fit().tidy()["ri"], by_hand.fit().tidy()["ri"], equal_nan=True)
    assert "After a naive period of 70 days (10 weeks)" in list(weekly.attrition()["step"])


@pytest.mark.parametrize(("unit", "lengths"), [("weeks", (4, 13, 13)), ("months", (1, 3, 3))])
def test_defaults_keep_their_length_and_stated_numbers_stay(tmp_path, unit, lengths):
    plan = load_plan(written(tmp_path, unit, diagnostics={"end_probe": {"days": 30}}))
    primary = plan["primary"]
    limits = primary.diagnostics
    found = limits.pre_exposure.days, limits.time_to_end.days, primary.sensitivity.deaths_within
    assert found == lengths
    assert limits.end_probe.days == 30
    assert plan_from_json(plan_to_json(plan)) == plan


# Person-time and the result files are in days, two checks need single ones, and a key is named so.
RIGHTLY_IN_DAYS = re.compile(
    r"Person-days|\b[\d,]{3,} days|at [\d.]+ days to each| needs single days|\| Days \|"
    r"|events and days that remain|an event or a day|\w\.csv \|.*|\{days:|[#@(/][\w-]*day[\w-]*"
)


@pytest.mark.parametrize("unit", DAYS_IN)
def test_no_text_or_figure_calls_a_step_a_day(tmp_path, unit):
    slow = ["smooth_age", "semiparametric", "event_dependent_exposure"]
    slow += ["event_dependent_observation", "smooth_exposure"] if unit == "months" else []
    path = written(tmp_path, unit, age={"cuts": [50]}, sensitivity={"skip": slow})
    result = stored(path)
    texts = [report_text(result)]
    for figure in (tmp_path / "figures").glob("*.svg"):
        texts += re.findall(r">([^<>]+)</text>", figure.read_text())
    for name in ("analyses", "diagnostics", "sensitivity", "checklist"):
        texts += map(str, result.results[name].filter(regex="reason|descr|evid").to_numpy().ravel())
    text = RIGHTLY_IN_DAYS.sub("", re.sub(" +", " ", "\n".join(texts)))
    wrong = re.findall(r"(?i).{0,50}\b(?:days?|daily)\b.{0,30}", text)
    assert not wrong, "\n".join(wrong)
    assert f"{unit} 0 to 11" in text
    assert f"{unit.capitalize()} since the start of exposure" in text
    checks = result.results["diagnostics"].set_index("diagnostic").loc[["day_0", "heaping"]]
    assert set(checks["answer"]) == {"not assessed"}
    assert checks["reason"].str.contains(f"the data count in {unit}").all()
    changes = result.results["analyses"].set_index("analysis")["changes"]
    assert {"weeks": "[12, 23]", "months": "[12, 14]"}[unit] in changes["washout"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"season": {"cuts": "months"}}, "season needs dates, and data.time_unit is weeks"),
        ({"population": {"study_end": "2020-01-01"}}, "Write the week's number"),
        ({"population": {"naive_period": "2 days"}}, "rounds to 0 weeks"),
        ({"age": {"cuts": [2.5]}}, "age.cuts in weeks are whole numbers"),
        ({"age": {"cuts": [70, 71], "unit": "days"}}, "fall in the same week"),
        ({"covariates": {"old": {"age_at": "2020-01-01"}}}, "covariates has the date"),
        ({"simulation": {"cases": 10}}, "simulation draws single days"),
        ({"table": cases().assign(onset=2.5)}, "a whole number of weeks"),
        ({"table": cases().assign(first="2020-01-01")}, "'first' holds dates, and data.time_unit"),
        (
            {"table": cases().assign(born="2020-01-01"), "columns": COLUMNS | {"birth": "born"}},
            "'born' holds dates",
        ),
    ],
)
def test_what_needs_days_is_refused(settings, message):
    with pytest.raises(SccsError, match=message):
        study("weeks", **settings)


def test_bands_of_age_are_in_years():
    table = cases().assign(first=lambda rows: np.where(rows["onset"] > 60, 53, 1), id=range(127))
    bands = {"age_at": "start", "cuts": [1], "labels": ["baby", "toddler"]}
    toddlers = study(
        "weeks", table, covariates={"band": bands}, population={"subgroup": {"band": "toddler"}}
    )
    assert toddlers.attrition()["people"].iloc[-1] == (table["first"] == 53).sum() > 0


def test_a_year_and_a_week_become_one_number():
    weeks = cases()["onset"] - 1
    table = cases().assign(year=2018 + weeks // 52, week=weeks % 52 + 1).drop(columns="onset")
    derived = study("weeks", table, derive={"onset": "(year - 2018) * 52 + week"})
    assert derived.fit().tidy().equals(study("weeks").fit().tidy())


def test_a_pairs_analysis_keeps_cuts_that_it_states_in_days(tmp_path):
    data = {"file": "cases.csv", "columns": COLUMNS | {"event_type": "kind"}, "time_unit": "weeks"}
    settings = {"data": data | {"event_types": {1: "fit"}}, "pairs": "all", "age": {"cuts": [50]}}
    analyses = {"other": {"age": {"cuts": [140], "unit": "days"}}}
    screen = load_plan(written(tmp_path, "weeks", analyses=analyses, **settings))
    plan = pair_plan(screen, pairs_of(screen["primary"])[0])
    assert plan["other"].age.cut_steps(TimeUnit.WEEKS) == (20,)


def test_all_analyses_share_the_unit(tmp_path):
    path = written(tmp_path, "weeks", analyses={"other": {"data": {"time_unit": "days"}}})
    with pytest.raises(SccsError, match="time_unit belongs to the whole study"):
        load_plan(path)


def test_words_leave_the_names_of_keys_alone():
    text = "Daily counts on day 0. Set end_probe.days or `days`, as in day_0."
    expected = "Monthly counts on month 0. Set end_probe.days or `days`, as in day_0."
    assert TimeUnit.MONTHS.words(text) == expected
