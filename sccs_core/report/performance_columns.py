"""The columns in which the terminal and the validation report show a simulation's results."""

import math

import pandas as pd

from sccs_core.report.columns import Columns
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, dose_name, with_commas

MEASURE_NAMES = {
    "cases": "Cases",
    "bias": "Bias",
    "median_bias": "Median bias",
    "mse": "MSE",
    "coverage": "Coverage, %",
    "power": "Power, %",
}
_SHARES = ("coverage", "power", "concern")
PERFORMANCE_NOTE = (
    "Monte Carlo standard errors stand in brackets. Bias and mean squared error (MSE) are on the\n"
    "log scale, and leave out failed fits. Power is the share of all replicates whose interval\n"
    "excludes 1. A dash stands where there is no single true value, or no estimate."
)


def scale_of(measure: str) -> int:
    return 100 if measure in _SHARES else 1


def measured(measure: str, value: float, error: float = math.nan) -> str:
    """Show a measure of performance, with its Monte Carlo standard error in brackets."""
    scale = scale_of(measure)
    decimals = 1 if measure in (*_SHARES, "cases") else 3
    # Adding 0 turns a rounded -0.0 into 0.0.
    text = numbers.fixed(round(scale * value, decimals) + 0.0, decimals)
    return text if math.isnan(error) else f"{text} ({scale * error:.{decimals}f})"


def quantity_name(row: Row) -> str:
    event_type = "" if row["event_type"] == ALL_TYPES else row["event_type"]
    name = with_commas(event_type, row["exposure"], row["window"], dose_name(row), row["subgroup"])
    return name or numbers.NOTHING


def performance_columns(rows: pd.DataFrame) -> tuple[Columns, Columns]:
    records = rows.to_dict("records")
    figures = {"True RI": list(map(numbers.ratio, rows["true_ri"]))}
    for name, heading in MEASURE_NAMES.items():
        figures[heading] = [measured(name, row[name], row[f"{name}_mcse"]) for row in records]
    figures["Failed"] = list(map(numbers.whole, rows["failed"]))
    return {"Estimate": list(map(quantity_name, records))}, figures


def failure_notes(rows: pd.DataFrame) -> list[tuple[str, str]]:
    failed = rows[rows["failed"] > 0]
    names = (f"Failed fits in {name}" for name in failed["analysis"])
    return list(dict.fromkeys(zip(names, failed["reason"], strict=True)))
