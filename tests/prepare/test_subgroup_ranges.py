"""`population.subgroup` with a range, and with a list that looks like one."""

from datetime import date

import pandas as pd
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, sccs, write_study
from support.database import database_study
from support.fault import copy_of
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core import SCCS
from sccs_core.audit.plan.lock import meaning_of
from sccs_core.study.plan import load_plan, plan_from_json, plan_to_json

AGES = [12, 15, 18, 22, 25, 29, 40, 71]


def keeping(wanted, column="x"):
    return {"population": {"subgroup": {column: wanted}}}


def kept(values, wanted, **data):
    table = cases(len(values)).assign(x=values)
    model = SCCS(table, columns=COLUMNS, exposures=RISK, **keeping(wanted), **data)
    return [values[int(case) - 1] for case in model.intervals()["case_id"].unique()]


def test_a_range_keeps_six_cases(tmp_path):
    study = copy_of("subgroup-range", tmp_path, **keeping({"from": 12, "to": 29}, "age_at_entry"))
    attrition = SCCS.from_study(study).attrition().set_index("step")["people"]
    assert attrition["With age_at_entry from 12 to 29"] == attrition["Cases analysed"] == 6
    assert "Warning" not in sccs("check", study).stderr


@pytest.mark.parametrize("command", ["check", "fit"])
def test_a_list_keeps_two_and_is_warned_of_once(tmp_path, command):
    study = copy_of("subgroup-range", tmp_path, analyses={"first": {"events": "first"}})
    run = sccs(command, study)
    assert run.exit_code == 0
    assert run.stderr.count("{from: 12, to: 29}") == 1
    assert ["Cases", "analysed", "2"] in [line.split()[:3] for line in run.stdout.splitlines()]


@pytest.mark.parametrize(
    ("values", "wanted", "is_warned"),
    [
        ([0.5, 1.25, 2.5], [0.5, 2.5], True),
        (["2001-01-01", "2002-05-05", "2003-01-01"], ["2001-01-01", "2003-01-01"], True),
        (AGES, [12, 15], False),
        (AGES, [29, 12], False),
        (AGES, [12, 18, 29], False),
        (["a", "b", "c"], ["a", "c"], False),
    ],
)
def test_only_two_values_with_others_between_are_warned_of(values, wanted, is_warned, recwarn):
    assert kept(values, wanted) == sorted(wanted)
    assert any("lie between" in str(warning.message) for warning in recwarn) == is_warned


@pytest.mark.parametrize(
    ("values", "wanted", "expected"),
    [
        (AGES, {"from": 29}, [29, 40, 71]),
        (AGES, {"to": 15}, [12, 15]),
        (AGES, {"from": 18, "to": 18}, [18]),
        ([9, 10, 100], {"from": 9, "to": 99}, [9, 10]),
        ([-1, 0, 0.5, 1], {"from": 0, "to": 0.5}, [0, 0.5]),
        (["28,9", "29,0", "29,5"], {"to": 29}, ["28,9", "29,0"]),
        (["31/12/1949", "01/01/1950"], {"from": date(1950, 1, 1)}, ["01/01/1950"]),
        (["1949-12", "1950-01"], {"to": "1949-12-31"}, ["1949-12"]),
    ],
)
def test_both_ends_count_and_either_may_be_open(values, wanted, expected):
    assert kept(values, wanted) == expected


def test_the_estimates_are_those_of_the_rows_alone(tmp_path):
    table = cases(300).assign(x=lambda rows: rows["case"] % 90)
    by_hand = write_study(tmp_path, table[table["x"].between(12, 59)], name="by_hand")
    by_range = write_study(tmp_path, table, **keeping({"from": 12, "to": 59}))
    assert_same_estimates(fitted(by_hand), fitted(by_range))


@pytest.mark.parametrize(
    ("values", "wanted", "words"),
    [
        (AGES, {"from": 29, "to": 12}, "population.subgroup.x: to is below from"),
        (AGES, {"min": 12}, "'min' is not a key of a range"),
        (AGES, {}, "needs from, to or both"),
        (AGES, {"from": "12 years"}, "without a unit"),
        (AGES, {"from": "1e999"}, "neither a plain number"),
        (AGES, {"from": 12, "to": "2020-01-01"}, "two numbers or two dates"),
        (AGES, {"from": 4380}, "no row has a value from 4380 up"),
        (AGES, "12-29", "{from: 12, to: 29}"),
        (AGES, [12, 30], "{from: 12, to: 29}"),
        (["12", "90+"], {"from": 12}, "unreadable_value"),
        (["12", "none"], {"from": 12}, "missing_covariate"),
        (["12", None], {"from": 12}, "missing_covariate"),
        (["1,200", "900"], {"from": 12}, "decimal_mark"),
        (["1950-02-01", "9999-12-31"], {"from": "1950-01-01"}, "placeholder_date"),
        (["1950-02", "1951-01"], {"from": "1950-02-15"}, "either side of an end"),
    ],
)
def test_nothing_in_doubt_is_passed_over(tmp_path, values, wanted, words):
    table = cases(len(values)).assign(x=pd.Series(values, dtype=object))
    assert words in refusal(write_study(tmp_path, table, **keeping(wanted)))


def test_a_database_has_no_range(tmp_path):
    assert "is a range" in refusal(database_study(tmp_path, **keeping({"from": 8507}, "sex")))


def test_a_lock_and_a_stored_plan_keep_both_forms(tmp_path):
    def plan(wanted):
        return load_plan(write_study(tmp_path, **keeping(wanted)))

    def locked(wanted):
        return meaning_of(plan(wanted)).analyses["primary"]["population"]["subgroup"]["x"]

    assert locked([12, 29]) == ["12", "29"]
    assert locked({"to": "29.0", "from": 12}) == {"from": 12, "to": 29}
    for wanted in ([12, 29], {"from": 0.5}, {"to": "1959-12-31"}):
        assert plan_from_json(plan_to_json(plan(wanted))) == plan(wanted)


def test_the_report_names_the_range_and_compares_no_subgroup_outside_it(tmp_path):
    table = cases(300).assign(x=lambda rows: rows["case"] % 4)
    exposures = {"vax": RISK["vax"] | {"by": "x"}}
    analyses = {"low": {"exposures": {"vax": {"by": None}}} | keeping({"to": 1})}
    settings = keeping({"from": 0, "to": 2}) | NO_DEFAULTS
    study = stored(write_study(tmp_path, table, exposures=exposures, analyses=analyses, **settings))
    assert "Only people with x from 0 to 2 were included." in report_text(study)
    rows = study.results["sensitivity"].query("analysis == 'low'").set_index("subgroup")
    assert list(rows["verdict"]) == ["described", "described", "not compared"]
