"""How the estimates of many replicates stand to the truth, with Monte Carlo errors."""

import math
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats
from sccs_core.estimation.status import OK
from sccs_core.simulation.replicates import CURVE, NAMES
from sccs_core.simulation.scenario import Scenario
from sccs_core.simulation.truth import Truth
from sccs_core.study.plan import Plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.simulation import Measure

_MEASURES = [name + ending for name in get_args(Measure) for ending in ("", "_mcse")]
COLUMNS = [*NAMES, "true_ri", "replicates", "failed", *_MEASURES, "reason"]
_NOTHING = math.nan, math.nan


def performance(plan: Plan, estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity. Groups of time have one only where their truth is known."""
    truth, count = Truth(Scenario.of(plan)), estimates["replicate"].nunique()
    rows: list[dict[str, Any]] = []
    for name, study in plan.items():
        fits = estimates[estimates["analysis"] == name]
        crashed = fits[fits["window"] == ""]
        if len(crashed) == len(fits):
            names = dict.fromkeys(NAMES, "") | {"analysis": name}
            rows.append(names | {"failed": count, "reason": _commonest_reason(crashed)})
        is_step = (fits["window"] != "") & (fits["kind"] != CURVE)
        for names, quantity_rows in _quantities(fits[is_step]):
            true_ri = truth.of_row(study, names)
            if names["reference"] and math.isnan(true_ri):
                continue
            failed = count - int((quantity_rows["status"] == OK).sum())
            reason = _commonest_reason(pd.concat([quantity_rows, crashed])) if failed else ""
            measures = _measures(quantity_rows, true_ri, count)
            rows.append(names | measures | {"failed": failed, "reason": reason})
        for _, curve in fits[fits["kind"] == CURVE].groupby("event_type", sort=False):
            rows += _curve_measures(curve, truth, study, count)
    return pd.DataFrame(rows, columns=COLUMNS).assign(replicates=count)


def mean_with_error(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return (float(values[0]), math.nan) if len(values) else _NOTHING
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _curve_measures(
    rows: pd.DataFrame, truth: Truth, study: Study, replicates: int
) -> list[dict[str, Any]]:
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
    average = names | {"window": "curve on all days"}
    for name in by_day:
        average[str(name)], average[f"{name}_mcse"] = mean_with_error(means[name].to_numpy())
    peak = _measures(rows[days == days[true.argmax()]], float(true.max()), replicates)
    return [average, names | {"window": "curve at its peak"} | peak]


def _quantities(rows: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    # A replicate whose usual reference group had no events compared its groups with another.
    curve = rows.groupby(["event_type", "kind", "subgroup"])["reference"]
    rows = rows[rows["reference"] == curve.transform(lambda names: names.mode()[0])]
    keys = [*NAMES, "reference"]
    for names, quantity_rows in rows.groupby(keys, sort=False):
        yield dict(zip(keys, names, strict=True)), quantity_rows


def _measures(rows: pd.DataFrame, true_ri: float, replicates: int) -> dict[str, Any]:
    """Bias needs a finite estimate. One limit is enough for an interval to cover or to reject."""
    lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
    measures = {"cases": mean_with_error(rows["cases"].dropna().to_numpy())}
    measures["power"] = share_with_error((lower > 1) | (upper < 1), replicates)
    if not math.isnan(true_ri):
        errors = rows["log_ri"][rows["status"] == OK].to_numpy() - math.log(true_ri)
        with_interval = int((lower <= upper).sum())
        measures["bias"], measures["mse"] = mean_with_error(errors), mean_with_error(errors**2)
        measures["median_bias"] = _median_with_error(errors)
        measures["coverage"] = share_with_error(
            (lower <= true_ri) & (true_ri <= upper), with_interval
        )
    row = {"true_ri": true_ri}
    for name, (value, error) in measures.items():
        row |= {name: value, f"{name}_mcse": error}
    return row


def share_with_error(hits: Bools, count: int) -> tuple[float, float]:
    if not count:
        return _NOTHING
    share = int(hits.sum()) / count
    return share, math.sqrt(share * (1 - share) / count)


def _median_with_error(values: Floats) -> tuple[float, float]:
    """Its error is a quarter of the distribution-free interval of two standard errors a side."""
    if len(values) < 4:
        return (float(np.median(values)), math.nan) if len(values) else _NOTHING
    margin = 1 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - margin, 0.5, 0.5 + margin]).tolist()
    return middle, (high - low) / 4


def _commonest_reason(rows: pd.DataFrame) -> str:
    reasons = rows["reason"][rows["status"] != OK].mode()
    return str(reasons[0]) if len(reasons) else "Some replicates did not have this comparison."
