"""How the estimates of many replicates stand to the truth, and whether that meets the criteria."""

import math
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, WORST_FIRST
from sccs_core.estimation.status import OK
from sccs_core.simulation.replicates import CURVE, NAMES
from sccs_core.simulation.scenario import Scenario
from sccs_core.simulation.truth import Truth
from sccs_core.study.plan import Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.simulation import Criterion, Measure, Validation

_MEASURES = [name + ending for name in get_args(Measure) for ending in ("", "_mcse")]
_Row = dict[Any, Any]
_KEYS = [*NAMES, "reference"]
_MEASURE_COLUMNS = [*NAMES, "true_ri", "replicates", "failed", *_MEASURES, "reason"]


def performance(plan: Plan, estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity. Groups of time have one only where their truth is known."""
    truth, count = Truth(Scenario(plan)), estimates["replicate"].nunique()
    rows: list[_Row] = []
    for name, study in plan.items():
        fits = estimates[estimates["analysis"] == name]
        crashed = fits[fits["window"] == ""]
        if len(crashed) == len(fits):
            names = dict.fromkeys(NAMES, "") | {"analysis": name}
            rows.append(names | {"failed": count, "reason": _commonest_reason(crashed)})
        is_step = (fits["window"] != "") & (fits["kind"] != CURVE)
        for key, quantity_rows in _against_usual_reference(fits[is_step]).groupby(
            _KEYS, sort=False
        ):
            names = dict(zip(_KEYS, map(str, key), strict=True))
            true_ri = truth.of_row(study, names)
            if names["reference"] and math.isnan(true_ri):
                continue
            failed = count - int((quantity_rows["status"] == OK).sum())
            reason = _commonest_reason(pd.concat([quantity_rows, crashed])) if failed else ""
            measures = _measures(quantity_rows, true_ri, count)
            rows.append(names | measures | {"failed": failed, "reason": reason})
        for _, curve in fits[fits["kind"] == CURVE].groupby("event_type", sort=False):
            rows += _curve_measures(curve, truth, study, count)
    return pd.DataFrame(rows, columns=_MEASURE_COLUMNS).assign(replicates=count)


def answer_rates(answers: pd.DataFrame) -> pd.DataFrame:
    """How often the checklist gave each answer, by item and size, the study's own size first."""
    rows = []
    ordered = answers.sort_values(["item", "size"], ascending=[True, False])
    for (item, size), given in ordered.groupby(["item", "size"], sort=False)["answer"]:
        for answer in WORST_FIRST:
            rows.append((size, item, answer, len(given), *_share(given == answer, len(given))))
    return pd.DataFrame(rows, columns=["size", "item", "answer", "replicates", "share", "mcse"])


def _curve_measures(rows: pd.DataFrame, truth: Truth, study: Study, replicates: int) -> list[_Row]:
    """The average over the curve's days, and the day on which the true curve is highest."""
    names = {name: rows[name].iloc[0] for name in NAMES}
    days = rows["window"].to_numpy().astype(np.int64)
    true = truth.of_curve(study, names, days)
    if np.isnan(true).any():
        return []
    errors = rows["log_ri"] - np.log(true)
    covered = (rows["lower"] <= true) & (true <= rows["upper"])
    by_day = pd.DataFrame({"bias": errors, "mse": errors**2, "coverage": covered})
    means = by_day.groupby(rows["replicate"]).mean()
    unfitted = replicates - len(means)
    names |= {"failed": unfitted, "reason": "The curve could not be fitted." if unfitted else ""}
    errors_of_means = means.sem(skipna=False).add_suffix("_mcse")
    average = {
        **names,
        "window": "curve on all days",
        **means.mean(skipna=False),
        **errors_of_means,
    }
    peak = _measures(rows[days == days[true.argmax()]], float(true.max()), replicates)
    return [average, names | {"window": "curve at its peak"} | peak]


def _against_usual_reference(rows: pd.DataFrame) -> pd.DataFrame:
    """A replicate whose usual reference group had no events compared its groups with another."""
    curve = rows.groupby(["event_type", "kind", "subgroup"])["reference"]
    return rows[rows["reference"] == curve.transform(lambda names: names.mode()[0])]


def _measures(rows: pd.DataFrame, true_ri: float, replicates: int) -> _Row:
    """Bias needs a finite estimate. One limit is enough for an interval to cover or to reject."""
    lower, upper = rows["lower"], rows["upper"]
    measures = {
        "cases": mean_with_error(rows["cases"]),
        "power": _share((lower > 1) | (upper < 1), replicates),
    }
    if not math.isnan(true_ri):
        errors = rows["log_ri"][rows["status"] == OK] - math.log(true_ri)
        measures |= {
            "bias": mean_with_error(errors),
            "mse": mean_with_error(errors**2),
            "median_bias": _median(errors),
        }
        covered = (lower <= true_ri) & (true_ri <= upper)
        measures["coverage"] = _share(covered, (lower <= upper).sum())
    row = {"true_ri": true_ri}
    for name, (value, error) in measures.items():
        row |= {name: value, f"{name}_mcse": error}
    return row


def mean_with_error(values: pd.Series) -> tuple[float, float]:
    """The mean of the values that are not missing, and its Monte Carlo error."""
    return values.mean(), values.std() / math.sqrt(values.count() or 1)


def _share(hits: pd.Series, count: int) -> tuple[float, float]:
    if not count:
        return math.nan, math.nan
    share = hits.sum() / count
    return share, math.sqrt(share * (1 - share) / count)


def _median(values: pd.Series) -> tuple[float, float]:
    """Its error is a quarter of the distribution-free interval of two standard errors a side."""
    if len(values) < 4:
        return values.median(), math.nan
    margin = 1 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - margin, 0.5, 0.5 + margin])
    return middle, (high - low) / 4


def _commonest_reason(rows: pd.DataFrame) -> str:
    reasons = rows["reason"][rows["status"] != OK].mode()
    return str(reasons[0]) if len(reasons) else "Some replicates did not have this comparison."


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
        for row in _figures(criterion, summary, estimates, rates):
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


def _figures(
    criterion: Criterion, summary: pd.DataFrame, estimates: pd.DataFrame, rates: pd.DataFrame
) -> Iterator[_Row]:
    unnamed = dict.fromkeys(NAMES, "") | {"analysis": criterion.analysis}
    if criterion.item:
        # The rate of concerns at the study's own size comes first in the table.
        rate = _rows_with(rates, {"item": criterion.item, "answer": CONCERN}).iloc[0]
        yield unnamed | {"value": rate["share"], "mcse": rate["mcse"], "failed": 0}
        return
    names = criterion.model_dump(include=set(NAMES), exclude_none=True)
    picked = _rows_with(summary, names)
    if not criterion.window:
        picked = picked[(picked["kind"] == "risk") | (picked["kind"] == criterion.exposure)]
    if picked.empty:
        yield unnamed | names | {"value": math.nan}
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
    paired = (errors[0] - errors[1]).dropna()
    value, error = mean_with_error(paired)
    return {"value": value, "mcse": error, "failed": row["replicates"] - len(paired)}


def _rows_with(table: pd.DataFrame, values: _Row) -> pd.DataFrame:
    return table[(table[list(values)] == pd.Series(values)).all(axis=1)]
