"""The forest plot of a pooled study: squares for sites, and diamonds for pooled estimates."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sccs_core.analysis.pooling.table import FIXED, SITE
from sccs_core.report import pooled_words
from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MUTED,
    RULE,
    WIDTH,
    ratio_range,
    set_ratio_ticks,
    styled,
    wrapped,
)
from sccs_core.report.pooled_words import Row
from sccs_core.wording import numbers

# In inches. The plot's vertical unit is the inch too, counted from the top.
_TEXT_LINE, _GAP, _FOOT, _HEAD = 0.16, 0.09, 0.55, 0.3
_LEFT, _SPAN = 0.28, 0.39


@styled()
def pooled_forest(table: pd.DataFrame) -> Figure:
    """From the table of `pool_sites`."""
    figure = Figure()
    axes = figure.add_subplot(xscale="log", yticks=[])
    low, high = ratio_range(table[["ri", "lower", "upper"]].to_numpy(float).ravel())
    across, depth = axes.get_yaxis_transform(), 0.0

    def write(
        text: str, y: float, right: bool = False, colour: str = INK, bold: bool = False
    ) -> None:
        x, align = (0.99, "right") if right else (0.01, "left")
        look = {
            "ha": align,
            "va": "center",
            "color": colour,
            "weight": "bold" if bold else "normal",
        }
        axes.text((x - _LEFT) / _SPAN, y, text, fontdict=look, transform=across)

    def new_line(text: str, width: int, colour: str = INK, bold: bool = False) -> float:
        nonlocal depth
        # A control character in a name would make the SVG unreadable.
        lines = wrapped("".join(one if one.isprintable() else " " for one in text), width)
        size = len(lines) * _TEXT_LINE + _GAP
        depth += size
        write("\n".join(lines), depth - size / 2, colour=colour, bold=bold)
        return depth - size / 2

    for heading, rows in pooled_words.by_effect(table):
        if heading:
            new_line(heading, 60, bold=True)
        top = depth
        for row in rows:
            y = new_line(pooled_words.row_name(row), 22, INK if row["estimate"] == SITE else ACCENT)
            write(_beside(row), y, right=True)
            _mark(axes, row, y, low, high)
        axes.plot([1, 1], [top, depth], color=RULE, linewidth=1, zorder=0)
        for line in pooled_words.heterogeneity_lines(rows[-1]):
            new_line(line, 90, MUTED)
        depth += _GAP
    write(f"RI ({numbers.interval_name(table['level'].iloc[0])})", -_HEAD / 2, True, MUTED)

    height = _HEAD + depth + _FOOT
    figure.set_size_inches(WIDTH, height)
    axes.set_position((_LEFT, _FOOT / height, _SPAN, depth / height))
    axes.set(xlim=(low, high), ylim=(depth, 0), xlabel="Relative incidence (log scale)")
    axes.spines["left"].set_visible(False)
    set_ratio_ticks(axes.xaxis, low, high, most=6)
    return figure


def _beside(row: Row) -> str:
    words = pooled_words.status_words(row["status"])
    if math.isnan(row["lower"]):
        return words
    return f"{words or numbers.ratio(row['ri'])} ({numbers.limits(row['lower'], row['upper'])})"


def _mark(axes: Axes, row: Row, y: float, low: float, high: float) -> None:
    if math.isnan(row["lower"]):
        return
    left, middle, right = np.clip([row["lower"], row["ri"], row["upper"]], low, high)
    colour = INK if row["estimate"] == SITE else ACCENT
    if row["estimate"] == SITE or math.isnan(middle):
        axes.plot([left, right], [y, y], color=colour, linewidth=1.2)
        axes.plot(row["ri"], y, "s", color=colour, markersize=4.5)
    else:
        face = colour if row["estimate"] == FIXED else "white"
        heights = y + np.array([0, -0.07, 0, 0.07])
        axes.fill([left, middle, right, middle], heights, facecolor=face, edgecolor=colour)
    if row["lower"] < low:
        axes.plot(low, y, "<", color=colour, markersize=5, clip_on=False)
    if row["upper"] > high:
        axes.plot(high, y, ">", color=colour, markersize=5, clip_on=False)
