"""The appendix's checks of the assumptions, with their figures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sccs_core.diagnostics.answers import CONCERN, DEPARTS, MET, TOO_WIDE
from sccs_core.diagnostics.catalogue import OF_PAIRS, applying_to, checks_of
from sccs_core.diagnostics.checks.event_dependence import PRE_EXPOSURE
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.report.checklist.items import checks_section, subject_in_words
from sccs_core.report.checklist.table import OTHER_ANSWERS
from sccs_core.report.figures.diagnostics import counts_plot, threshold_plot
from sccs_core.report.figures.style import Drawing
from sccs_core.report.markdown import blocks, bullets, literal, notes, sentences
from sccs_core.report.pair_rows import checked_rows
from sccs_core.report.sections import few_events
from sccs_core.report.sections.assumption_table import standings
from sccs_core.report.sections.check_tables import check_table, has_divided_effects, item_tables
from sccs_core.report.sections.design import has_event_timing
from sccs_core.report.stored import StoredStudy
from sccs_core.text import batches, listed
from sccs_core.wording.items import ITEMS
from sccs_core.wording.names import capitalised
from sccs_core.wording.reasons import without_prompts
from sccs_core.wording.words import with_commas

_OF_A_BLINDED_STUDY = (
    "The study file asks for blinding, so the checks that do not look inside the risk windows "
    "compare only the days within one window, or within baseline, and never estimate the effect."
)
VERDICT_RULE = (
    "It is a *concern* if its 95% interval lies wholly outside the tolerated range. It is *met* "
    "only if the interval lies inside a wider range, and either shows no clear departure or lies "
    "inside the tolerated range. So a moderate departure can pass in a small study. Any other "
    "result is *inconclusive*, and a check that lacks an input is *not assessed*. A check of "
    "power, influence, rarity or systematic error goes by its value alone. An excess is the "
    "observed count less the expected one, as a share of all events."
)
_NOT_SETTLED = (
    "Most small studies pass this check even where events do cancel exposure, so passing it does "
    "not settle the assumption."
)
_POOLED = "A check pools the doses, levels and subgroups of a window, unless its row names one."
_ON_THE_NUMBERS = (
    "A rate is estimated within cases and against their other time, so it need not equal the "
    "observed count over the expected one. A limit has more digits where it would otherwise look "
    "equal to its threshold."
)
_MAX_PANELS, _MAX_LINES = 10, 24
_MIN_LINES, _MIN_BINS, _MIN_EVENTS = 5, 3, 50


def assumption_details(stored: StoredStudy) -> str:
    if stored.study.pairs:
        return _pair_details(stored)
    departing = (standing.item for standing in standings(stored) if standing.departs)
    idle = few_events.items_without_section(stored, departing)
    items = [item for item in ITEMS if checks_of(item) and item not in idle]
    return blocks(
        "Each check is made for each event type, under the standard model with the primary "
        f"analysis's cases. {VERDICT_RULE} A figure is left out where it "
        "would have too few events to show anything, or would only repeat a table.",
        sentences(_POOLED if has_divided_effects(stored.study) else "", _ON_THE_NUMBERS),
        few_events.where_to_look(idle) if idle else "",
        stored.study.unit.words(_OF_A_BLINDED_STUDY) if stored.study.blind else "",
        *(part for item in items for part in item_section(stored, item)),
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
        f"Each check is made under the standard model. {VERDICT_RULE} The counts of pairs, and "
        "`diagnostics.csv`, which has every number, call both of those not assessed.",
        bullets(sentences(f"*{item}.*", *texts) for item, texts in explanations.items() if texts),
        "@tbl-pair-concerns gives the numbers behind each concern." if len(raised) else "",
        check_table(stored, "pair-concerns", heading, raised) if len(raised) else "",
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
    tables = item_tables(stored, anchor, heading, rows) if tabulated else {}
    references = [f"@tbl-{name}" for name in tables]
    references += ["@fig-event-timing"] if is_in_main_text else []
    references += [f"@fig-{name}" for name in figures]
    yield f"### {item}. {heading} {{#{anchor}}}"
    yield sentences(
        *(check.explained(stored.study) for check in checks),
        _NOT_SETTLED if item == "A2" and _passes_yet_is_open(stored, item, rows) else "",
        f"See {listed(references)}." if references else "",
    )
    if tabulated:
        yield from tables.values()
        # The table's own columns show why these were not assessed.
        rows = rows[~rows["reason"].isin([TOO_WIDE, DEPARTS])]
    yield notes(
        zip(rows["answer"].str.capitalize(), map(without_prompts, rows["reason"]), strict=True)
    )
    yield from figures.values()


def _passes_yet_is_open(stored: StoredStudy, item: str, rows: pd.DataFrame) -> bool:
    answer = stored.results["checklist"].set_index("item")["answer"][item]
    return answer != MET and set(rows["answer"]) == {MET}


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
    if (rows["answer"] == MET).all():
        return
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
    is_drawn = plot.kind == "influence" or len(lines) >= _MIN_LINES
    for batch in batches(lines if is_drawn else [], _MAX_LINES):
        yield threshold_plot(batch, thresholds, plot.x_label or plot.caption, diagnostic.scale)


def _rows_of(stored: StoredStudy, name: str, diagnostic: Diagnostic) -> pd.DataFrame:
    return stored.results[name][stored.results[name]["diagnostic"] == diagnostic.name]
