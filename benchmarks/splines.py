"""One spline with automatic smoothing against R's SCCS, and the semiparametric model at scale.

Usage: python benchmarks/splines.py [CASES]

The spline calls are the reference cases in SCCS_SHARED that choose their own smoothing. CASES is
the size of the semiparametric fit.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import resource
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from peers import r_has, reference_cases, skipped

from sccs_core import SccsWarning, compat

TARGET, MAX_GIGABYTES = 10, 2
REPEATS = 5

R_CALL = """
suppressMessages(library(SCCS))
d <- read.delim(file("stdin"))
used <- system.time(capture.output({function}({arguments}, data = d)))
cat(used[["user.self"]] + used[["sys.self"]])
"""


def our_seconds(case: dict[str, Any], data: pd.DataFrame) -> float:
    seconds = []
    for _ in range(REPEATS):
        started = time.process_time()
        result = getattr(compat, case["function"])(**case["args"], data=data)
        seconds.append(time.process_time() - started)
    return min(seconds) if result.status == "ok" else np.inf


def r_seconds(case: dict[str, Any], data: pd.DataFrame) -> float:
    arguments = ", ".join(
        f"{name} = c({str(value).strip('[]')})" if isinstance(value, list) else f"{name} = {value}"
        for name, value in case["args"].items()
    )
    script = R_CALL.format(function=case["function"], arguments=arguments)
    table = data.to_csv(sep="\t", index=False, na_rep="NA")
    return float(subprocess.check_output(["Rscript", "-e", script], input=table, text=True))


def splines_are_fast() -> bool:
    cases = [case for case in reference_cases("smooth*") if "sp" not in case[1]["args"]]
    if not cases:
        print("The splines were skipped: the folder of reference cases, SCCS_SHARED, is absent.")
        return True
    print(f"CPU seconds on one thread; ours are the fastest of {REPEATS} runs.")
    times = {name: our_seconds(case, data) for name, case, data in cases}
    if not r_has("SCCS"):
        print(skipped("R's SCCS package"))
        for name, ours in times.items():
            print(f"{name:28}ours {ours:6.3f}")
        return all(np.isfinite(ours) for ours in times.values())
    met = True
    for name, case, data in cases:
        ours, peer = times[name], r_seconds(case, data)
        print(f"{name:28}ours {ours:6.3f}  R {peer:5.1f}  {peer / ours:6.1f} times as fast")
        met &= peer / ours >= TARGET
    print(f"The target, {TARGET} times as fast, is {'met' if met else 'missed'}.")
    return met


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
        f"Semiparametric, {cases:,} cases at {data['event'].nunique():,} ages: {seconds:.1f} CPU "
        f"seconds, peak {gigabytes:.2f} GB, relative incidence {np.exp(result.coef.iloc[0]):.2f} "
        "(truth 2)."
    )
    met = result.status == "ok" and gigabytes <= MAX_GIGABYTES
    print(f"The target, within {MAX_GIGABYTES} GB, is {'met' if met else 'missed'}.")
    return met


def main(cases: int) -> int:
    warnings.simplefilter("ignore", SccsWarning)
    return 0 if all([splines_are_fast(), semiparametric_is_small(cases)]) else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000))
