"""The columns in which the report and the terminal show results."""

import pandas as pd

from sccs_core.report.markdown import once_in_a_run
from sccs_core.results.small_counts.restating import RESTATED
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS, needs_exposure_name, type_name, window_name

Columns = dict[str, list[str]]
"""The cells of each column, by its heading."""

# The kinds of rows that answer the study's question. The others serve the method.
FINDING_KINDS = ("risk", "joint", "quantity")


def row_names(rows: pd.DataFrame, study: Study) -> Columns:
    return {
        "Event type": once_in_a_run(map(type_name, rows["event_type"])) if study.typed else [],
        "Window": [window_name(row, needs_exposure_name(study)) for row in rows.to_dict("records")],
    }


def ratio_columns(rows: pd.DataFrame, study: Study, heading: str = "RI") -> Columns:
    """Each ratio, or the reason why there is none, and its confidence interval."""
    interval = numbers.interval_name(study.inference.level)
    ratios = zip(rows["status"], rows["ri"], strict=True)
    return {
        heading: [STATUS_WORDS[status] or numbers.ratio(ri) for status, ri in ratios],
        interval: list(map(numbers.limits, rows["lower"], rows["upper"])),
    }


def p_column(rows: pd.DataFrame) -> Columns:
    return {"p": list(map(numbers.p_value, rows["p"]))}


def estimate_columns(rows: pd.DataFrame, study: Study) -> Columns:
    return count_columns(rows, "events") | ratio_columns(rows, study) | p_column(rows)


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
    names: Columns = {"Model": once_in_a_run(rows["model"]) if study.typed else []}
    for _, model_rows in rows.groupby("model", sort=False):
        for heading, cells in row_names(model_rows, study).items():
            names.setdefault(heading, []).extend(cells)
    return names, estimate_columns(rows, study)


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
        (STATUS_WORDS[status].capitalize() or "Restated", reason) for status, reason in distinct
    ]
