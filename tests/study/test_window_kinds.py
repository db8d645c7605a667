"""A window has the kind that its days imply or that it states, wherever it is used."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import yaml
from support import COLUMNS, ROOT, cases, fitted, refusal, write_study

from sccs_core import SCCS, SccsError
from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.audit.plan.lock import Lock
from sccs_core.estimation.formatting import format_data
from sccs_core.study import window_changes as changes
from sccs_core.study.plan import (
    PRIMARY,
    PairStudies,
    changed,
    load_plan,
    plan_from_json,
    plan_to_json,
)
from sccs_core.study.schema import json_schema
from sccs_core.study.window_changes import grid_analyses
from sccs_core.study.windows import KINDS, Window

FAULT = ROOT / "tests/faults/pre-window-with-day-0"


def stated(first, last, kind):
    return {"days": [first, last], "kind": kind}


def with_pre_window(folder, window):
    settings = yaml.safe_load((FAULT / "study.yaml").read_text())
    settings["exposures"]["vaccine"]["windows"]["pre"] = window
    table = pd.read_csv(FAULT / "data.csv")
    return write_study(folder, table, **settings)


def study_with(folder, windows, table=None, **settings):
    exposures = {"vax": {"start": "vax", "windows": windows}}
    return write_study(folder, table, exposures=exposures, **settings)


@pytest.mark.parametrize(
    ("written", "kind"),
    [
        ([-13, 0], "pre_exposure"),
        (["\u221213", 0], "pre_exposure"),
        ([-1, 0], "pre_exposure"),
        ([-14, -1], "pre_exposure"),
        ([0, 0], "risk"),
        ([-7, 7], "risk"),
        ([-7, "end"], "risk"),
        (["end-7", "end"], "risk"),
        (["end+1", "end+30"], "washout"),
        ({"days": [-13, 0]}, "pre_exposure"),
        (stated(-13, 0, "risk"), "risk"),
        (stated(0, 0, "set_apart"), "set_apart"),
        (stated(43, 84, "washout"), "washout"),
    ],
)
def test_the_kind_of_a_window(written, kind):
    window = Window.parse(written)
    assert window.kind == kind
    assert Window.parse(window.written) == window


def test_a_window_that_ends_on_day_0_takes_no_days_from_the_dose_before():
    rows = fitted(FAULT / "study.yaml")
    assert list(rows["kind"]) == ["pre_exposure", "risk"]
    assert list(rows["events"]) == [14, 126]
    np.testing.assert_allclose(rows["ri"], [1, 3])
    assert list(rows.loc[0, ["lower", "upper"]].astype(float).round(2)) == [0.55, 1.82]


def test_stated_as_risk_it_gives_the_first_releases_result(tmp_path):
    rows = fitted(with_pre_window(tmp_path, stated(-13, 0, "risk")))
    assert list(rows["kind"]) == ["risk", "risk"]
    assert list(rows["events"]) == [56, 84]
    np.testing.assert_allclose(rows["ri"], [2, 3])


@pytest.mark.parametrize(
    ("window", "holds"),
    [([-13, 0], True), (stated(-13, 0, "pre_exposure"), True), (stated(-13, 0, "risk"), False)],
)
def test_a_lock_of_the_first_release_holds_until_a_kind_changes(tmp_path, window, holds):
    lock = Lock.read(FAULT / "first-release-lock.json")
    plan = load_plan(with_pre_window(tmp_path, window))
    if holds:
        lock.require_match(plan)
    else:
        with pytest.raises(SccsError, match="kind: risk"):
            lock.require_match(plan)


def test_a_stored_plan_keeps_the_meaning_that_its_release_gave_it():
    def kind(plan):
        return plan[PRIMARY].exposures["vaccine"].windows["pre"].kind

    first_release = plan_from_json((FAULT / "first-release-plan.json").read_text())
    today = load_plan(FAULT / "study.yaml")
    assert (kind(first_release), kind(today)) == ("risk", "pre_exposure")
    for plan in (first_release, today):
        assert plan_from_json(plan_to_json(plan)) == plan


@pytest.mark.parametrize(
    ("kind", "days_of_risk"),
    [("set_apart", 20 + 21), ("risk", 20 + 21), ("washout", 42), ("pre_exposure", 42)],
)
def test_day_0_of_a_second_dose_takes_its_day_by_its_rank(kind, days_of_risk):
    table = pd.DataFrame([{"case": 1, "start": 0, "end": 99, "event": 5, "a": 30, "b": 40 + 11}])
    windows = {"day 0": stated(0, 0, kind), "risk": [1, 21]}
    exposures = {"vax": {"start": ["a", "b"], "windows": windows}}
    counts = SCCS(table, columns=COLUMNS, exposures=exposures).counts().set_index("window")
    assert counts.loc["risk", "person_days"] == days_of_risk
    assert counts.loc["day 0", ["kind", "person_days"]].tolist() == [kind, 43 - days_of_risk]


@pytest.mark.parametrize("seed", range(6))
def test_the_second_route_agrees_on_any_kinds(tmp_path, seed):
    rng = np.random.default_rng(seed)
    table = cases(40, seed, types=2)
    table["vax2"] = table["vax"] + rng.integers(1, 40, len(table))

    def windows():
        before = {"pre": stated(-13, 0, str(rng.choice(KINDS)))}
        later = [kind for kind in KINDS if kind != "pre_exposure"]
        days = {"a": (1, 9), "b": (10, 30)}
        return before | {name: stated(*days[name], str(rng.choice(later))) for name in days}

    exposure = {"start": ["vax", "vax2"], "windows": windows(), "windows_by_type": {"y": windows()}}
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "x", 2: "y"}}
    path = write_study(tmp_path, table, data=data, exposures={"vax": exposure})
    assert cross_check(format_data(load_plan(path)[PRIMARY]))["agrees"].all()


PRE = {"pre": [-13, 0], "risk": [1, 21]}
APART = {"day 0": stated(0, 0, "set_apart"), "risk": [1, 21]}
longer_pre = partial(changes.scaled, kind="pre_exposure", factor=2)


@pytest.mark.parametrize(
    ("windows", "change", "expected"),
    [
        (PRE, partial(changes.with_pre_exposure, days=30), PRE),
        (PRE, longer_pre, PRE | {"pre": [-27, 0]}),
        (PRE, partial(changes.scaled, kind="pre_exposure", factor=0.5), PRE | {"pre": [-6, 0]}),
        (
            PRE,
            partial(changes.resized, name="pre", days=1),
            PRE | {"pre": stated(0, 0, "pre_exposure")},
        ),
        (
            PRE,
            changes.with_day_0_apart,
            PRE | {"pre": [-13, -1], "day 0": stated(0, 0, "pre_exposure")},
        ),
        (PRE, changes.halved, {"pre": [-13, 0], "risk, early": [1, 10], "risk, late": [11, 21]}),
        (PRE, changes.with_washout, PRE | {"washout": stated(22, 42, "washout")}),
        (PRE | {"late": stated(22, 30, "set_apart")}, changes.with_washout, None),
        (
            PRE | {"stay": stated(-20, -14, "set_apart")},
            longer_pre,
            PRE | {"pre": [-27, 0], "stay": stated(-34, -28, "set_apart")},
        ),
        (APART, changes.with_day_0_apart, APART),
        (APART, partial(changes.with_pre_exposure, days=30), APART | {"pre-exposure": [-30, -1]}),
        (
            {"risk": [1, 21], "after": stated(22, 30, "washout")},
            partial(changes.scaled, kind="risk", factor=2),
            {"risk": [1, 42], "after": stated(43, 51, "washout")},
        ),
        (
            {"risk": [-7, 7]},
            changes.halved,
            {"risk, early": stated(-7, 0, "risk"), "risk, late": [1, 7]},
        ),
        (
            {"risk": [-7, 7]},
            partial(changes.scaled, kind="risk", factor=0.5),
            {"risk": stated(-7, 0, "risk")},
        ),
    ],
)
def test_a_changed_window_keeps_its_kind(tmp_path, windows, change, expected):
    study = load_plan(study_with(tmp_path, windows))[PRIMARY]
    result = changed(study, changes.window_override(study, change)).exposures["vax"].windows
    assert {name: window.written for name, window in result.items()} == (expected or windows)


def test_the_grid_and_further_analyses_keep_a_stated_kind(tmp_path):
    path = study_with(
        tmp_path,
        APART,
        sensitivity={"grid": {"vax": {"day 0": [3]}}},
        analyses={"other": {"exposures": {"vax": {"windows": {"day 0": {"days": [-1, 0]}}}}}},
    )
    plan = load_plan(path)
    assert plan["other"].exposures["vax"].windows["day 0"].written == stated(-1, 0, "set_apart")
    ((*_, override),) = grid_analyses(plan[PRIMARY])
    windows = changed(plan[PRIMARY], override).exposures["vax"].windows
    assert [window.written for window in windows.values()] == [stated(0, 2, "set_apart"), [3, 23]]


def test_a_pair_keeps_the_kinds(tmp_path):
    windows = {"pre": [-13, 0], "soon": stated(1, 2, "set_apart"), "risk": [3, 21]}
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "x", 2: "y"}}
    study = load_plan(study_with(tmp_path, windows, data=data, pairs="all"))[PRIMARY]
    studies = PairStudies(study)
    for pair in studies.pairs:
        kinds = [window.kind for window in studies[pair].exposures["vax"].windows.values()]
        assert kinds == ["pre_exposure", "set_apart", "risk"]


@pytest.mark.parametrize("method", ["standard", "from_exposure", "event_dependent_exposure"])
def test_after_one_dose_a_kind_changes_no_number(method):
    def fit(windows):
        exposures = {"vax": {"start": "vax", "windows": windows}}
        settings = {"method": method, "population": {"follow_up": "planned"}}
        return SCCS(cases(300), columns=COLUMNS, exposures=exposures, **settings).fit().tidy()

    plain = fit({"a": [0, 6], "b": [7, 27], "c": [28, 60]})
    kinds = fit({"a": stated(0, 6, "set_apart"), "b": [7, 27], "c": stated(28, 60, "washout")})
    assert list(kinds["kind"]) == ["set_apart", "risk", "washout"]
    np.testing.assert_allclose(kinds[["log_ri", "se"]], plain[["log_ri", "se"]], equal_nan=False)


def test_a_curve_leaves_days_that_are_set_apart_as_a_step():
    windows = {"soon": stated(0, 2, "set_apart"), "risk": [3, 40]}
    exposures = {"vax": {"start": "vax", "windows": windows}}
    steps = SCCS(cases(300), columns=COLUMNS, exposures=exposures).fit().tidy()
    exposures["vax"]["curve"] = {"kind": "smooth", "knots": 5, "smoothing": 1}
    curved = SCCS(cases(300), columns=COLUMNS, exposures=exposures).fit()
    assert curved.curves()["day"].min() == 3
    assert curved.tidy()["log_ri"][0] == pytest.approx(steps["log_ri"][0], abs=0.01)


@pytest.mark.parametrize(
    ("window", "words"),
    [
        (stated(0, 7, "control"), "Use risk, pre_exposure, washout or set_apart"),
        (stated(0, 7, ["risk"]), "is not a kind of window"),
        ({"kind": "risk"}, "needs days"),
        ({"days": [0, 7], "type": "risk"}, "the keys days and kind"),
        ({"days": 7}, "its first and last day"),
        (stated(1, 7, "pre_exposure"), "use kind: set_apart"),
        (stated(-7, "open", "pre_exposure"), "use kind: set_apart"),
    ],
)
def test_a_faulty_window_is_refused_with_its_cure(tmp_path, window, words):
    message = refusal(study_with(tmp_path, {"w": window}))
    assert "exposures.vax.windows.w" in message
    assert words in message


def test_editors_accept_both_forms():
    import jsonschema

    exposures = {"vax": {"start": "vax", "windows": APART}}
    settings = {"data": {"file": "a.csv", "columns": COLUMNS}, "exposures": exposures}
    jsonschema.validate(settings, json.loads(json_schema()))
