"""The forest plot of a study's estimates, and the parts that all forest plots share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from sccs_core.report.figures.style import ACCENT, MUTED, RULE, WIDTH, ratio_axis, ratios_of, styled
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS, Row

RATIO_LABEL = "Relative incidence (log scale)"
# These are in inches, which are also the unit of the vertical axis, counted from the top.
_TEXT_HEIGHT, _PADDING, _BELOW, _ABOVE = 0.16, 0.11, 0.52, 0.3


class Line(NamedTuple):
    """A line of a forest plot: an estimate if it has a row, and otherwise a heading or a note."""

    label: str
    text_style: Mapping[str, Any] = {}
    row: Row | None = None
    estimate: str = ""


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
    axes.set(xlabel=RATIO_LABEL, ylim=(depth, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=RULE, linewidth=1, zorder=0)

    across = blended_transform_factory(figure.transFigure, axes.transData)
    on_line: dict[str, Any] = {"transform": across, "va": "center"}
    heading = f"RI ({numbers.interval_name(level)})"
    figure.text(0.99, -_ABOVE / 2, heading, ha="right", color=MUTED, **on_line)
    positions = []
    for line, y in zip(lines, np.cumsum(heights) - np.divide(heights, 2), strict=True):
        figure.text(0.03 if line.row else 0.01, y, line.label, **line.text_style, **on_line)
        if line.row:
            figure.text(0.99, y, line.estimate, ha="right", **on_line)
            if not math.isnan(line.row["lower"]):
                positions.append((line.row, y))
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
        for row in members.to_dict("records"):
            estimate = STATUS_WORDS[row["status"]] or numbers.ratio_with_limits(row)
            lines.append(Line(fill(row["label"], 25), row=row, estimate=estimate))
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
