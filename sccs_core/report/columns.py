"""The columns in which the reports and the terminal show results, those of simulations too."""

import math
from collections.abc import Iterable

import pandas as pd

from sccs_core.report.markdown import notes, once_in_a_run
from sccs_core.results.small_counts.restating import RESTATED
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.wording import numbers
from sccs_core.wording.reasons import for_reader
from sccs_core.wording.words import (
    Row,
    needs_exposure_name,
    outcome_name,
    status_words,
    type_name,
    window_name,
    with_commas,
)

Columns = dict[str, list[str]]
"""The cells of each column, by its heading."""

# The kinds of rows that answer the study's question. The others serve the method.
FINDING_KINDS = ("risk", "joint", "quantity")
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


def finding_rows(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The estimates that answer the question. Days set apart do not, even in a joint window."""
    set_apart = [
        (f"{first}+{second}", f"{first_name}:{second_name}")
        for first, second in study.interactions
        for first_name, first_window in study.exposures[first].named_windows
        for second_name, second_window in study.exposures[second].named_windows
        if "set_apart" in (first_window.kind, second_window.kind)
    ]
    is_set_apart = pd.MultiIndex.from_frame(rows[["exposure", "window"]]).isin(set_apart)
    return rows[rows["kind"].isin(FINDING_KINDS) & ~is_set_apart]


def row_names(rows: pd.DataFrame, study: Study) -> Columns:
    return {
        "Event type": once_in_a_run(map(type_name, rows["event_type"])) if study.typed else [],
        "Window": [window_name(row, needs_exposure_name(study)) for row in rows.to_dict("records")],
    }


def pair_names(rows: pd.DataFrame) -> Columns:
    outcomes = list(map(outcome_name, rows["event_type"]))
    return {"Exposure": list(rows["exposure"]), "Outcome": outcomes}


def pair_windows(rows: pd.DataFrame) -> Columns:
    return pair_names(rows) | {"Window": list(map(window_name, rows.to_dict("records")))}


def ratio_columns(rows: pd.DataFrame, study: Study, heading: str = "RI") -> Columns:
    """Each ratio, or the reason why there is none, and its confidence interval."""
    interval = numbers.interval_name(study.inference.level)
    ratios = zip(rows["status"], rows["ri"], strict=True)
    return {
        heading: [status_words(status) or numbers.ratio(ri) for status, ri in ratios],
        interval: list(map(numbers.limits, rows["lower"], rows["upper"])),
    }


def p_column(values: Iterable[float], heading: str = "p") -> Columns:
    return {heading: list(map(numbers.p_value, values))}


def estimate_columns(rows: pd.DataFrame, study: Study) -> Columns:
    return count_columns(rows, "events") | ratio_columns(rows, study) | p_column(rows["p"])


def estimate_columns_across(rows: pd.DataFrame, plan: Plan) -> Columns:
    """Show rows of several analyses. Where their levels differ, each interval states its level."""
    studies = [plan[name] for name in rows["analysis"]] or [plan[PRIMARY]]
    levels = [study.inference.level for study in studies]
    columns = estimate_columns(rows, studies[0])
    if len(set(levels)) == 1:
        return columns
    cells = zip(columns[numbers.interval_name(levels[0])], levels, strict=True)
    stated = [f"{limits} ({numbers.percent(level)})" for limits, level in cells]
    return {"Events": columns["Events"], "RI": columns["RI"], "CI": stated, "p": columns["p"]}


def model_columns(rows: pd.DataFrame, study: Study) -> tuple[Columns, Columns]:
    """The estimates of several models, as columns of text and of numbers."""
    models = {"Model": once_in_a_run(rows["model"]) if study.typed else []}
    return models | row_names(rows, study), estimate_columns(rows, study)


def count_columns(rows: pd.DataFrame, *names: str) -> Columns:
    return {
        name.capitalize().replace("_", "-"): list(map(numbers.whole, rows[name])) for name in names
    }


def attrition_columns(rows: pd.DataFrame) -> tuple[Columns, Columns]:
    return {"Step": list(rows["step"])}, count_columns(rows, "people", "events", "days", "records")


def case_columns(rows: pd.DataFrame) -> tuple[Columns, Columns]:
    names = {"Event type": list(map(type_name, rows["event_type"]))}
    return names, count_columns(rows, "cases", "events", "person_days")


def status_reasons(rows: pd.DataFrame) -> list[tuple[str, str]]:
    """Explain each status that lacks an estimate, and any estimate restated for a hidden count."""
    is_restated = (rows["status"] == "ok") & (rows["reason"] == RESTATED)
    explained = rows[~rows["status"].isin(["ok", "reference"]) | is_restated]
    distinct = explained[["status", "reason"]].drop_duplicates().to_numpy()
    return [
        (status_words(status).capitalize() or "Restated", reason) for status, reason in distinct
    ]


def status_notes(rows: pd.DataFrame) -> str:
    return notes(status_reasons(rows))


def reader_notes(rows: pd.DataFrame) -> str:
    """The same for the main text, without the advice to the author."""
    return notes((status, for_reader(reason)) for status, reason in status_reasons(rows))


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
    name = with_commas(outcome_name(row["event_type"]), row["exposure"], window_name(row))
    return name or numbers.NOTHING


def performance_columns(rows: pd.DataFrame, with_errors: bool = True) -> tuple[Columns, Columns]:
    figures = {"True RI": list(map(numbers.ratio, rows["true_ri"]))}
    for name, heading in MEASURE_NAMES.items():
        values = rows[[name, f"{name}_mcse"] if with_errors else [name]].to_numpy(float)
        figures[heading] = [measured(name, *cell) for cell in values]
    figures |= count_columns(rows, "failed")
    return {"Estimate": list(map(quantity_name, rows.to_dict("records")))}, figures


def failure_notes(rows: pd.DataFrame) -> list[tuple[str, str]]:
    failed = rows[rows["failed"] > 0]
    names = (f"Failed fits in {name}" for name in failed["analysis"])
    return list(dict.fromkeys(zip(names, failed["reason"], strict=True)))
