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

CASES_FILE = Path("<cases>")
_COLUMNS = {name: name for name in ("case", "start", "end", "event")}


def study(columns: Mapping[str, Any] | None = None, **settings: Any) -> Study:
    data = {"file": CASES_FILE, "columns": {**_COLUMNS, **(columns or {})}}
    return validate(Study, {"data": data, **settings}, "The experiment's study")


def in_window(days: Ints, starts: Ints, first: int, last: int) -> Bools:
    """Cases by days."""
    since = days - starts[:, None]
    return (first <= since) & (since <= last)


def draw_cases(rng: np.random.Generator, days: Ints, rates: Floats, **columns: Any) -> pd.DataFrame:
    """One event for each row of rates. Everybody is observed on all of the days."""
    cumulative = rates.cumsum(axis=1)
    places = (cumulative < rng.random((len(rates), 1)) * cumulative[:, -1:]).sum(axis=1)
    observed = {"case": np.arange(len(rates)), "start": days[0], "end": days[-1]}
    return pd.DataFrame({**observed, "event": days[places], **columns})


def formatted(of_study: Study, cases: pd.DataFrame) -> AnalysisData:
    return format_data(of_study, {CASES_FILE: cases})


def coverage(rows: pd.DataFrame, true_ri: Floats | float) -> float:
    """The share of the rows with an interval that hold their truth, or NaN if none has one."""
    covered = (rows["lower"] <= true_ri) & (true_ri <= rows["upper"])
    return float(covered[rows["lower"].notna()].mean())
