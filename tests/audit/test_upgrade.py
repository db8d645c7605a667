"""A study of the first release stays valid, and is told which corrections touch it."""

import shutil
import zipfile

import pandas as pd
import pytest
from support import COLUMNS, ROOT, cases, sccs, write_study
from support.audit import command, entries, problems
from support.steps import NO_DEFAULTS, stored

from sccs_core.audit.plan.corrections import CORRECTIONS, corrections_in, corrections_of_meaning
from sccs_core.audit.plan.lock import meaning_of
from sccs_core.audit.released_tables import tables_in
from sccs_core.audit.runs.upgrade import enter_corrections, keep_earlier_tables
from sccs_core.audit.storage import value_sha256
from sccs_core.pipeline.layout import Layout
from sccs_core.pipeline.project import Project
from sccs_core.report.sections.amendments import amendments
from sccs_core.study.plan import load_plan

FAULTS = ROOT / "tests/faults"


def record_of(study):
    results = study.parent / "results"
    return Project([study], results, "pandoc").record(Layout(results, study.stem))


def names(corrections):
    return [correction.name for correction in corrections]


@pytest.fixture
def first(tmp_path):
    """A study that the first release locked and ran."""
    folder = shutil.copytree(ROOT / "tests/stored/1", tmp_path / "study")
    zipfile.ZipFile(folder / "study.crate.zip").extractall(tmp_path / "opened")
    shutil.copytree(tmp_path / "opened/results", folder / "results/study")
    return folder / "study.yaml"


@pytest.mark.parametrize(
    ("variant", "windows", "plan_sha256"),
    [
        ("from_exposure", {"pre": [-14, -1], "risk": [0, 27]}, "0f8aac7b"),
        ("event_dependent_exposure", {"pre": [-14, -1], "risk": [0, 27]}, "30cd8c37"),
        ("smooth_exposure", {"pre": [-13, 0], "risk": [1, 7]}, "ffd29d84"),
    ],
)
def test_a_corrected_variant_keeps_the_first_release_s_hash(
    tmp_path, variant, windows, plan_sha256
):
    columns = {"case": "c", "start": "s", "end": "e", "event": "v", "death": "d"}
    exposures = {"vax": {"start": "x", "windows": windows}}
    study = write_study(
        tmp_path, data={"columns": columns}, exposures=exposures, variants=[variant]
    )
    assert value_sha256(meaning_of(load_plan(study)).model_dump()).startswith(plan_sha256)


@pytest.mark.slow
def test_a_rerun_names_the_corrections_that_changed_its_tables_and_gains_the_proof(first):
    folder = first.parent / "results/study"
    assert "carry no such proof" in sccs("verify", folder).stdout
    earlier = (folder / "tables/attributable.csv").read_bytes()
    run = command(first.parent, "run", first, "--renderer=pandoc", "--format=html")
    assert run.returncode == 0, run.stderr
    (entry,) = [entry for entry in entries(folder) if entry["action"] == "correct"]
    found = entry["details"]["corrections"]
    assert entry["details"]["compared"]
    assert {"attributable_limits", "sensitivity_verdicts"} <= found.keys()
    assert not {"window_up_to_day_0", "empty_window", "calibration", "unlisted"} & found.keys()
    assert all(f"{name}: {why}" in run.stderr for name, why in found.items())
    kept = first.parent / "results/_work/study/first-release/tables/attributable.csv"
    assert kept.read_bytes() == earlier != (folder / "tables/attributable.csv").read_bytes()
    assert problems(folder) == []
    assert "no such proof" not in sccs("verify", folder).stdout
    assert enter_corrections(record_of(first)) == []


def test_other_data_are_not_taken_for_a_correction(first):
    keep_earlier_tables(record_of(first))
    pd.read_csv(data := first.with_suffix(".csv")).head(300).to_csv(data, index=False)
    stored(first, first.parent / "results/study")
    summary, *lines = enter_corrections(record_of(first))
    assert "can change its results" in summary
    assert not [line for line in lines if line.startswith("unlisted")]


def test_a_lock_alone_is_told_of_its_window_by_each_command_and_the_report(tmp_path):
    folder = shutil.copytree(FAULTS / "pre-window-with-day-0", tmp_path / "study")
    (folder / "first-release-lock.json").rename(folder / "study.lock.json")
    study, words = folder / "study.yaml", "is now pre-exposure"
    assert words in sccs("check", study).stderr
    assert words in amendments(stored(study, folder / "results/study")).replace("\\", "")
    assert words in enter_corrections(record_of(study))[1]

    shutil.rmtree(folder / "results")
    (folder / "study.lock.json").unlink()
    sccs("lock", study, "--results", folder / "results")
    assert words not in sccs("check", study).stderr
    assert "first release" not in amendments(stored(study, folder / "results/study"))
    assert enter_corrections(record_of(study)) == []


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ("code-contains", "patterns_inside_codes"),
        ("stata-float-codes", "single_precision_codes"),
        ("empty-window", "empty_window"),
        ("expected-events-fully-exposed", "power"),
        ("rarity-from-repeat-records", "answer_to_A6"),
        ("attributable-interaction", "attributable_joint_windows"),
        ("r8-not-assessed", "answer_to_R8"),
        ("r8-not-assessed", "answer_to_R15"),
        ("blind-leak", "blinding"),
    ],
)
def test_a_correction_is_named_for_the_study_that_needed_it(tmp_path, fault, name):
    study = FAULTS / fault / "study.yaml"
    stored(study, tmp_path)
    plan, tables = load_plan(study), tables_in(tmp_path)
    assert name in names(corrections_in(plan, tables, None))
    assert corrections_in(plan, tables, tables) == []


def test_a_plain_study_is_told_only_what_can_touch_it(tmp_path):
    study = write_study(tmp_path, cases(), **NO_DEFAULTS)
    stored(study)
    plan, tables = load_plan(study), tables_in(tmp_path)
    found = names(corrections_in(plan, tables, None))
    assert set(found) <= {"attributable_limits", "window_shape", "answer_to_A2", "answer_to_A6"}
    assert "attributable_limits" in found

    def with_other_estimates(name):
        return (
            [row | {"ri": "1.5"} for row in tables(name)] if name == "estimates" else tables(name)
        )

    assert names(corrections_in(plan, tables, with_other_estimates)) == ["unlisted"]


@pytest.mark.parametrize(
    ("window", "code", "expected"),
    [
        ([-13, 0], "I21*", ["window_up_to_day_0"]),
        ({"days": [-13, 0], "kind": "risk"}, "*ZOLAM*", ["patterns_inside_codes"]),
        ([-7, 7], "I21", []),
    ],
)
def test_the_meaning_of_a_plan_changed_only_by_its_windows_and_codes(
    tmp_path, window, code, expected
):
    (tmp_path / "codes.csv").write_text(f"code\n{code}\n")
    data = {
        "columns": COLUMNS | {"event_type": "type"},
        "event_codes": {"any": {"table": {"file": "codes.csv", "column": "code"}}},
    }
    exposures = {"vax": {"start": "vax", "windows": {"near": window}}}
    study = write_study(tmp_path, data=data, exposures=exposures)
    assert names(corrections_of_meaning(load_plan(study))) == expected


def test_the_manual_has_every_correction():
    page = (ROOT / "docs/how-to/running.md").read_text("utf-8")
    assert [name for name in names(CORRECTIONS) if f"`{name}`" not in page] == []
