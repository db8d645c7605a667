"""The main results of the primary analysis: its table, and what that shows."""

from collections.abc import Iterator

import pandas as pd

from sccs_core.report.columns import count_columns, finding_rows, p_column, reader_notes
from sccs_core.report.figures.forest import estimates_forest
from sccs_core.report.findings import MAX_FINDINGS, comparisons, surviving
from sccs_core.report.markdown import blocks, literal, sentences, table
from sccs_core.report.sections.concerns import sparse_estimates
from sccs_core.report.sections.estimates import phrases
from sccs_core.report.sections.estimates.phrases import HIGHER, LOWER, UNCLEAR
from sccs_core.report.sections.estimates.tables import name_columns, ratio_column, results_table
from sccs_core.report.stored import StoredStudy
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.exposure import ADJUSTER, INTERACTION, QUANTITY
from sccs_core.text import listed
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row, model_meaning

_MAX_NAMED, _MAX_DRAWN = 4, 72
_OPENINGS = {
    HIGHER: "The rate was higher than at baseline for",
    LOWER: "The rate was lower than at baseline for",
    UNCLEAR: "There was no clear difference from baseline for",
}


def estimates(stored: StoredStudy) -> str:
    rows, study = comparisons(stored.results, stored.plan), stored.study
    rows = rows[rows["kind"] != ADJUSTER]
    if rows.empty:
        return ""
    if stored.blinded:
        return (
            "The estimates are withheld while the study is blinded. The appendix gives the cases "
            "and the person-time in each window."
        )
    subject = sentences(
        "Events, person-time and relative incidence in each window.",
        "Baseline is the analysed time outside the windows of that exposure"
        + (", and of any with which it interacts." if study.interactions else ".")
        if study.exposures_of_interest
        else "",
        "A person's time counts once for each of their event types." if study.typed else "",
    )
    return blocks(
        sentences(
            "@tbl-estimates gives the main results.",
            what_they_show(stored, finding_rows(rows, study)),
            _before_exposure(stored, rows[rows["kind"] == "pre_exposure"]),
            _set_apart(stored, rows[rows["kind"] == "set_apart"]),
        ),
        sentences(*_how_to_read(stored, rows), sparse_estimates(stored, rows)),
        results_table(stored, rows, "estimates", subject),
        _forest(stored, finding_rows(rows, study)),
        nominated(stored),
    )


def _forest(stored: StoredStudy, asked: pd.DataFrame) -> str:
    """Every comparison, unless page one has drawn them."""
    is_drawn = among(asked, stored.findings, "analysis", *EFFECT).all()
    if is_drawn or not _MAX_NAMED < asked["lower"].notna().sum() <= len(asked) <= _MAX_DRAWN:
        return ""
    return blocks(
        "@fig-estimates sets the comparisons side by side.",
        stored.figure(
            estimates_forest(asked, stored.study),
            "estimates",
            "Relative incidence in each risk window, with its confidence interval.",
            "A forest plot of every comparison of the primary analysis",
        ),
    )


def what_they_show(stored: StoredStudy, asked: pd.DataFrame) -> str:
    """Name a few findings one by one. Count many, and name the extremes of those that remain."""
    if asked.empty:
        return ""
    # A quantity has no baseline to differ from.
    windows = asked[asked["kind"] != QUANTITY]
    verdicts = list(map(phrases.verdict, windows.to_dict("records")))
    if len(windows) == len(asked) <= _MAX_NAMED and set(verdicts) <= _OPENINGS.keys():
        groups = windows.groupby(pd.Series(verdicts, windows.index), sort=False)
        return sentences(
            *(f"{_OPENINGS[str(words)]} {_named(stored, group)}." for words, group in groups),
            phrases.after_adjustment(stored, asked),
        )
    remaining = surviving(windows, stored.study.inference.level)
    highest = remaining[remaining["ri"] > 1].nlargest(1, "ri")
    lowest = remaining[remaining["ri"] < 1].nsmallest(1, "ri")
    extremes = {"rise": highest, "fall": lowest}
    if len(remaining) == 1:
        named = [f"It was for {_named(stored, remaining)}."]
    else:
        largest = "largest estimated" if remaining["ri"].isna().any() else "largest"
        named = [
            f"Among them, the {largest} {change} was for {_named(stored, rows)}."
            for change, rows in extremes.items()
            if len(rows)
        ]
    return sentences(
        phrases.overview(stored, asked), *(named if len(windows) == len(asked) > 1 else ())
    )


def _named(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """As in "vaccine (days 1 to 7: relative incidence 2.10, 95% CI 1.50 to 2.94)"."""
    by_subject: dict[str, list[str]] = {}
    for row in rows.to_dict("records"):
        figures = phrases.ratio_text(stored, row).replace(" (", ", ").removesuffix(")")
        if by_subject:
            figures = figures.removeprefix("relative incidence ")
        window = stored.label.window({**row, "dose": "", "subgroup": ""}, with_exposure=False)
        by_subject.setdefault(_subject(stored, row), []).append(f"{window}: {figures}")
    return literal(
        " and for ".join(f"{subject} ({'; '.join(parts)})" for subject, parts in by_subject.items())
    )


def _before_exposure(stored: StoredStudy, rows: pd.DataFrame) -> str:
    records = rows.to_dict("records")
    verdicts = list(map(phrases.verdict, records))
    if not {LOWER, HIGHER} & set(verdicts):
        is_known = set(verdicts) == {UNCLEAR}
        return "The rate before exposure did not clearly differ from baseline." if is_known else ""
    statements: list[str] = []
    for verdict, side, cause in ((LOWER, "lower", "delays"), (HIGHER, "higher", "prompts")):
        differing = [row for row in records if phrases.verdict(row) == verdict]
        if not differing:
            continue
        names = dict.fromkeys(_subject(stored, row) for row in differing)
        where = f" for {literal(' and for '.join(names))}" if len(records) > 1 else ""
        if len(names) > _MAX_NAMED or len(names) < len(differing):
            where = f" in {len(differing):,} of {len(records):,} windows"
        opening = "It was" if statements else "The rate before exposure was"
        statements.append(
            f"{opening} {side} than at baseline{where}, as can happen when an event {cause} "
            "exposure."
        )
    return sentences(*statements)


def _set_apart(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """A window that is no finding can still hold the largest ratio of the table."""
    raised = rows[rows["lower"] > 1]
    if not 0 < len(raised) <= _MAX_NAMED:
        return ""
    return f"In the time that was set apart, the rate was raised for {_named(stored, raised)}."


def _subject(stored: StoredStudy, row: Row) -> str:
    names = (phrases.outcome_label(stored, row), phrases.exposure_label(stored, row))
    return " with ".join(filter(None, names))


def _how_to_read(stored: StoredStudy, rows: pd.DataFrame) -> Iterator[str]:
    study = stored.study
    if study.exposures_of_interest:
        yield (
            "A relative incidence of 1 means the same rate as at baseline. The estimates compare "
            "time within each person, so they are not the ratios of the totals in the table."
        )
    if study.quantities:
        yield "For a measured series, the estimate is the factor for the stated rise in its value."
    if study.typed:
        yield f"The model has {model_meaning(study, study.headline_model)}."
    if (rows["kind"] == INTERACTION).any():
        yield (
            "An exposure that interacts with another is shown alone, and then together with it. "
            "The interaction is the joint effect over the product of the two effects alone."
        )
    set_apart = rows[rows["kind"] == "set_apart"].to_dict("records")
    if names := dict.fromkeys(
        stored.label("window", r["window"], r["exposure"]) for r in set_apart
    ):
        yield (
            f"The rows for {literal(listed(names))} are not findings: that time was set apart to "
            "keep it out of both the risk windows and the baseline."
        )


def nominated(stored: StoredStudy) -> str:
    """The nominated findings together, where page one has no room for them all."""
    rows = stored.selection.rows
    if stored.selection.basis != "nominated" or len(rows) <= MAX_FINDINGS:
        return ""
    records = rows.to_dict("records")
    columns = {
        "Finding": [capitalised(phrases.finding_label(stored, row)) for row in records],
        "Estimate": [phrases.ratio_text(stored, row) or phrases.verdict(row) for row in records],
    }
    return blocks(
        "@tbl-findings lists all the main findings that the plan names.",
        table("findings", "The main findings.", columns, count_columns(rows, "events")),
    )


def adjusters(stored: StoredStudy) -> str:
    rows, study = stored.headline(), stored.study
    rows = rows[rows["kind"] == ADJUSTER]
    if rows.empty or stored.blinded:
        return ""
    names = listed(stored.label("exposure", name) for name in study.adjusters)
    return blocks(
        f"The estimates allow for {literal(names)}. The rows of @tbl-adjusters are not findings: "
        "the study was not designed to estimate them, and their assumptions were not checked.",
        table(
            "adjusters",
            "Relative incidence in the windows of the exposures that were adjusted for.",
            # The caption says that these are adjusters, so their names need not.
            name_columns(stored, rows.assign(kind=""), with_days=True),
            count_columns(rows, "events") | ratio_column(rows, study),
        ),
        reader_notes(rows),
    )


def comparators(stored: StoredStudy) -> str:
    rows, study = stored.results["comparators"], stored.study
    if rows.empty:
        return ""
    pairs = listed(
        " with ".join(stored.label("exposure", name) for name in pair)
        for pair in study.comparators.items()
    )
    if stored.blinded:
        return f"The comparison of {literal(pairs)} is withheld with the estimates."
    return blocks(
        f"@tbl-comparators compares {literal(pairs)}. A bias that acts alike on both, such as "
        "confounding by a shared indication, cancels in the ratio. Its interval uses the "
        "covariance of the two estimates.",
        table(
            "comparators",
            "The exposure's relative incidence over its comparator's, in the same window. A ratio "
            "of 1 means the same effect.",
            name_columns(stored, rows.assign(analysis=PRIMARY)),
            ratio_column(rows, study, "Ratio") | p_column(rows["p"]),
        ),
        reader_notes(rows),
    )
