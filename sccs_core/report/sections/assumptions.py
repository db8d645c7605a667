"""The assumptions, each with its diagnostics and their figures, and the checklist."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, MET, NOT_APPLICABLE, NOT_ASSESSED, worst
from sccs_core.diagnostics.catalogue import OF_PAIRS, applying_to, checks_of
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.report.checklist.items import (
    answer_tally,
    checks_section,
    interval_of,
    on_scale,
    subject_of,
)
from sccs_core.report.checklist.table import AUTHOR_KEYS, OTHER_ANSWERS
from sccs_core.report.figures.diagnostics import counts_plot, threshold_plot
from sccs_core.report.figures.style import Drawing
from sccs_core.report.markdown import (
    Markup,
    blocks,
    bullets,
    link,
    literal,
    notes,
    once_in_a_run,
    sentences,
    table,
)
from sccs_core.report.pair_rows import checked_rows
from sccs_core.report.stored import StoredStudy
from sccs_core.study.sections.pairs import PAIR
from sccs_core.text import batches, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.words import Row, effect_name, with_commas

_OF_A_BLINDED_STUDY = (
    "The study file asks for blinding, so the checks that do not look inside the risk windows "
    "compare only the days within one window, or within baseline, and never estimate the effect."
)
_RULE = (
    "It is a *concern* if its 95% interval lies wholly outside the tolerated range. It is *met* "
    "only if the interval lies inside a wider range, and either shows no clear departure or lies "
    "inside the tolerated range. So a moderate departure can pass in a small study. Anything else "
    "is *not assessed*, as is a check that lacks an input. An excess is the observed count less "
    "the expected one, as a share of all events."
)
_MAX_PANELS, _MAX_LINES = 10, 24
_MAX_QUOTE = 160


def assumptions(stored: StoredStudy) -> str:
    return blocks(
        "## Assumptions {#assumptions}",
        "Each check is made for each event type, under the standard model with the primary "
        f"analysis's cases. {_RULE}",
        stored.study.unit.words(_OF_A_BLINDED_STUDY) if stored.study.blind else "",
        stored.statement("confounding"),
        *(part for item in ITEMS if checks_of(item) for part in item_section(stored, item)),
    )


def pair_checks(stored: StoredStudy) -> str:
    """The assumptions of a screen, whose pairs are counted by their answers."""
    rows, _, subject = checked_rows(stored.results, "diagnostics")
    answers = rows.groupby(["diagnostic", *PAIR])["answer"].agg(worst)
    counts = answers.groupby("diagnostic").value_counts()
    checks = applying_to(stored.study, OF_PAIRS.values())
    names = {
        "Item": [check.item for check in checks],
        "Check": [stored.study.unit.words(check.title) for check in checks],
    }
    figures = {
        answer.capitalize(): [f"{counts.get((check.name, answer), 0):,}" for check in checks]
        for answer in (CONCERN, NOT_ASSESSED, MET, NOT_APPLICABLE)
    }
    raised, heading = rows[rows["answer"] == CONCERN], f"The concerns of the {subject}"
    explanations = {
        item: [check.explained(stored.study) for check in checks if check.item == item]
        for item in ITEMS
    }
    return blocks(
        "## Assumptions {#pair-checks}",
        f"Each check is made for each pair, under the standard model. {_RULE} @tbl-pair-checks "
        "counts the answers, and `diagnostics.csv` has every number. The remedies for these "
        "assumptions run as sensitivity analyses only for a pair with a report of its own.",
        stored.statement("confounding"),
        table("pair-checks", f"The number of {subject} with each answer.", names, figures),
        bullets(sentences(f"*{item}.*", *texts) for item, texts in explanations.items() if texts),
        "@tbl-pair-concerns gives the numbers behind each concern." if len(raised) else "",
        _table(stored, "pair-concerns", heading, raised) if len(raised) else "",
    )


def item_section(stored: StoredStudy, item: str) -> Iterator[str]:
    """The heading, explanation, answer, table and figures of an item's diagnostics."""
    heading, anchor = checks_section(item)
    checks, heading = applying_to(stored.study, checks_of(item)), stored.study.unit.words(heading)
    rows = pd.concat(_rows_of(stored, "diagnostics", check) for check in checks)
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
        gaps = rows[rows["value"].isna()]
        yield notes(zip(gaps["answer"].str.capitalize(), gaps["reason"], strict=True))
    yield from figures.values()


def _table(stored: StoredStudy, anchor: str, heading: str, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    titles = [stored.study.unit.words(OF_PAIRS[name].title) for name in rows["diagnostic"]]
    several = len(set(titles)) > 1
    return table(
        anchor,
        literal(f"{heading if several else titles[0]}."),
        {
            "Check": once_in_a_run(titles) if several else [],
            "For": [subject_of(row, stored.study) for row in records],
            "Answer": map(_answer_cell, rows["answer"]),
        },
        {
            "Value": map(on_scale, rows["diagnostic"], rows["value"]),
            "95% CI": map(interval_of, records),
            "Tolerated": [_range(row, "tolerated") for row in records],
            "Wider": [_range(row, "wider") for row in records],
            "Observed / expected": map(_counts, records),
        },
    )


def _range(row: Row, name: str) -> str:
    low, high = (
        on_scale(row["diagnostic"], row[end]) if math.isfinite(row[end]) else ""
        for end in (f"{name}_min", f"{name}_max")
    )
    return numbers.limits_text(low, high)


def _counts(row: Row) -> str:
    known = not math.isnan(row["expected"])
    return f"{numbers.whole(row['observed'])} / {row['expected']:,.1f}" if known else ""


def figures_of(stored: StoredStudy, diagnostic: Diagnostic) -> Iterator[tuple[str, str]]:
    """Save the diagnostic's figures, and give the name and the Markdown of each."""
    for plot in diagnostic.figures:
        name = "-".join(filter(None, ["check", diagnostic.name, plot.series])).replace("_", "-")
        draw, caption = _draw_counts, plot.caption_in(stored.study.unit)
        if plot.kind != "counts":
            draw, caption = _draw_values, f"{caption}, against the dashed threshold"
        for page, figure in enumerate(draw(stored, diagnostic, plot), start=1):
            label, end = (name, ".") if page == 1 else (f"{name}-{page}", " (continued).")
            yield label, stored.figure(figure, label, caption + end, caption)


def _draw_counts(stored: StoredStudy, diagnostic: Diagnostic, plot: Plot) -> Iterator[Drawing]:
    bins = _rows_of(stored, "diagnostic_counts", diagnostic)
    if plot.applies and not plot.applies(set(bins["series"])):
        return
    if plot.series:
        bins = bins[bins["series"] == plot.series]
    in_title = {"event_type": stored.study.typed, "series": bins["series"].nunique() > 1}
    titles = [column for column, is_wanted in in_title.items() if is_wanted]
    panels = [
        (with_commas(*rows.iloc[0][titles]), rows)
        for _, rows in bins.groupby(["event_type", "series"], sort=False)
        if rows["observed"].any() or rows["expected"].any()
    ]
    for batch in batches(panels, _MAX_PANELS):
        yield counts_plot(batch, plot.x_label or plot.caption, plot.axis, stored.study.unit)


def _draw_values(stored: StoredStudy, diagnostic: Diagnostic, plot: Plot) -> Iterator[Drawing]:
    study, rows = stored.study, _rows_of(stored, "diagnostics", diagnostic)
    limits = np.unique(rows[["tolerated_min", "tolerated_max"]].to_numpy(float))
    thresholds = limits[np.isfinite(limits)].tolist()
    if plot.kind == "influence":
        # A case can move an estimate either way.
        thresholds = [-limit for limit in thresholds] + thresholds
        groups = stored.results["influence"].groupby(
            ["event_type", "exposure", "window"], sort=False
        )
        lines = [
            (effect_name(cases.iloc[0].to_dict(), study), list(cases["change"]))
            for _, cases in groups
        ]
    else:
        lines = [
            (subject_of(row, study) or "All cases", [row["value"]])
            for row in rows.dropna(subset="value").to_dict("records")
        ]
    for batch in batches(lines, _MAX_LINES):
        yield threshold_plot(batch, thresholds, plot.x_label or plot.caption, diagnostic.scale)


def _rows_of(stored: StoredStudy, name: str, diagnostic: Diagnostic) -> pd.DataFrame:
    return stored.results[name][stored.results[name]["diagnostic"] == diagnostic.name]


def checklist(stored: StoredStudy) -> str:
    rows = stored.results["checklist"]
    evidence = [
        textwrap.shorten(text, _MAX_QUOTE, placeholder=" \u2026") if item in AUTHOR_KEYS else text
        for item, text in zip(rows["item"], rows["evidence"], strict=True)
    ]
    return blocks(
        "## Checklist {#checklist}",
        "@tbl-checklist answers the assumptions of the method (A) and the items of good design and "
        f"reporting (R). The answers are {answer_tally(rows['answer'])}. Each item links to its "
        "evidence.",
        table(
            "checklist",
            "The good-practice checklist.",
            {
                "Item": map(link, rows["item"], rows["link"]),
                "Statement": rows["question"],
                "Answer": map(_answer_cell, rows["answer"]),
                "Evidence": evidence,
            },
        ),
    )


def _answer_cell(answer: str) -> str:
    return Markup(f"**{answer}**") if answer == CONCERN else answer
