"""Curves, event-dependent models and quantities, from the study file to their rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, RISK, cases, fitted, refusal, write_study

from sccs_core import SCCS, SccsError, SccsWarning, compat, lr_test
from sccs_core.study.plan import load_plan

TYPED = COLUMNS | {"event_type": "type"}
R_NAMES = ("case", "start", "end", "event", "vax", "vax + 27")
PLANNED = {"follow_up": "planned"}
SMOOTH = {"vax": RISK["vax"] | {"curve": "smooth"}}


def build(table, **settings):
    return SCCS(table, **({"columns": COLUMNS, "exposures": RISK} | settings))


def short_cases(count=70, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"case": range(count), "start": rng.integers(20, 30, count), "end": 110})
    return table.assign(event=rng.integers(30, 111, count), vax=rng.integers(25, 90, count))


def days_of(table):
    days = table.loc[table.index.repeat(table["end"] - table["start"] + 1)]
    days = days.assign(day=days["start"] + days.groupby(level=0).cumcount()).reset_index(drop=True)
    return days.assign(risk=(days["day"] - days["vax"]).between(0, 27))


def poisson(days, terms):
    """With one row a day, and an intercept for each case."""
    design = pd.concat([pd.DataFrame(terms), pd.get_dummies(days["case"])], axis=1).astype(float)
    happened = (days["day"] == days["event"]).astype(float)
    return sm.GLM(happened, design, sm.families.Poisson()).fit(tol=1e-12)


def assert_agrees(result, term, glm, name, times=1):
    ours = [result.params[term], result.bse[term]]
    np.testing.assert_allclose(ours, [times * glm.params[name], times * glm.bse[name]], atol=1e-6)


def test_polynomial_age_and_its_band_against_a_daily_poisson_fit():
    table = short_cases()
    result, days = build(table, age={"curve": "polynomial"}).fit(), days_of(table)
    glm = poisson(
        days, {"risk": days["risk"], "x": days["day"] / 100, "xx": days["day"] ** 2 / 1e4}
    )
    assert_agrees(result, "vax[risk]", glm, "risk")
    curve = result.curves()
    powers = np.vander(curve["day"].to_numpy(float) / 100, 3, increasing=True)[:, 1:]
    centred = powers - np.vander(table["event"] / 100, 3, increasing=True)[:, 1:].mean(axis=0)
    logs, covariance = centred @ glm.params[["x", "xx"]], glm.cov_params().iloc[1:3, 1:3]
    errors = np.sqrt((centred @ covariance.to_numpy() * centred).sum(axis=1))
    np.testing.assert_allclose(np.log(curve["ri"]), logs, atol=1e-6)
    np.testing.assert_allclose(np.log(curve["upper"]), logs + 1.959964 * errors, atol=1e-5)


def test_the_fractional_power_with_the_highest_likelihood_wins():
    table = short_cases(seed=3)
    days = days_of(table)
    unit = days["day"] / 100
    fits = [
        poisson(days, {"risk": days["risk"], "x": unit**power if power else np.log(unit)})
        for power in (-2, -1, -0.5, 0, 0.5, 1, 2, 3)
    ]
    result = build(table, age={"curve": {"kind": "fractional", "degree": 1}}).fit()
    assert_agrees(result, "vax[risk]", max(fits, key=lambda glm: glm.llf), "risk")


def test_regression_splines_by_type_equal_each_type_alone():
    table = cases(400, types=2).assign(born="2020-03-01")
    curves = {"age": {"curve": "spline"}, "season": {"curve": "spline"}}
    table["born"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["case"] * 7, "D")
    model = build(table, columns=TYPED | {"birth": "born"}, **curves)
    together, alone = model.fit("type_exposure_age"), model.fit("separate")
    np.testing.assert_allclose(together.params, alone.params, atol=1e-8)
    np.testing.assert_allclose(together.curves()["upper"], alone.curves()["upper"], rtol=1e-6)
    assert lr_test(model.fit("type_exposure"), together).df == 6 + 4


def test_semiparametric_age_for_each_type_is_one_group_for_each_event_age():
    table = cases(90, types=2)
    result = build(table, columns=TYPED, age={"curve": "semiparametric"}).fit()
    for label, of_type in table.groupby("type"):
        days = days_of(of_type).query("day in @of_type.event").reset_index(drop=True)
        ages = pd.get_dummies(days["day"], prefix="age", drop_first=True)
        assert_agrees(
            result, f"vax[risk]:{label}", poisson(days, {"risk": days["risk"], **ages}), "risk"
        )


def test_a_stiff_exposure_curve_has_the_height_of_its_step():
    """With whole days. R's shorter window would raise it by 1/27."""
    table = cases(3000)
    stiff = {"vax": RISK["vax"] | {"curve": {"kind": "smooth", "smoothing": 1e9}}}
    curve, step = build(table, exposures=stiff).fit(), build(table).fit()
    assert curve.params.iloc[0] == pytest.approx(step.params.iloc[0], abs=0.002)
    assert curve.bse.iloc[0] == pytest.approx(step.bse.iloc[0], rel=0.01)
    assert curve.cov_params().iloc[0, 0] == pytest.approx(curve.bse.iloc[0] ** 2)
    assert np.log(curve.curves()["ri"].mean()) == pytest.approx(curve.params.iloc[0], abs=0.002)
    with pytest.raises(SccsError, match="standard likelihood"):
        lr_test(curve, step)


def test_a_window_that_lasts_is_averaged_over_its_person_time():
    table = cases(2000)
    table["until"] = table["vax"] + np.where(table["case"] % 50, 27, 150)
    lasting = {"start": "vax", "end": "until", "windows": {"on": [0, "end"]}}
    curve, step = (
        build(table, exposures={"vax": lasting | extra}).fit()
        for extra in ({"curve": "smooth"}, {})
    )
    assert curve.params.iloc[0] == pytest.approx(step.params.iloc[0], abs=0.05)


def test_a_simultaneous_band_is_wider():
    table = cases(600)
    pointwise, simultaneous = (
        build(table, exposures=SMOOTH, inference={"band": band}).fit().curves()
        for band in ("pointwise", "simultaneous")
    )
    assert (simultaneous["upper"] > pointwise["upper"]).all()


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"windows": {"risk": [0, 4]}}, "too_many_knots"),
        ({"windows": {"risk": [0, 0], "later": [1, 60]}}, "too_few_knots"),
        ({"windows": {"risk": [900, 940]}}, "no_person_time"),
    ],
)
def test_a_curve_that_the_data_cannot_carry_is_a_status(tmp_path, changes, status):
    rows = fitted(write_study(tmp_path, cases(400), exposures={"vax": SMOOTH["vax"] | changes}))
    assert rows["status"].iloc[0] == status
    assert np.isnan(rows["ri"].iloc[0])


def test_a_type_with_too_few_events_costs_the_others_nothing(tmp_path):
    table = cases(300).assign(type=lambda rows: 1 + (rows["case"] <= 4))
    data = {"columns": TYPED, "event_types": {1: "many", 2: "few", 3: "none"}}
    rows = fitted(write_study(tmp_path, table, data=data, age={"curve": "smooth"}))
    statuses = rows.query("model == 'type_exposure_age'")["status"]
    assert list(statuses) == ["ok", "too_few_events", "no_cases"]


def test_event_dependent_exposure_for_each_type():
    table = cases(400, types=2)
    again = table.head(20).assign(event=lambda rows: rows["event"] + 1)
    settings = {"method": "event_dependent_exposure", "population": PLANNED, "age": {"cuts": [250]}}
    model = build(pd.concat([table, again]), columns=TYPED, **settings)
    result = model.fit()
    for label, of_type in table.groupby("type"):
        theirs = compat.eventdepenexp(*R_NAMES, agegrp=[250], data=of_type)
        ours = result.params[f"vax[risk]:{label}"], result.bse[f"vax[risk]:{label}"]
        assert ours == pytest.approx((theirs.coef.iloc[0], theirs.se.iloc[0]))
    attrition = model.attrition().set_index("step")
    assert attrition.loc["First event of each type", "events"] == 400
    later = (table["vax"] > table["event"]).sum()
    assert attrition.loc["Doses after the event left out", "records"] == later


def test_observing_from_exposure_runs_past_death():
    table = cases(300).assign(died=lambda rows: rows["event"])
    result = build(
        table, columns=COLUMNS | {"death": "died"}, method="from_exposure", population=PLANNED
    ).fit()
    by_hand = build(table.query("event >= vax").assign(start=lambda rows: rows["vax"])).fit()
    assert result.params.iloc[0] == pytest.approx(by_hand.params.iloc[0])


def test_observing_from_exposure_takes_one_dose():
    twice = pd.concat([cases(), cases().assign(vax=lambda rows: rows["vax"] + 40)])
    with pytest.raises(SccsError, match="takes one dose"):
        build(twice, method="from_exposure", population=PLANNED)


def dying(count=250):
    table, rng = cases(count), np.random.default_rng(1)
    died = table["event"] + np.ceil(rng.exponential(np.where(rng.random(count) < 0.3, 15, 900)))
    return table.assign(died=died.where(died <= table["end"]))


def test_event_dependent_observation_from_a_day_of_death_or_from_a_flag():
    table = dying()
    flagged = table.assign(end=table["died"].fillna(table["end"]), early=table["died"].notna() + 0)
    theirs = compat.eventdepenobs("event ~ vax", *R_NAMES, censor="early", data=flagged)
    settings = {"method": "event_dependent_observation", "events": "first"}
    for rows, column in ((table, {"death": "died"}), (flagged, {"ended_early": "early"})):
        result = build(rows, columns=COLUMNS | column, **settings).fit()
        assert result.params.iloc[0] == pytest.approx(theirs.coef.iloc[0], abs=1e-5)


def test_a_type_whose_event_is_death_costs_the_others_nothing():
    table = dying().assign(type=lambda rows: np.where(rows["case"] <= 30, "fatal", "other"))
    table["died"] = table["died"].mask(table["type"] == "fatal", table["event"])
    settings = {"method": "event_dependent_observation", "events": "first"}
    with pytest.warns(SccsWarning):
        result = build(table, columns=TYPED | {"death": "died"}, **settings).fit()
    assert list(result.tidy()["status"]) == ["ends_at_event", "ok"]


def test_an_end_that_was_not_planned_is_refused():
    table = cases().assign(end=lambda rows: rows["event"], died=lambda rows: rows["event"])
    for columns in (COLUMNS, COLUMNS | {"death": "died"}):
        with pytest.raises(SccsError, match="not the planned end"):
            build(table, columns=columns, method="event_dependent_exposure", population=PLANNED)


def weather(first=1, last=200):
    values = np.random.default_rng(2).normal(10, 4, last - first + 1).round(1)
    return pd.DataFrame({"day": range(first, last + 1), "heat": values})


def test_a_shared_daily_series_with_lags_on_the_age_scale():
    table, series = short_cases(), weather()
    born = np.arange(len(table)) % 40
    as_dates = lambda days: pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")  # noqa: E731
    heat = {"file": series.assign(day=as_dates(series["day"])), "day": "day", "value": "heat"}
    result = build(
        table.assign(born=as_dates(born)),
        columns=COLUMNS | {"birth": "born"},
        quantities={"heat": heat | {"lags": [0, 2], "per": 5}},
    ).fit()
    days, on = days_of(table.assign(born=born)), series.set_index("day")["heat"]
    now, before = (on[days["day"] + days["born"] - lag].to_numpy() for lag in (0, 2))
    glm = poisson(days, {"risk": days["risk"], "now": now, "before": before})
    assert_agrees(result, "vax[risk]", glm, "risk")
    assert_agrees(result, "heat[lag 2]", glm, "before", times=5)
    summed = poisson(days, {"risk": days["risk"], "both": now, "change": before - now})
    assert_agrees(result, "heat[all lags]", summed, "both", times=5)


def test_a_personal_weekly_series_with_gaps_and_no_other_exposure():
    table, rng = short_cases(), np.random.default_rng(4)
    series = pd.MultiIndex.from_product([table["case"], range(1, 120, 7)], names=["who", "week"])
    series = pd.Series(rng.gamma(2, 1, len(series)), series, name="dose").drop(50, level="week")
    dose = {"file": series.reset_index(), "case": "who", "day": "week", "value": "dose"}
    dose |= {"every": "week", "lags": [1]}
    with pytest.raises(SccsError, match="when_missing: skip"):
        build(table, exposures={}, quantities={"dose": dose})
    model = build(table, exposures={}, quantities={"dose": dose | {"when_missing": "skip"}})
    days = days_of(table)
    days["dose"] = series.reindex(
        zip(days["case"], (days["day"] - 1) // 7 * 7 - 6, strict=True)
    ).values
    days = days.dropna().query("not 57 <= event <= 63").reset_index(drop=True)
    assert_agrees(model.fit(), "dose[lag 1]", poisson(days, {"dose": days["dose"]}), "dose")
    assert model.attrition()["days"].iloc[-1] == len(days)
    assert np.average(model.intervals()["dose_lag1"], weights=model.intervals()["days"]) == (
        pytest.approx(days["dose"].mean())
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: pd.concat([rows, rows.head(1).assign(heat=0)]), "a second value for a day"),
        (lambda rows: rows.assign(heat=["hot", *rows["heat"][1:]]), "not a number (row 2)"),
        (lambda rows: rows.assign(day=[None, *rows["day"][1:]]), "no whole number of days"),
        (lambda rows: rows.assign(day="2021-03-09"), "where the cases have day numbers"),
    ],
)
def test_a_faulty_series_is_refused(tmp_path, change, words):
    change(weather()).to_csv(tmp_path / "weather.csv", index=False)
    heat = {"file": "weather.csv", "day": "day", "value": "heat"}
    assert words in refusal(write_study(tmp_path, short_cases(), quantities={"heat": heat}))


LASTING = {"vax": {"start": "vax", "end": "end", "windows": {"on": [0, "end"]}}}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"variants": ["event_dependent_exposure"]}, "set population.follow_up: planned"),
        ({"variants": ["event_dependent_observation"]}, "whose observation ended early"),
        ({"method": "from_exposure", "population": PLANNED, "exposures": LASTING}, "fixed length"),
        ({"exposures": {"vax": SMOOTH["vax"] | {"by": "sex"}}}, "one curve for all"),
        ({"exposures": SMOOTH | {"b": SMOOTH["vax"]}}, "room for one"),
        ({"age": {"curve": "smooth"}, "inference": {"firth": True}}, "standard likelihood"),
        ({"age": {"curve": {"kind": "smooth", "knots": 3}}}, "from 5 to"),
        ({"age": {"curve": {"kind": "spline", "smoothing": 3}}}, "has no smoothing"),
        ({"age": {"curve": {"kind": "smooth", "nots": 3}}}, "Did you mean 'knots'?"),
        ({"season": {"curve": "smooth"}}, "Use spline"),
        ({"variants": ["smooth_age"], "analyses": {"smooth_age": {}}}, "listed twice"),
    ],
)
def test_a_condition_that_is_not_met_is_told(tmp_path, settings, words):
    assert words in refusal(write_study(tmp_path, cases(), **settings))


def test_a_variant_sets_aside_only_what_its_model_cannot_take(tmp_path):
    vax = {"start": "vax", "by": "sex", "windows": {"pre": [-7, -1], "risk": [0, 6]}}
    settings = {"exposures": {"vax": vax}, "age": {"cuts": [200]}, "inference": {"firth": True}}
    data = {"columns": COLUMNS | {"death": "died"}}
    variants = ["smooth_exposure", "spline_age", "event_dependent_exposure"]
    plan = load_plan(write_study(tmp_path, data=data, variants=variants, **settings))
    smooth, spline, dependent = (plan[name] for name in variants)
    assert (smooth.exposures["vax"].curve.knots, smooth.exposures["vax"].by) == (7, ())
    assert list(smooth.time_groups) == list(spline.time_curves) == ["age"]
    assert [analysis.inference.firth for analysis in (smooth, spline, dependent)] == [
        False,
        True,
        False,
    ]
    assert list(dependent.exposures["vax"].windows) == ["risk"]


def test_a_later_event_does_not_stand_in_for_an_unobserved_first_of_its_type():
    table = pd.DataFrame(
        {"case": [1, 1, 1, 2, 2], "event": [30, 200, 250, 160, 300], "type": list("aabaa")}
    ).assign(start=1, end=365, vax=150)
    settings = {"method": "event_dependent_exposure", "population": PLANNED | {"study_start": 100}}
    counts = build(table, columns=TYPED, **settings).counts()
    events = counts.groupby(["event_type", "window"])["events"].sum()
    assert events["a"].to_dict() == {"baseline": 0, "risk": 1}
    assert events["b"].sum() == 1


def test_a_series_is_told_of_the_day_that_dependent_observation_adds():
    table = short_cases().assign(early=0)
    table.loc[0, "event"] = 110
    days = pd.DataFrame({"day": range(1, 111), "value": np.arange(110) % 7})
    with pytest.raises(SccsError, match=r"the day after an event on the last day, .* adds\.$"):
        build(
            table,
            columns=COLUMNS | {"ended_early": "early"},
            quantities={"heat": {"file": days, "day": "day", "value": "value"}},
            method="event_dependent_observation",
            events="first",
        ).fit()
