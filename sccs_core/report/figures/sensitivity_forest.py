"""The forest plot of all analyses, with a panel for each primary estimate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, FAILED
from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MUTED,
    PALE,
    RULE,
    SERIES,
    WIDTH,
    ratio_range,
    set_ratio_ticks,
    styled,
    wrapped,
)
from sccs_core.study.plan import PRIMARY

# An interval can be far wider than the estimates' spread, and must not squeeze them together.
_BEYOND_ESTIMATES = 4
_MARKS = {
    PRIMARY: {"marker": "D", "color": INK, "markersize": 5},
    AGREES: {"marker": "s", "color": ACCENT, "markersize": 4},
    CHANGES: {"marker": "o", "color": SERIES[1][0], "markersize": 5, "markerfacecolor": "white"},
}
_OTHER = {"marker": "x", "color": MUTED, "markersize": 4}


@styled()
def sensitivity_forest(panels: Sequence[tuple[str, pd.DataFrame]], change: float) -> Figure:
    """A panel's rows have `analysis`, `verdict`, `ri`, `lower` and `upper`, the primary first."""
    names = list(dict.fromkeys(name for _, rows in panels for name in rows["analysis"]))
    titles = [wrapped(title, 60 // len(panels)) for title, _ in panels]
    height = 0.65 + 0.14 * max(map(len, titles)) + 0.21 * len(names)
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    grid = figure.subplots(ncols=len(panels), sharey=True, squeeze=False)[0]
    for axes, title, (_, rows) in zip(grid, titles, panels, strict=True):
        axes.set_title("\n".join(title), fontsize=8, weight="bold")
        _panel(axes, rows, names, change, most_ticks=7 - len(panels))
    labels = ["\n".join(wrapped(name, 31)) for name in names]
    grid[0].set_yticks(range(len(names)), labels, color=INK, fontsize=8, linespacing=0.85)
    grid[0].set_ylim(len(names) - 0.4, -0.6)
    figure.supxlabel("Relative incidence (log scale)", fontsize=9)
    return figure


def _panel(
    axes: Axes, rows: pd.DataFrame, names: list[str], change: float, most_ticks: int
) -> None:
    values, limits = rows["ri"].dropna(), rows[["lower", "upper"]].to_numpy(float).ravel()
    reach = (
        (values.min() / _BEYOND_ESTIMATES, values.max() * _BEYOND_ESTIMATES)
        if len(values)
        else (0, math.inf)
    )
    low, high = ratio_range([*values, *np.clip(limits, *reach)])
    axes.set(xscale="log", xlim=(low, high))
    set_ratio_ticks(axes.xaxis, low, high, most=max(most_ticks, 4))
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=8)
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=MUTED, linewidth=0.8, zorder=1)
    if not math.isnan(primary := rows["ri"].iloc[0]):
        axes.axvspan(primary / (1 + change), primary * (1 + change), color=PALE, zorder=0)
        axes.axvline(primary, color=RULE, linewidth=1, linestyle=(0, (3, 2)), zorder=1)
    for name, own in rows.groupby("analysis", sort=False):
        shifts = np.linspace(-0.45, 0.45, len(own) + 2)[1:-1] * (1.3 if len(own) == 2 else 1)
        for shift, row in zip(shifts, own.to_dict("records"), strict=True):
            _draw(axes, row, names.index(str(name)) + shift, low, high)


def _draw(axes: Axes, row: dict[Any, Any], y: float, low: float, high: float) -> None:
    if math.isnan(row["ri"]):
        words = "no estimate" if row["verdict"] in (FAILED, PRIMARY) else "not compared"
        across = axes.get_yaxis_transform()
        axes.text(0.98, y, words, transform=across, ha="right", va="center", size=6.5, color=MUTED)
        return
    mark: dict[str, Any] = _MARKS.get(row["verdict"], _OTHER)
    ends = np.clip([row["lower"], row["upper"]], low, high)
    axes.plot(ends, [y, y], color=mark["color"], linewidth=1)
    for beyond, edge, arrow in ((row["lower"] < low, low, "<"), (row["upper"] > high, high, ">")):
        if beyond:
            axes.plot(edge, y, arrow, color=mark["color"], markersize=3, clip_on=False)
    axes.plot(row["ri"], y, **mark)
