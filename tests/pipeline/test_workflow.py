"""The workflow, run for real."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import COLUMNS, ROOT, cases, fitted, write_study
from support.audit import command, entries
from support.rendering import text_of
from support.steps import NO_DEFAULTS

from sccs_core.analysis import runner
from sccs_core.pipeline.jobs import fits
from sccs_core.results.storage import read_results
from sccs_core.study.plan import load_plan, plan_to_json

pytestmark = pytest.mark.slow
TYPED = {"columns": COLUMNS | {"event_type": "type"}}
FITS = {"format", "fit_each_type", "fit_all_types"}
REPORT = {"write_tables", "notebook", "render"}


def run(folder, *arguments, **environment):
    return command(folder, "run", "--renderer=pandoc", *arguments, **environment)


def due(folder, **environment):
    """The rules that another run would run."""
    dry = run(folder, "a study.yaml", "--dry-run", **environment)
    assert dry.returncode == 0, dry.stderr
    return set(re.findall(r"^(\w+) +\d+$", dry.stdout + dry.stderr, re.MULTILINE)) & (FITS | REPORT)


def write(folder, table=None, **settings):
    absent = {"exposures": {"vax": {"start": "absent"}}}
    settings |= {"analyses": {"first": {"events": "first"}, "broken": absent}} | NO_DEFAULTS
    return write_study(folder, table, "a study", data=TYPED, **settings)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """Two studies run side by side, of which one has faulty data."""
    folder = tmp_path_factory.mktemp("it's $HOME")
    write(folder, cases(types=2).assign(case=lambda rows: "Zq" + rows["case"].astype(str)))
    write_study(folder, cases().assign(event=999), "faulty")
    return folder, run(folder, "faulty.yaml", "a study.yaml")


def test_faulty_data_exits_with_2_and_stops_no_other_study(done):
    folder, finished = done
    assert finished.returncode == 2
    assert "exclude_faults: [event_outside_observation]" in finished.stderr
    assert "Traceback" not in finished.stderr
    assert re.search(r"\[\d+/\d+\] a study, primary: formatting", finished.stderr)
    assert len(list((folder / "results/a study").glob("report.*"))) == 3
    assert not (folder / "results/index.html").exists()
    assert not (folder / "results/faulty/report.html").exists()
    ledger = entries(folder / "results/faulty")
    assert [ledger[0]["reason"], ledger[-1]["action"]] == ["The first run.", "fail"]
    assert "stopped" in [entry["details"].get("outcome") for entry in ledger]
    assert "event_outside" not in str(ledger)


def test_the_tables_hold_every_planned_analysis(done):
    folder, _ = done
    stored = pd.read_csv(folder / "results/a study/tables/estimates.csv")
    assert stored.groupby("analysis")["status"].agg(set).to_dict() == {
        "primary": {"ok"},
        "first": {"ok"},
        "broken": {"bad_input"},
    }
    primary = stored.query("analysis == 'primary'").dropna(axis=1)
    pd.testing.assert_frame_equal(
        primary, fitted(folder / "a study.yaml").dropna(axis=1), check_dtype=False
    )
    tests = read_results(folder / "results/a study/tables")["tests"]
    assert list(tests["analysis"]) == ["primary"] * 2 + ["first"] * 2 + ["broken"] * 2


def test_patient_data_and_paths_stay_out_of_what_is_released(done):
    folder, _ = done
    assert run(folder, "a study.yaml", "--intervals").returncode == 0
    exported = pd.read_csv(folder / "results/_patient-level/a study/primary/intervals.csv")
    assert exported["case_id"].str.startswith("Zq").all()
    released = [path for path in (folder / "results/a study").rglob("*") if path.is_file()]
    logs = list((folder / "results/_logs/a study").rglob("*.log"))
    assert {"format", "fit_each_type", "fit_all_types", "tables", "notebook", "render"} <= {
        log.stem for log in logs
    }
    assert not [path for path in released + logs if re.search(r"\bZq\d+\b", text_of(path))]
    with_paths = {path.parent.name for path in released if folder.name in text_of(path)}
    assert with_paths == {"audit"}


def test_a_change_rebuilds_what_depends_on_it(done, tmp_path):
    folder, _ = done
    data = folder / "a study.csv"
    original = data.read_text()
    write(folder)
    data.touch()
    assert due(folder) == set()
    write(folder, title="Another title")
    assert due(folder) == REPORT
    write(folder, age={"cuts": [200]})
    assert due(folder) == FITS | REPORT
    write(folder)
    data.write_text(original.replace("Zq1,", "Zq0,"))
    os.utime(data, (0, 0))
    assert due(folder) == FITS | REPORT
    data.write_text(original)

    for name in ("sccs_core", "workflow", "notebooks", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    for name, rules in [
        ("report/sections/summary.py", REPORT),
        ("models/conditional/newton.py", FITS | REPORT),
    ]:
        with (tmp_path / "sccs_core" / name).open("a") as file:
            file.write("# changed\n")
        assert due(folder, PYTHONPATH=str(tmp_path)) == rules


def test_going_back_to_an_earlier_study_rebuilds_the_same_bytes(tmp_path):
    seen = []
    for cut in (200, 300, 200):
        study = write_study(tmp_path, cases(), age={"cuts": [cut]}, **NO_DEFAULTS)
        assert run(tmp_path, study, "--until", "fit_all_types").returncode == 0
        seen.append((tmp_path / "results/_work/study/analyses/primary/all_types.json").read_bytes())
    assert seen[0] == seen[2] != seen[1]


def test_the_index_and_the_formats_follow_the_latest_run(done):
    folder, _ = done
    a, b = write(folder), write_study(folder, cases(), "b", **NO_DEFAULTS)
    (folder / "results/b").mkdir()
    (folder / "results/b/report.pdf").write_text("From an earlier run")
    for studies, names in [([a, b], ["a%20study", "b"]), ([b], ["b"])]:
        assert "index.html" in run(folder, *studies, "--format", "html").stdout
        links = re.findall(r'href="([^"#]*)"', text_of(folder / "results/index.html"))
        assert links == [f"{name}/report.html" for name in names]
    assert [path.name for path in (folder / "results/b").glob("report.*")] == ["report.html"]


def test_a_pair_takes_the_rules_of_a_study_to_a_sealed_report(tmp_path):
    data = TYPED | {"event_types": {1: "fit", 2: "faint"}}
    pairs = {"pairs": "all", "pair_reports": [{"outcomes": "faint"}]}
    study = write_study(tmp_path, cases(types=2), data=data, **pairs, **NO_DEFAULTS)
    assert run(tmp_path, study, "--format", "html").returncode == 0
    report = tmp_path / "results/study/pairs/2-vax-and-faint/report.html"
    assert "One pair of many" in text_of(report)
    assert command(tmp_path, "verify", "results/study").returncode == 0
    report.write_text("Edited")
    assert command(tmp_path, "verify", "results/study").returncode == 1
    assert not list(tmp_path.rglob("*.pickle"))


def test_a_fit_that_crashes_keeps_its_rows(tmp_path, monkeypatch):
    plan, data, output = (tmp_path / name for name in ("plan.json", "data", "out.json"))
    plan.write_text(plan_to_json(load_plan(write_study(tmp_path, cases()))))
    fits.format(plan, data, output)
    monkeypatch.setattr(runner, "fit_all_types", lambda _: 1 / 0)
    fits.fit_all_types(data, output)
    assert '"status": ["failed"' in output.read_text()


def test_the_only_lint_is_that_rules_name_no_environment_of_their_own():
    lint = subprocess.run(
        [sys.executable, "-m", "snakemake", "--lint"], cwd=ROOT, capture_output=True, text=True
    )
    found = set(re.findall(r"^ +\* (.*)", lint.stdout + lint.stderr, re.MULTILINE))
    assert found == {"Specify a conda environment or container for each rule.:"}
