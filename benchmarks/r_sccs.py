"""A call of R's SCCS package and of ours, timed in one run, with their estimates compared."""

import json
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import r_has, rscript, skipped

from sccs_core import compat

Case = Mapping[str, Any]
Call = tuple[str, Case, pd.DataFrame]
"""Its name, its function and arguments as a reference case has them, and its data."""

# Each side repeats a call until it has used this much time, and keeps its fastest run.
SECONDS_OF_REPEATS = 1

R_TIMER = """
suppressMessages({{library(survival); library(SCCS)}})
d <- read.csv(commandArgs(TRUE)[1])
seconds <- c()
while (sum(seconds) < {budget}) {{
  capture.output(used <- system.time(fit <- suppressWarnings({call})))
  seconds <- c(seconds, used[["user.self"]] + used[["sys.self"]])
}}
cat(format(c(min(seconds), {estimates}), digits = 15))
"""
_R_ESTIMATES = {
    "smoothagesccs": "fit$coef",
    "smoothexposccs": "fit$coef",
    "nonparasccs": "fit$exposure[match({days}, fit$timesinceexpo)]",
    "semisccs": "fit$coefficients[{terms}, 1]",
    "eventdepenexp": "fit$coefficients[{terms}, 1]",
    "eventdepenobs": "fit$summary$coefficients[{terms}, 1]",
}


def _in_r(value: Any, as_text: bool = False) -> str:
    if isinstance(value, list):
        binder = "cbind" if isinstance(value[0], str) and not as_text else "c"
        return f"{binder}({', '.join(_in_r(item, as_text) for item in value)})"
    return (
        json.dumps(value) if as_text else str(value).upper() if type(value) is bool else str(value)
    )


def _key(case: Case) -> str:
    """What is compared: the log relative incidences, or the exposure curve of a model without."""
    return "coef" if "coef" in case["tolerance"] else "exposure_curve"


def _as_array(stored: Any) -> np.ndarray:
    if isinstance(stored, dict):
        return np.array(stored["y"]) if "y" in stored else np.array(list(stored.values()))
    return np.array(stored)


def time_ours(case: Case, data: pd.DataFrame) -> tuple[float, pd.Series]:
    """The estimates are by term or by day. A wrong or missing one stops the benchmark."""
    seconds: list[float] = []
    while sum(seconds) < SECONDS_OF_REPEATS or len(seconds) < 2:
        started = time.process_time()
        result = getattr(compat, case["function"])(**case["args"], data=data)
        seconds.append(time.process_time() - started)
    key = _key(case)
    expected = case.get("expect", {}).get(key)
    if key == "coef":
        estimates = result.coef[list(expected)] if isinstance(expected, dict) else result.coef
    else:
        estimates = pd.Series(result.exposure_curve(np.array(expected["x"], float)), expected["x"])
    gap = 0 if expected is None else _gap(estimates, _as_array(expected))
    if result.status != "ok" or not gap <= case["tolerance"][key]:
        raise SystemExit("Our estimates are not the expected ones, so their time means nothing.")
    return min(seconds), estimates


def time_r(case: Case, data: pd.DataFrame, names: list[Any]) -> tuple[float, np.ndarray]:
    """R's estimates of the terms or days of these names."""
    arguments = (
        f"{name} = {_in_r(value, as_text=name == 'dataformat')}"
        for name, value in case["args"].items()
    )
    call, picked = f"{case['function']}({', '.join(arguments)}, data = d)", _in_r(names, True)
    estimates = _R_ESTIMATES[case["function"]].format(terms=picked, days=picked)
    with tempfile.TemporaryDirectory() as scratch:
        table, script = Path(scratch) / "cases.csv", Path(scratch) / "fit.R"
        data.to_csv(table, index=False)
        script.write_text(R_TIMER.format(call=call, estimates=estimates, budget=SECONDS_OF_REPEATS))
        output = subprocess.check_output([rscript("SCCS"), script, table], text=True)
    seconds, *values = map(float, output.replace("NA", "nan").split())
    return seconds, np.array(values)


def _gap(first: pd.Series | np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(np.asarray(first) - second).max()) if len(first) == len(second) else np.inf


def agreement(case: Case, ours: pd.Series, peer: np.ndarray) -> tuple[bool, str]:
    """A difference passes only if R is nearer than we are to its wrong estimates on record.

    It need not repeat them, since an optimiser that stops early stops elsewhere in another build.
    """
    key, gap = _key(case), _gap(ours, peer)
    if gap <= case["tolerance"][key]:
        return True, f"agree within {gap:.0e}"
    known = case.get("r_value", {}).get(key)
    if known is not None and _gap(peer, _as_array(known)) < _gap(ours, _as_array(known)):
        return True, f"differ by {gap:.2g}, where R is known to be wrong.\n    {case['note']}"
    return False, f"DIFFER by {gap:.2g}, for no known reason"


def beside_r(title: str, calls: Sequence[Call], target: float) -> bool:
    """Print each call, and say whether all agree and together are `target` times as fast."""
    print(f"\n{title}: CPU seconds on one thread, the fastest of each side's runs.")
    if not calls:
        print("They were skipped: the folder of reference cases, SCCS_SHARED, is absent.")
        return True
    if not (has_r := r_has("SCCS")):
        print(skipped("R's SCCS package"))
    totals, all_agree = np.zeros(2), True
    for name, case, data in calls:
        seconds, estimates = time_ours(case, data)
        line = f"{name:32}ours {seconds:6.3f}"
        if has_r:
            r_seconds, r_estimates = time_r(case, data, estimates.index.tolist())
            agrees, words = agreement(case, estimates, r_estimates)
            line += f"  R {r_seconds:6.2f}  {r_seconds / seconds:6.1f} times. The estimates {words}"
            totals += seconds, r_seconds
            all_agree &= agrees
        print(line, flush=True)
    if not has_r:
        return True
    ratio = totals[1] / totals[0]
    print(
        f"All calls: ours {totals[0]:.3f}, R {totals[1]:.2f}, {ratio:.1f} times as fast. The "
        f"target, {target}, is {'met' if ratio >= target else 'missed'}."
    )
    return all_agree and ratio >= target
