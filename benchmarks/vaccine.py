"""The vaccine design, cut and fitted by us and fitted by R's gnm, in one run.

Usage: python benchmarks/vaccine.py [CASES]
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from peers import r_has

from sccs_core import SCCS, SCCSResult, compat

WINDOWS = {"pre": [-14, -1], "week1": [0, 6], "week2": [7, 13], "later": [14, 27]}
AGE_CUTS = list(range(30, 691, 30))
TARGET = 13
REPEATS = 5

GNM = """
suppressMessages(library(gnm))
d <- read.csv(commandArgs(TRUE)[1])
d$vaccine <- factor(d$vaccine, c("baseline", "pre", "week1", "week2", "later"))
d$age <- factor(d$age)
d$indiv2 <- factor(d$indiv2)
seconds <- Inf
for (attempt in 1:3) {
  used <- system.time(fit <- gnm(events ~ vaccine + age, eliminate = indiv2, offset = log_days,
                                 family = poisson, data = d, verbose = FALSE))
  seconds <- min(seconds, used[["user.self"]] + used[["sys.self"]])
}
# Its default tolerance leaves errors near 1e-6, so the estimates are polished off the clock.
fit <- update(fit, start = coef(fit), tolerance = 1e-10)
cat(seconds, format(coef(fit)[1:4], digits = 12))
"""


def simulate(cases: int, seed: int = 1) -> pd.DataFrame:
    """One event a case, at the rate exp(-t / 730), doubled on days 0 to 27 after a dose."""
    rng = np.random.default_rng(seed)
    start, end = rng.integers(1, 60, cases), rng.integers(600, 731, cases)
    dose1 = rng.integers(60, 400, cases)
    dose2 = dose1 + rng.integers(60, 120, cases)
    event, pending = np.zeros(cases, dtype=int), np.arange(cases)
    while len(pending):
        day = rng.integers(start[pending], end[pending] + 1)
        since = day - np.stack([dose1[pending], dose2[pending]])
        rate = np.exp(-day / 730) * (1 + ((since >= 0) & (since <= 27)).any(axis=0))
        event[pending] = day
        pending = pending[rng.random(len(pending)) > rate / 2]
    days = {"start": start, "end": end, "event": event, "dose1": dose1, "dose2": dose2}
    return pd.DataFrame({"case": np.arange(cases), **days})


def model(data: pd.DataFrame) -> SCCS:
    return SCCS(
        data,
        columns={name: name for name in ("case", "start", "end", "event")},
        exposures={"vaccine": {"start": ["dose1", "dose2"], "windows": WINDOWS}},
        age={"cuts": AGE_CUTS},
    )


def through_compat(data: pd.DataFrame) -> SCCSResult:
    return compat.standardsccs(
        *("event ~ dose1 + age", "case", "start", "end", "event"),
        adrug=["dose1", "dose2"],
        aedrug=["dose1 + 27", "dose2 + 27"],
        expogrp=[first for first, _ in WINDOWS.values()],
        agegrp=AGE_CUTS,
        dataformat="multi",
        data=data,
    )


def fastest(work: Callable[[], SCCSResult]) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(REPEATS):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return min(seconds), result.params.to_numpy()[: len(WINDOWS)]


def gnm(data: pd.DataFrame) -> tuple[float, np.ndarray] | None:
    if not r_has("gnm"):
        return None
    with tempfile.TemporaryDirectory() as scratch:
        table, script = Path(scratch) / "intervals.csv", Path(scratch) / "fit.R"
        model(data).intervals().to_csv(table, index=False)
        script.write_text(GNM)
        seconds, *estimates = map(
            float, subprocess.check_output(["Rscript", script, table]).split()
        )
    return seconds, np.array(estimates)


def main(cases: int) -> int:
    data = simulate(cases)
    ours = {
        "SCCS(...).fit(): check, cut and fit": fastest(lambda: model(data).fit()),
        "compat.standardsccs: check, cut and fit": fastest(lambda: through_compat(data)),
    }
    peer = gnm(data)
    print(f"{cases:,} cases. CPU seconds on one thread, the fastest of several runs.")
    if peer is None:
        for name, (seconds, _) in ours.items():
            print(f"{name:42}{seconds:8.3f}")
        print("No ratio: R with the package gnm is not installed (Debian: r-cran-gnm).")
        return 1
    print(f"{'gnm: fit alone':42}{peer[0]:8.3f}")
    met = True
    for name, (seconds, estimates) in ours.items():
        ratio, gap = peer[0] / seconds, np.abs(estimates - peer[1]).max()
        print(f"{name:42}{seconds:8.3f}  {ratio:5.1f} times as fast; estimates within {gap:.0e}")
        met &= ratio >= TARGET and gap < 1e-6
    verdict = "met" if met else "missed"
    print(f"The target, {TARGET} times as fast with the same estimates, is {verdict}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
