"""The sensitivity analyses, against studies that were written out by hand."""

import json
import re
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, fitted, refusal, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core.analysis.sensitivity.cautions import NOT_RARE, TOO_COMMON
from sccs_core.frames import stacked
from sccs_core.methods.solvers.solution import Problem
from sccs_core.pipeline.jobs import checks, fits
from sccs_core.pipeline.stage_files import read_stage
from sccs_core.report.sections.robustness import sensitivity, survival
from sccs_core.study.plan import load_plan, plan_to_json
from sccs_core.study.sections.sensitivity import Remedy

AGE = {"age": {"cuts": [250]}}
DATA = {"columns": COLUMNS | {"birth": "born", "death": "died"}}


def windows(**days):
    return {"exposures": {"vax": RISK["vax"] | {"windows": days}}}


@pytest.fixture(scope="module")
def table():
    """With dates, recurrences and deaths."""
    first, rng = cases(240), np.random.default_rng(1)
    first["born"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(first["case"], "D")
    died = first["event"] + rng.integers(2, 900, len(first))
    first["died"] = died.where((died <= first["end"]) & (first["case"] > 60))
    later = first.head(60).assign(event=lambda rows: (rows["event"] + rows["case"]).clip(upper=450))
    return pd.concat([first, later]).drop_duplicates(["case", "event"])


@pytest.fixture(scope="module")
def study(table, tmp_path_factory):
    grid = {"grid": {"vax": {"risk": [7, 21]}}}
    folder = tmp_path_factory.mktemp("full")
    return stored(write_study(folder, table, data=DATA, sensitivity=grid, **AGE))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("pre_exposure", windows(risk=[0, 27], pre=[-30, -1])),
        ("longer_pre_exposure", windows(risk=[0, 27], pre=[-60, -1])),
        ("shorter_pre_exposure", windows(risk=[0, 27], pre=[-15, -1])),
        ("split_windows", windows(early=[0, 13], late=[14, 27])),
        ("washout", windows(risk=[0, 27], after=[28, 55])),
        ("longer_windows", windows(risk=[0, 55])),
        ("day_0_apart", windows(risk=[1, 27], first=[0, 0])),
        ("grid-21", windows(risk=[0, 20])),
        ("first_events", {"events": "first"}),
        ("with_season", {"season": {"cuts": ["Jan", "Apr", "Jul", "Oct"]}}),
        ("firth", {"inference": {"firth": True}}),
    ],
)
def test_a_default_is_the_study_that_one_would_write(tmp_path, table, study, name, settings):
    by_hand = fitted(write_study(tmp_path, table, data=DATA, **AGE, **settings))
    found = study.table("estimates", name)
    for column in ("events", "ri", "lower"):
        np.testing.assert_allclose(np.sort(found[column].to_numpy(float)), np.sort(by_hand[column]))


def test_episodes_and_early_deaths_are_those_of_an_edited_extract(tmp_path, table, study):
    table = table.sort_values(["case", "event"])
    follows = table.groupby("case")["event"].diff() < 28
    shortened = table.assign(end=(table["died"] - 91).fillna(table["end"]).astype(int))
    extracts = {
        "episodes": table[~follows],
        "without_early_deaths": shortened[shortened["event"] <= shortened["end"]],
    }
    for name, extract in extracts.items():
        assert len(extract) < len(table)
        by_hand = fitted(write_study(tmp_path, extract, data=DATA, **AGE))
        assert list(study.table("estimates", name)["ri"]) == pytest.approx(list(by_hand["ri"]))


def test_every_remedy_is_run_or_says_what_it_lacks(study):
    rows = study.results["analyses"].set_index("remedy").loc[list(get_args(Remedy))]
    cure = "To have it, add it under analyses or variants."
    assert rows.query("status != 'run'")["reason"].to_dict() == {
        "event_dependent_exposure": f"{NOT_RARE} {cure}",
        "event_dependent_observation": f"{TOO_COMMON} {cure}",
        "redrawn_dates": "No dates are heaped or partial.",
        "separate_doses": "No case has a second dose.",
    }
    run = {"primary", "grid-7", "grid-21", *rows.query("status == 'run'")["analysis"]}
    assert set(study.results["estimates"]["analysis"]) == run


def test_heaped_dates_are_drawn_again(tmp_path):
    """Events are recorded on the 1st of their month, which often puts them before their dose."""
    table = cases(300).assign(born="2020-01-01", start=0)
    table["event"] -= (pd.Timestamp("2020-01-01") + pd.to_timedelta(table["event"], "D")).dt.day - 1
    others = [name for name in get_args(Remedy) if name != "redrawn_dates"]
    data = {"columns": COLUMNS | {"birth": "born"}}
    found = stored(write_study(tmp_path, table, data=data, sensitivity={"skip": others}))
    steps = found.table("attrition", "redrawn_dates").set_index("step")["records"]
    assert steps["Heaped dates of events drawn again"] == 300
    assert found.headline()["ri"].item() < found.table("estimates", "redrawn_dates")["ri"].item()


@pytest.mark.parametrize(("heaped", "status"), [(6, "not run"), (16, "run")])
def test_dates_are_drawn_again_only_for_heaping_beyond_chance(tmp_path, heaped, status):
    """Six of 60 is more than the 8.6% that is tolerated, and its lower limit is not."""
    table = cases(60).assign(born="2020-01-01", start=0, vax=110)
    table["event"] = np.where(table["case"] <= heaped, 121, 125)
    others = [name for name in get_args(Remedy) if name != "redrawn_dates"]
    data = {"columns": COLUMNS | {"birth": "born"}}
    found = stored(write_study(tmp_path, table, data=data, sensitivity={"skip": others}))
    assert found.results["analyses"].set_index("remedy")["status"]["redrawn_dates"] == status


def test_the_defaults_do_not_follow_the_estimates(tmp_path):
    table, chosen = cases(), []
    skip = {"sensitivity": {"skip": ["smooth_age", "smooth_exposure", "semiparametric"]}}
    for events in (table["event"], table["vax"] + 40):
        found = stored(write_study(tmp_path, table.assign(event=events), **skip, **AGE))
        chosen.append(found.results["analyses"])
    pd.testing.assert_frame_equal(*chosen)


def test_later_windows_give_way_to_one_that_grows(tmp_path):
    exposures = windows(pre=[-14, -1], a=[0, 6], b=[7, 13], far=[60, 69])
    grid = {"defaults": False, "grid": {"vax": {"a": [10], "pre": [28]}}}
    found = stored(write_study(tmp_path, cases(), sensitivity=grid, **exposures)).results[
        "analyses"
    ]
    changes = json.loads(found.set_index("analysis")["changes"]["grid-10-28"])
    assert changes["exposures"]["vax"]["windows"] == {"pre": [-28, -1], "a": [0, 9], "b": [10, 16]}


def test_a_grid_over_an_unknown_window_is_refused(tmp_path):
    grid = {"grid": {"vax": {"rsk": [7]}}}
    assert "'risk'" in refusal(write_study(tmp_path, cases(), sensitivity=grid))


def test_a_window_without_a_primary_estimate_spoils_no_agreement(tmp_path):
    settings = windows(risk=[0, 27], never=[900, 901]) | {"analyses": {"same": {"events": "first"}}}
    text = survival(stored(write_study(tmp_path, cases(), **settings, **NO_DEFAULTS)))
    assert "the primary one agreed with it. A window without a primary estimate" in text


def test_the_sentence_names_what_changes_and_what_failed(tmp_path):
    analyses = {
        "same": {"events": "first"},
        "diluted": windows(risk=[0, 99]),
        "mistimed": {"exposures": {"vax": {"start": "later"}}},
        "broken": {"exposures": {"vax": {"start": "absent"}}},
    }
    table = cases(600).assign(later=lambda rows: rows["vax"] + 28)
    study = stored(write_study(tmp_path, table, analyses=analyses, **NO_DEFAULTS))
    text = sensitivity(study).replace("\\", "")
    assert (
        "Of 3 sensitivity analyses that could be tested against the primary one, 1 agreed" in text
    )
    assert "One other is only described" in text
    assert re.search(
        r"- Mistimed: .* fell from .*, so that its interval (included|lay below) 1", text
    )
    assert "failed under \u201cbroken\u201d." in text


def test_a_crash_of_the_primary_fit_does_not_stop_the_sensitivity_job(tmp_path, monkeypatch):
    plan, data, output = (tmp_path / name for name in ("plan", "data", "sensitivity-1"))
    plan.write_text(plan_to_json(load_plan(write_study(tmp_path, cases()))))
    fits.format(plan, data, tmp_path / "counts")
    monkeypatch.setattr(Problem, "__init__", lambda *_: 1 / 0)
    checks.sensitivity(plan, data, output)
    assert {*stacked(dict(read_stage(output)).values())["estimates"]["status"]} == {"failed"}
