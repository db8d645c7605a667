"""Draws the figures that each diagnostic declares."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.report.checklist.evidence import subject_of
from sccs_core.report.figures.diagnostics import counts_plot, threshold_plot
from sccs_core.report.stored import StoredStudy
from sccs_core.text import batches
from sccs_core.wording.words import effect_name

_MAX_PANELS, _MAX_LINES = 10, 24


def figures_of(stored: StoredStudy, diagnostic: Diagnostic) -> Iterator[tuple[str, str]]:
    """Save the diagnostic's figures, and give the name and the Markdown of each."""
    for plot in diagnostic.figures:
        name = "-".join(filter(None, ["check", diagnostic.name, plot.series])).replace("_", "-")
        draw, caption = _draw_counts, plot.caption
        if plot.kind != "counts":
            draw, caption = _draw_values, f"{caption}, against the dashed threshold"
        for page, figure in enumerate(draw(stored, diagnostic, plot), start=1):
            label, end = (name, ".") if page == 1 else (f"{name}-{page}", " (continued).")
            yield label, stored.figure(figure, label, caption + end, caption)


def _draw_counts(stored: StoredStudy, diagnostic: Diagnostic, plot: Plot) -> Iterator[Figure]:
    bins = _rows_of(stored.results["diagnostic_counts"], diagnostic)
    if plot.applies and not plot.applies(set(bins["series"])):
        return
    if plot.series:
        bins = bins[bins["series"] == plot.series]
    in_title = {"event_type": stored.study.typed, "series": bins["series"].nunique() > 1}
    titles = [column for column, is_wanted in in_title.items() if is_wanted]
    panels = [
        (", ".join(filter(None, rows.iloc[0][titles])), rows)
        for _, rows in bins.groupby(["event_type", "series"], sort=False)
        if rows["observed"].any() or rows["expected"].any()
    ]
    for batch in batches(panels, _MAX_PANELS):
        yield counts_plot(batch, plot.x_label or plot.caption, plot.axis)


def _draw_values(stored: StoredStudy, diagnostic: Diagnostic, plot: Plot) -> Iterator[Figure]:
    study, rows = stored.study, _rows_of(stored.results["diagnostics"], diagnostic)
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


def _rows_of(table: pd.DataFrame, diagnostic: Diagnostic) -> pd.DataFrame:
    return table[table["diagnostic"] == diagnostic.name]
