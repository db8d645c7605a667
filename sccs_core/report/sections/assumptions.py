"""The appendix's checks of the assumptions, with their figures, and the checklist."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, DEPARTS, MET, NOT_APPLICABLE, TOO_WIDE
from sccs_core.diagnostics.catalogue import OF_PAIRS, applying_to, checks_of
from sccs_core.diagnostics.checks.event_dependence import PRE_EXPOSURE
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.report.checklist.items import (
    answer_tally,
    checks_section,
    interval_of,
    on_scale,
    remedies,
    subject_in_words,
    subject_of,
    value_words,
)
from sccs_core.report.checklist.table import AUTHOR_KEYS, OTHER_ANSWERS, evidence_anchor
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
from sccs_core.report.sections.assumption_table import INCONCLUSIVE, NOT_NEEDED, Standing, standings
from sccs_core.report.sections.author import unwritten
from sccs_core.report.sections.design import has_event_timing
from sccs_core.report.stored import StoredStudy
from sccs_core.text import batches, listed
from sccs_core.wording import numbers
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import capitalised, quoted
from sccs_core.wording.words import Row, with_commas

_OF_A_BLINDED_STUDY = (
    "The study file asks for blinding, so the checks that do not look inside the risk windows "
    "compare only the days within one window, or within baseline, and never estimate the effect."
)
VERDICT_RULE = (
    "It is a *concern* if its 95% interval lies wholly outside the tolerated range. It is *met* "
    "only if the interval lies inside a wider range, and either shows no clear departure or lies "
    "inside the tolerated range. So a moderate departure can pass in a small study. Anything else "
    "is *not assessed*, as is a check that lacks an input. An excess is the observed count less "
    "the expected one, as a share of all events."
)
_NOT_SETTLED = (
    "Most small studies pass this check even where events do cancel exposure, so passing it does "
    "not settle the assumption."
)
_FIRST_EVENTS = "Only first events were analysed, so the estimates do not need this assumption."
_ON_THE_NUMBERS = (
    "A rate is estimated within cases and against their other time, so it need not equal the "
    "observed count over the expected one. A limit has more digits where it would otherwise look "
    "equal to its threshold."
)
_HARMLESS = "A concern about an assumption that is not needed does not bear on the estimates."
_DEPARTS_ANYWAY = "The data do depart from the assumption, and only the size of that is in doubt."
_MAX_PANELS, _MAX_LINES = 10, 24
_MIN_LINES, _MIN_BINS, _MIN_EVENTS = 5, 3, 50
_MAX_QUOTE = 160


def assumption_details(stored: StoredStudy) -> str:
    if stored.study.pairs:
        return _pair_details(stored)
    return blocks(
        "Each check is made for each event type, under the standard model with the primary "
        f"analysis's cases. {VERDICT_RULE} Where a check was made and cannot tell, "
        "the tables here and in the main text say *inconclusive*. A figure is left out where it "
        "would have too few events or points to show anything.",
        _ON_THE_NUMBERS,
        stored.study.unit.words(_OF_A_BLINDED_STUDY) if stored.study.blind else "",
        *(part for item in ITEMS if checks_of(item) for part in item_section(stored, item)),
    )


def _pair_details(stored: StoredStudy) -> str:
    rows, _, subject = checked_rows(stored.results, "diagnostics")
    checks = applying_to(stored.study, OF_PAIRS.values())
    raised, heading = rows[rows["answer"] == CONCERN], f"The concerns of the {subject}"
    explanations = {
        f"{item}. {literal(capitalised(stored.label('item', item)))}": [
            check.explained(stored.study) for check in checks if check.item == item
        ]
        for item in ITEMS
    }
    return blocks(
        f"Each check is made under the standard model. {VERDICT_RULE} `diagnostics.csv` has every "
        "number.",
        bullets(sentences(f"*{item}.*", *texts) for item, texts in explanations.items() if texts),
        "@tbl-pair-concerns gives the numbers behind each concern." if len(raised) else "",
        _table(stored, "pair-concerns", heading, raised) if len(raised) else "",
    )


def item_section(stored: StoredStudy, item: str) -> Iterator[str]:
    """The heading, explanation, table and figures of an item's diagnostics."""
    heading, anchor = checks_section(item)
    checks, heading = applying_to(stored.study, checks_of(item)), stored.study.unit.words(heading)
    rows = pd.concat(_rows_of(stored, "diagnostics", check) for check in checks)
    # The main text has the figure of the events around exposure.
    is_in_main_text = PRE_EXPOSURE in checks and has_event_timing(stored)
    drawn = [check for check in checks if not (is_in_main_text and check is PRE_EXPOSURE)]
    figures = dict(figure for check in drawn for figure in figures_of(stored, check))
    # Rows without numbers say no more than their reason, where that is the item's whole answer.
    tabulated = rows["value"].notna().any() or rows["answer"].nunique() > 1
    tabulated = tabulated or (item in OTHER_ANSWERS and len(rows) > 0)
    references = [f"@tbl-{anchor}"] if tabulated else []
    references += ["@fig-event-timing"] if is_in_main_text else []
    references += [f"@fig-{name}" for name in figures]
    yield f"### {item}. {heading} {{#{anchor}}}"
    yield sentences(
        *(check.explained(stored.study) for check in checks),
        _NOT_SETTLED if item == "A2" and _passes_yet_is_open(stored, item, rows) else "",
        f"See {listed(references)}." if references else "",
    )
    if tabulated:
        yield _table(stored, anchor, heading, rows)
        # The table's own columns show why these were not assessed.
        rows = rows[~rows["reason"].isin([TOO_WIDE, DEPARTS])]
    yield notes(zip(rows["answer"].str.capitalize(), rows["reason"], strict=True))
    yield from figures.values()


def _passes_yet_is_open(stored: StoredStudy, item: str, rows: pd.DataFrame) -> bool:
    answer = stored.results["checklist"].set_index("item")["answer"][item]
    return answer != MET and set(rows["answer"]) == {MET}


def _table(stored: StoredStudy, anchor: str, heading: str, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    titles = [capitalised(stored.label("check", name)) for name in rows["diagnostic"]]
    several = len(set(titles)) > 1
    return table(
        anchor,
        literal(f"{heading if several else titles[0]}."),
        {
            "Check": once_in_a_run(titles) if several else [],
            "For": [capitalised(subject_in_words(row, stored.label)) for row in records],
            "Answer": map(_check_answer, records),
        },
        {
            "Value": map(on_scale, rows["diagnostic"], rows["value"]),
            "95% CI": map(interval_of, records),
            "Tolerated": [_range(row, "tolerated") for row in records],
            "Wider": [_range(row, "wider") for row in records],
            "Observed / expected": map(_counts, records),
        },
    )


def _check_answer(row: Row) -> str:
    return INCONCLUSIVE if row["reason"] in (TOO_WIDE, DEPARTS) else _answer_cell(row["answer"])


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
    label, has_several = stored.label, bins["series"].nunique() > 1
    panels = [
        (
            with_commas(
                label("event_type", event_type) if stored.study.typed else "",
                label("exposure", series) if has_several else "",
            ),
            rows,
        )
        for (event_type, series), rows in bins.groupby(["event_type", "series"], sort=False)
        if rows["observed"].any() or rows["expected"].any()
    ]
    has_concern = (_rows_of(stored, "diagnostics", diagnostic)["answer"] == CONCERN).any()
    if not has_concern and not any(_shows_a_shape(rows) for _, rows in panels):
        return
    for batch in batches(panels, _MAX_PANELS):
        yield counts_plot(batch, plot.x_label or plot.caption, plot.axis, stored.study.unit)


def _shows_a_shape(bins: pd.DataFrame) -> bool:
    return len(bins) >= _MIN_BINS and bins[["observed", "expected"]].sum().max() >= _MIN_EVENTS


def _draw_values(stored: StoredStudy, diagnostic: Diagnostic, plot: Plot) -> Iterator[Drawing]:
    rows = _rows_of(stored, "diagnostics", diagnostic)
    limits = np.unique(rows[["tolerated_min", "tolerated_max"]].to_numpy(float))
    thresholds = limits[np.isfinite(limits)].tolist()
    if plot.kind == "influence":
        # A case can move an estimate either way.
        thresholds = [-limit for limit in thresholds] + thresholds
        groups = stored.results["influence"].groupby(
            ["event_type", "exposure", "window"], sort=False
        )
        lines = [
            (stored.label.effect(cases.iloc[0].to_dict()), list(cases["change"]))
            for _, cases in groups
        ]
    else:
        lines = [
            (subject_in_words(row, stored.label) or "All cases", [row["value"]])
            for row in rows.dropna(subset="value").to_dict("records")
        ]
    # A table says as much as a few dots. It does not hold the influence of each case.
    has_more = plot.kind == "influence" and (rows["answer"] != MET).any()
    for batch in batches(lines if has_more or len(lines) >= _MIN_LINES else [], _MAX_LINES):
        yield threshold_plot(batch, thresholds, plot.x_label or plot.caption, diagnostic.scale)


def _rows_of(stored: StoredStudy, name: str, diagnostic: Diagnostic) -> pd.DataFrame:
    return stored.results[name][stored.results[name]["diagnostic"] == diagnostic.name]


def checklist(stored: StoredStudy) -> str:
    rows = stored.results["checklist"]
    # A screen's main text counts the checks' own answers.
    in_main_text = {} if stored.study.pairs else {row.item: row for row in standings(stored)}
    answers, evidence = [], []
    for item, answer, text in rows[["item", "answer", "evidence"]].to_numpy():
        cell, text = _reconciled(answer, _evidence(stored, item, text), in_main_text.get(item))
        answers.append(cell)
        evidence.append(text)
    differs = any(cell.endswith(")") for cell in answers)
    return blocks(
        "## Checklist {#checklist}",
        "@tbl-checklist answers the assumptions of the method (A) and the items of good design and "
        f"reporting (R). The answers are {answer_tally(rows['answer'])}. Each item links to its "
        "evidence." + (f" {_HARMLESS}" if f"{CONCERN} ({NOT_NEEDED})" in answers else ""),
        table(
            "checklist",
            sentences(
                "The good-practice checklist.",
                "In brackets is the verdict of the main text, where that says more."
                if differs
                else "",
            ),
            {
                "Item": [link(item, evidence_anchor(item, stored.study)) for item in rows["item"]],
                "Statement": [capitalised(stored.label("item", item)) for item in rows["item"]],
                "Answer": answers,
                "Evidence": evidence,
            },
        ),
        unwritten(stored),
    )


def _reconciled(answer: str, evidence: str, standing: Standing | None) -> tuple[str, str]:
    """An item's answer and evidence, with what leads from them to the main text's verdict."""
    if not standing or standing.verdict == answer or answer == NOT_APPLICABLE:
        return _answer_cell(answer), evidence
    if standing.item == "A5" and standing.verdict == NOT_NEEDED:
        evidence = sentences(_FIRST_EVENTS, evidence)
    if standing.departs and DEPARTS not in evidence:
        evidence = evidence.replace(TOO_WIDE, f"{TOO_WIDE} {_DEPARTS_ANYWAY}", 1)
    return f"{answer} ({standing.verdict})", evidence


def _evidence(stored: StoredStudy, item: str, text: str) -> str:
    if item in AUTHOR_KEYS:
        return textwrap.shorten(text, _MAX_QUOTE, placeholder=" \u2026")
    # The stored evidence has the names of the study file, and a screen's names its pairs.
    rows = stored.results["diagnostics"]
    for row in [] if stored.study.pairs else rows[rows["item"] == item].to_dict("records"):
        if row["diagnostic"] in OF_PAIRS and not math.isnan(row["value"]):
            subjects = subject_of(row, stored.study), subject_in_words(row, stored.label)
            named, labelled = (value_words(row, subject) for subject in subjects)
            for end in ";.":
                text = text.replace(named + end, labelled + end)
    by_name = remedies(stored.results, item)
    by_label = remedies(stored.results, item, lambda name: quoted(stored.label("analysis", name)))
    return text.replace(by_name, by_label) if by_name else text


def _answer_cell(answer: str) -> str:
    return Markup(f"**{answer}**") if answer == CONCERN else answer
