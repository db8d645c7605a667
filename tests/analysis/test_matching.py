"""Which estimate of an analysis is set against which primary one."""

import pytest
from support import COLUMNS, RISK, write_study

from sccs_core.analysis.sensitivity.matching import matches
from sccs_core.study.plan import load_plan

ROW = {
    "level": "",
    "event_type": "all",
    "exposure": "vax",
    "window": "risk",
    "kind": "risk",
    "dose": "",
    "subgroup": "",
}
TYPED = {"columns": COLUMNS | {"event_type": "type"}}
TYPES = {"event_types": {1: "a", 2: "b"}}
JUDGED, DESCRIBED, NOT_COMPARED = [True], [False], []


def asks_the_same(folder, override, first=None, row=None, **settings):
    plan = load_plan(write_study(folder, analyses={"other": override}, **settings))
    found = matches(ROW | (first or {}), [ROW | (row or {})], *plan.values())
    return [match.asks_the_same for match in found]


def vax(**keys):
    return {"vax": RISK["vax"] | keys}


@pytest.mark.parametrize(
    ("planned", "changed", "dose", "its_dose", "expected"),
    [
        (["d2", "d3"], ["d1", "d2", "d3"], "1", "1", NOT_COMPARED),
        (["d2", "d3"], ["d1", "d2", "d3"], "1", "2", JUDGED),
        (["d1", "d2"], ["d2", "d3"], "1", "1", NOT_COMPARED),
        (["d1", "d2"], ["d2", "d3"], "2", "1", JUDGED),
        (["d1", "d2"], ["d1", "d2_by_card"], "2", "2", JUDGED),
        (["d1", "d2"], ["d1_by_card", "d2_by_card"], "2", "2", JUDGED),
        (["d1"], ["d1", "d2"], "", "", DESCRIBED),
        (["d1"], ["d1_by_card"], "", "", JUDGED),
    ],
)
def test_doses_are_known_by_their_columns(tmp_path, planned, changed, dose, its_dose, expected):
    exposures = vax(start=planned, doses="separate" if dose else "shared")
    override, rows = (
        {"exposures": {"vax": {"start": changed}}},
        ({"dose": dose}, {"dose": its_dose}),
    )
    assert asks_the_same(tmp_path, override, *rows, exposures=exposures) == expected


@pytest.mark.parametrize(("numbered", "expected"), [(None, DESCRIBED), ("dose", JUDGED)])
def test_picked_records_keep_their_dose_only_by_a_column(tmp_path, numbered, expected):
    exposures, row = vax(doses="separate", dose_number=numbered), {"dose": "1"}
    override = {"exposures": {"vax": {"code": "course", "codes": ["booster"]}}}
    assert asks_the_same(tmp_path, override, row, row, exposures=exposures) == expected


@pytest.mark.parametrize(
    ("planned", "changed", "expected"),
    [
        (TYPES | {"only_type": "a"}, {"only_type": "b"}, NOT_COMPARED),
        (TYPES | {"only_type": "a"}, {"event_types": {2: "a"}}, JUDGED),
        (TYPES | {"only_type": "a"}, {"only_type": None}, DESCRIBED),
        ({}, TYPES | {"only_type": "a"}, DESCRIBED),
    ],
)
def test_another_outcome_gets_no_verdict(tmp_path, planned, changed, expected):
    found = asks_the_same(tmp_path, {"data": changed}, data=TYPED | planned, model="common")
    assert found == expected


@pytest.mark.parametrize(
    ("planned", "changed", "expected"),
    [
        (["F"], ["M"], NOT_COMPARED),
        (["F", "M"], ["M"], JUDGED),
        (["F*"], ["Female"], JUDGED),
        ({"from": 12, "to": 29}, {"from": 30, "to": 49}, NOT_COMPARED),
        ({"from": 12, "to": 29}, {"from": 16, "to": 49}, JUDGED),
        (["12"], {"from": 13}, NOT_COMPARED),
    ],
)
def test_other_people_are_not_compared(tmp_path, planned, changed, expected):
    first, other = ({"population": {"subgroup": {"group": kept}}} for kept in (planned, changed))
    assert asks_the_same(tmp_path, other, **first) == expected


@pytest.mark.parametrize(("last_day", "expected"), [(9, JUDGED), (60, DESCRIBED)])
def test_an_estimate_for_all_types_has_the_days_of_each(tmp_path, last_day, expected):
    exposures = vax(windows_by_type={"b": {"risk": [0, 9]}})
    override = {"exposures": {"vax": {"windows_by_type": {"b": {"risk": [0, last_day]}}}}}
    settings = {"data": TYPED | TYPES, "model": "common", "exposures": exposures}
    assert asks_the_same(tmp_path, override | {"events": "first"}, **settings) == expected


def test_one_type_alone_keeps_its_own_windows(tmp_path):
    settings = {"data": TYPED | TYPES, "exposures": vax(windows_by_type={"b": {"risk": [0, 9]}})}
    override = {"data": {"only_type": "b"}}
    assert asks_the_same(tmp_path, override, {"event_type": "b"}, **settings) == JUDGED
