"""The chain, the receipts of parallel jobs, and what reaches neither."""

import hashlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import sccs
from support.audit import LEDGER, entries, small_study

from sccs_core.audit.runs.jobs import enter_receipts, waiting
from sccs_core.audit.runs.ledger import Event, Ledger
from sccs_core.audit.runs.processes import exclusive
from sccs_core.errors import SccsError

JOB = """
import sys
from pathlib import Path
from sccs_core.audit.runs.jobs import Derivation, Fingerprints, hashes_of
from sccs_core.audit.runs.jobs import leave_receipt
folder, work = map(Path, sys.argv[1:3])
made_from = Fingerprints(plan="0" * 64, data="1" * 64, code="2" * 64)
for number in range(25):
    output = folder / f"{sys.argv[3]}-{number}"
    output.write_text(output.name)
    name = f"{folder.name}/{output.name}"
    writes = {name: hashes_of(folder.parent, name)}
    made = Derivation(step="write", part="primary", made_from=made_from, reads={}, writes=writes)
    leave_receipt(folder, work, "write", output.name, "done", made)
"""


def test_the_chain_can_be_checked_as_the_manual_says(tmp_path):
    for reason in ("One", "Zwei \u00fc\u2028", "Three"):
        Ledger(tmp_path).append(Event.now("start", reason, numbers={"b": 1, "a": None}))
    previous = None
    for number, entry in enumerate(entries(tmp_path), start=1):
        stored_hash = entry.pop("sha256")
        text = json.dumps(entry, sort_keys=True, separators=(",", ":"))
        assert stored_hash == hashlib.sha256(text.encode("ascii")).hexdigest()
        assert (entry["format"], entry["number"], entry["previous"]) == (1, number, previous)
        assert entry["time"].endswith("Z")
        previous = stored_hash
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
    made = [pair for entry in entries(tmp_path) for pair in entry["details"]["outputs"].items()]
    names = [f"{job}-{number}" for job in "abcd" for number in range(25)]
    assert sorted(made) == sorted(
        (name, hashlib.sha256(name.encode()).hexdigest()) for name in names
    )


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
    assert [entry.action for entry in Ledger(tmp_path).entries] == ["start", "fail"]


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
    assert f"working on the results of study: process {os.getpid()} of " in refused.stderr
    assert sccs("lock", study, "--results", results).exit_code == 0
