"""Background rates, against a day-by-day fit and against rates that are known to be right."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, RISK, cases, fitted, refusal, sccs, write_study
from support.database import database_study
from support.steps import NO_DEFAULTS, stored

from sccs_core import SCCS, SccsWarning
from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.audit.runs.manifest import roles_of
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.estimation.interval_table import interval_table
from sccs_core.study.plan import load_plan

ORIGIN = pd.Timestamp("2019-11-01")
DATED = {"columns": COLUMNS | {"birth": "born"}}


def background(folder, first, rate, name="rates.csv", **keys):
    pd.DataFrame({"first": first, "rate": rate}).to_csv(folder / name, index=False)
    return {"background": {"file": name, "from": "first", "rate": "rate"} | keys}


def dated_cases(count):
    table = cases(count).assign(born=lambda rows: -3 * rows["case"])
    for name in ("start", "end", "event", "vax", "born"):
        table[name] = ORIGIN + pd.to_timedelta(table[name], "D")
    return table


def poisson_fit(rows, offset):
    design = pd.get_dummies(rows["case"], dtype=float).assign(risk=rows["risk"].astype(float))
    fit = sm.GLM(rows["events"], design, sm.families.Poisson(), offset=offset).fit(tol=1e-12)
    return fit.params["risk"], fit.bse["risk"]


@pytest.mark.parametrize(
    ("seasons", "by_date"),
    [
        (["1 Mar", "Oct"], lambda day: np.where((day.month >= 3) & (day.month < 10), 1, 4)),
        ([60, 300], lambda day: np.where((day.day_of_year >= 60) & (day.day_of_year < 300), 1, 4)),
    ],
)
def test_three_tables_multiply_as_in_a_day_by_day_fit(seasons, by_date, tmp_path):
    table = dated_cases(40)
    path = write_study(
        tmp_path,
        table,
        data=DATED,
        age=background(tmp_path, [30, 0, 50], [3e-9, 1e-9, 7e-9]) | {"unit": "weeks"},
        season=background(tmp_path, seasons, [1, 4], "seasons.csv"),
        calendar=background(tmp_path, ["2019-01-01", "2020-08-15"], [5, 2], "dates.csv"),
    )
    parts = []
    for case in table.itertuples():
        day = pd.date_range(case.start, case.end)
        age, since = (day - case.born).days, (day - case.vax).days
        rate = np.select([age >= 350, age >= 210], [7, 3], 1) * by_date(day)
        columns = {"risk": (since >= 0) & (since <= 27), "events": day == case.event, "days": 1}
        weight = rate * np.where(day >= "2020-08-15", 2, 5)
        parts.append(pd.DataFrame(columns | {"case": case.case, "weight": weight}))
    rows = pd.concat(parts).groupby(["case", "risk"], as_index=False).sum()
    run = AnalysisRun(load_plan(path)["primary"])
    estimate = run.model().table().iloc[0]
    expected = poisson_fit(rows, np.log(rows["weight"]))
    assert (estimate["log_ri"], estimate["se"]) == pytest.approx(expected, rel=1e-6)
    assert estimate["person_days"] == rows["days"][rows["risk"]].sum()
    assert list(cross_check(run.data)["agrees"]) == [1]
    exported = interval_table(run.data)
    exported = exported.assign(case=exported["case_id"], risk=exported["vax"] == "risk")
    assert poisson_fit(exported, exported["log_weight"]) == pytest.approx(expected, rel=1e-6)


def test_right_rates_satisfy_the_diagnostics_and_set_the_power(tmp_path):
    rng, days, count = np.random.default_rng(0), np.arange(360), 3000
    rate = 1.5 ** (days // 60)
    table = pd.DataFrame({"case": range(count), "start": 0, "end": 359})
    table["vax"] = rng.integers(40, 120, count)
    table["event"] = rng.choice(days, count, p=rate / rate.sum())
    age = background(tmp_path, days[::60], rate[::60])
    path = write_study(tmp_path, table, age=age, analyses={"plain": {"age": None}}, **NO_DEFAULTS)
    results = stored(path).results
    weighted, plain = results["estimates"].itertuples()
    assert weighted.lower < 1 < weighted.upper
    assert plain.upper < 0.6
    checks = results["diagnostics"].set_index("diagnostic")
    assert "concern" not in set(checks["answer"])
    assert checks.loc["stability", "answer"] == "met"
    share = np.array([rate[day : day + 28].sum() for day in table["vax"]]) / rate.sum()
    assert checks.loc["expected_events", "value"] == pytest.approx(share.sum())


def test_days_at_a_rate_of_0_are_person_time_and_expect_no_event(tmp_path):
    table = cases().query("event >= 100")
    path = write_study(tmp_path, table, age=background(tmp_path, [0, 100], [0, 2]))
    run = AnalysisRun(load_plan(path)["primary"])
    estimate = run.model().table().iloc[0]
    later = fitted(write_study(tmp_path, table.assign(start=100), "later")).iloc[0]
    assert estimate["log_ri"] == pytest.approx(later["log_ri"])
    assert estimate["person_days"] == 28 * len(table) > later["person_days"]
    assert list(cross_check(run.data)["agrees"]) == [1]
    daily = EventTypeFit(run.data, run.data.series, "all").daily(np.zeros(len(table), dtype=int))
    assert daily.totals(daily.days < 100) == (0, 0)
    assert daily.expected.sum() == pytest.approx(len(table))


@pytest.mark.parametrize(
    ("first", "rate", "message"),
    [
        ([0, 100], [1, None], "missing, negative or not a finite number (row 3)"),
        ([0, 100], [1, -2], "missing, negative or not a finite number"),
        ([0, 100], [1, "inf"], "missing, negative or not a finite number"),
        ([0, 100, 100], [1, 2, 2], "the same first day as another (rows 3, 4)"),
        ([0, 0.5], [1, 2], "For another unit, set age.unit"),
        ([0, None], [1, 2], "no age in days"),
        ([20, 100], [1, 2], "observed before its first row"),
        ([0, 100], [1, 0], "an event falls on a day whose rate is 0"),
        ([], [], "no rows"),
    ],
)
def test_a_faulty_table_is_refused(first, rate, message, tmp_path):
    path = write_study(tmp_path, cases(), age=background(tmp_path, first, rate))
    assert message in " ".join(refusal(path).split())


@pytest.mark.parametrize(
    ("first", "message"), [([1, 7], "look like months"), ([0, 99], "from 1 to 366")]
)
def test_seasons_that_could_be_misread_are_refused(first, message, tmp_path):
    season = background(tmp_path, first, [1, 2])
    path = write_study(tmp_path, dated_cases(20), data=DATED, season=season)
    assert message in " ".join(refusal(path).split())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"age": {"curve": "smooth"}}, "cannot go with a smooth"),
        ({"exposures": {"vax": RISK["vax"] | {"curve": "smooth"}}}, "cannot go with a smooth"),
        ({"method": "event_dependent_exposure"}, "needs the standard model"),
        ({"method": "event_dependent_observation"}, "needs the standard model"),
    ],
)
def test_a_model_that_takes_no_weights_is_refused(settings, message, tmp_path):
    path = write_study(tmp_path, cases(), calendar=background(tmp_path, [0], [1]), **settings)
    assert message in " ".join(refusal(path).split())


def test_the_api_takes_a_frame_with_steps_and_warns_of_one_in_another_unit():
    rates = pd.DataFrame({"year": [0, 1, 0], "n": [4, 12, 9], "people": 2, "sex": list("FFM")})
    table = {"file": rates, "where": "sex = 'F'", "derive": {"rate": "n / people"}}
    age = {"background": table | {"from": "year", "rate": "rate"}}
    shaped = SCCS(cases(), columns=COLUMNS, exposures=RISK, age=age | {"unit": "years"})
    plain = {"file": pd.DataFrame({"day": [0, 365], "rate": [1, 3]}), "from": "day", "rate": "rate"}
    same = SCCS(cases(), columns=COLUMNS, exposures=RISK, age={"background": plain})
    assert shaped.fit().params.item() == pytest.approx(same.fit().params.item())
    with pytest.warns(SccsWarning, match="adjusts for nothing. Its ages are read in days"):
        SCCS(cases(), columns=COLUMNS, exposures=RISK, age=age)


def test_the_rates_are_part_of_the_locked_plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_study(tmp_path, cases(), age=background(tmp_path, [0, 100], [1, 2]))
    assert roles_of(path, load_plan(path))["data/rates.csv"][0] == "codes"
    assert sccs("lock", path).exit_code == 0
    background(tmp_path, [100, 0], [2, 1])
    assert sccs("fit", path).exit_code == 0
    background(tmp_path, [0, 100], [1, 3])
    assert "age.background.rows" in sccs("fit", path).stderr


def test_a_database_study_reads_its_rates_beside_the_database(tmp_path):
    season = background(tmp_path, ["Jan", "Jul"], [2, 2])
    path = database_study(tmp_path, season=season, age=None, calendar=None)
    assert roles_of(path, load_plan(path))["data/rates.csv"][0] == "codes"
    level = fitted(path)["log_ri"]
    background(tmp_path, ["Jan", "Jul"], [1, 9])
    assert not np.allclose(fitted(path)["log_ri"], level)
    plain = fitted(database_study(tmp_path, season=None, age=None, calendar=None))
    np.testing.assert_allclose(level, plain["log_ri"], atol=1e-8)


def test_other_known_rates_change_the_result_even_with_few_events(tmp_path):
    """The events stay where they are, so the change hardly varies by chance."""
    table = cases(40)
    table = table.assign(vax=100, event=np.where(table.index < 10, 110, 200))
    analyses = {
        "level": {"age": None},
        "scaled": {"age": background(tmp_path, [0, 150], [2, 6], "scaled.csv")},
    }
    age = background(tmp_path, [0, 150], [1, 3])
    study = stored(write_study(tmp_path, table, age=age, analyses=analyses, **NO_DEFAULTS))
    verdicts = study.results["sensitivity"].set_index("analysis")["verdict"]
    assert dict(verdicts) == {"level": "changes", "scaled": "agrees"}
