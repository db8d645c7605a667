"""Whole studies, from their tables to all three reports, by the clock on two cores.

The unit is a start-up: the time of `snakemake --dry-run` on a Snakefile with one empty rule. The
machine has to be idle. `myocarditis` is read from the folder that SCCS_SHARED names.

Usage: python benchmarks/whole_runs.py [STUDY...]
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("SCCS_SHARED", ROOT.parent / "shared"))
SCCS = Path(sys.executable).with_name("sccs")
# The start-ups that each study may take.
FOR_AN_EXAMPLE, FOR_MYOCARDITIS = 15, 40


def seconds(*command: object, folder: Path) -> tuple[float, float]:
    """By the clock, and of CPU in all processes."""
    cpu, started = sum(os.times()[2:4]), time.perf_counter()
    run = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - started, sum(os.times()[2:4]) - cpu


def start_up(folder: Path) -> float:
    (folder / "Snakefile").write_text("rule nothing:\n    input: []\n")
    command = (sys.executable, "-m", "snakemake", "--dry-run")
    return statistics.median(seconds(*command, folder=folder)[0] for _ in range(5))


def studies(folder: Path) -> dict[str, tuple[Path, int]]:
    examples = sorted((ROOT / "config/studies").glob("*.yaml"))
    targets = {path.stem: (path, FOR_AN_EXAMPLE) for path in examples}
    source = SHARED / "whole-studies/myocarditis"
    if not source.is_dir():
        print(f"myocarditis is left out, since {source} is absent. Set SCCS_SHARED.")
        return targets
    (copy := folder / "myocarditis").mkdir()
    for file in source.iterdir():
        shutil.copyfile(file, copy / file.name)
    return {"myocarditis": (copy / "study.yaml", FOR_MYOCARDITIS)} | targets


def main(names: list[str]) -> int:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    missed = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        targets = studies(folder)
        if unknown := set(names) - set(targets):
            sys.exit(f"There is no study {min(unknown)}. Choose from {', '.join(targets)}.")
        unit = start_up(folder)
        print(f"A start-up takes {unit:.2f} s.")
        print(f"{'Study':14}{'Seconds':>8}{'CPU s':>8}{'Start-ups':>11}{'Target':>8}")
        for name in names or targets:
            study, target = targets[name]
            options = ("--results", f"results-{name}", "--cores=2", "--renderer=pandoc")
            clock, cpu = seconds(SCCS, "run", study, *options, folder=folder)
            print(f"{name:14}{clock:8.1f}{cpu:8.1f}{clock / unit:11.1f}{target:8}", flush=True)
            if clock > target * unit:
                missed.append(name)
    print(f"Missed: {', '.join(missed)}." if missed else "The targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
