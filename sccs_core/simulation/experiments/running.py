"""An experiment's replicates, and the judged figures that they add up to."""

import hashlib
import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.simulation.criteria import MET, NO_LIMITS, NOT_JUDGED, NOT_MET
from sccs_core.simulation.experiments import EXPERIMENTS, load
from sccs_core.simulation.experiments.definition import ExactSetting, Figures, Measure
from sccs_core.simulation.performance import mean_with_error

ALLOWED_MONTE_CARLO_ERRORS = 2
COLUMNS = [
    *("experiment", "setting", "measure", "kind", "replicates", "missing"),
    *("value", "mcse", "min", "max", "verdict", "reason"),
]
SHORTENED = "Fewer replicates were run than the experiment asks for."

Draws = dict[str, list[Figures]]
"""For each setting's name, the numbers of each replicate. An exact setting has one entry."""


def generator(name: str, setting: str, number: int) -> np.random.Generator:
    digest = hashlib.sha256(f"{name}\0{setting}\0{number}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def run(name: str, numbers: range, settings: Collection[str] | None = None) -> Draws:
    """Replicates count from 1. Exact settings are computed along with the first."""
    draws: Draws = {}
    for setting in load(name).settings:
        if settings is not None and setting.name not in settings:
            continue
        if isinstance(setting, ExactSetting):
            replicates = [setting.compute()] if 1 in numbers else []
        else:
            replicates = [
                setting.replicate(generator(name, setting.name, number)) for number in numbers
            ]
        draws[setting.name] = [
            {measure.name: float(figures[measure.name]) for measure in setting.measures}
            for figures in replicates
        ]
    return draws


def rates(name: str, parts: Iterable[Draws]) -> pd.DataFrame:
    """A row for each setting that was run and each of its measures. Exact rows have no counts."""
    parts, rows = list(parts), []
    for setting in load(name).settings:
        replicates = [figures for part in parts for figures in part.get(setting.name, [])]
        for measure in setting.measures if replicates else ():
            values = np.array([figures[measure.name] for figures in replicates])
            if isinstance(setting, ExactSetting):
                row, shortened = {"value": values[0], "mcse": 0.0}, False
            else:
                row, shortened = _summary(values), len(values) < EXPERIMENTS[name].replicates
            verdict, reason = _verdict(measure, row["value"], row["mcse"], shortened)
            names = {"experiment": name, "setting": setting.name, "measure": measure.name}
            stated = {"kind": measure.kind, "min": measure.minimum, "max": measure.maximum}
            rows.append(names | stated | row | {"verdict": verdict, "reason": reason})
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.astype({"replicates": "Int64", "missing": "Int64"})


def _summary(values: np.ndarray) -> dict[str, Any]:
    present = values[~np.isnan(values)]
    value, error = mean_with_error(present)
    counts = {"replicates": len(values), "missing": len(values) - len(present)}
    return counts | {"value": value, "mcse": error}


def _verdict(measure: Measure, value: float, error: float, shortened: bool) -> tuple[str, str]:
    if shortened:
        return NOT_JUDGED, SHORTENED
    if math.isinf(measure.minimum) and math.isinf(measure.maximum):
        return NOT_JUDGED, NO_LIMITS
    if not math.isfinite(value + error):
        return NOT_MET, "Too few replicates gave a finite number."
    allowance = ALLOWED_MONTE_CARLO_ERRORS * error
    within = measure.minimum - allowance <= value <= measure.maximum + allowance
    return MET if within else NOT_MET, ""
