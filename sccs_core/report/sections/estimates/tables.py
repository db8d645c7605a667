"""The table of an analysis's estimates as a paper gives it, and the columns that name rows."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.estimation.status import OK
from sccs_core.report.columns import Columns, count_columns, reader_notes
from sccs_core.report.findings import surviving
from sccs_core.report.markdown import (
    Markup,
    blocks,
    literal,
    once_in_a_run,
    sentences,
    table,
    under_headings,
)
from sccs_core.report.sections.estimates.phrases import (
    excess_note,
    excess_text,
    exposure_label,
    limits_of,
    window_label,
)
from sccs_core.report.stored import StoredStudy
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.units import DAYS_IN
from sccs_core.study.windows import BASELINE
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row, status_words

_OF_ONE_BASELINE = ["event_type", "exposure", "subgroup"]


def name_columns(stored: StoredStudy, rows: pd.DataFrame, with_days: bool = False) -> Columns:
    records = rows.to_dict("records")
    study = stored.plan[records[0]["analysis"]] if records else stored.study
    types = [capitalised(stored.label("event_type", row["event_type"])) for row in records]
    subjects = [capitalised(exposure_label(stored, row)) for row in records]
    return {
        "Event type": types if study.typed else [],
        "Exposure": subjects,
        "Window": [capitalised(_window(stored, row, with_days)) for row in records],
    }


def _window(stored: StoredStudy, row: Row, with_days: bool) -> str:
    if row["kind"] == BASELINE:
        return BASELINE
    if with_days:
        return window_label(stored, row)
    return stored.label.window({**row, "dose": "", "subgroup": ""}, with_exposure=False)


def ratio_column(rows: pd.DataFrame, study: Study, heading: str = "Relative incidence") -> Columns:
    """Each ratio with its interval, or the reason why there is none."""
    interval = numbers.interval_name(study.inference.level)
    return {f"{heading} ({interval})": list(map(_ratio, rows.to_dict("records")))}


def _ratio(row: Row) -> str:
    if row["kind"] == BASELINE:
        return "1 (reference)"
    ratio = numbers.ratio(row["ri"]) if row["status"] == OK else status_words(row["status"])
    return ratio if pd.isna(row["lower"]) else f"{ratio} ({limits_of(row)})"


def results_table(stored: StoredStudy, rows: pd.DataFrame, name: str, subject: str) -> str:
    """Some of an analysis's `comparisons`, each exposure under its baseline."""
    study = stored.plan[rows["analysis"].iloc[0]]
    lines = pd.DataFrame(list(_with_baselines(stored, rows)))
    ((heading, ratios),) = ratio_column(lines, study).items()
    is_adjusted = rows["adjusted_p"].notna().sum() > 1
    in_bold = set(surviving(lines, stored.study.inference.level).index if is_adjusted else ())
    ratios = [
        Markup(f"**{literal(ratio)}**") if at in in_bold else ratio
        for at, ratio in enumerate(ratios)
    ]
    caption = sentences(
        subject,
        "Differences in bold remain after adjustment for multiple testing." if in_bold else "",
        excess_note(stored, rows),
        "Where the doses are not known, the appendix gives the excess events among the cases."
        if rows["per_million"].notna().any()
        and (rows["per_million"].isna() & rows["attributable"].notna()).any()
        else "",
    )
    figures = _time_and_events(stored, lines) | {heading: ratios} | _excess(lines, study)
    names, figures = _under_headings(name_columns(stored, lines, with_days=True), figures)
    return blocks(table(name, caption, names, figures), reader_notes(rows))


def _under_headings(names: Columns, figures: Columns) -> tuple[Columns, Columns]:
    """In a table of many groups of windows, each group's name gets a line and frees a column."""
    windows = names["Window"]
    types = names["Event type"] or [""] * len(windows)
    headings = [
        ": ".join(filter(None, pair)) for pair in zip(types, names["Exposure"], strict=True)
    ]
    groups = sum(map(bool, once_in_a_run(headings)))
    if groups < 3 or len(windows) < 3 * groups:
        return names, figures
    names, figures = under_headings(headings, {"Exposure and window": windows}, figures)
    return names, figures


def _with_baselines(stored: StoredStudy, rows: pd.DataFrame) -> Iterator[Row]:
    counts = stored.table("counts", rows["analysis"].iloc[0])
    baselines = {
        tuple(row[key] for key in _OF_ONE_BASELINE): row
        for row in counts[counts["kind"] == BASELINE].to_dict("records")
    }
    for row in rows.to_dict("records"):
        if baseline := baselines.pop(tuple(row[key] for key in _OF_ONE_BASELINE), None):
            yield baseline
        yield row


def _time_and_events(stored: StoredStudy, lines: pd.DataFrame) -> Columns:
    days = lines["person_days"].astype(float)
    columns = count_columns(lines, "events") if lines["events"].notna().any() else {}
    if days.isna().all():
        return columns
    # A window of a fraction of a year would lose its digits, and all tables have one unit.
    every = stored.table("counts", PRIMARY, *stored.study.secondary)["person_days"].astype(float)
    if (every[every > 0] < DAYS_IN["years"]).any():
        return columns | count_columns(lines, "person_days")
    return columns | {"Person-years": [numbers.signed(day / DAYS_IN["years"], 1) for day in days]}


def _excess(lines: pd.DataFrame, study: Study) -> Columns:
    """For each million doses where those are known. The appendix then has the events."""
    name, heading = "per_million", "Excess per million doses"
    if lines[name].isna().all():
        name, heading = "attributable", "Excess events"
    if lines[name].isna().all():
        return {}
    cells = [
        excess_text(row, name) if row["kind"] == "risk" else "" for row in lines.to_dict("records")
    ]
    return {f"{heading} ({numbers.interval_name(study.inference.level)})": cells}
