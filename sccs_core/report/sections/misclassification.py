"""The bias analyses for misclassified events, beside the primary estimates."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from sccs_core.estimation.status import OK, SUPPRESSED
from sccs_core.report.columns import Columns, finding_rows, reader_notes
from sccs_core.report.figures.forest import forest_plot
from sccs_core.report.figures.forest_layout import estimate_text
from sccs_core.report.findings import MAX_FINDINGS
from sccs_core.report.markdown import (
    blocks,
    bullets,
    link,
    literal,
    once_in_a_run,
    sentences,
    table,
)
from sccs_core.report.sections.methods.misclassification import METHOD_NAMES, cautions
from sccs_core.report.stored import StoredStudy
from sccs_core.results.tables.misclassification import CONTRADICTED
from sccs_core.results.withholding import EFFECT, among
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.misclassification import IMPUTATION, STEADY
from sccs_core.text import listed
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row, status_words

_NAMES = {PRIMARY: "Primary analysis", **METHOD_NAMES}
_GRID_HEADINGS = {
    "baseline_sensitivity": "Sensitivity at baseline",
    "sensitivity": "Sensitivity in the window",
    "baseline_ppv": "PPV at baseline",
    "ppv": "PPV in the window",
}
_MAX_GRID_COLUMNS = 7
_NO_COUNTS = (
    "The counts behind the bias analyses are not shown, since they could give away a small count. "
    "Each estimate is restated from the primary one, as that is shown."
)


def misclassification(stored: StoredStudy) -> str:
    if not stored.study.misclassification:
        return ""
    caution = bullets(map(literal, cautions(stored.study)))
    if stored.blinded:
        return blocks("The results are withheld with the estimates.", caution)
    rows = _side_by_side(stored)
    if rows.empty or stored.table("misclassification").empty:
        return "These analyses were planned, and the stored results hold no estimate of theirs."
    by_method = dict(list(rows.groupby("method", sort=False)))
    interval = numbers.interval_name(stored.study.inference.level)
    corrected = rows[rows["method"] != PRIMARY]
    return blocks(
        sentences(
            "Some recorded events may be false. @tbl-misclassification and @fig-misclassification "
            "show how far that could move the estimates.",
            *map(literal, _what_they_show(stored, rows)),
        ),
        table(
            "misclassification",
            f"Relative incidence ({interval}) as recorded, and allowing for misclassified events.",
            {"Comparison": _effects(stored, by_method[PRIMARY])},
            {
                _NAMES[str(method)]: list(map(estimate_text, part.to_dict("records")))
                for method, part in by_method.items()
            },
        ),
        reader_notes(corrected),
        _figure(stored, rows),
        "The results should be read with these cautions.",
        caution,
    )


def in_summary(stored: StoredStudy) -> str:
    """For page one: whether the conclusions survive the imputation."""
    if stored.blinded or stored.table("misclassification").empty:
        return ""
    return sentences(
        f"Bias analyses allowed for {link('false events', 'misclassification')}.",
        *map(literal, _what_they_show(stored, _side_by_side(stored))),
    )


def _side_by_side(stored: StoredStudy) -> pd.DataFrame:
    rows = [stored.headline().assign(method=PRIMARY), stored.table("misclassification")]
    return finding_rows(pd.concat(rows, ignore_index=True), stored.study)


def _effects(stored: StoredStudy, rows: pd.DataFrame) -> list[str]:
    return [capitalised(stored.label.effect(row)) for row in rows.to_dict("records")]


def _side(row: Row) -> int:
    return int(row["lower"] > 1) - int(row["upper"] < 1)


def _what_they_show(stored: StoredStudy, rows: pd.DataFrame) -> Iterator[str]:
    primary = rows[rows["method"] == PRIMARY].to_dict("records")
    imputed = rows[rows["method"] == IMPUTATION].to_dict("records")
    compared = [
        (before, after)
        for before, after in zip(primary, imputed, strict=False)
        if before["status"] == after["status"] == OK
    ]
    lost = [before for before, after in compared if _side(before) and not _side(after)]
    gained = [before for before, after in compared if _side(after) not in (0, _side(before))]

    def named(effects: Sequence[Row]) -> str:
        if len(effects) > MAX_FINDINGS:
            return f"{len(effects):,} comparisons"
        return "; ".join(map(stored.label.effect, effects))

    if lost:
        yield f"After imputation, the interval no longer excludes 1 for {named(lost)}."
    if gained:
        yield f"Only after imputation does the interval show a difference for {named(gained)}."
    if compared and not lost and not gained:
        every = "every interval" if len(compared) == len(primary) else "every interval that it gave"
        subject = "the interval" if len(primary) == 1 else every
        yield f"After imputation, {subject} leads to the conclusion of the primary analysis."
    if contradicted := rows[rows["reason"] == CONTRADICTED].to_dict("records"):
        yield (
            f"For {named(contradicted)}, the observed ratio is no more than false events alone "
            "would give. That contradicts the assumption of a steady rate, so its estimate is 0."
        )


def _figure(stored: StoredStudy, rows: pd.DataFrame) -> str:
    """The main findings, or else the first comparisons."""
    primary = rows[rows["method"] == PRIMARY]
    main = primary[among(primary, stored.findings, "analysis", *EFFECT)]
    shown = main if len(primary) > MAX_FINDINGS and len(main) else primary.head(MAX_FINDINGS)
    rows = rows[among(rows, shown, *EFFECT)].drop(columns="events")
    rows = rows.assign(group=_effects(stored, rows), label=rows["method"].map(_NAMES))
    subject = "The estimates" if len(shown) == len(primary) else "Selected estimates"
    return stored.figure(
        forest_plot(rows, stored.study.inference.level),
        "misclassification",
        f"{subject} as recorded, and allowing for misclassified events.",
        f"Forest plot of each estimate under {listed(rows['label'].str.lower().unique())}.",
    )


def details(stored: StoredStudy) -> str:
    if not stored.study.misclassification:
        return ""
    parts = {
        "counts": ("gives the events behind the bias analyses", _counts(stored)),
        "details": ("gives their further results", _per_window(stored)),
        "grid": ("repeats the fixed correction over a range of values", _grid(stored)),
    }
    leads = (
        f"@tbl-misclassification-{name} {words}." for name, (words, text) in parts.items() if text
    )
    protection = _NO_COUNTS if stored.study.small_cells else ""
    return blocks(sentences(protection, *leads), *(text for _, text in parts.values()))


def _percentages(values: "pd.Series[float]") -> list[str]:
    return [numbers.NOTHING if pd.isna(value) else f"{100 * value:.3g}%" for value in values]


def _counts(stored: StoredStudy) -> str:
    rows, settings = stored.table("misclassification_counts"), stored.study.misclassification
    assert settings is not None
    if rows.empty:
        return ""
    counts = ("events", "confirmed", "rejected", "unreviewed") if settings.review else ("events",)
    figures = {name.capitalize(): list(map(numbers.whole, rows[name])) for name in counts}
    figures["PPV"] = _percentages(rows["ppv"])
    if (rows["sensitivity"] < 1).any():
        figures["Sensitivity"] = _percentages(rows["sensitivity"])
    if IMPUTATION in settings.methods:
        figures["Mean imputed"] = [numbers.fixed(value, 1) for value in rows["mean_events"]]
    caption = "The recorded events of each group, and their positive predictive value (PPV)."
    return table("misclassification-counts", caption, {"Group": _effects(stored, rows)}, figures)


def _per_window(stored: StoredStudy) -> str:
    rows = finding_rows(stored.table("misclassification"), stored.study)
    imputed, steady = (rows[rows["method"] == method] for method in (IMPUTATION, STEADY))
    figures: Columns = {}
    if imputed["p"].notna().any():
        figures["p, imputation"] = list(map(numbers.p_value, imputed["p"]))
    if imputed["attributable"].notna().any():
        excess = imputed["attributable"]
        figures["Excess events, imputation"] = [numbers.signed(value, 1) for value in excess]
    if imputed["draws_left_out"].fillna(0).any():
        figures["Imputations left out"] = list(map(numbers.whole, imputed["draws_left_out"]))
    if steady["ppv"].notna().any():
        figures["PPV implied by a steady rate"] = _percentages(steady["ppv"])
    if not figures:
        return ""
    return table(
        "misclassification-details",
        "What else follows from the bias analyses for each comparison.",
        {"Comparison": _effects(stored, imputed if len(imputed) else steady)},
        figures,
    )


def _grid(stored: StoredStudy) -> str:
    assert stored.study.misclassification is not None
    grid = stored.study.misclassification.grid_of(stored.study)
    rows = stored.table("misclassification_grid")
    rows = rows[rows["status"] != SUPPRESSED]
    if not grid or not (rows["status"] == OK).any():
        return ""
    ratios = [status_words(row["status"]) or numbers.ratio(row["ri"]) for _, row in rows.iterrows()]
    # The first axis varies slowest within each comparison, so each of its values has a run of rows.
    first, values = next(iter(grid.axes.items()))
    points = math.prod(map(len, grid.axes.values()))
    column = pd.Series(range(len(rows)), rows.index) % points // (points // len(values))
    caption = "The relative incidence under the fixed correction"
    others = [name for name in _GRID_HEADINGS if name in grid.axes]
    if len(values) <= _MAX_GRID_COLUMNS:
        cells = pd.Series(ratios, rows.index)
        headings = map(numbers.percent, values)
        figures = {title: list(cells[column == place]) for place, title in enumerate(headings)}
        rows, others = rows[column == 0], [name for name in others if name != first]
        heading = _GRID_HEADINGS[first].replace("Sensitivity", "sensitivity")
        caption += f", with a column for each {heading}"
    else:
        figures = {"RI": ratios}
    names = {"Comparison": once_in_a_run(_effects(stored, rows))}
    names |= {_GRID_HEADINGS[name]: _percentages(rows[name]) for name in others}
    return table("misclassification-grid", f"{caption}.", names, figures)


def planned(stored: StoredStudy) -> str:
    """For the protocol, whose methods give the values."""
    if not (settings := stored.study.misclassification):
        return ""
    names = listed(METHOD_NAMES[method].lower() for method in settings.methods)
    shown = f"A table and a figure will set each primary estimate beside its results under {names}."
    return blocks(shown, bullets(map(literal, cautions(stored.study))))
