"""The forest plot of all analyses, with a panel for each primary estimate."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, FAILED
from sccs_core.report.figures.forest import RATIO_LABEL, draw_interval
from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    MUTED,
    PALE,
    RULE,
    SERIES,
    new_figure,
    ratio_axis,
    ratios_of,
    styled,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.wording.words import Row

# An interval can be far wider than the estimates' spread, and must not squeeze them together.
_MAX_REACH = 4
_MARKS = {
    PRIMARY: {"marker": "D", "color": INK, "markersize": 5},
    AGREES: {"marker": "s", "color": ACCENT, "markersize": 4},
    CHANGES: {"marker": "o", "color": SERIES[1][0], "markersize": 5, "markerfacecolor": "white"},
}
_OTHER_MARK = {"marker": "x", "color": MUTED, "markersize": 4}


@styled()
def sensitivity_forest(panels: Sequence[tuple[str, pd.DataFrame]], change: float) -> Figure:
    """Plot panels of rows with `analysis`, `verdict`, `ri` and limits. The primary comes first.

    The shaded band spans the relative `change` on each side of the primary estimate.
    """
    names = list(dict.fromkeys(name for _, rows in panels for name in rows["analysis"]))
    titles = [fill(title, 60 // len(panels)) for title, _ in panels]
    title_lines = 1 + max(title.count("\n") for title in titles)
    figure = new_figure(0.65 + 0.14 * title_lines + 0.21 * len(names))
    grid = figure.subplots(ncols=len(panels), sharey=True, squeeze=False)[0]
    for axes, title, (_, rows) in zip(grid, titles, panels, strict=True):
        axes.set_title(title, fontsize=8, weight="bold")
        _panel(axes, rows, names, change, max_ticks=max(7 - len(panels), 4))
    labels = [fill(name, 31) for name in names]
    grid[0].set_yticks(range(len(names)), labels, color=INK, fontsize=8, linespacing=0.85)
    grid[0].set_ylim(len(names) - 0.4, -0.6)
    figure.supxlabel(RATIO_LABEL)
    return figure


def _panel(axes: Axes, rows: pd.DataFrame, names: list[str], change: float, max_ticks: int) -> None:
    ratio_axis(axes, "x", ratios_of(rows, _MAX_REACH), max_ticks)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=8)
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=MUTED, linewidth=0.8, zorder=1)
    if not math.isnan(primary := rows["ri"].iloc[0]):
        axes.axvspan(primary / (1 + change), primary * (1 + change), color=PALE, zorder=0)
        axes.axvline(primary, color=RULE, linewidth=1, linestyle=DASHED, zorder=1)
    for name, estimates in rows.groupby("analysis", sort=False):
        # Several estimates of one analysis are spread out within its line.
        count = len(estimates)
        shifts = np.linspace(-0.45, 0.45, count + 2)[1:-1] * (1.3 if count == 2 else 1)
        for shift, row in zip(shifts, estimates.to_dict("records"), strict=True):
            _draw(axes, row, names.index(str(name)) + shift)


def _draw(axes: Axes, row: Row, y: float) -> None:
    if math.isnan(row["ri"]):
        words = "no estimate" if row["verdict"] in (FAILED, PRIMARY) else "not compared"
        across = axes.get_yaxis_transform()
        axes.text(0.98, y, words, transform=across, ha="right", va="center", size=6.5, color=MUTED)
        return
    mark: dict[str, Any] = _MARKS.get(row["verdict"], _OTHER_MARK)
    draw_interval(axes, row, y, mark["color"], width=1, arrow_size=3)
    axes.plot(row["ri"], y, **mark)
