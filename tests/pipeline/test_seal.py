"""Real runs on which the first release sealed stale results, kept no trail, or hung."""

import shutil
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest
from support import ROOT, sccs
from support.audit import PRIVATE_MOUNT, SCCS, command, entries, problems, small_study, snakemake
from support.rendering import text_of

FAULTS = ROOT / "tests/faults"
HANDLERS = """
onstart:
    shell("touch started")
onsuccess:
    shell("touch succeeded")
"""


@pytest.mark.slow
def test_results_that_snakemake_made_are_rebuilt_by_sccs_run(tmp_path):
    assert sccs("init", tmp_path).exit_code == 0
    shutil.copytree(FAULTS / "stale-results", tmp_path, dirs_exist_ok=True)
    (tmp_path / "config/config.yaml").write_text(
        "studies: [study.yaml]\nrenderer: pandoc\nformats: [html]\n"
    )
    (tmp_path / "Snakefile").write_text((tmp_path / "Snakefile").read_text() + HANDLERS)
    study, data, folder = tmp_path / "study.yaml", tmp_path / "extract.csv", tmp_path / "results"
    sccs("lock", study, "--results", folder)
    first = snakemake(tmp_path)
    assert first.returncode == 0, first.stderr
    assert (tmp_path / "started").exists()
    assert (tmp_path / "succeeded").exists()
    assert problems(folder / "study") == []
    assert "8.69" in text_of(folder / "study/report.html")

    pd.read_csv(data).head(30).to_csv(data, index=False)
    study.write_text(study.read_text().replace("[0, 25]", "[0, 7]"))
    sccs("lock", study, "--results", folder, "--reason", "A shorter window")
    touched = snakemake(tmp_path, "--touch")
    assert touched.returncode
    assert "Run the study without --touch" in touched.stderr
    assert problems(folder / "study")
    assert sccs("bundle", study, "--results", folder, "--output", tmp_path / "zip").exit_code == 1

    second = command(tmp_path, "run", study, "--renderer=pandoc", "--format=html")
    assert second.returncode == 0, second.stderr
    (estimate,) = pd.read_csv(folder / "study/tables/estimates.csv").to_dict("records")
    assert (round(estimate["ri"], 2), estimate["events"]) == (13.58, 7)
    report = text_of(folder / "study/report.html")
    assert ("13.58" in report, "8.69" in report) == (True, False)
    assert problems(folder / "study") == []


@pytest.mark.slow
def test_a_module_has_its_trail_without_any_handler_and_tells_a_warning_once(tmp_path):
    shutil.copytree(FAULTS / "module-no-ledger", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "study.yaml"
    study.write_text(study.read_text().replace("{risk:", "{pre: [30, 40], risk:"))
    (warning,) = [line for line in sccs("check", study).stderr.splitlines() if "Warning" in line]
    run = snakemake(tmp_path, "--cores=all", "--no-hooks")
    assert run.returncode == 0, run.stderr
    assert run.stderr.count(warning) == 1
    actions = [entry["action"] for entry in entries(tmp_path / "results/study")]
    assert (actions[0], set(actions[1:-1]), actions[-1]) == ("start", {"step"}, "finish")
    assert problems(tmp_path / "results/study") == []


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_nothing_that_a_run_started_outlives_it(tmp_path, stop):
    study = small_study(tmp_path)
    run = subprocess.Popen([*SCCS, "run", study], cwd=tmp_path, stderr=subprocess.DEVNULL)
    while run.poll() is None and not list(tmp_path.glob("results/_logs/study/*/*/format.log")):
        time.sleep(0.02)
    started = psutil.Process(run.pid).children(recursive=True)
    assert len(started) > 1
    refused = sccs("lock", study, "--results", tmp_path / "results")
    assert f"process {started[0].pid} of " in refused.stderr
    run.send_signal(stop)
    assert run.wait() == (128 + stop if stop == signal.SIGTERM else -stop)
    # After SIGKILL the others have to notice by themselves.
    deadline = time.monotonic() + (60 if stop == signal.SIGKILL else 1)
    while any(map(lives, started)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not list(filter(lives, started))
    assert sccs("lock", study, "--results", tmp_path / "results").exit_code == 0
    assert {"fail", "interrupt"} & {one["action"] for one in entries(tmp_path / "results/study")}


def lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a<b>", "between < and >"),
        ("a{b}", "braces"),
        ("_work", "uses it itself"),
        (".a", "hidden"),
    ],
)
def test_a_name_that_cannot_be_a_folder_s_has_its_cause_and_cure(tmp_path, name, cause):
    study = small_study(tmp_path).rename(tmp_path / f"{name}.yaml")
    refused = sccs("run", study, "--results", tmp_path / "results")
    assert refused.exit_code == 2
    assert cause in refused.stderr
    assert "Rename the file" in refused.stderr


@pytest.mark.parametrize("name", ["run", "lock"])
def test_a_read_only_results_folder_has_its_cause_and_cure(tmp_path, name):
    study = small_study(tmp_path)
    (tmp_path / "results").mkdir()
    mount = "mount -t tmpfs -o ro fixed results"
    shell = [*PRIVATE_MOUNT, "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*shell, mount], cwd=tmp_path).returncode:
        pytest.skip("A read-only disk cannot be mounted here")
    script = [*shell, f'{mount} && "$@"', "sh", *SCCS, name, study]
    refused = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert refused.returncode == 2
    assert "file system is read-only. Choose a folder" in refused.stderr
    assert "Errno" not in refused.stderr
