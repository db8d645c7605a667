"""An experiment's figures as columns of text, for the terminal and the validation report."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sccs_core.simulation.criteria import MET, NOT_MET
from sccs_core.simulation.experiments.definition import Rate
from sccs_core.wording.numbers import NOTHING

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


def limits_text(low: str, high: str) -> str:
    """Either limit may be empty."""
    if low and high:
        return f"{low} to {high}"
    return f"\u2265 {low}" if low else f"\u2264 {high}" if high else ""
