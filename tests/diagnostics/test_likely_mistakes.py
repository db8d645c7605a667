"""A valid study that is probably not the one that was meant gets a warning, and no other does."""

import pandas as pd
import pytest
from support import COLUMNS, RISK, ROOT, SHARED, cases, sccs, write_study

from sccs_core import SCCS, SccsWarning
from sccs_core.collected_warnings import MAX_WARNINGS_SHOWN, WarningLines
from sccs_core.diagnostics.likely_mistakes import mistakes_in_study_file
from sccs_core.study.plan import load_plan

FAULTS = ROOT / "tests/faults"
SET_APART = {"days": [0, 0], "kind": "set_apart"}


def warnings_of(study, command="check"):
    run = sccs(command, study)
    assert run.exit_code == 0, run.output
    return [line for line in run.stderr.splitlines() if line.startswith("Warning: ")]


def vax(windows=None, **more):
    return {"exposures": {"vax": RISK["vax"] | ({"windows": windows} if windows else {}) | more}}


def table():
    rows = cases(types=2)
    later = {f"dose{dose}": rows["vax"] + 10 * dose for dose in (1, 2, 3)}
    return rows.assign(never=None, far=rows["vax"] + 18_000, **later)


TYPED = {"data": {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "a", 2: "b"}}}
OTHER = {"start": "dose1", "windows": {"pre": [-14, -1]}}


@pytest.mark.parametrize("command", ["check", "fit"])
@pytest.mark.parametrize(
    ("folder", "words"),
    [("booster-becomes-dose-1", "dose_number"), ("only-pre-window", "no risk window")],
)
def test_the_known_mistakes(folder, words, command):
    (warning,) = warnings_of(FAULTS / folder / "study.yaml", command)
    assert words in warning


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (vax({"day 0": SET_APART}), "The study has no risk window"),
        ({"exposures": RISK | {"other": OTHER}}, "other has no risk window"),
        (vax(windows_by_type={"b": {"pre": [-14, -1]}}) | TYPED, "no risk window for b"),
        (vax({"pre": [1, 14], "risk": [15, 28]}), "'pre' of vax is a risk window"),
        (vax({"Pre-vaccination": [-14, 1], "risk": [2, 28]}), "is a risk window"),
        (vax({"risk": [-13, 0], "late": [1, 28]}), "{days: [-13, 0], kind: risk}"),
        (vax({"risk": [0, 28], "washout": [29, 56]}), "{days: [29, 56], kind: washout}"),
        (vax({"risk": [0, 28], "control": [43, 84]}), "risk_interval.control"),
        (vax({"a": [0, 7], "b": [9, 14]}), "Day 8 of vax lies between"),
        (
            vax({"d": SET_APART, "r": [1, 9]}, windows_by_type={"b": {"d": [0, 0]}}) | TYPED,
            "the kinds risk and set_apart",
        ),
        (
            vax({"d": SET_APART, "r": [1, 9]})
            | {"analyses": {"x": {"exposures": {"vax": {"windows": {"d": [0, 0]}}}}}},
            "analysis 'x' makes it a risk window",
        ),
        (
            {"analyses": {"x": {"exposures": {"vax": {"windows": {"risk": None, "p": [-9, -1]}}}}}},
            "Analysis 'x': The study has no risk window",
        ),
        (vax(start=["dose2", "dose3"], doses="separate"), "'dose2' is dose 1 of vax"),
        (vax(start="event"), "falls on day 0"),
        ({"data": {"columns": COLUMNS | {"end": "event"}}}, "and the end of observation"),
        (vax(start="never"), "No case has a record of vax"),
        (vax(start="far"), "none was observed in any of its windows"),
        (vax({"risk": [0, 27], "late": [900, 999]}), "No case was observed in the window 'late'"),
        (vax({"always": [-900, 900]}), "nothing to compare with"),
        ({"population": {"study_start": 600}}, "No case is left"),
    ],
)
def test_a_likely_mistake_has_one_warning(tmp_path, settings, words):
    (warning,) = warnings_of(write_study(tmp_path, table(), **settings))
    assert words in warning


@pytest.mark.parametrize(
    "settings",
    [
        vax({"pre": [-13, 0], "risk": [1, 28]}),
        vax({"pre": [-14, -1], "risk": [1, 28], "late": [60, 90]}),
        vax({"pre": {"days": [-13, 0], "kind": "risk"}}),
        vax({"pregnancy": [0, 27], "prescription": [28, 40], "controlled": [41, 50]}),
        vax(
            {
                "risk before": [-9, -1],
                "risk": [0, 9],
                "washout": {"days": [10, 19], "kind": "washout"},
            }
        ),
        vax(start=["dose1", "dose2", "dose3"], doses="separate"),
        vax(start=["dose2", "dose3"]),
        vax({"a": [0, 5], "b": [6, 40]}, start=["dose1", "dose2"], overlap="ohdsi"),
        {"exposures": RISK | {"other": OTHER | {"windows": {"visit": SET_APART}}}},
    ],
)
def test_a_sound_study_has_none(tmp_path, settings):
    assert warnings_of(write_study(tmp_path, table(), **settings)) == []


@pytest.mark.parametrize(
    "study",
    [*sorted((ROOT / "config/studies").glob("*.yaml")), *sorted(SHARED.glob("studies/*.yaml"))],
    ids=lambda path: path.stem,
)
def test_the_examples_have_none(study):
    assert warnings_of(study) == []


def test_the_validation_studies_have_none_in_their_files():
    for path in (ROOT / "config/validation").glob("*.yaml"):
        for study in load_plan(path).values():
            assert list(mistakes_in_study_file(study)) == [], path.name


@pytest.mark.parametrize(
    ("changes", "is_warned"),
    [
        ({}, True),
        ({"dose_number": "dose_sequence"}, False),
        ({"doses": "shared"}, False),
        ({"codes": ["AZ"]}, False),
        ({"codes": ["AZ", "Moderna"]}, False),
    ],
)
def test_only_a_dose_after_another_brand_is_warned_of(changes, is_warned, recwarn):
    folder = FAULTS / "booster-becomes-dose-1"
    doses = pd.read_csv(folder / "doses.csv")
    # The study does not use this record, so its day may be anything.
    doses.loc[len(doses)] = [4, "unknown", "Other", 1]
    exposure = {"table": {"file": doses}, "start": "date", "code": "brand", "codes": ["Moderna"]}
    SCCS(
        pd.read_csv(folder / "people.csv"),
        columns={"case": "id", "event": "onset"},
        population={"study_start": "2021-01-01", "study_end": "2021-12-31"},
        exposures={"vax": exposure | {"doses": "separate", "windows": {"risk": [1, 7]}} | changes},
    )
    assert any("dose_number" in str(warning.message) for warning in recwarn) == is_warned


@pytest.mark.parametrize("command", ["check", "fit"])
def test_a_plan_that_differs_from_its_lock_is_warned_of_once(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    further = {"analyses": {"first": {"events": "first"}}}
    study = write_study(tmp_path, cases(), **further)
    assert sccs("lock", study).exit_code == 0
    assert warnings_of(study, command) == []
    (warning,) = warnings_of(write_study(tmp_path, **vax({"risk": [0, 7]}), **further), command)
    assert "differs from its lock: exposures.vax.windows.risk from [0, 27] to [0, 7]" in warning


def test_a_site_is_warned_before_it_sends_its_profiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sccs("lock", write_study(tmp_path, cases())).exit_code == 0
    study = write_study(tmp_path, **vax({"pre": [1, 7], "never": [900, 909]}))
    run = sccs("profile", study, "--site", "North")
    assert run.exit_code == 0, run.output
    for words in ("differs from its lock", "'pre' of vax is a risk", "the window 'never'"):
        assert run.stderr.count(words) == 1


def test_python_warns_too():
    model = SCCS(table(), columns=COLUMNS, **vax({"pre": [-14, -1]}))
    with pytest.warns(SccsWarning, match="no risk window"):
        model.fit()


@pytest.mark.parametrize("method", ["standard", "event_dependent_exposure"])
def test_no_warning_follows_the_days_of_the_events(tmp_path, method):
    rows, found = table(), []
    settings = vax({"risk": [0, 27], "late": [900, 999]}) | {"method": method}
    for days in (rows["vax"] + 1, rows["vax"] - 1):
        population = {"follow_up": "planned"}
        study = write_study(tmp_path, rows.assign(event=days), population=population, **settings)
        found.append(warnings_of(study))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("closed", "count"), [({}, 1), ({"blind": True}, 0), ({"small_cells": "minimum_count"}, 0)]
)
def test_what_a_further_analysis_lacks_is_withheld_with_its_counts(tmp_path, closed, count):
    rows = table()
    rows["vax"] = rows["vax"].where(rows["sex"] == "F")
    analyses = {"men": {"population": {"subgroup": {"sex": "M"}}}}
    assert len(warnings_of(write_study(tmp_path, rows, analyses=analyses, **closed))) == count


def test_lines_are_few_and_cannot_steer_the_terminal():
    written = []
    lines = WarningLines(written.append)
    for number in [0, *range(100)]:
        lines.show(f"\x1b[2J{number}")
    assert written[:2] == ["Warning:  [2J0", "Warning:  [2J1"]
    assert len(written) == MAX_WARNINGS_SHOWN + 1
    assert "more warnings" in written[-1]
