"""The time and memory that `sccs fit` needs for a therapy table of which few rows are of cases."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from therapy_tables import STUDY, write_tables

SIZES = (2_000_000, 20_000_000)
TARGET_RATIO, TARGET_GB = 12, 4
OTHER_PEOPLE = {
    "in the patient table": {"patients": "patient", "faults": ""},
    "not in it": {"patients": "patient_of_cases", "faults": "unknown_case"},
}


def fit(folder: Path, therapy: str, others: str) -> tuple[str, float, float]:
    """The estimates, the CPU seconds and the peak memory in GB, from a process of its own."""
    study = folder / "study.yaml"
    study.write_text(STUDY.format(therapy=therapy, **OTHER_PEOPLE[others]))
    command = [Path(sys.executable).with_name("sccs"), "fit", study, "--csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        estimates = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, "sccs fit failed"
    unit = 1 if sys.platform == "darwin" else 1024
    return estimates, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def measure(rows: int) -> dict[tuple[str, str], list[float]]:
    costs = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_tables(rows, folder)
        expected, *_ = fit(folder, "therapy_of_cases.txt", "not in it")
        for therapy in ("therapy.txt", "therapy.parquet"):
            for others in OTHER_PEOPLE:
                estimates, *costs[therapy, others] = fit(folder, therapy, others)
                assert estimates == expected, "the other people changed the estimates"
    return costs


def main() -> int:
    small, large = map(measure, SIZES)
    met = True
    for (therapy, others), (seconds, memory) in large.items():
        small_seconds, small_memory = small[therapy, others]
        met &= seconds <= TARGET_RATIO * small_seconds and memory <= TARGET_GB
        print(
            f"{therapy}, the other people {others}: {SIZES[0]:,} rows take {small_seconds:.1f} CPU "
            f"seconds and {small_memory:.2f} GB, and {SIZES[1]:,} take {seconds:.1f} and "
            f"{memory:.2f}. That is {seconds / small_seconds:.1f} times as long."
        )
    verdict = "met" if met else "missed"
    print(f"The targets, {TARGET_RATIO} times and {TARGET_GB} GB, are {verdict}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
