"""The spline and semiparametric models beside R's SCCS package, and the latter at scale.

Usage: python benchmarks/splines.py [CASES]

The calls are the reference cases in the folder that SCCS_SHARED names. CASES is the size of the
large semiparametric fit, which is beyond R.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from peers import reference_cases
from r_sccs import beside_r

from sccs_core import SccsWarning, compat

MAX_GIGABYTES = 2


def reference_calls_are_fast() -> bool:
    one_spline = list(reference_cases("smooth*"))
    chosen = [call for call in one_spline if "sp" not in call[1]["args"]]
    given = [call for call in one_spline if "sp" in call[1]["args"]]
    verdicts = [
        beside_r("One spline, automatic smoothing", chosen, target=10),
        beside_r("One spline, given smoothing", given, target=1),
        beside_r("Two splines, given smoothing", list(reference_cases("nonparasccs-*")), target=1),
        beside_r("Semiparametric", list(reference_cases("semisccs-*")), target=1),
    ]
    return all(verdicts)


def simulate(cases: int, seed: int = 1) -> pd.DataFrame:
    """Five years at any age up to 100, at the rate exp(t / 5000), doubled for 28 days."""
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 95 * 365, cases)
    dose = start + rng.integers(0, 1825, cases)
    event, pending = np.zeros(cases, dtype=int), np.arange(cases)
    while len(pending):
        since_start = rng.integers(0, 1826, len(pending))
        event[pending] = start[pending] + since_start
        since_dose = event[pending] - dose[pending]
        rate = np.exp((since_start - 1825) / 5000) * (1 + ((since_dose >= 0) & (since_dose <= 27)))
        pending = pending[rng.random(len(pending)) > rate / 2]
    days = {"start": start, "end": start + 1825, "event": event, "dose": dose}
    return pd.DataFrame({"case": np.arange(cases), **days})


def semiparametric_is_small(cases: int) -> bool:
    data, started = simulate(cases), time.process_time()
    result = compat.semisccs(
        "event ~ dose", "case", "start", "end", "event", "dose", "dose + 27", data=data
    )
    seconds = time.process_time() - started
    # macOS counts bytes, and Linux kilobytes.
    unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        f"\nSemiparametric, {cases:,} cases at {data['event'].nunique():,} ages: {seconds:.1f} CPU "
        f"seconds, peak {gigabytes:.2f} GB, relative incidence {np.exp(result.coef.iloc[0]):.2f} "
        "(truth 2)."
    )
    met = result.status == "ok" and gigabytes <= MAX_GIGABYTES
    print(f"The target, within {MAX_GIGABYTES} GB, is {'met' if met else 'missed'}.")
    return met


def main(cases: int) -> int:
    warnings.simplefilter("ignore", SccsWarning)
    return 0 if all([reference_calls_are_fast(), semiparametric_is_small(cases)]) else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000))
