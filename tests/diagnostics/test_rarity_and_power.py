"""Repeated records are no evidence on rarity, and a row of power is of one set of cases."""

import re

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, ROOT, sccs, write_study

from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.formatting import format_data
from sccs_core.study.plan import PRIMARY, load_plan

FAULTS = ROOT / "tests" / "faults"


def checked(path, *names):
    study = load_plan(path)[PRIMARY]
    rows = diagnose(format_data(study), study, only=names)["diagnostics"]
    return [rows[rows["diagnostic"] == name].iloc[0] for name in names]


def ten_years(case, event):
    table = pd.DataFrame({"case": case, "start": 1, "end": 3_650, "event": event})
    return table.assign(vax=1 + table["case"] * 7 % 3_000).drop_duplicates()


def test_an_event_that_was_recorded_twice_does_not_make_it_common():
    path = FAULTS / "rarity-from-repeat-records" / "study.yaml"
    gaps, rarity = checked(path, "recurrence_gaps", "rarity")
    days = pd.read_csv(path.with_name("cases.csv")).groupby("id")["onset"].diff()
    assert (gaps["answer"], gaps["observed"]) == ("concern", (days <= 28).sum())
    assert (rarity["answer"], np.isnan(rarity["value"])) == ("not assessed", True)
    assert "clusters" in rarity["reason"]


@pytest.mark.parametrize(("gap", "typed"), [(70, False), (180, False), (10, True)])
def test_nor_does_a_record_months_later_or_under_another_type(tmp_path, gap, typed):
    first = np.random.default_rng(0).integers(1, 3_400, 200)
    case, event = np.r_[0:200, 0:70], np.r_[first, first[:70] + gap]
    table = pd.concat([ten_years(case[:200], event[:200]), ten_years(case[200:], event[200:])])
    table["type"] = 1 + (np.arange(270) >= 200)
    data = {"columns": COLUMNS | {"event_type": "type"}} if typed else {}
    path = write_study(tmp_path, table, data=data, events="first")
    gaps, rarity = checked(path, "recurrence_gaps", "rarity")
    assert (gaps["answer"], rarity["answer"]) == ("concern", "not assessed")


def test_independent_recurrences_still_show_a_common_event(tmp_path):
    rng, risk = np.random.default_rng(0), 0.3
    case = np.repeat(np.arange(2_000), rng.poisson(-np.log1p(-risk), 2_000))
    table = ten_years(case, rng.integers(1, 3_651, len(case)))
    gaps, rarity = checked(
        write_study(tmp_path, table, events="first"), "recurrence_gaps", "rarity"
    )
    assert (gaps["answer"], rarity["answer"]) == ("not applicable", "concern")
    # A Poisson process with this risk gives its cases just as many events as they have.
    events_per_case = -np.log1p(-rarity["value"]) / rarity["value"]
    assert events_per_case == pytest.approx(len(table) / table["case"].nunique())


def test_a_row_of_power_leaves_out_those_who_are_always_exposed_and_says_so():
    path = FAULTS / "expected-events-fully-exposed" / "study.yaml"
    shown = sccs("check", path).stdout
    # Four cases spend 50 of their 100 days in the window, and six all of them.
    assert re.search(r"(?m)^ *risk +4 +200 +2\.0 +\S+ +6$", shown)
    assert "leave them out" in shown
    (expected,) = checked(path, "expected_events")
    assert expected["value"] == 2
    assert "all their observed time in the window" in expected["reason"]
