"""The two event-dependent models, fitted by us and by R's SCCS package.

The calls are the vaccine design, and the reference cases in the folder that SCCS_SHARED names. R is
timed in the same run where it has the package.

Usage: python benchmarks/event_dependent.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import r_has, reference_cases, skipped
from vaccine_design import AGE_CUTS, simulate

from sccs_core import SccsWarning, compat

TARGETS = {"eventdepenexp": 20, "eventdepenobs": 1}
# Each side repeats a call until it has used this much time, and keeps its fastest run.
SECONDS_OF_REPEATS = 3

Call = tuple[str, dict[str, Any], pd.DataFrame]

VACCINE = {
    "function": "eventdepenexp",
    "args": {
        "indiv": "case",
        "astart": "start",
        "aend": "end",
        "aevent": "event",
        "adrug": ["dose1", "dose2"],
        "aedrug": ["dose1 + 27", "dose2 + 27"],
        "expogrp": [0, 7, 14],
        "agegrp": AGE_CUTS,
        "dataformat": "multi",
    },
    "expect": {"coef": {}},
    "tolerance": {"coef": 0},
}

R_TIMER = """
suppressMessages(library(SCCS))
d <- read.csv(commandArgs(TRUE)[1])
seconds <- c()
while (sum(seconds) < {budget}) {{
  capture.output(used <- system.time(suppressWarnings({call})))
  seconds <- c(seconds, used[["user.self"]] + used[["sys.self"]])
}}
cat(min(seconds))
"""


def our_seconds(case: dict[str, Any], data: pd.DataFrame) -> float:
    seconds: list[float] = []
    while sum(seconds) < SECONDS_OF_REPEATS or len(seconds) < 2:
        started = time.process_time()
        result = getattr(compat, case["function"])(**case["args"], data=data)
        seconds.append(time.process_time() - started)
    gaps = [abs(result.coef[term] - value) for term, value in case["expect"]["coef"].items()]
    if result.status != "ok" or not all(gap <= case["tolerance"]["coef"] for gap in gaps):
        sys.exit("Our estimates are not the expected ones, so their time means nothing.")
    return min(seconds)


def in_r(name: str, value: Any) -> str:
    if isinstance(value, list):
        binder = "cbind" if isinstance(value[0], str) else "c"
        return f"{binder}({', '.join(in_r(name, item) for item in value)})"
    if name == "dataformat":
        return json.dumps(value)
    return str(value).upper() if isinstance(value, bool) else str(value)


def r_seconds(case: dict[str, Any], data: pd.DataFrame) -> float:
    arguments = ", ".join(f"{name} = {in_r(name, value)}" for name, value in case["args"].items())
    call = f"{case['function']}({arguments}, data = d)"
    with tempfile.TemporaryDirectory() as scratch:
        table, script = Path(scratch) / "cases.csv", Path(scratch) / "fit.R"
        data.to_csv(table, index=False)
        script.write_text(R_TIMER.format(call=call, budget=SECONDS_OF_REPEATS))
        return float(subprocess.check_output(["Rscript", script, table]))


def time_ours_alone(calls: list[Call]) -> None:
    print(skipped("R's SCCS package"))
    for name, case, data in calls:
        print(f"{name:34}{our_seconds(case, data):8.3f}", flush=True)


def meets_targets(calls: list[Call]) -> bool:
    print("For eventdepenobs, we try the twelve starts and R's own, and R tries only its own.")
    print(f"{'':34}{'ours':>8}{'R':>8}{'ratio':>8}")
    totals = defaultdict(lambda: np.zeros(2))
    for name, case, data in calls:
        ours, peer = our_seconds(case, data), r_seconds(case, data)
        short = "  below the target" if peer / ours < TARGETS[case["function"]] else ""
        print(f"{name:34}{ours:8.3f}{peer:8.2f}{peer / ours:8.1f}{short}", flush=True)
        totals[case["function"]] += ours, peer
    met = True
    for function, (ours, peer) in totals.items():
        ratio, target = peer / ours, TARGETS[function]
        verdict = "met" if ratio >= target else "missed"
        print(
            f"{function}, all calls: {ratio:.1f} times as fast. The target, {target}, is {verdict}."
        )
        met &= ratio >= target
    return met


def main() -> int:
    warnings.simplefilter("ignore", SccsWarning)
    references = [call for function in TARGETS for call in reference_cases(f"{function}-*")]
    if not references:
        print("The reference cases were skipped: their folder, SCCS_SHARED, is absent.")
    calls = [("vaccine design, 2,000 cases", VACCINE, simulate(2_000)), *references]
    print("CPU seconds on one thread, the fastest of several runs.")
    if r_has("SCCS"):
        return 0 if meets_targets(calls) else 1
    time_ours_alone(calls)
    return 0


if __name__ == "__main__":
    sys.exit(main())
