"""The vaccine design, cut and fitted by us and by each peer that is installed.

Each runs in a process of its own, whose peak memory is measured.
Usage: python benchmarks/vaccine.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from peers import r_has, skipped
from vaccine_design import AGE_CUTS, COLUMNS, SETTINGS, WINDOWS, simulate

from sccs_core import SCCS, compat

SMALL, MEDIUM, LARGE = 10_000, 100_000, 1_000_000
REPEATS = {SMALL: 100, MEDIUM: 3, LARGE: 3}
AGREEMENT = 1e-6

GNM = """
suppressMessages(library(gnm))
d <- read.csv(file.path(commandArgs(TRUE)[1], "intervals.csv"))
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
R_SCCS = """
suppressMessages(library(SCCS))
d <- read.csv(file.path(commandArgs(TRUE)[1], "cases.csv"))
used <- system.time(fit <- standardsccs(
  event ~ dose1 + age, indiv = case, astart = start, aend = end, aevent = event,
  adrug = cbind(dose1, dose2), aedrug = cbind(dose1 + 27, dose2 + 27), expogrp = c(-14, 0, 7, 14),
  agegrp = seq(30, 690, 30), dataformat = "multi", data = d))
cat(used[["user.self"]] + used[["sys.self"]], format(fit$coefficients[1:4, 1], digits = 12))
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    estimates: np.ndarray


def model(data: pd.DataFrame) -> SCCS:
    return SCCS(data, columns=COLUMNS, **SETTINGS)


def through_api(data: pd.DataFrame) -> Callable[[], pd.Series]:
    return lambda: model(data).fit().params


def through_compat(data: pd.DataFrame) -> Callable[[], pd.Series]:
    return lambda: (
        compat.standardsccs(
            *("event ~ dose1 + age", "case", "start", "end", "event"),
            adrug=["dose1", "dose2"],
            aedrug=["dose1 + 27", "dose2 + 27"],
            expogrp=[first for first, _ in WINDOWS.values()],
            agegrp=AGE_CUTS,
            dataformat="multi",
            data=data,
        ).params
    )


def through_pyfixest(data: pd.DataFrame) -> Callable[[], pd.Series]:
    import pyfixest

    rows = model(data).intervals()
    terms = {name: rows["vaccine"] == name for name in WINDOWS}
    ages = pd.get_dummies(pd.factorize(rows["age"])[0], "age", drop_first=True)
    design = pd.concat([pd.DataFrame(terms), ages], axis=1).astype(float)
    formula = f"events ~ {' + '.join(design)} | indiv2"
    design = design.join(rows[["events", "indiv2", "log_days"]])
    return lambda: pyfixest.fepois(formula, design, vcov="iid", offset="log_days").coef()


WORK = {"api": through_api, "compat": through_compat, "pyfixest": through_pyfixest}


def work_and_print(name: str, cases: int) -> None:
    work, seconds = WORK[name](simulate(cases)), []
    # A short run can slip between a shared machine's slow spells, so both sizes run as long.
    in_a_row = LARGE // MEDIUM if cases == MEDIUM else 1
    for _ in range(2 if name == "pyfixest" else REPEATS[cases]):
        started = time.process_time()
        for _ in range(in_a_row):
            estimates = work()
        seconds.append((time.process_time() - started) / in_a_row)
    print(min(seconds), *estimates.to_numpy()[: len(WINDOWS)])


def measure(label: str, *command: object) -> Measured:
    """The command prints its fastest time and then its estimates."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as process:
        printed = process.stdout.read().split()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed.")
    found = Measured(float(printed[0]), usage.ru_maxrss * 1024 / 1e9, np.array(printed[1:], float))
    print(f"{label:44}{found.seconds:9.3f} s{found.gigabytes:7.2f} GB", flush=True)
    return found


def in_python(name: str, cases: int, work: str = "check, cut and fit") -> Measured:
    return measure(f"{name}, {cases:,} cases: {work}", sys.executable, __file__, name, cases)


def peers() -> dict[str, Measured]:
    found = {"pyfixest": in_python("pyfixest", SMALL, "fit alone")} if find_spec("pyfixest") else {}
    with tempfile.TemporaryDirectory() as scratch:
        data, script = simulate(SMALL), Path(scratch) / "fit.R"
        data.to_csv(Path(scratch) / "cases.csv", index=False)
        model(data).intervals().to_csv(Path(scratch) / "intervals.csv", index=False)
        for name, text, work in (("gnm", GNM, "fit alone"), ("SCCS", R_SCCS, "cut and fit")):
            if r_has(name):
                script.write_text(text)
                label = f"R {name}, {SMALL:,} cases: {work}"
                found[name] = measure(label, "Rscript", script, scratch)
    return found


def main() -> int:
    print("CPU seconds on one thread, the fastest of several runs, and the process's peak memory.")
    small, medium, large = (in_python("api", cases) for cases in (SMALL, MEDIUM, LARGE))
    ported = in_python("compat", MEDIUM)
    # Last, since a process starts from the peak memory of the one that made it.
    others = peers()
    speed = {name: run.seconds / small.seconds for name, run in others.items()}
    gaps = [np.abs(run.estimates - small.estimates).max() for run in others.values()]
    gaps.append(np.abs(ported.estimates - medium.estimates).max())
    for name in ("SCCS", "gnm", "pyfixest"):
        print(f"{speed[name]:.1f} times as fast as {name}" if name in speed else skipped(name))
    slower, growth = ported.seconds / medium.seconds, large.seconds / medium.seconds
    targets = {
        f"compat takes {slower:.2f} times the API's time, and may take 1.5": slower <= 1.5,
        f"Ten times the cases take {growth:.1f} times as long, and may take 12": growth <= 12,
        "A million cases need at most 2 GB": large.gigabytes <= 2,
        f"The estimates agree within {max(gaps):.0e}, and must within {AGREEMENT:g}": max(gaps)
        < AGREEMENT,
    }
    if speed.keys() & {"SCCS", "gnm"}:
        is_fast = speed.get("SCCS", 0) >= 200 or speed.get("gnm", 0) >= 26
        targets["200 times R SCCS, or 26 times gnm"] = is_fast
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'missed'}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(work_and_print(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main())
