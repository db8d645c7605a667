"""The chain, the receipts of parallel jobs, and what reaches neither."""

import hashlib
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from audit_support import LEDGER, entries, small_study
from support import sccs

from sccs_core.audit.guard import exclusive
from sccs_core.audit.ledger import Event, Ledger
from sccs_core.audit.receipts import enter_receipts, waiting
from sccs_core.errors import SccsError
from sccs_core.pipeline import steps
from sccs_core.pipeline.__main__ import main as run_step
from sccs_core.pipeline.project import Project
from sccs_core.pipeline.trail import records_of

JOB = """
import sys
from pathlib import Path
from sccs_core.audit.receipts import Watch
folder, work = map(Path, sys.argv[1:3])
for number in range(25):
    output = folder / f"{sys.argv[3]}-{number}"
    watch = Watch(folder, [output])
    output.write_text(output.name)
    watch.leave_receipt(work, "write", output.name, "done")
"""


def test_the_chain_can_be_checked_as_the_manual_says(tmp_path):
    for reason in ("One", "Zwei \u00fc\u2028", "Three"):
        Ledger(tmp_path).append(Event.now("start", reason, numbers={"b": 1, "a": None}))
    previous = None
    for number, entry in enumerate(entries(tmp_path), start=1):
        own = entry.pop("sha256")
        text = json.dumps(entry, sort_keys=True, separators=(",", ":"))
        assert own == hashlib.sha256(text.encode("ascii")).hexdigest()
        assert (entry["format"], entry["number"], entry["previous"]) == (1, number, previous)
        assert entry["time"].endswith("Z")
        previous = own
    assert number == 3


def test_parallel_jobs_are_each_entered_once_even_if_entering_is_cut_short(tmp_path):
    command = [sys.executable, "-c", JOB, tmp_path, tmp_path / "work"]
    jobs = [subprocess.Popen([*command, name]) for name in "abc"]
    while any(job.poll() is None for job in jobs):
        enter_receipts(Ledger(tmp_path), tmp_path / "work")
        time.sleep(0.05)
    subprocess.check_call([*command, "d"])
    left = {path: path.read_bytes() for path in waiting(tmp_path / "work")}
    enter_receipts(Ledger(tmp_path), tmp_path / "work")
    for path, content in left.items():
        path.write_bytes(content)
    enter_receipts(Ledger(tmp_path), tmp_path / "work")
    made = [pair for one in entries(tmp_path) for pair in one["details"]["outputs"].items()]
    names = [f"{job}-{number}" for job in "abcd" for number in range(25)]
    assert sorted(made) == sorted((one, hashlib.sha256(one.encode()).hexdigest()) for one in names)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no device that is always full")
def test_a_full_disk_leaves_the_ledger_as_it_was(tmp_path):
    ledger = Ledger(tmp_path)
    ledger.append(Event.now("start"))
    before = (tmp_path / LEDGER).read_bytes()
    (tmp_path / f"{LEDGER}.unfinished").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left"):
        ledger.append(Event.now("finish"))
    assert (tmp_path / LEDGER).read_bytes() == before
    ledger.append(Event.now("fail"))
    assert [one.action for one in Ledger(tmp_path).entries] == ["start", "fail"]


def test_nothing_is_added_to_a_broken_ledger(tmp_path):
    Ledger(tmp_path).append(Event.now("start", "One"), Event.now("finish"))
    (tmp_path / LEDGER).write_text((tmp_path / LEDGER).read_text().replace("One", "Two"))
    with pytest.raises(SccsError, match="ledger entry 1 was edited"):
        Ledger(tmp_path)


def test_two_commands_cannot_write_one_ledger(tmp_path):
    study, results = small_study(tmp_path), tmp_path / "results"
    with exclusive(results / "study", results / "_work/study"):
        refused = sccs("lock", study, "--results", results)
    assert refused.exit_code == 2
    assert "Another command is working" in refused.stderr
    assert sccs("lock", study, "--results", results).exit_code == 0


def test_a_failed_run_is_entered_without_its_error_s_text(tmp_path, monkeypatch):
    def faulty(*_):
        raise SccsError("The case Zq17 has the event on day 999")

    (record,) = records_of(Project([small_study(tmp_path)], tmp_path, "pandoc")).values()
    log = tmp_path / "_logs/study/format.log"
    log.parent.mkdir(parents=True)
    monkeypatch.setattr(steps, "format", faulty)
    record.admit({})
    record.start("")
    assert run_step("format", str(log)) == 2
    record.end({}, {}, succeeded=False, patience=0)
    start, step, end = entries(record.folder)
    assert (start["reason"], step["details"]["outcome"]) == ("The first run.", "stopped")
    assert end["action"] == "fail"
    assert "Zq17" not in (record.folder / LEDGER).read_text()


def test_a_run_whose_jobs_left_no_receipt_has_no_manifest(tmp_path):
    """As under `snakemake --touch`, which would pass old results off as new."""
    (record,) = records_of(Project([small_study(tmp_path)], tmp_path, "pandoc")).values()
    jobs = {"tables": ["tables/estimates.csv"]}
    record.start("")
    assert record.end(jobs, jobs, succeeded=True, patience=0)
    assert entries(record.folder)[-1]["action"] == "fail"
    assert not (record.folder / "audit/manifest.json").exists()
