"""After any edits, deletions, kills and flags, results are a clean run's or fail verification.

A sequence gives each way to run a study one turn. SCCS_SEQUENCES asks for more sequences.
"""

import os
import random
import re
import shutil
import signal
import subprocess
import time

import psutil
import pytest
from support import cases, sccs, write_study
from support.audit import SCCS, SNAKEMAKE, kill_family, snakemake
from support.rendering import text_of
from support.steps import NO_DEFAULTS, stored

pytestmark = pytest.mark.slow

SCCS_RUN = [*SCCS, "run", "study.yaml", "--renderer=pandoc", "--format=html"]
TABLES = [*SNAKEMAKE, "tables"]
WHOLE_RUNS = [
    [*SCCS_RUN, "--rerun-triggers", "mtime"],
    [*SNAKEMAKE, "--notemp", "--keep-going", "--drop-metadata"],
]
OTHER_RUNS = [
    [*TABLES, "--touch", "--forceall"],
    [*SCCS_RUN, "--touch"],
    [*TABLES, "--forcerun", "write_tables", "--ignore-incomplete"],
    [*SNAKEMAKE, "--until", "format"],
    [*SNAKEMAKE, "--omit-from", "format"],
    [*SNAKEMAKE, "--allowed-rules", "all", "open_run", "write_tables", "notebook", "seal"],
    [*SNAKEMAKE, "--allowed-rules", "all", "notebook", "render"],
]
CURE = re.compile(r"[Rr]un the study|--forceall|sccs lock")


class Study:
    """A folder from `sccs init`, and what a user or an accident does to it."""

    def __init__(self, folder, seed):
        self.folder, self.chance, self.history = folder, random.Random(seed), []
        self.file, self.results = folder / "study.yaml", folder / "results/study"
        self.title, self.last_day, self.rows = "Study 0", 27, 60
        sccs("init", folder)
        (folder / "config/config.yaml").write_text(
            "studies: [study.yaml]\nrenderer: pandoc\nformats: [html]\n"
        )
        self.write()
        self.lock()
        self.copies = []

    def write(self):
        """The files keep their time, so Snakemake sees no change in them."""
        exposures = {"vax": {"start": "vax", "windows": {"risk": [0, self.last_day]}}}
        table = cases(60).head(self.rows)
        write_study(self.folder, table, title=self.title, exposures=exposures, **NO_DEFAULTS)
        for path in self.folder.glob("study.[cy]*"):
            os.utime(path, (0, 0))

    def lock(self):
        locked = sccs("lock", self.file, "--results", self.results.parent, "--reason", "Why not")
        assert locked.exit_code == 0, locked.output

    def edit_data(self):
        self.rows = self.chance.choice([rows for rows in (40, 50, 60) if rows != self.rows])
        self.write()

    def edit_window(self):
        self.last_day = self.chance.choice([day for day in (13, 20, 27) if day != self.last_day])
        self.write()
        self.check()
        self.lock()

    def edit_title(self):
        self.title = f"Study {len(self.history)}"
        self.write()

    def delete_records(self):
        for folder in (self.folder, self.results.parent):
            shutil.rmtree(folder / ".snakemake", ignore_errors=True)

    def delete_folder(self):
        names = ["_work", "_patient-level", "_work/study/plans", "_work/study/derivations"]
        shutil.rmtree(self.results.parent / self.chance.choice(names), ignore_errors=True)

    def delete_files(self):
        files = self.made_files()
        for path in self.chance.sample(files, min(len(files), 6)):
            path.unlink()

    def restore_files(self):
        """As from a backup of an earlier run, with new times."""
        earlier = self.chance.choice(self.copies)
        for path in self.chance.sample(sorted(earlier), len(earlier) // 2):
            if not path.is_relative_to(self.results):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(earlier[path])

    def restore_results(self):
        for path, content in self.chance.choice(self.copies).items():
            if path.is_relative_to(self.results) and path.parent.name != "audit":
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)

    def made_files(self):
        """Without the ledger, which no run can make again, and the files with random names."""
        tops = (self.results.parent / name for name in ("study", "_work", "_patient-level"))
        files = (path for top in tops for path in top.rglob("*.*") if path.is_file())
        return sorted(
            path for path in files if path.suffix != ".jsonl" and path.parent.name != "receipts"
        )

    def disturb(self):
        edits = [self.edit_data, self.edit_window, self.edit_title]
        accidents = [self.delete_records, self.delete_folder, self.delete_files]
        accidents += [self.restore_files, self.restore_results]
        for action in self.chance.sample([*edits, *accidents], 2):
            self.history.append(action.__name__)
            action()
            self.check()

    def run(self, command):
        self.history.append(" ".join(command[3:]))
        run = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert "Traceback" not in run.stderr, (self.history, run.stderr)
        is_verified = self.check()
        if command in WHOLE_RUNS and not is_verified:
            assert run.returncode, (self.history, sccs("verify", self.results).output)
            assert CURE.search(run.stderr), (self.history, run.stderr)
        self.history.append(f"exit {run.returncode}, {'verified' if is_verified else 'refused'}")
        if is_verified:
            self.copies.append({path: path.read_bytes() for path in self.made_files()})
        return is_verified

    def kill(self):
        """A run is killed when a random number of its jobs have begun."""
        command, jobs = self.chance.choice([SCCS_RUN, SNAKEMAKE]), self.chance.randint(1, 14)
        how = self.chance.choice(["all", "leader"] + ["term"] * (command == SCCS_RUN))
        self.history.append(f"kill {how} of {command[2:5]} at job {jobs}")
        logs, begun = self.results.parent / "_logs", time.time()
        with subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None and newer_files(logs, begun) < jobs:
                time.sleep(0.05)
            family = psutil.Process(run.pid).children(True) if run.poll() is None else []
            if how == "all" and run.poll() is None:
                kill_family(psutil.Process(run.pid))
            run.send_signal(signal.SIGTERM if how == "term" else signal.SIGKILL)
        psutil.wait_procs(family, timeout=15)
        if command == SNAKEMAKE:
            assert snakemake(self.folder, "--unlock").returncode == 0
        self.check()

    def check(self):
        """Whether the results verify. If they do, they have to be a clean run's."""
        if sccs("verify", self.results).exit_code:
            return False
        clean = stored(self.file, self.folder / "clean")
        for table in (self.folder / "clean/tables").iterdir():
            found = self.results / "tables" / table.name
            assert found.read_bytes() == table.read_bytes(), (self.history, table.name)
        if (self.results / "report.html").exists():
            (estimate,), report = clean.headline().itertuples(), self.results / "report.html"
            figures = [f"{value:.2f}" for value in (estimate.ri, estimate.lower, estimate.upper)]
            for words in (self.title, *figures):
                assert re.search(rf"\b{words}\b", text_of(report)), (self.history, words)
        return True


def newer_files(folder, moment):
    count = 0
    for path in folder.rglob("*.log"):
        try:
            count += path.stat().st_mtime > moment
        except FileNotFoundError:
            continue
    return count


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCCS_SEQUENCES", "1"))))
def test_results_are_a_clean_run_s_or_fail_verification(tmp_path, seed):
    study = Study(tmp_path, seed)
    assert study.run(SNAKEMAKE)
    turns = [*WHOLE_RUNS, *OTHER_RUNS, None, None]
    for command in study.chance.sample(turns, len(turns)):
        study.disturb()
        study.run(command) if command else study.kill()
    assert study.run(SCCS_RUN) or study.run([*SCCS_RUN, "--forceall"]), study.history
    print(*study.history, sep="\n")
