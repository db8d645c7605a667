"""Who and what is observed, on cases small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, fitted, write_study

from sccs_core import SCCS, SccsError
from sccs_core.parsing.dates import EPOCH

TYPED = COLUMNS | {"event_type": "type"}


def rows(*changes):
    base = {"case": "a", "start": 1, "end": 400, "event": 150, "vax": 100}
    return pd.DataFrame([base | change for change in changes])


def build(table, **settings):
    model = SCCS(table, **({"columns": COLUMNS, "exposures": RISK} | settings))
    counts = model.attrition()[["people", "events", "days"]]
    assert (counts.diff().dropna() <= 0).all(axis=None), "no count may rise"
    assert counts["events"].iloc[-1] == model.intervals()["events"].sum()
    return model


def observed(model):
    """Each stratum's case, first day, last day, days and events."""
    sums = {
        "case_id": "first",
        "first_day": "min",
        "last_day": "max",
        "days": "sum",
        "events": "sum",
    }
    return list(model.intervals().groupby("indiv2").agg(sums).itertuples(index=False, name=None))


def test_events_on_the_first_and_last_day_are_kept():
    assert observed(build(rows({"event": 1}, {"event": 400}))) == [("a", 1, 400, 400, 2)]
    limited = build(
        rows(*({"event": day} for day in (9, 10, 20, 21))),
        population={"study_start": 10, "study_end": 20},
    )
    assert observed(limited) == [("a", 10, 20, 11, 2)]


def test_a_first_event_before_the_study_does_not_return_through_a_second():
    table = rows(
        {"event": 20}, {"event": 300}, {"case": "b", "event": 250}, {"case": "b", "event": 260}
    )
    assert observed(build(table, events="first", population={"study_start": 50})) == [
        ("b", 50, 400, 351, 1)
    ]
    before = build(
        table.assign(start=50), events="first", exclude_faults=["event_outside_observation"]
    )
    assert observed(before) == [("b", 50, 400, 351, 1)]


def test_the_first_event_is_the_first_of_any_type():
    model = build(rows({"type": "x", "event": 200}, {"type": "y"}), columns=TYPED, events="first")
    assert set(model.intervals()["event_type"]) == {"y"}


def test_naive_period_study_dates_and_ages_with_dates():
    table = pd.DataFrame(
        [["a", "2000-03-01", "2017-01-01", None, "2019-01-01", None]],
        columns=["case", "born", "start", "end", "event", "vax"],
    )
    settings = {"columns": COLUMNS | {"birth": "born"}, "blank_end": "open"}

    def span(**population):
        _, first, last, *_ = observed(build(table, **settings, population=population))[0]
        return [str(np.datetime64("2000-03-01") + day) for day in (first, last)]

    assert span(naive_period="52 weeks", study_end="2020-06-30") == ["2017-12-31", "2020-06-30"]
    assert span(min_age="18 years", max_age="19 years") == ["2018-03-01", "2020-02-29"]


def test_study_dates_stand_in_for_absent_columns():
    table = pd.DataFrame({"case": ["a", "b"], "event": ["2021-05-01", "2019-01-01"], "vax": None})
    population = {"study_start": "2021-01-01", "study_end": "2021-12-31"}
    model = build(table, columns={"case": "case", "event": "event"}, population=population)
    first = (pd.Timestamp("2021-01-01").date() - EPOCH).days
    assert observed(model) == [("a", first, first + 364, 365, 1)]


def test_death_ends_observation_unless_the_planned_end_is_asked_for():
    table = rows(
        {"died": 150, "left": None},
        {"case": "b", "died": 300, "left": 200},
        {"case": "c", "left": 149},
    )
    columns = COLUMNS | {"death": "died", "censor": "left"}
    assert observed(build(table, columns=columns)) == [("a", 1, 150, 150, 1), ("b", 1, 200, 200, 1)]
    planned = build(table, columns=columns, population={"follow_up": "planned"})
    assert [last for _, _, last, *_ in observed(planned)] == [400] * 3


def test_subgroups_and_exposed_cases():
    table = rows({"sex": "F"}, {"case": "b", "sex": "M"}, {"case": "c", "sex": "F", "vax": 401})
    assert [row[0] for row in observed(build(table, population={"subgroup": {"sex": "F"}}))] == [
        "a",
        "c",
    ]
    assert [row[0] for row in observed(build(table, population={"exposed_to": "vax"}))] == [
        "a",
        "b",
    ]
    with pytest.raises(SccsError, match="no row has the value 'f'"):
        build(table, population={"subgroup": {"sex": "f"}})


def test_observation_set_by_the_exposure():
    table = rows(
        {}, {"case": "b", "event": 50}, {"case": "c", "vax": None}, {"case": "d", "event": 130}
    )
    assert observed(build(table, population={"from_first": "vax"})) == [
        ("a", 100, 400, 301, 1),
        ("d", 100, 400, 301, 1),
    ]
    interval = {"exposure": "vax", "control": [[43, 84]]}
    assert observed(build(table, population={"risk_interval": interval})) == [
        ("a", 100, 184, 28 + 42, 1)
    ]


def test_the_risk_interval_estimate_is_the_ratio_of_rates():
    table = rows(*({"case": case, "event": 110 if case < 6 else 150} for case in range(10)))
    model = build(table, population={"risk_interval": {"exposure": "vax", "control": [[43, 84]]}})
    assert np.exp(model.fit().params.iloc[0]) == pytest.approx((6 / 28) / (4 / 42))


def test_periods_are_strata_unless_they_are_pooled():
    people = pd.DataFrame({"case": "a", "start": [1, 301, 601], "end": [200, 400, 700], "vax": 100})
    events = {"file": pd.DataFrame({"case": "a", "event": [150, 350]})}
    assert observed(build(people, event_table=events)) == [
        ("a", 1, 200, 200, 1),
        ("a", 301, 400, 100, 1),
    ]
    pooled = build(people, event_table=events, population={"periods": "pooled"})
    assert observed(pooled) == [("a", 1, 700, 400, 2)]


def test_a_history_holds_across_the_periods_of_a_person():
    two_periods = rows(
        {"end": 100, "event": 20, "vax": 95}, {"start": 101, "event": 110, "vax": None}
    )
    risk = build(two_periods).counts().set_index("window").loc["risk"]
    assert (risk["person_days"], risk["events"]) == (28, 1)
    apart = rows({"end": 100, "event": 20, "vax": 10}, {"start": 201, "event": 220, "vax": 300})
    since = build(apart, population={"from_first": "vax"})
    assert observed(since) == [("a", 10, 100, 91, 1), ("a", 201, 400, 200, 1)]


def test_a_death_on_one_row_holds_for_the_person():
    columns = COLUMNS | {"death": "died"}
    two_periods = rows({"end": 100, "event": 20, "died": 50}, {"start": 200, "event": 250})
    with pytest.raises(SccsError, match="event_after_death"):
        build(two_periods, columns=columns)
    with pytest.raises(SccsError, match="fixed_value_differs"):
        build(two_periods.assign(died=[50, 260]), columns=columns)


@pytest.mark.parametrize(
    ("first", "fault"),
    [({"event": "?"}, "unreadable_value"), ({"type": None}, "missing_event_type")],
)
def test_a_faulty_first_event_does_not_give_way_to_the_second(first, fault):
    table = rows({"type": "x"} | first, {"type": "x", "event": 300}, {"type": "x", "case": "b"})
    model = build(table, columns=TYPED, events="first", exclude_faults=[fault])
    assert [case for case, *_ in observed(model)] == ["b"]


def test_whole_numbers_are_one_code_however_they_are_written():
    table = rows({"type": "1"}, {"type": "1.0", "event": 9}, {"type": "2", "event": 7})
    assert set(build(table, columns=TYPED).intervals()["event_type"]) == {"1", "2"}
    diagnoses = table.assign(type=["250", "250.0", "250.1"])
    assert build(diagnoses, columns=TYPED).intervals()["event_type"].nunique() == 3


def test_two_types_on_one_day():
    table = rows({"type": 1}, {"type": 2}, {"case": "b", "type": 1})
    settings = {"columns": TYPED, "event_types": {2: "severe", 1: "mild"}}

    def types(rule):
        intervals = build(table, same_day_types=rule, **settings).intervals()
        return dict(intervals.query("events > 0")[["case_id", "event_type"]].to_numpy())

    assert types("precedence") == {"a": "severe", "b": "mild"}
    assert types("own_type") == {"a": "severe + mild", "b": "mild"}


def test_histories_that_disagree_are_kept_apart_or_merged():
    table = rows({"event": 110}, {"event": 300, "vax": 120})

    def risk(rule):
        intervals = build(table, rows_disagree=rule).intervals().query("vax == 'risk'")
        return intervals[["indiv2", "first_day", "last_day"]].to_numpy().tolist()

    assert risk("per_event") == [[1, 100, 127], [2, 120, 147]]
    assert risk("merge") == [[1, 100, 147]]


def test_repeated_rows_count_once_and_are_counted():
    attrition = build(rows({}, {}, {"vax": 200})).attrition()
    assert attrition.iloc[1].tolist() == ["Rows of the same event counted once", 1, 1, 400, 2]


@pytest.mark.parametrize(
    ("age", "cuts"),
    [
        ({"cuts": [10, 20], "unit": "weeks"}, [70, 140]),
        ({"cuts": [3, 12], "unit": "months"}, [91, 365]),
        ({"cuts": [0.5, 1], "unit": "years"}, [183, 365]),
        ({"quantiles": 3}, [101, 201]),
    ],
)
def test_age_units_and_quantiles(age, cuts):
    table = rows(*({"case": day, "event": day} for day in range(1, 301)))
    assert list(build(table, age=age).intervals().groupby("age")["first_day"].min()) == [1, *cuts]


def test_outcomes_with_many_no_and_two_events_each_get_their_row(tmp_path):
    table = cases(62).assign(never=None)
    table["many"] = table["event"].where(table.index < 60)
    table["rare"] = table["end"].where(table.index >= 60)
    fixed = {name: name for name in ("case", "start", "end")}
    section = {
        "columns": fixed,
        "event_columns": {name: name for name in ("many", "never", "rare")},
    }
    estimates = fitted(write_study(tmp_path, table, data=section, age={"cuts": [200]}))
    for model in ("type_exposure", "type_exposure_age", "separate"):
        of_model = estimates[estimates["model"] == model]
        assert list(of_model["event_type"]) == ["many", "never", "rare"]
        assert of_model["status"].iloc[:2].tolist() == ["ok", "no_cases"]
        assert of_model["status"].iloc[2] == "no_events"


def test_a_population_with_nobody_left_is_a_status(tmp_path):
    settings = {"population": {"study_start": 9000}, "age": {"quantiles": 3}}
    exposures = {"vax": RISK["vax"] | {"by": "sex", "doses": "separate"}}
    study = write_study(
        tmp_path, cases(types=2), data={"columns": TYPED}, exposures=exposures, **settings
    )
    assert list(fitted(study)["status"]) == ["no_cases"] * 7
