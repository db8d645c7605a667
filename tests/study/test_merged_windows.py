import itertools

import pytest
from support import COLUMNS, write_study

from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY, load_plan, plan_from_json, plan_to_json
from sccs_core.study.schema import Study
from sccs_core.study.validation import validate

WEEKS = {"pre": [-7, -1], "one": [1, 7], "two": [8, 14], "three": [15, 21], "late": [30, 40]}
VAX = {"start": "vax", "windows": WEEKS}


def days_of(exposure):
    return {name: window.written for name, window in exposure.windows.items()}


def merging(merges, **exposures):
    data = {"file": "cases.csv", "columns": COLUMNS}
    return validate(Study, {"data": data, "exposures": exposures, "merge_windows": merges}, "Study")


def test_windows_merge_in_place_in_each_exposure_that_has_them_all():
    other = {"start": "other", "windows": {"one": [1, 7]}}
    study = merging({"early": ["two", "one"]}, vax=VAX, other=other)
    assert list(days_of(study.exposures["vax"]).items()) == [
        ("pre", [-7, -1]),
        ("early", [1, 14]),
        ("three", [15, 21]),
        ("late", [30, 40]),
    ]
    assert days_of(study.exposures["other"]) == {"one": [1, 7]}


def test_an_analysis_inherits_widens_or_undoes_a_merge(tmp_path):
    settings = {
        "merge_windows": {"early": ["one", "two"]},
        "variants": ["smooth_exposure"],
        "analyses": {"first": {"events": "first"}, "apart": {"merge_windows": None}},
        "secondary": {"wider": {"merge_windows": {"early": ["one", "two", "three"]}}},
    }
    plan = load_plan(write_study(tmp_path, exposures={"vax": VAX}, **settings))
    days = {name: days_of(study.exposures["vax"]) for name, study in plan.items()}
    assert days["apart"] == WEEKS
    assert days["wider"]["early"] == [1, 21]
    for name in (PRIMARY, "first", "smooth_exposure"):
        assert days[name]["early"] == [1, 14]
    assert plan_to_json(plan_from_json(plan_to_json(plan))) == plan_to_json(plan)


@pytest.mark.parametrize(
    ("merges", "words"),
    [
        ({"x": ["one", "three"]}, "ends on day 7, and 'three', which starts on day 15"),
        ({"x": ["pre", "one"]}, "of kind pre_exposure and 'one' of kind risk"),
        ({"x": ["one", "tow"]}, "no exposure has. Did you mean 'two'"),
        ({"x": ["one", "use"]}, "no exposure has them all"),
        ({"x": "one"}, "two windows or more"),
        ({"x": ["one", "two"], "y": ["two", "three"]}, "'two' is listed twice"),
        ({"late": ["one", "two"]}, "has the name of another window"),
        ({"baseline": ["one", "two"]}, "the time outside all windows"),
    ],
)
def test_a_merge_that_cannot_be_made_is_refused(merges, words):
    with pytest.raises(SccsError, match=words):
        merging(merges, vax=VAX, drug={"start": "drug", "windows": {"use": [0, 9]}})


@pytest.mark.parametrize("clip", [False, True])
def test_a_merge_is_made_exactly_if_it_keeps_the_days_of_every_episode(clip):
    def day(bound, end):
        return bound.offset + {"start": 0, "end": end}[bound.anchor]

    def days(windows, end):
        return {
            number
            for window in windows.values()
            for number in range(day(window.first, end), day(window.last, end) + 1)
            if not (clip and window.first.anchor == window.last.anchor == "start" and number > end)
        }

    edges = [(-1, 0), (0, 1), (4, 5), ("end-3", "end-2"), ("end", "end+1"), ("end+5", "end+6")]
    outcomes = set()
    for (_, first), (last, following), (final, _) in itertools.combinations(edges, 3):
        drug = {"start": "a", "end": "b", "clip_at_end": clip}
        spans = {"x": [first, last], "y": [following, final], "whole": [first, final]}
        x, y, whole = ({name: {"days": span, "kind": "risk"}} for name, span in spans.items())
        parts, one = (
            merging({}, drug=drug | {"windows": windows}).exposures["drug"].windows
            for windows in (x | y, whole)
        )
        is_same = all(days(parts, end) == days(one, end) for end in range(20))
        outcomes.add(is_same)
        if is_same:
            study = merging({"whole": ["x", "y"]}, drug=drug | {"windows": x | y})
            assert study.exposures["drug"].windows == one
        else:
            with pytest.raises(SccsError, match="where an episode is short"):
                merging({"whole": ["x", "y"]}, drug=drug | {"windows": x | y})
    assert outcomes == {True, False}
