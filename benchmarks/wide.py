"""The wide design beside Cyclops, and how its time and memory grow.

Each size runs in a process of its own, whose peak memory is measured.
Usage: python benchmarks/wide.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import sys

import numpy as np
from cyclops import AGREEMENT, cyclops
from measuring import Measured, all_met, measure, timed
from peers import r_has, skipped
from scipy import sparse
from wide_design import COLUMNS, DRUGS, SETTINGS, WINDOWS, simulate

from sccs_core import SCCS
from sccs_core.design.factors import window_key

SMALL, MEDIUM, LARGE = 50_000, 100_000, 1_000_000
# The size that Cyclops takes comes last, so that both meet the same load on the machine.
REPEATS = {LARGE: 1, MEDIUM: 3, SMALL: 3}
EFFECTS = len(DRUGS) * len(WINDOWS)
TIMES_AS_FAST, MAX_GROWTH, MAX_GIGABYTES = 4, 12, {MEDIUM: 0.8, LARGE: 4}


def work_and_print(cases: int) -> None:
    data = simulate(cases)
    seconds, result = timed(lambda: SCCS(data, columns=COLUMNS, **SETTINGS).fit(), REPEATS[cases])
    assert result.status == "ok"
    print(seconds, *result.params[:EFFECTS])


def ours(cases: int) -> Measured:
    return measure(f"api, {cases:,} cases: check, cut and fit", sys.executable, __file__, cases)


def by_cyclops() -> Measured:
    """The first level of each factor is its reference."""
    cells = SCCS(simulate(SMALL), columns=COLUMNS, **SETTINGS)._data.cells
    factors = [*map(window_key, DRUGS), "age", "calendar"]
    codes = [np.unique(cells.levels[name], return_inverse=True)[1] for name in factors]
    indicators = [sparse.eye_array(code.max() + 1, format="csr")[:, 1:][code] for code in codes]
    return cyclops(cells, sparse.hstack(indicators, format="csr"), EFFECTS, with_loading=False)


def main() -> int:
    print("CPU seconds on one thread, the fastest of several runs, and the process's peak memory.")
    runs = {cases: ours(cases) for cases in REPEATS}
    growth = runs[LARGE].seconds / runs[MEDIUM].seconds
    targets = {
        f"{cases:,} cases need {runs[cases].gigabytes:.2f} GB, and may need {limit}": (
            runs[cases].gigabytes <= limit
        )
        for cases, limit in MAX_GIGABYTES.items()
    }
    slower = f"Ten times the cases take {growth:.1f} times as long, and may take {MAX_GROWTH}"
    targets[slower] = growth <= MAX_GROWTH
    if r_has("Cyclops"):
        peer = by_cyclops()
        speed = peer.seconds / runs[SMALL].seconds
        gap = np.abs(peer.estimates - runs[SMALL].estimates).max()
        faster = f"We are {speed:.1f} times as fast as Cyclops, and must be {TIMES_AS_FAST}"
        targets[faster] = speed >= TIMES_AS_FAST
        agree = f"The estimates agree within {gap:.0e}, and must within {AGREEMENT:g}"
        targets[agree] = gap < AGREEMENT
    else:
        print(skipped("Cyclops"))
    return 0 if all_met(targets) else 1


if __name__ == "__main__":
    sys.exit(work_and_print(int(sys.argv[1])) if sys.argv[1:] else main())
