"""`sccs fit`, and the workflow on a million cases, by the clock. The machine has to be idle.

Usage: python benchmarks/commands.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import yaml
from vaccine_design import COLUMNS, SETTINGS, simulate

EXAMPLES = sorted((Path(__file__).resolve().parents[1] / "config" / "studies").glob("*.yaml"))
SCCS = Path(sys.executable).with_name("sccs")
MILLION, MAX_GIGABYTES, TIMES_THE_IMPORTS = 1_000_000, 8, 2


def seconds(*command: object, repeats: int = 1) -> float:
    found = []
    for _ in range(repeats):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        found.append(time.perf_counter() - started)
    return min(found)


def of_example(study: Path, imports: float) -> bool:
    fit = seconds(SCCS, "fit", study, repeats=5)
    print(f"{study.stem:10}fit {fit:4.2f} s, {fit / imports:3.1f} times the imports", flush=True)
    # The target is for one model. A study of pairs fits one for each.
    return fit <= TIMES_THE_IMPORTS * imports or "pairs" in yaml.safe_load(study.read_text())


def of_a_million(folder: Path) -> bool:
    simulate(MILLION).to_csv(folder / "million.csv", index=False)
    study = folder / "million.yaml"
    study.write_text(
        yaml.safe_dump({"data": {"file": "million.csv", "columns": COLUMNS}} | SETTINGS)
    )
    command = [SCCS, "run", study, "--results", folder / "million", "--cores", "2"]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, resident(process))
        time.sleep(0.1)
    print(
        f"{MILLION:,} cases to a report: {time.perf_counter() - started:.0f} s, with at most "
        f"{peak / 1e9:.1f} GB in all processes together, and exit code {process.returncode}"
    )
    return process.returncode == 0 and peak <= MAX_GIGABYTES * 1e9


def resident(process: psutil.Process) -> int:
    try:
        family = (process, *process.children(recursive=True))
        return sum(member.memory_info().rss for member in family)
    except psutil.NoSuchProcess:
        return 0


def main() -> int:
    imports = seconds(sys.executable, "-c", "import pandas, scipy.sparse", repeats=5)
    print(f"Importing pandas and scipy.sparse takes {imports:.2f} s.")
    with tempfile.TemporaryDirectory() as scratch:
        met = [of_example(study, imports) for study in EXAMPLES]
        met.append(of_a_million(Path(scratch)))
    print(
        f"The targets are {TIMES_THE_IMPORTS} times the imports "
        f"and {MAX_GIGABYTES} GB: {'met' if all(met) else 'missed'}"
    )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
