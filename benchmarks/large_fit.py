"""`sccs fit` on one and on ten million cases of the vaccine design, from Parquet.

Usage: python benchmarks/large_fit.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from measuring import Measured, all_met, run, shown
from vaccine_design import COLUMNS, SETTINGS, simulate

SCCS = Path(sys.executable).with_name("sccs")
SMALL, LARGE = 1_000_000, 10_000_000
MAX_GIGABYTES, MAX_GROWTH = 8, 12
TRUTH, MAX_ERRORS = np.log([1, 2, 2, 2]), 4


def write_study(cases: int, folder: Path) -> None:
    simulate(cases).to_parquet(folder / "cases.parquet")
    data = {"file": "cases.parquet", "columns": COLUMNS}
    (folder / "study.yaml").write_text(yaml.safe_dump({"data": data} | SETTINGS, sort_keys=False))


def fit(cases: int) -> Measured:
    """Its estimates are given in standard errors from the truth."""
    label = f"sccs fit, {cases:,} cases: the whole command"
    with tempfile.TemporaryDirectory() as folder:
        run("Simulating", sys.executable, __file__, cases, folder)
        printed, seconds, gigabytes = run(label, SCCS, "fit", Path(folder, "study.yaml"), "--csv")
    rows = pd.read_csv(io.BytesIO(printed))
    errors = ((rows["log_ri"] - TRUTH) / rows["se"]).to_numpy()
    return shown(label, Measured(seconds, gigabytes, errors))


def main() -> int:
    print("CPU seconds on one thread, and the process's peak memory.")
    small, large = fit(SMALL), fit(LARGE)
    growth, error = large.seconds / small.seconds, np.abs([small.estimates, large.estimates]).max()
    targets = {
        f"Ten million cases need {large.gigabytes:.1f} GB, and may need {MAX_GIGABYTES}": (
            large.gigabytes <= MAX_GIGABYTES
        ),
        f"They take {growth:.1f} times as long as a million, and may take {MAX_GROWTH}": (
            growth <= MAX_GROWTH
        ),
        f"The estimates are within {error:.1f} errors of the truth, and must be {MAX_ERRORS}": (
            error <= MAX_ERRORS
        ),
    }
    return 0 if all_met(targets) else 1


if __name__ == "__main__":
    sys.exit(write_study(int(sys.argv[1]), Path(sys.argv[2])) if sys.argv[1:] else main())
