"""Forest plots: of a study's estimates, and of each estimate under every analysis."""

import math
from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, FAILED
from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    MUTED,
    PALE,
    RULE,
    SERIES,
    WIDTH,
    Titled,
    new_figure,
    ratio_axis,
    ratios_of,
    styled,
)
from sccs_core.study.plan import PRIMARY
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, status_words

_RATIO_LABEL = "Relative incidence (log scale)"
# These are in inches, which are also the unit of the vertical axis, counted from the top.
_TEXT_HEIGHT, _PADDING, _BELOW, _ABOVE = 0.16, 0.11, 0.52, 0.3
# An interval can be far wider than the estimates' spread, and must not squeeze them together.
_MAX_REACH = 4
_MARKS = {
    PRIMARY: {"marker": "D", "color": INK, "markersize": 5},
    AGREES: {"marker": "s", "color": ACCENT, "markersize": 4},
    CHANGES: {"marker": "o", "color": SERIES[1][0], "markersize": 5, "markerfacecolor": "white"},
}
_OTHER_MARK = {"marker": "x", "color": MUTED, "markersize": 4}


class Line(NamedTuple):
    """A line of a forest plot: an estimate if it has a row, and otherwise a heading or a note."""

    label: str
    text_style: Mapping[str, Any] = {}
    row: Row | None = None


def heading_lines(text: str) -> list[Line]:
    return [Line(fill(text, 60), {"weight": "bold"})] if text else []


def forest_axes(
    lines: Sequence[Line], ratios: Iterable[float], level: float
) -> tuple[Figure, Axes, list[tuple[Row, float]]]:
    """Write the lines around a log axis. Also give each row that has limits, with its height."""
    heights = [(line.label.count("\n") + 1) * _TEXT_HEIGHT + _PADDING for line in lines]
    depth = sum(heights) or _TEXT_HEIGHT
    total = depth + _BELOW + _ABOVE
    figure = Figure(figsize=(WIDTH, total))
    axes = figure.add_axes((0.33, _BELOW / total, 0.37, depth / total))
    ratio_axis(axes, "x", ratios)
    axes.set(xlabel=_RATIO_LABEL, ylim=(depth, 0), yticks=[])
    axes.spines["left"].set_visible(False)

    across = blended_transform_factory(figure.transFigure, axes.transData)
    on_line: dict[str, Any] = {"transform": across, "va": "center"}
    heading = f"RI ({numbers.interval_name(level)})"
    figure.text(0.99, -_ABOVE / 2, heading, ha="right", color=MUTED, **on_line)
    positions = []
    middles = np.cumsum(heights) - np.divide(heights, 2)
    for (label, style, row), y in zip(lines, middles, strict=True):
        figure.text(0.03 if row else 0.01, y, label, **style, **on_line)
        if row:
            ratio = status_words(row["status"]) or numbers.ratio(row["ri"])
            estimate = numbers.with_limits(ratio, row["lower"], row["upper"])
            figure.text(0.99, y, estimate, ha="right", **on_line)
            if not math.isnan(row["lower"]):
                positions.append((row, y))
    return figure, axes, positions


def draw_interval(
    axes: Axes, row: Row, y: float, colour: str, width: float = 1.4, arrow_size: float = 5
) -> None:
    """Draw a confidence interval, with an arrow at an end that lies beyond the axis."""
    low, high = axes.get_xlim()
    axes.plot(np.clip([row["lower"], row["upper"]], low, high), [y, y], color=colour, lw=width)
    for beyond, edge, arrow in ((row["lower"] < low, low, "<"), (row["upper"] > high, high, ">")):
        if beyond:
            axes.plot(edge, y, arrow, color=colour, markersize=arrow_size, clip_on=False)


@styled()
def forest_plot(rows: pd.DataFrame, level: float) -> Figure:
    """Plot estimates, each with its `label` and under the heading in `group`, which may be empty.

    An optional column `beside` holds further estimates for each row, which are drawn as ticks.
    """
    lines = []
    for group, members in rows.groupby("group", sort=False):
        lines += heading_lines(str(group))
        lines += [Line(fill(row["label"], 25), row=row) for row in members.to_dict("records")]
    ticks = [value for values in rows.get("beside", ()) for value in values]
    figure, axes, positions = forest_axes(lines, [*ratios_of(rows), *ticks], level)
    for estimated, y in positions:
        for value in estimated.get("beside", ()):
            axes.plot([value, value], [y + 0.055, y + 0.115], color=MUTED, linewidth=0.6)
        # These windows serve the method, and are no effect of the exposure.
        is_check = estimated["kind"] in ("pre_exposure", "set_apart")
        colour, face = (MUTED, "white") if is_check else (ACCENT, ACCENT)
        draw_interval(axes, estimated, y, colour)
        axes.plot(estimated["ri"], y, "s", color=colour, markerfacecolor=face)
    return figure


@styled()
def sensitivity_forest(panels: Sequence[Titled], change: float) -> Figure:
    """Plot panels of rows with `analysis`, `verdict`, `ri` and limits. The primary comes first.

    The shaded band spans the relative `change` on each side of the primary estimate.
    """
    names = list(dict.fromkeys(name for _, rows in panels for name in rows["analysis"]))
    titles = [fill(title, 60 // len(panels)) for title, _ in panels]
    title_lines = 1 + max(title.count("\n") for title in titles)
    figure = new_figure(0.65 + 0.14 * title_lines + 0.21 * len(names))
    grid = figure.subplots(ncols=len(panels), sharey=True, squeeze=False)[0]
    for axes, title, (_, rows) in zip(grid, titles, panels, strict=True):
        axes.set_title(title, fontsize=8, loc="center")
        _sensitivity_panel(axes, rows, names, change, max_ticks=max(7 - len(panels), 4))
    labels = [fill(name, 31) for name in names]
    grid[0].set_yticks(range(len(names)), labels, color=INK, fontsize=8, linespacing=0.85)
    grid[0].set_ylim(len(names) - 0.4, -0.6)
    figure.supxlabel(_RATIO_LABEL)
    return figure


def _sensitivity_panel(
    axes: Axes, rows: pd.DataFrame, names: list[str], change: float, max_ticks: int
) -> None:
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
            _draw_analysis(axes, row, names.index(str(name)) + shift)


def _draw_analysis(axes: Axes, row: Row, y: float) -> None:
    if math.isnan(row["ri"]):
        words = "no estimate" if row["verdict"] in (FAILED, PRIMARY) else "not compared"
        across = axes.get_yaxis_transform()
        axes.text(0.98, y, words, transform=across, ha="right", va="center", size=6.5, color=MUTED)
        return
    mark: dict[str, Any] = _MARKS.get(row["verdict"], _OTHER_MARK)
    draw_interval(axes, row, y, mark["color"], width=1, arrow_size=3)
    axes.plot(row["ri"], y, **mark)
