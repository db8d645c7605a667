"""The audit trail of real runs. The tests share one finished study, since a run is slow."""

import hashlib
import json
import os
import random
import re
import shutil
import signal
import stat
import subprocess
import sys
import time
import zipfile

import psutil
import pytest
from support import sccs
from support.audit import (
    LEDGER,
    PRIVATE_MOUNT,
    SCCS,
    command,
    entries,
    forge,
    kill_family,
    problems,
    released,
    rewritten,
    small_study,
)
from support.crate import unmet_requirements
from support.rendering import text_of

from sccs_core.audit import software
from sccs_core.audit.runs.processes import ledger_turn

pytestmark = pytest.mark.slow
RUN = ("run", "study.yaml", "--renderer=pandoc")


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """Locked, run on one core, and bundled with its data and without."""
    folder = tmp_path_factory.mktemp("first")
    study, options = small_study(folder), ("--results", folder / "results")
    study.write_text(f"# postgresql://me:hunter2@db/claims\n{study.read_text()}")
    assert sccs("lock", study, *options).exit_code == 0
    run = command(folder, *RUN, "--cores=1")
    assert run.returncode == 0, run.stderr
    assert entries(folder / "results/study")[-1]["sha256"] in run.stdout
    shutil.copytree(folder / "results/study", folder / "results/before-bundles")
    for name, more in (("plain", []), ("whole", ["--with-data"])):
        assert sccs("bundle", study, *options, "--output", folder / name, *more).exit_code == 0
    return folder


@pytest.fixture
def copy(done, tmp_path):
    shutil.copytree(done, tmp_path / "copy")
    return tmp_path / "copy"


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


def test_another_folder_time_and_number_of_cores_give_the_same_bytes(done, tmp_path):
    home, before = tmp_path / "home", set(done.rglob("*"))
    home.mkdir()
    elsewhere = dict.fromkeys(("HOME", "TMPDIR"), str(home)) | {"TZ": "Asia/Tokyo", "USER": "b"}
    # Each job then has a new Python and its own order of sets, as on a cluster.
    elsewhere["SCCS_WARM_START"] = "0"
    again = command(tmp_path, "reproduce", done / "whole", "--cores=2", **elsewhere)
    assert again.returncode == 0, again.stderr
    first = released(done / "results/study")
    assert {"report.html", "report.pdf", "report.docx", "figures/event-timing.svg"} < set(first)
    assert {"figures/event-timing.pdf", "figures/event-timing.csv"} < set(first)
    assert released(tmp_path / "reproduced/results/study") == first
    assert f"Identical: {len(first)} files" in again.stdout
    assert not [path for path in home.rglob("*") if path.is_file()]
    assert set(done.rglob("*")) == before


def test_the_manifest_has_every_file_with_its_step(done):
    folder = done / "results/study"
    manifest = json.loads((folder / "audit/manifest.json").read_text())
    for name, content in released(folder).items():
        step = {"t": "tables", "f": "notebook", "r": "render"}[name[0]]
        expected = {"sha256": hashlib.sha256(content).hexdigest(), "step": step}
        assert manifest["outputs"][name] == expected | {"made_from": manifest["made_from"]}
    data = hashlib.sha256((done / "study.csv").read_bytes()).hexdigest()
    assert manifest["inputs"]["data/study.csv"]["sha256"] == data
    assert manifest["plan_sha256"] in (done / "study.lock.json").read_text()
    assert manifest["software"]["packages"]["psutil"] == psutil.__version__
    assert manifest["renderer"]["renderer"] == "pandoc"
    assert problems(folder) == []


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        (
            "results/study/tables/estimates.csv",
            (b"ok", b"OK"),
            "changed output: tables/estimates.csv",
        ),
        ("results/study/report.html", (b"vax", b"wax"), "changed output: report.html"),
        (
            "results/study/figures/event-timing.svg",
            None,
            "missing output: figures/event-timing.svg",
        ),
        ("results/study/tables/mine.csv", b"", "added output: tables/mine.csv"),
        ("results/study/audit/plan.json", (b"27", b"28"), "changed output: audit/plan.json"),
        (
            "results/study/audit/manifest.json",
            (b'"pandoc"', b'"quarto"'),
            "audit/manifest.json is not",
        ),
        ("study.csv", (b"Zq1,", b"Zq0,"), "changed input: .*copy/study.csv"),
        ("study.yaml", (b"27", b"28"), "changed plan: .*copy/study.yaml"),
        ("study.lock.json", (b'reason": ""', b'reason": "x"'), "changed plan: .*study.lock.json"),
    ],
)
def test_a_changed_file_is_named(copy, name, change, expected):
    if isinstance(change, tuple):
        edit(copy / name, *change)
    else:
        (copy / name).unlink() if change is None else (copy / name).write_bytes(change)
    (found,) = problems(copy / "results/study")
    assert re.match(expected, found)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda all: [*all[:2], all[2].replace('"user":"', '"user":"x'), *all[3:]], "3 was edited"),
        (lambda all: all[:2] + all[3:], "entry 3 is missing"),
        (lambda all: all[1:], "entry 1 is missing"),
        (lambda all: [*all[:2], all[3], all[2], *all[4:]], "entry 3 is out of order"),
        (lambda all: [*all[:3], all[2], *all[3:]], "entry 3 stands twice"),
        (lambda all: [*all[:2], all[2][:50], *all[3:]], "entry on line 3 cannot be read"),
        (lambda all: all[:-3], r"no end for the run .* entry \d+ was removed"),
    ],
)
def test_a_broken_ledger_entry_is_named(copy, change, expected):
    ledger = copy / "results/study" / LEDGER
    ledger.write_text("\n".join(change(ledger.read_text().splitlines())))
    assert re.search(expected, problems(copy / "results/study")[0])


def test_an_input_that_is_not_at_hand_is_not_checked(done, tmp_path):
    shutil.copytree(done / "results/study", tmp_path / "study")
    (done / "study.csv").rename(done / "away")
    checked = sccs("verify", tmp_path / "study")
    (done / "away").rename(done / "study.csv")
    assert checked.exit_code == 0
    assert "Not checked: the input data/study.csv" in checked.stdout


def test_a_head_or_a_signature_shows_what_the_chain_cannot(copy):
    for name in ("mine", "theirs"):
        subprocess.check_call(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", copy / name])
        (copy / f"{name}.signers").write_text(f"{name} {(copy / f'{name}.pub').read_text()}")
    options = ("--results", copy / "results", "--key", copy / "mine", "--output", copy / "signed")
    head = re.search("head of study: (.*)", sccs("bundle", copy / "study.yaml", *options).stdout)[1]

    def lie(members):
        members["results/report.html"] += b"It is safe."
        forge(members)

    forged = rewritten(copy / "signed", copy / "forged", lie)
    assert problems(forged) == []
    for anchor in (("--head", head), ("--signers", copy / "mine.signers")):
        assert problems(copy / "signed", *anchor) == []
        assert len(problems(forged, *anchor)) == 1
        assert len(problems(copy / "results/before-bundles", *anchor)) == 1
    assert "no signature" in problems(copy / "signed", "--signers", copy / "theirs.signers")[0]


def test_a_bundle_meets_its_profile_and_holds_no_patient_or_secret(done, tmp_path):
    with zipfile.ZipFile(done / "plain") as archive:
        archive.extractall(tmp_path)
    assert problems(done / "plain") == problems(tmp_path) == []
    assert unmet_requirements(tmp_path) == []
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if re.search(r"\bZq\d+\b|hunter2", text_of(path))]
    with zipfile.ZipFile(done / "whole") as archive:
        assert archive.read("study/data/study.csv") == (done / "study.csv").read_bytes()
        assert b"Zq17" in archive.read("xpt/interval.xpt")
    refused = sccs("reproduce", done / "plain", "--output", tmp_path / "new")
    assert (refused.exit_code, "needs study.csv" in refused.stderr) == (2, True)


def test_a_changed_or_hostile_bundle_is_not_run(done, tmp_path):
    link = zipfile.ZipInfo("study/data/link")
    link.external_attr = stat.S_IFLNK << 16
    for name, expected in {
        "results/tables/tests.csv": "changed output: results/tables/tests.csv",
        "study/data/study.csv": "changed input: study/data/study.csv",
        "study/study.yaml": "changed input: study/study.yaml",
        "code/sccs_core/errors.py": "changed code: code/sccs_core/errors.py",
        "README.md": "changed file: README.md",
        "code/sitecustomize.py": "added file: code/sitecustomize.py",
        "results/cases.npz": "added output: results/cases.npz",
        "code/../../out": "code/../../out leads out of the bundle",
        f"{tmp_path}/out": f"{tmp_path}/out leads out of the bundle",
        link: "study/data/link is a link or a device, and not a file",
    }.items():
        bad = rewritten(
            done / "whole", tmp_path / "bad", lambda all, member=name: all.update({member: b"x"})
        )
        assert problems(bad) == [expected]
        assert sccs("reproduce", bad, "--output", tmp_path / "new").exit_code == 1
    bad.write_bytes(bad.read_bytes()[:-100])
    assert problems(bad) == ["bad is damaged or cut short"]
    assert list(tmp_path.iterdir()) == [bad]


@pytest.mark.parametrize("place", ["{folder}/study.csv", "data/../../../study.csv", "~/study.csv"])
def test_a_bundle_s_plan_reads_nothing_outside_it(done, tmp_path, place):
    def redirect(members):
        path = place.format(folder=done).encode()
        members["study/study.yaml"] = members["study/study.yaml"].replace(b"data/study.csv", path)
        forge(members)

    bad = rewritten(done / "whole", tmp_path / "bad", redirect)
    refused = sccs("reproduce", bad, "--output", tmp_path / "new")
    assert (refused.exit_code, "outside the bundle" in refused.stderr) == (2, True)


@pytest.mark.parametrize("part", ["plan", "data", "code"])
def test_an_output_with_other_fingerprints_is_stale_though_every_hash_agrees(done, tmp_path, part):
    def make_stale(members):
        manifest = json.loads(members["results/audit/manifest.json"])
        manifest["outputs"]["report.html"]["made_from"][part] = "0" * 64
        members["results/audit/manifest.json"] = json.dumps(manifest).encode()
        forge(members)

    assert problems(rewritten(done / "plain", tmp_path / "stale", make_stale)) == [
        "stale output: report.html was made from another plan, data or code"
    ]


def test_a_newer_release_verifies_the_results_and_bundles_them_only_after_a_rerun(
    copy, monkeypatch
):
    newer = software.installed().model_copy(update={"python": "4.0.0", "code": {}})
    monkeypatch.setattr(software, "installed", lambda: newer)
    assert problems(copy / "results/study") == problems(copy / "plain") == []
    options = ("--results", copy / "results", "--output", copy / "new")
    refused = sccs("bundle", copy / "study.yaml", *options)
    assert (refused.exit_code, "the software. Run the study again" in refused.stderr) == (2, True)


KILLED_BUNDLE = """
import os, signal, sys
from sccs_core.audit.bundles import bundle
from sccs_core.audit.runs import ledger
from sccs_core.cli import main
owner, name = {"pack": (bundle, "_pack"), "enter": (ledger.Ledger, "append")}[sys.argv.pop(1)]
step = getattr(owner, name)
setattr(owner, name, lambda *given: (step(*given), os.kill(os.getpid(), signal.SIGKILL)))
main()
"""


@pytest.mark.parametrize("after", ["pack", "enter"])
def test_a_killed_bundle_leaves_no_patient_outside_their_folder(copy, after):
    (copy / "tmp").mkdir()
    before = set(copy.rglob("*"))
    arguments = ["bundle", "study.yaml", "--with-data", "--output", "out/study.zip"]
    script = [sys.executable, "-c", KILLED_BUNDLE, after, *arguments]
    killed = subprocess.run(script, cwd=copy, env=os.environ | {"TMPDIR": str(copy / "tmp")})
    assert killed.returncode == -signal.SIGKILL
    left = [path for path in set(copy.rglob("*")) - before if path.is_file()]
    assert {"bundle.zip", "interval.xpt"} <= {path.name for path in left}
    assert all(path.is_relative_to(copy / "results/_patient-level") for path in left)
    options = ("--results", copy / "results", "--output", copy / "out/study.zip")
    assert sccs("bundle", copy / "study.yaml", *options).exit_code == 0
    assert problems(copy / "out/study.zip") == []
    assert not any(path.exists() for path in left)


def kill_at(folder, landmark, delay):
    """Kill the run and all that it started, a moment after this file is there."""
    results = folder / "results"

    def starts():
        ledger = results / "study" / LEDGER
        return ledger.read_text().count('"action":"start"') if ledger.exists() else 0

    earlier = starts()
    run = subprocess.Popen([*SCCS, *RUN], cwd=folder, stderr=subprocess.DEVNULL)
    while run.poll() is None and starts() == earlier:
        time.sleep(0.02)
    # The seal waits for its turn at the ledger, so the run cannot finish before it is killed.
    with ledger_turn(results / "_work/study"):
        while run.poll() is None and not any(results.glob(landmark)):
            time.sleep(0.02)
        time.sleep(delay)
        assert run.poll() is None, f"The run ended before it was killed at {landmark}"
        kill_family(psutil.Process(run.pid))
    run.wait()


@pytest.fixture(scope="module")
def resumed(done, tmp_path_factory):
    folder, chance = tmp_path_factory.mktemp("killed"), random.Random(1)
    for name in ("study.yaml", "study.csv", "study.lock.json"):
        shutil.copy(done / name, folder)
    for landmark in (
        *("study/audit/ledger.jsonl", "_work/study/plans/*/*.json", "_logs/study/*/*/format.log"),
        *("_patient-level/study/*/*.npz", "_work/study/checks/*.json", "_logs/study/tables.log"),
        *("study/tables/estimates.csv", "study/figures/*.svg", "_logs/study/render.log"),
        "study/report.pdf",
    ):
        kill_at(folder, landmark, chance.uniform(0, 0.1))
    assert "no end for the run" in problems(folder / "results/study")[0]
    run = command(folder, *RUN)
    assert run.returncode == 0, run.stderr
    return folder


def test_a_run_that_is_killed_ten_times_ends_as_an_unbroken_one(done, resumed):
    folder = resumed / "results/study"
    assert released(folder) == released(done / "results/study")
    assert problems(folder) == []
    actions = [entry["action"] for entry in entries(folder)]
    assert [actions.count(action) for action in ("start", "interrupt", "finish")] == [11, 10, 1]


def test_a_full_disk_is_a_clear_error_and_the_results_are_rebuilt(done, resumed, tmp_path):
    probe = [*PRIVATE_MOUNT, "mount", "-t", "tmpfs", "small", tmp_path]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("A small disk cannot be mounted here")
    script = """
        cp -a results/study "$KEPT/before"
        mount -t tmpfs -o size=8m small results/study
        cp -a "$KEPT/before/." results/study
        rm results/study/report.pdf
        head -c 8m /dev/zero > results/study/filler
        "$@" 2> "$KEPT/error"
        echo $? > "$KEPT/code"
        rm results/study/filler
        "$@" && cp -a results/study "$KEPT/after"
    """
    environment = os.environ | {"KEPT": str(tmp_path)}
    shell = [*PRIVATE_MOUNT, "sh", "-c", script, "sh", *SCCS, *RUN]
    subprocess.run(shell, cwd=resumed, env=environment, check=True)
    assert (tmp_path / "code").read_text() == "2\n"
    assert (tmp_path / "error").read_text().splitlines()[-1].startswith("Error: The disk is full")
    assert released(tmp_path / "after") == released(done / "results/study")
    assert problems(tmp_path / "after") == []


def test_a_run_in_which_no_job_is_due_still_mends_the_record(done):
    """As after a new comment, or a kill between the last job and the ledger's entry."""
    folder, before = done / "results/study", released(done / "results/study")
    (done / "study.yaml").write_text((done / "study.yaml").read_text() + "# A comment\n")
    assert len(problems(folder)) == 1
    assert command(done, *RUN).returncode == 0
    start, end = entries(folder)[-2:]
    assert (start["reason"], end["action"]) == ("Changed: study.yaml.", "finish")
    assert (problems(folder), released(folder)) == ([], before)


def test_a_run_takes_no_edited_table_for_its_own(done):
    table = done / "results/study/tables/estimates.csv"
    original, report = table.read_bytes(), (done / "results/study/report.html").read_bytes()
    edit(table, b"ok", b"OK")
    run = command(done, *RUN)
    table.write_bytes(original)
    assert (run.returncode, "after they were made: tables/estimates.csv" in run.stderr) == (2, True)
    assert (done / "results/study/report.html").read_bytes() == report
    assert entries(done / "results/study")[-1]["action"] == "refuse"
