"""The appendix's tables of the checks' numbers."""

import math
import re
from collections.abc import Iterator

import pandas as pd

from sccs_core.diagnostics.answers import DEPARTS, MET, TOO_WIDE, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.report.checklist.items import interval_of, on_scale, subject_in_words
from sccs_core.report.markdown import blocks, literal, sentences, table, under_headings
from sccs_core.report.sections.assumption_table import INCONCLUSIVE
from sccs_core.report.sections.checklist import answer_cell
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row

_POOLED = (
    "The check of influence pools the doses, levels and subgroups. An estimate for just one of "
    "them rests on fewer events, so one case can move it much further."
)
_UNLIKE_COUNTS = (
    "A rate here lies further from 1 than its counts suggest. Some cases add to both counts and "
    "tell little about the rate, because the days that are checked make up most of their time, or "
    "coincide with one of the model's groups of time."
)
# A rate that is this many times the ratio of its counts would look like a mistake.
_UNLIKE = 2


def item_tables(
    stored: StoredStudy, anchor: str, heading: str, rows: pd.DataFrame
) -> dict[str, str]:
    """Each table by its name. Checks with no interval and the same subjects share their rows."""
    if rows["lower"].notna().any() or rows["diagnostic"].nunique() < 2:
        return {anchor: check_table(stored, anchor, heading, rows)}
    alike: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, check in rows.groupby("diagnostic", sort=False):
        alike.setdefault(tuple(_subjects(stored, check)), []).append(check)
    tables = {}
    for number, checks in enumerate(alike.values(), start=1):
        name = anchor if number == 1 else f"{anchor}-{number}"
        if len(checks) > 1:
            tables[name] = _side_by_side(stored, name, heading, checks)
        else:
            tables[name] = check_table(stored, name, heading, checks[0])
    return tables


def check_table(stored: StoredStudy, name: str, heading: str, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    titles = [_title(stored, check) for check in rows["diagnostic"]]
    texts = {"For": _subjects(stored, rows), "Answer": list(map(_answer, records))}
    figures = {
        "Value": list(map(on_scale, rows["diagnostic"], rows["value"])),
        "95% CI": list(map(interval_of, records)),
        "Tolerated": [_range(row, "tolerated") for row in records],
        "Wider": [_range(row, "wider") for row in records],
        "Observed / expected": list(map(_counts, records)),
    }
    figures = {
        title: [cell or numbers.NOTHING for cell in cells]
        for title, cells in figures.items()
        if any(cells)
    }
    if any(texts["For"]):
        texts["For"] = [subject or "All cases" for subject in texts["For"]]
    checks = len(set(titles))
    if checks > 1 and any(texts["For"]):
        texts, figures = under_headings(titles, texts, figures)
    elif checks > 1:
        texts = {"Check": titles} | texts
    caption = sentences(literal(f"{heading if checks > 1 else titles[0]}."), _pooling(stored, rows))
    remark = _UNLIKE_COUNTS if any(map(_is_unlike_its_counts, records)) else ""
    return blocks(table(name, caption, texts, figures), stored.study.unit.words(remark))


def _side_by_side(stored: StoredStudy, name: str, heading: str, checks: list[pd.DataFrame]) -> str:
    answers = zip(*(check["answer"] for check in checks), strict=True)
    texts = {
        "For": _subjects(stored, checks[0]),
        "Answer": [answer_cell(worst(of_row)) for of_row in answers],
    }
    caption = sentences(
        literal(f"{heading}."),
        "Each heading has the tolerated range in brackets.",
        _pooling(stored, pd.concat(checks)),
    )
    return table(name, caption, texts, dict(_value_columns(stored, checks)))


def _value_columns(
    stored: StoredStudy, checks: list[pd.DataFrame]
) -> Iterator[tuple[str, list[str]]]:
    for check in checks:
        records = check.to_dict("records")
        # Without its space, the sign stays on the line of its number.
        tolerated = re.sub(r"^(\W) ", r"\1", max(_range(row, "tolerated") for row in records))
        title = _title(stored, records[0]["diagnostic"]) + (f" ({tolerated})" if tolerated else "")
        yield title, list(map(_marked_value, records))


def _marked_value(row: Row) -> str:
    if math.isnan(row["value"]):
        return row["answer"]
    value = on_scale(row["diagnostic"], row["value"])
    return value if row["answer"] == MET else f"{value} ({row['answer']})"


def _pooling(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """A caution for the check of one case's influence, whose estimates may not be the report's."""
    if all(
        plot.kind != "influence"
        for name in {*rows["diagnostic"]}
        for plot in OF_PAIRS[name].figures
    ):
        return ""
    return _POOLED if has_divided_effects(stored.study) else ""


def has_divided_effects(study: Study) -> bool:
    exposures = study.exposures_of_interest.values()
    return any(each.doses == "separate" or each.by or each.level for each in exposures)


def _is_unlike_its_counts(row: Row) -> bool:
    is_rate = OF_PAIRS[row["diagnostic"]].scale == "ratio" and 0 < row["value"] < math.inf
    if not (is_rate and row["expected"] > 0 and row["observed"] > 0):
        return False
    of_counts = abs(math.log(row["observed"] / row["expected"]))
    return bool(abs(math.log(row["value"])) > of_counts + math.log(_UNLIKE))


def _title(stored: StoredStudy, check: str) -> str:
    return capitalised(stored.label("check", check))


def _subjects(stored: StoredStudy, rows: pd.DataFrame) -> list[str]:
    return [capitalised(subject_in_words(row, stored.label)) for row in rows.to_dict("records")]


def _answer(row: Row) -> str:
    return INCONCLUSIVE if row["reason"] in (TOO_WIDE, DEPARTS) else answer_cell(row["answer"])


def _range(row: Row, name: str) -> str:
    low, high = (
        on_scale(row["diagnostic"], row[end]) if math.isfinite(row[end]) else ""
        for end in (f"{name}_min", f"{name}_max")
    )
    return numbers.limits_text(low, high)


def _counts(row: Row) -> str:
    known = not math.isnan(row["expected"])
    return f"{numbers.whole(row['observed'])} / {row['expected']:,.1f}" if known else ""
