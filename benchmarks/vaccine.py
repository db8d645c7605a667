"""The vaccine design, cut and fitted by us and by each peer that is installed.

Each runs in a process of its own, whose peak memory is measured.
Usage: python benchmarks/vaccine.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import READ_TABLE, Measured, all_met, measure, write_table
from peers import r_has, rscript, skipped
from vaccine_design import AGE_CUTS, COLUMNS, SETTINGS, WINDOWS, simulate

from sccs_core import SCCS, compat

SMALL, MEDIUM, LARGE = 10_000, 100_000, 1_000_000
REPEATS = {SMALL: 100, MEDIUM: 3, LARGE: 3}
AGREEMENT, TIMES_FIXEST = 1e-6, 25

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
suppressMessages({library(survival); library(SCCS)})
d <- read.csv(file.path(commandArgs(TRUE)[1], "cases.csv"))
used <- system.time(fit <- standardsccs(
  event ~ dose1 + age, indiv = case, astart = start, aend = end, aevent = event,
  adrug = cbind(dose1, dose2), aedrug = cbind(dose1 + 27, dose2 + 27), expogrp = c(-14, 0, 7, 14),
  agegrp = seq(30, 690, 30), dataformat = "multi", data = d))
cat(used[["user.self"]] + used[["sys.self"]], format(fit$coefficients[1:4, 1], digits = 12))
"""
FIXEST = """
suppressMessages(library(fixest))
d <- read_table("intervals")
seconds <- Inf
for (attempt in 1:2) {
  used <- system.time(fit <- fepois(events ~ pre + week1 + week2 + later | indiv2 + age, d,
                                    offset = ~log_days, vcov = "iid", nthreads = 1, notes = FALSE))
  seconds <- min(seconds, used[["user.self"]] + used[["sys.self"]])
}
cat(seconds, format(coef(fit), digits = 12))
"""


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
                found[name] = measure(label, rscript(name), script, scratch)
    return found


def by_fixest() -> Measured:
    """It is the fastest peer, and the only one that takes the medium size in seconds."""
    rows = model(simulate(MEDIUM)).intervals()
    columns = {name: rows["vaccine"] == name for name in WINDOWS}
    columns |= {name: pd.factorize(rows[name])[0] for name in ("indiv2", "age")}
    with tempfile.TemporaryDirectory() as scratch:
        write_table(Path(scratch, "intervals"), columns | dict(rows[["events", "log_days"]]))
        script = Path(scratch, "fit.R")
        script.write_text(READ_TABLE + FIXEST)
        return measure(f"R fixest, {MEDIUM:,} cases: fit alone", rscript("fixest"), script, scratch)


def main() -> int:
    print("CPU seconds on one thread, the fastest of several runs, and the process's peak memory.")
    small, large = in_python("api", SMALL), in_python("api", LARGE)
    ported, medium = in_python("compat", MEDIUM), in_python("api", MEDIUM)
    # The peers come last, since a process starts from the peak memory of the one that made it.
    fixest = by_fixest() if r_has("fixest") else None
    others = peers()
    speed = {name: run.seconds / small.seconds for name, run in others.items()}
    gaps = [np.abs(run.estimates - small.estimates).max() for run in others.values()]
    gaps += [np.abs(run.estimates - medium.estimates).max() for run in (ported, fixest) if run]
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
    if fixest:
        times = fixest.seconds / medium.seconds
        faster = f"We are {times:.1f} times as fast as fixest, and must be {TIMES_FIXEST}"
        targets[faster] = times >= TIMES_FIXEST
    else:
        print(skipped("fixest"))
    return 0 if all_met(targets) else 1


if __name__ == "__main__":
    sys.exit(work_and_print(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main())
