"""An experiment's replicates, the judged figures that they add up to, and their table as text."""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.simulation.experiments import EXPERIMENTS, Figures, Measure, Rate, load
from sccs_core.simulation.performance import MET, NO_LIMITS, NOT_JUDGED, NOT_MET, mean_with_error
from sccs_core.wording.numbers import NOTHING, limits_text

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
        if setting.exact:
            replicates = [setting.compute()] if 1 in numbers else []
        else:
            replicates = [
                setting.compute(generator(name, setting.name, number)) for number in numbers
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
        draws = pd.DataFrame(figures for part in parts for figures in part.get(setting.name, []))
        shortened = not setting.exact and len(draws) < EXPERIMENTS[name].replicates
        for measure in setting.measures if len(draws) else ():
            values = draws[measure.name]
            value, error = mean_with_error(values)
            counts: tuple[int | None, ...] = len(values), values.isna().sum()
            if setting.exact:
                error, counts = 0.0, (None, None)
            names = name, setting.name, measure.name, measure.kind
            verdict = _verdict(measure, value, error, shortened)
            rows.append((*names, *counts, value, error, measure.minimum, measure.maximum, *verdict))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"replicates": "Int64", "missing": "Int64"})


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


COMMAND = "python -m sccs_core.simulation.experiments"


Columns = dict[str, list[str]]


def columns(rates: pd.DataFrame) -> tuple[Columns, Columns]:
    """The columns that name a figure, and those that give it. A setting is named once."""
    rows = rates.to_dict("records")
    names = {
        "Setting": list(rates["setting"].mask(rates["setting"].duplicated(), "")),
        "Measure": list(rates["measure"]),
    }
    figures = {
        "Figure": [_figure(row) for row in rows],
        "Replicates": [_replicates(row) for row in rows],
        "Limits": [_limits(row) for row in rows],
        "Verdict": [{MET: MET, NOT_MET: NOT_MET.upper()}.get(row["verdict"], "") for row in rows],
    }
    return names, figures


def _figure(row: Mapping[Any, Any]) -> str:
    """The figure with its Monte Carlo error in brackets, unless it is exact."""
    if math.isnan(row["value"]):
        return NOTHING
    scale, decimals, unit = (100, 1, "%") if row["kind"] == Rate.kind else (1, 3, "")
    value = f"{round(scale * row['value'], decimals) + 0:.{decimals}f}{unit}"
    if pd.isna(row["replicates"]) or math.isnan(row["mcse"]):
        return value
    return f"{value} ({scale * row['mcse']:.{decimals}f})"


def _replicates(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["replicates"]):
        return "exact"
    run = f"{row['replicates']:,.0f}"
    return f"{row['replicates'] - row['missing']:,.0f} of {run}" if row["missing"] else run


def _limits(row: Mapping[Any, Any]) -> str:
    scale, unit = (100, "%") if row["kind"] == Rate.kind else (1, "")
    low, high = (
        f"{scale * row[end]:.3g}{unit}" if math.isfinite(row[end]) else "" for end in ("min", "max")
    )
    return limits_text(low, high)
