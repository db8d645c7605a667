"""Cases that are drawn from their rates on each day, and formatted as any study's data are."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.estimation.formatting import format_data
from sccs_core.study.schema import Study
from sccs_core.study.validation import validate

CASES_FILE = Path("simulated.csv")
_COLUMNS = {name: name for name in ("case", "start", "end", "event")}


def study(columns: Mapping[str, Any] | None = None, **settings: Any) -> Study:
    data = {"file": CASES_FILE, "columns": {**_COLUMNS, **(columns or {})}}
    return validate(Study, {"data": data, **settings}, "The experiment's study")


def in_window(days: Ints, starts: Ints, length: int) -> Bools:
    """Whether each day is in each case's window, as an array of cases by days."""
    since = days - starts[:, None]
    return (since >= 0) & (since < length)


def exposure(start: str | list[str], days: int, **settings: Any) -> dict[str, Any]:
    """An exposure of the study, with one risk window of this many days from day 0."""
    return {"start": start, "windows": {"risk": [0, days - 1]}, **settings}


def draw_cases(rng: np.random.Generator, days: Ints, rates: Floats, **columns: Any) -> pd.DataFrame:
    """One event for each row of rates. Everybody is observed on all of the days."""
    cumulative = rates.cumsum(axis=1)
    places = (cumulative < rng.random((len(rates), 1)) * cumulative[:, -1:]).sum(axis=1)
    observed = {"case": np.arange(len(rates)), "start": days[0], "end": days[-1]}
    return pd.DataFrame({**observed, "event": days[places], **columns})


def analysis_data(design: Study, cases: pd.DataFrame) -> AnalysisData:
    return format_data(design, {CASES_FILE: cases})


def coverage(rows: pd.DataFrame, true_ri: Floats | float) -> float:
    """The share of the rows with an interval that hold their truth, or NaN if none has one."""
    covered = (rows["lower"] <= true_ri) & (true_ri <= rows["upper"])
    return float(covered[rows["lower"].notna()].mean())
