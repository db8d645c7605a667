"""A validation study's performance, held against its criteria."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.diagnostics.answers import CONCERN
from sccs_core.estimation.status import OK
from sccs_core.simulation.performance import mean_with_error
from sccs_core.simulation.replicates import NAMES
from sccs_core.study.sections.simulation import Criterion, Validation

MET, NOT_MET, NOT_JUDGED = "met", "not met", "not judged"
NO_LIMITS = "It is shown for comparison, and has no limits."
MAX_FAILED = 0.05
"""Beyond this share of failed fits, the rest are too selected to meet any criterion."""
COLUMNS = [
    *NAMES,
    "measure",
    "item",
    "against",
    "value",
    "mcse",
    "published",
    "min",
    "max",
    "verdict",
    "reason",
]

_SAME_QUANTITY = [name for name in NAMES if name not in ("analysis", "model")]
_Row = dict[Any, Any]


def judge(
    validation: Validation, summary: pd.DataFrame, estimates: pd.DataFrame, rates: pd.DataFrame
) -> pd.DataFrame:
    """A row for each criterion and each quantity that it picks."""
    replicates = estimates["replicate"].nunique()
    rows = []
    for criterion in validation.criteria:
        low, high = criterion.limits
        stated = criterion.model_dump(include={"measure", "published"})
        stated |= {"against": criterion.against or "", "min": low, "max": high}
        stated["item"] = criterion.item or ""
        if criterion.item:
            figures = _concern(criterion, rates)
        else:
            figures = _measured(criterion, summary, estimates)
        for row in figures:
            verdict, reason = MET if low <= row["value"] <= high else NOT_MET, ""
            if replicates < validation.replicates:
                verdict, reason = NOT_JUDGED, "Fewer replicates were run than the study asks for."
            elif math.isnan(row["value"]):
                verdict, reason = NOT_MET, "No estimate with these names has this measure."
            elif row["failed"] > MAX_FAILED * replicates:
                verdict, reason = NOT_MET, f"More than {MAX_FAILED:.0%} of the fits failed."
            elif math.isinf(low) and math.isinf(high):
                verdict, reason = NOT_JUDGED, NO_LIMITS
            rows.append(row | stated | {"verdict": verdict, "reason": reason})
    return pd.DataFrame(rows, columns=COLUMNS).astype({"published": float})


def _concern(criterion: Criterion, rates: pd.DataFrame) -> Iterator[_Row]:
    """The rate of concerns at the study's own size, which comes first in the table."""
    rate = _rows_with(rates, {"item": criterion.item, "answer": CONCERN}).iloc[0]
    names = dict.fromkeys(NAMES, "") | {"analysis": criterion.analysis}
    yield names | {"value": rate["share"], "mcse": rate["mcse"], "failed": 0}


def _measured(
    criterion: Criterion, summary: pd.DataFrame, estimates: pd.DataFrame
) -> Iterator[_Row]:
    names = criterion.model_dump(include=set(NAMES), exclude_none=True)
    picked = _rows_with(summary, names)
    if not criterion.window:
        picked = picked[(picked["kind"] == "risk") | (picked["kind"] == criterion.exposure)]
    if picked.empty:
        yield dict.fromkeys(NAMES, "") | names | {"value": math.nan}
    for row in picked.to_dict("records"):
        if criterion.against:
            yield row | _difference(row, criterion.against, summary, estimates)
        else:
            yield row | {"value": row[criterion.measure], "mcse": row[f"{criterion.measure}_mcse"]}


def _difference(row: _Row, against: str, summary: pd.DataFrame, estimates: pd.DataFrame) -> _Row:
    """The difference in bias, paired by replicate, since the analyses share most of their noise."""
    errors = []
    for analysis in (row["analysis"], against):
        names = {name: row[name] for name in _SAME_QUANTITY} | {"analysis": analysis}
        log_ri = _rows_with(estimates, names | {"status": OK}).set_index("replicate")["log_ri"]
        errors.append(log_ri - math.log(_rows_with(summary, names)["true_ri"].mean()))
    paired = (errors[0] - errors[1]).dropna().to_numpy()
    value, error = mean_with_error(paired)
    return {"value": value, "mcse": error, "failed": row["replicates"] - len(paired)}


def _rows_with(table: pd.DataFrame, values: _Row) -> pd.DataFrame:
    return table[(table[list(values)] == pd.Series(values)).all(axis=1)]
