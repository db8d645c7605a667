"""`population.unobserved`: spans that are left out, and the check on what precedes them."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, assert_same_estimates, cases, fitted, refusal, sccs, write_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.formatting import format_data
from sccs_core.prepare.cases import load_case_series
from sccs_core.study.plan import load_plan

STAYS = {"table": {"file": "stays.csv"}, "start": "from", "end": "to"}


def with_stays(folder, table, stays, rule=None, population=None, **settings):
    pd.DataFrame(stays, columns=["case", "from", "to"]).to_csv(folder / "stays.csv", index=False)
    population = {"unobserved": {"stays": STAYS | (rule or {})}} | (population or {})
    return write_study(folder, table, population=population, **settings)


def series_of(path):
    return load_case_series(load_plan(path)["primary"])[0]


def one_case(*events):
    return pd.DataFrame({"case": 1, "start": 1, "end": 100, "event": events, "vax": 40})


def random_stays(table, count, seed=1):
    """They overlap, touch, repeat, and reach beyond observation."""
    rng = np.random.default_rng(seed)
    first = rng.integers(-30, 530, count)
    last = first + rng.integers(40, size=count)
    return list(zip(rng.choice(table["case"], count), first, last, strict=True)) * 2


def observed_days(row, stays, first=0, after_end=0):
    days = set(range(row.start, row.end + 1))
    for case, start, end in stays:
        days -= set(range(start + first, end + after_end + 1)) if case == row.case else set()
    return days


@pytest.mark.parametrize(("first", "after_end"), [(0, 0), (-7, 30), (3, -2)])
def test_the_days_left_are_those_of_a_count_day_by_day(tmp_path, first, after_end):
    table = cases(60)
    stays = random_stays(table, 200)
    series = series_of(with_stays(tmp_path, table, stays, {"days": [first, f"end{after_end:+}"]}))
    periods, left = series.periods, {}
    for person, stratum, start, end in zip(*list(vars(periods).values())[:4], strict=True):
        left.setdefault((series.identifiers[person], stratum), []).extend(range(start, end + 1))
    expected = {
        str(row.case): sorted(days)
        for row in table.itertuples()
        if row.event in (days := observed_days(row, stays, first, after_end))
    }
    assert len(left) == len(expected) == len(series.events) < len(table)
    assert {case: days for (case, _), days in left.items()} == expected


@pytest.mark.parametrize("age", [{"cuts": [250]}, {"curve": "spline"}, {"curve": "semiparametric"}])
def test_the_estimates_are_those_of_pooled_periods(tmp_path, age):
    table = cases(80).assign(first=lambda rows: rows["vax"] - 20, last=lambda rows: rows["vax"] + 5)
    table = table[~table["event"].between(table["first"], table["last"])]
    parts = pd.concat([table.assign(end=table["first"] - 1), table.assign(start=table["last"] + 1)])
    table[["case", "event"]].to_csv(tmp_path / "events.csv", index=False)
    settings = {"data": {"event_table": {"file": "events.csv"}}, "age": age}
    pooled = write_study(tmp_path, parts, "parts", population={"periods": "pooled"}, **settings)
    spans = {"unobserved": {"stays": {"start": "first", "end": "last"}}}
    path = write_study(tmp_path, table, population=spans, **settings)
    assert_same_estimates(fitted(pooled), fitted(path))


def test_a_second_event_does_not_pass_for_a_first_in_a_span(tmp_path):
    for events, kept in (("all", [80]), ("first", [])):
        path = with_stays(tmp_path, one_case(20, 80), [(1, 20, 25)], events=events)
        assert series_of(path).events.day.tolist() == kept


@pytest.mark.parametrize(
    ("rule", "ends"),
    [
        ({"blank_end": "open"}, [49]),
        ({"blank_end": "start"}, [49, 100]),
        ({"days": [-9, 3]}, [40, 100]),
    ],
)
def test_a_blank_end(tmp_path, rule, ends):
    path = with_stays(tmp_path, one_case(20), [(1, 50, None)], rule)
    assert series_of(path).periods.end.tolist() == ends


def test_a_table_without_spans_is_warned_of(tmp_path):
    assert "holds no span of stays" in sccs("check", with_stays(tmp_path, one_case(20), [])).stderr


def test_a_death_within_a_span_is_still_an_early_end(tmp_path):
    table, data = one_case(20).assign(death=70), {"columns": COLUMNS | {"death": "death"}}
    series = series_of(with_stays(tmp_path, table, [(1, 5, 9), (1, 60, 70)], data=data))
    assert series.periods.end.tolist() == [4, 59]
    assert series.ended_early.tolist() == [False, True]


@pytest.mark.parametrize(
    ("stay", "settings", "message"),
    [
        ((1, 50, None), {}, "set the span's blank_end: open"),
        ((1, None, 50), {}, "an unobserved span with no start"),
        ((1, 50, 49), {}, "ends before it starts"),
        ((2, 50, 51), {}, "an identifier that is not in data.file"),
        ((1, 50, 51), {"rule": {"end": None}}, "end is missing"),
        (
            (1, 50, 51),
            {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}},
            "unobserved spans break it",
        ),
    ],
)
def test_mistakes_are_refused(tmp_path, stay, settings, message):
    assert message in refusal(with_stays(tmp_path, one_case(20), [stay], **settings))


def test_the_check_counts_as_one_would_by_hand(tmp_path):
    table = cases(150, types=2)
    stays, data = random_stays(table, 500), {"columns": COLUMNS | {"event_type": "type"}}
    study = load_plan(with_stays(tmp_path, table, stays, data=data))["primary"]
    rows = diagnose(format_data(study), study, only=["before_unobserved"])["diagnostics"]
    counts = np.zeros((2, 2))
    for row in table.itertuples():
        free = observed_days(row, stays, first=1)
        starts = {start for case, start, _ in stays if case == row.case} & free
        start = min((day for day in starts if day >= row.event), default=None)
        run_up = []
        while (
            start and len(run_up) < 64 and (day := start - len(run_up)) in free - (starts - {start})
        ):
            run_up.append(day)
        if row.event in run_up:
            counts[row.type - 1] += row.event in run_up[:8], len(run_up[:8]) / len(run_up)
    assert counts.min() > 1
    np.testing.assert_allclose(rows[["observed", "expected"]], counts)


@pytest.mark.parametrize("events_lead_to_stays", [True, False])
def test_the_report_warns_where_events_lead_to_the_spans(tmp_path, events_lead_to_stays):
    table = cases()
    admitted = table["event" if events_lead_to_stays else "vax"][:40] + (
        0 if events_lead_to_stays else 90
    )
    stays = list(zip(table["case"][:40], admitted, admitted + 9, strict=True))
    study = stored(with_stays(tmp_path, table, stays, **NO_DEFAULTS))
    text = report_text(study)
    assert ("Events often come just before the spans of stays" in text) == events_lead_to_stays
    assert "The time in stays was left out, with its events." in text
    assert "Without the time in stays" in list(study.table("attrition")["step"])
    assert tmp_path / "stays.csv" in [source.file for source in study.study.sources]


def test_the_simulator_writes_spans_and_banded_numbers(tmp_path):
    path = write_study(
        tmp_path,
        covariates={"band": {"column": "bmi", "cuts": [25]}},
        population={
            "unobserved": {"stays": STAYS},
            "subgroup": {"band": "under 25"},
            "study_periods": [[1, 200], [300, 500]],
        },
        simulation={"cases": 100},
    )
    assert sccs("simulate", path).exit_code == 0
    attrition = load_case_series(load_plan(path)["primary"])[1].set_index("step")["days"]
    assert attrition["Without the time in stays"] < attrition["With band under 25"]
