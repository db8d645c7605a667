"""Each assumption: its answer, the diagnostics behind it, and their figures."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sccs_core.diagnostics.catalogue import OF_PAIRS, checks_of
from sccs_core.report.checklist.evidence import interval_of, on_scale, subject_of
from sccs_core.report.checklist.items import ITEMS, checks_section
from sccs_core.report.checklist.table import OTHER_ANSWERS
from sccs_core.report.markdown import (
    blocks,
    bullets,
    literal,
    notes,
    once_in_a_run,
    sentences,
    table,
)
from sccs_core.report.sections.author import statement
from sccs_core.report.sections.checklist import answer_cell
from sccs_core.report.sections.diagnostic_figures import figures_of
from sccs_core.report.stored import StoredStudy
from sccs_core.study.schema import Study
from sccs_core.text import listed
from sccs_core.wording import numbers

_OF_A_BLINDED_STUDY = (
    "The study file asks for blinding, so the checks that do not look inside the risk windows "
    "compare only the days within one window, or within baseline, and never estimate the effect."
)


def assumptions(stored: StoredStudy) -> str:
    return blocks(
        "## Assumptions {#assumptions}",
        "Each check is made for each event type, under the standard model with the primary "
        "analysis's cases. It is a *concern* if its 95% interval lies wholly outside the tolerated "
        "range. It is *met* only if the interval lies inside a wider range, and either shows no "
        "clear departure or lies inside the tolerated range. So a moderate departure can pass in a "
        "small study. Anything else is *not assessed*, as is a check that lacks an input. An "
        "excess is the observed count less the expected one, as a share of all events.",
        _OF_A_BLINDED_STUDY if stored.study.blind else "",
        statement(stored, "confounding", "confounding"),
        *(part for item in ITEMS if checks_of(item) for part in item_section(stored, item)),
    )


def explanations(study: Study) -> str:
    """What the checks of each item look for, as a list for a study of many pairs."""
    texts: dict[str, list[str]] = defaultdict(list)
    for diagnostic in OF_PAIRS.values():
        texts[diagnostic.item].append(diagnostic.explained(study))
    return bullets(sentences(f"*{item}.*", *texts[item]) for item in ITEMS if item in texts)


def item_section(stored: StoredStudy, item: str) -> Iterator[str]:
    """The heading, explanation, answer, table and figures of an item's diagnostics."""
    heading, anchor = checks_section(item)
    checks = checks_of(item)
    results = stored.results["diagnostics"]
    rows = pd.concat(results[results["diagnostic"] == check.name] for check in checks)
    figures = dict(figure for check in checks for figure in figures_of(stored, check))
    # Rows without numbers say no more than the evidence of an item that they alone answer.
    tabulated = rows["value"].notna().any() or rows["answer"].nunique() > 1
    tabulated = tabulated or (item in OTHER_ANSWERS and len(rows) > 0)
    references = [f"@tbl-{anchor}"] if tabulated else []
    references += [f"@fig-{name}" for name in figures]
    yield f"### {item}. {heading} {{#{anchor}}}"
    yield sentences(
        *(check.explained(stored.study) for check in checks),
        f"See {listed(references)}." if references else "",
    )
    yield stored.verdict(item)
    if tabulated:
        yield _table(stored, anchor, heading, rows)
        gaps = rows[rows["value"].isna() & (rows["reason"] != "")]
        yield notes(
            dict.fromkeys(zip(gaps["answer"].str.capitalize(), gaps["reason"], strict=True))
        )
    yield from figures.values()


def _table(stored: StoredStudy, anchor: str, heading: str, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    titles = [OF_PAIRS[row["diagnostic"]].title for row in records]
    several = len(set(titles)) > 1
    return table(
        anchor,
        literal(f"{heading if several else titles[0]}."),
        {
            "Check": once_in_a_run(titles) if several else [],
            "For": [subject_of(row, stored.study) for row in records],
            "Answer": map(answer_cell, rows["answer"]),
        },
        {
            "Value": [on_scale(row["diagnostic"], row["value"]) for row in records],
            "95% CI": map(interval_of, records),
            "Tolerated": [_range(row, "tolerated") for row in records],
            "Wider": [_range(row, "wider") for row in records],
            "Observed / expected": map(_counts, records),
        },
    )


def _range(row: dict[Any, Any], name: str) -> str:
    low, high = (
        on_scale(row["diagnostic"], row[end]) if math.isfinite(row[end]) else ""
        for end in (f"{name}_min", f"{name}_max")
    )
    if low and high:
        return f"{low} to {high}"
    return f"\u2265 {low}" if low else high and f"\u2264 {high}"


def _counts(row: dict[Any, Any]) -> str:
    known = not math.isnan(row["expected"])
    return f"{numbers.whole(row['observed'])} / {row['expected']:,.1f}" if known else ""
