"""How the time to read and validate an extract grows with its rows."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from vaccine_design import simulate

from sccs_core.prepare.cases import load_case_series
from sccs_core.study.plan import PRIMARY, load_plan

SIZES = (100_000, 1_000_000)
TARGET = 12
STUDY = """
data:
  file: extract.csv
  columns: {case: case, birth: birth, start: start, end: end, event: event}
exposures:
  vaccine: {start: [dose1, dose2], windows: {risk: [0, 27]}}
"""


def seconds_to_read(rows: int, folder: Path) -> float:
    """A CSV file with text identifiers and six columns of dates."""
    data = simulate(rows).assign(birth=0)
    born = np.datetime64("2000-01-01") + np.random.default_rng(2).integers(0, 3650, rows)
    dates = {name: (born + data[name].to_numpy()).astype(str) for name in data.columns[1:]}
    data.assign(case="P" + data["case"].astype(str), **dates).to_csv(
        folder / "extract.csv", index=False
    )
    (folder / "study.yaml").write_text(STUDY)
    study, seconds = load_plan(folder / "study.yaml")[PRIMARY], []
    for _ in range(3):
        started = time.process_time()
        series, _ = load_case_series(study)
        seconds.append(time.process_time() - started)
        assert len(series.events) == rows
    return min(seconds)


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (seconds_to_read(rows, Path(scratch)) for rows in SIZES)
    print(f"{SIZES[0]:,} rows: {small:.2f} CPU seconds. {SIZES[1]:,} rows: {large:.2f}.")
    met = large / small <= TARGET
    verdict = "met" if met else "missed"
    print(f"That is {large / small:.1f} times as long. The target, {TARGET}, is {verdict}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
