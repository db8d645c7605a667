from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS

from sccs_core import SCCS, SccsError
from sccs_core.parsing.dates import EPOCH

CASE = pd.DataFrame(
    {"case": ["a"], "start": "2021-01-01", "end": "2022-12-31", "event": "2021-02-01"}
)
MAY_1 = date(2021, 5, 1)


def build(supplies, exposure=None, **rule):
    table = pd.DataFrame(supplies).assign(case="a")
    table["given"] = [MAY_1 + timedelta(int(day)) for day in table.get("day", [0])]
    drug = {"table": {"file": table}, "start": "given", "windows": {"on": [0, "end"]}}
    drug |= {"dispensings": {"duration": "length"} | rule, "doses": "separate"} | (exposure or {})
    return SCCS(CASE, columns=COLUMNS, exposures={"drug": drug})


def episodes(model):
    """Each episode's first and last day, counted from 1 May."""
    on = model.intervals().query("drug == 'on'")
    return (on[["first_day", "last_day"]] - (MAY_1 - EPOCH).days).to_numpy().tolist()


def test_fourteen_days_and_two_weeks_from_1_may_end_on_14_may():
    ways = [
        build({"length": [14]}),
        build({"length": [2]}, unit="weeks"),
        build({"length": ["2,0"], "unit": "Week(s)"}, unit_column="unit"),
        build({"length": [None], "until": "2021-05-14"}, {"end": "until"}),
        build({"length": [14], "until": None}, {"end": "until"}),
    ]
    assert [episodes(model) for model in ways] == [[[0, 13]]] * len(ways)


def test_identical_records_are_one_supply_unless_each_is_a_pack():
    packs = {"length": [28, 28], "day": [0, 0]}
    assert episodes(build(packs, stockpile=True)) == [[0, 27]]
    assert episodes(build(packs, stockpile=True, repeats="each")) == [[0, 55]]


def test_a_placeholder_is_no_duration():
    with pytest.raises(SccsError, match="placeholder"):
        build({"length": [9999]})


@pytest.mark.parametrize("unknown", [None, 0])
def test_a_missing_duration_follows_its_rule_and_is_counted(unknown):
    supplies = {"day": [0, 100], "length": [10, unknown]}
    with pytest.raises(SccsError, match=r"dispensings.when_missing"):
        build(supplies)
    assumed = build(supplies, when_missing="assume", assumed_days=28)
    skipped = build(supplies, when_missing="skip")
    assert (episodes(assumed), episodes(skipped)) == ([[0, 9], [100, 127]], [[0, 9]])
    for model in (assumed, skipped):
        assert list(model.attrition().query("step.str.contains('no known length')")["records"]) == [
            1
        ]


@pytest.mark.parametrize("seed", range(30))
def test_episodes_match_a_pill_box_kept_day_by_day(seed):
    rng = np.random.default_rng(seed)
    days, lengths = rng.choice(250, 8, replace=False), rng.integers(1, 35, 8)
    stockpile, gap, grace = bool(seed % 2), int(rng.integers(12)), int(rng.choice([0, 3, 9]))
    pills, expected = 0, []
    for day in range(600):
        new = int(lengths[days == day].sum())
        pills = pills + new if stockpile else max(pills, new)
        if pills:
            pills -= 1
            if expected and day - expected[-1][1] - 1 <= max(gap, grace):
                expected[-1][1] = day
            else:
                expected.append([day, day])
    model = build({"day": days, "length": lengths}, stockpile=stockpile, gap=gap, grace=grace)
    assert episodes(model) == [[first, last + grace] for first, last in expected]


def test_code_lists_pick_by_code_stem_or_file_and_tell_of_near_misses():
    codes = ["N05.1", "N052", "n05.1", "250.0", "250", "X"]
    supplies = {"day": range(0, 60, 10), "length": 1, "atc": codes}
    listed = {"file": pd.DataFrame({"code": ["250"]}), "column": "code"}
    model = build(supplies, {"code": "atc", "codes": {"values": ["N05*"], "table": listed}})
    assert [first for first, _ in episodes(model)] == [0, 10, 40]
    assert list(model.attrition().query("step.str.contains('case or punctuation')")["records"]) == [
        1
    ]
