"""Regular cuts, against groups that are worked out for each day."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, sccs, write_study

from sccs_core import SCCS
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.estimation.formatting import format_data
from sccs_core.study.plan import load_plan, plan_from_json, plan_to_json

START, FROM, TO = date(2019, 2, 15), date(2019, 9, 1), date(2020, 3, 1)


def people(seed):
    rng, rows = np.random.default_rng(seed), []
    for case in range(8):
        start = date(2019, 3, 10) + timedelta(int(rng.integers(300)))
        length = int(rng.integers(200, 700))
        birth, end, event, vax = (
            start + timedelta(int(days))
            for days in (-rng.integers(100, 900), length, *rng.integers(length, size=2))
        )
        rows.append((case, birth, start, end, event, vax))
    return pd.DataFrame(rows, columns=["case", "birth", "start", "end", "event", "vax"])


def days_of(table):
    for row in table.itertuples():
        for offset in range((row.end - row.start).days + 1):
            yield row.start + timedelta(offset), (row.start - row.birth).days + offset


def months(day, origin):
    return 12 * (day.year - origin.year) + day.month - origin.month


def assert_groups(table, scale, groups, **settings):
    columns = COLUMNS | {"birth": "birth"}
    intervals = SCCS(table, columns=columns, exposures=RISK, **settings).intervals()
    days = Counter(groups)
    assert len(days) > 1
    assert list(intervals.groupby(scale)["days"].sum()) == [days[key] for key in sorted(days)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("calendar", "study_start", "group"),
    [
        ({"every": "14 days"}, START, lambda day, _: (day - START).days // 14),
        ({"every": "3 weeks"}, None, lambda day, first: (day - first).days // 21),
        ({"every": "3 months"}, START, lambda day, _: months(day, START) // 3),
        ({"every": "3 months"}, None, lambda day, _: (day.year, (day.month - 1) // 3)),
        ({"every": "1 year"}, START, lambda day, _: months(day, START) // 12),
        ({"every": "1 year"}, None, lambda day, _: day.year),
        (
            {"every": "2 months", "from": FROM, "to": TO},
            START,
            lambda day, _: min(max(months(day, FROM) // 2, -1), 3),
        ),
        ({"every": 30, "from": FROM}, None, lambda day, _: max((day - FROM).days // 30, -1)),
    ],
)
def test_each_day_is_in_its_calendar_period(seed, calendar, study_start, group):
    table = people(seed)
    first = table["start"].min()
    groups = (group(day, first) for day, _ in days_of(table))
    population = {"study_start": study_start}
    assert_groups(table, "calendar", groups, calendar=calendar, population=population)


@pytest.mark.parametrize(
    ("age", "cuts"),
    [
        ({"every": 100}, range(0, 3000, 100)),
        ({"every": 100, "from": 550, "to": 900}, [550, 650, 750, 850]),
        ({"every": 100, "to": 800}, range(0, 801, 100)),
        ({"every": 0.1, "from": 2, "to": 2.3, "unit": "years"}, [730, 767, 804, 840]),
        ({"every": 6, "from": 21, "unit": "months"}, [639, 822, 1004, 1187, 1370, 1552]),
    ],
)
def test_each_day_is_in_its_age_group(age, cuts):
    table = people(0)
    groups = (sum(days >= cut for cut in cuts) for _, days in days_of(table))
    assert_groups(table, "age", groups, age=age)


def test_steps_in_weeks_are_the_listed_cuts(tmp_path):
    def estimates(calendar):
        return fitted(
            write_study(tmp_path, cases(), data={"time_unit": "weeks"}, calendar=calendar)
        )

    regular = estimates({"every": "100 weeks", "from": 100})
    assert_same_estimates(estimates({"cuts": [100, 200, 300, 400, 500]}), regular)


def test_an_analysis_may_state_its_groups_in_another_way(tmp_path):
    analyses = {
        "listed": {"age": {"cuts": [250]}},
        "quantiles": {"age": {"quantiles": 3}},
        "finer": {"age": {"every": 50}},
    }
    age = {"every": 100, "from": 100, "to": 400}
    plan = load_plan(write_study(tmp_path, cases(), age=age, analyses=analyses))
    assert [study.age.count for study in plan.values()] == [5, 2, 3, 8]
    assert plan_from_json(plan_to_json(plan)) == plan


@pytest.mark.parametrize(
    ("every", "halved"), [("14 days", "7 days"), ("1 year", "6 months"), ("1 month", "15 days")]
)
def test_more_groups_halves_the_steps(tmp_path, every, halved):
    settings = {"age": {"every": 1, "unit": "years"}, "calendar": {"every": every}}
    data = {"columns": COLUMNS | {"birth": "birth"}}
    study = load_plan(write_study(tmp_path, people(0), data=data, **settings))["primary"]
    override = DEFAULTS["more_groups"].override(study, format_data(study).series)
    assert override == {"age": {"every": 0.5}, "calendar": {"every": halved}}


@pytest.mark.parametrize("scale", ["age", "calendar"])
def test_a_step_longer_than_the_data_gets_a_warning(tmp_path, scale):
    run = sccs("fit", write_study(tmp_path, cases(), **{scale: {"every": 1000}}))
    assert f"falls into one {scale} group" in " ".join(run.stderr.split())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"age": {"every": 10, "cuts": [5]}}, "give cuts or every, not both"),
        ({"age": {"from": 10}}, "Add every"),
        ({"age": {"every": 1, "form": 1}}, "Did you mean 'from'"),
        ({"age": {"every": "5 years"}}, "Write every: 5 and unit: years"),
        ({"age": {"every": 1, "from": 9, "to": 2}}, "to is below from"),
        ({"age": {"every": 1, "from": 0, "to": 20_000}}, "the limit is 10,000"),
        ({"age": {"every": 1, "from": -20_000}}, "the limit is 10,000"),
        ({"age": {"every": 100, "reference": 9}}, "age.reference is 9"),
        ({"calendar": {"every": "1.5 months"}}, "not a whole number of months"),
        ({"calendar": {"every": "1 month"}}, "needs dates"),
        ({"calendar": {"every": "1 month", "from": "2020-01-15"}}, "Write from: 2020-01-01"),
    ],
)
def test_cuts_that_cannot_be_made_are_refused(tmp_path, settings, message):
    assert message in " ".join(refusal(write_study(tmp_path, cases(), **settings)).split())
