"""The columns in which the report and the terminal show results."""

import pandas as pd

from sccs_core.report.markdown import once_in_a_run
from sccs_core.results.small_counts.restating import RESTATED
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.schema import Study
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS, type_name, window_name

Columns = dict[str, list[str]]


def row_names(rows: pd.DataFrame, study: Study) -> Columns:
    several = len(study.exposures) > 1 or bool(study.quantities)
    return {
        "Event type": once_in_a_run(map(type_name, rows["event_type"])) if study.typed else [],
        "Window": [window_name(row, several) for row in rows.to_dict("records")],
    }


def estimate_columns(rows: pd.DataFrame, study: Study) -> Columns:
    interval = numbers.interval_name(study.inference.level)
    return {
        "Events": list(map(numbers.whole, rows["events"])),
        "RI": [
            STATUS_WORDS[status] or numbers.ratio(value)
            for status, value in zip(rows["status"], rows["ri"], strict=True)
        ],
        interval: list(map(numbers.limits, rows["lower"], rows["upper"])),
        "p": list(map(numbers.p_value, rows["p"])),
    }


def estimate_columns_across(rows: pd.DataFrame, plan: Plan) -> Columns:
    """For rows of several analyses. Where their levels differ, each interval states its own."""
    studies = [plan[name] for name in rows["analysis"]] or [plan[PRIMARY]]
    levels, columns = [one.inference.level for one in studies], estimate_columns(rows, studies[0])
    if len(set(levels)) == 1:
        return columns
    cells = zip(columns[numbers.interval_name(levels[0])], levels, strict=True)
    stated = [f"{limits} ({numbers.percent(level)})" for limits, level in cells]
    return {"Events": columns["Events"], "RI": columns["RI"], "CI": stated, "p": columns["p"]}


def model_columns(rows: pd.DataFrame, study: Study) -> tuple[Columns, Columns]:
    """The estimates of several models, as columns of text and of numbers."""
    names: Columns = {"Model": once_in_a_run(rows["model"]) if study.typed else []}
    for _, own in rows.groupby("model", sort=False):
        for heading, cells in row_names(own, study).items():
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
    """An estimate that has its numbers has a reason only if it is restated for a hidden count."""
    is_restated = (rows["status"] == "ok") & (rows["reason"] == RESTATED)
    gaps = rows[~rows["status"].isin(["ok", "reference"]) | is_restated]
    distinct = dict.fromkeys(zip(gaps["status"], gaps["reason"], strict=True))
    return [
        (STATUS_WORDS[status].capitalize() or "Restated", reason) for status, reason in distinct
    ]
