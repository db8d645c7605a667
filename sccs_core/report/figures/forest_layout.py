"""The frame of a forest plot: labels, events and estimates in columns around a log axis."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sccs_core.report.figures.style import (
    COLUMN,
    INK,
    WIDTH,
    Drawing,
    placed_axes,
    ratio_axis,
    text_height,
    text_width,
    wrapped,
    write,
)
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, status_words

RATIO_LABEL = "Relative incidence (log scale)"
# These are in inches. `BELOW` holds the axis with its label.
PADDING, BELOW, MARGIN, GAP = 0.025, 0.34, 0.03, 0.08
_ABOVE, _INDENT, _ABOVE_HEADING, _GUTTER = 0.19, 0.06, 0.035, 0.14
_MIN_PLOT, _MIN_LABEL, _TICK_ROOM = 0.85, 0.55, 0.27
# A plot with more lines than this is set in two halves, side by side.
_MAX_LINES_IN_ONE = 30
_EVENTS = "Events"


class Line(NamedTuple):
    """A line of a forest plot: an estimate if it has a row, and otherwise a heading or a note."""

    label: str
    text_style: Mapping[str, Any] = {}
    row: Row | None = None

    @property
    def is_heading(self) -> bool:
        return self.text_style.get("weight") == "bold"

    @property
    def height(self) -> float:
        return text_height(self.label) + PADDING + _ABOVE_HEADING * self.is_heading


class _Columns(NamedTuple):
    """The widths of a plot, or of each of its halves, and of the texts on both sides of it."""

    whole: float
    label: float
    events: float
    estimate: float

    @property
    def plot(self) -> float:
        return self.whole - self.label - self.events - self.estimate - 2 * (GAP + MARGIN)


Position = tuple[Axes, Row, float]
"""The axes of an estimate, its row, and its height there."""


def heading_lines(text: str) -> list[Line]:
    return [Line(text, {"weight": "bold"})] if text else []


def estimate_text(row: Row) -> str:
    """An estimate with its limits, or the words that say why there is none."""
    ratio = status_words(row["status"]) or numbers.ratio(row["ri"])
    if pd.isna(row["lower"]):
        return ratio
    return f"{ratio} ({numbers.telling_limits(row['lower'], row['upper'])})"


def forest_axes(
    lines: Sequence[Line], ratios: Iterable[float], level: float
) -> tuple[Drawing, list[Position]]:
    """Write the lines around a log axis, and give the position of each row that has numbers.

    The figure is one column wide if its texts leave room for that.
    """
    ratios, heading = list(ratios), f"RI ({numbers.interval_name(level)})"
    columns, is_halved = _columns(lines, heading)
    lines = [_fitted(line, columns) for line in lines]
    blocks = _halves(lines) if is_halved else [lines]
    depth = max(sum(line.height for line in block) for block in blocks) + 2 * PADDING
    width = WIDTH if is_halved else columns.whole
    figure = Drawing(figsize=(width, _ABOVE + depth + BELOW))
    positions: list[Position] = []
    for left, block in zip((0, width - columns.whole), blocks, strict=False):
        start = left + MARGIN + columns.label + columns.events + GAP
        axes = placed_axes(figure, start, _ABOVE, columns.plot, depth)
        ratio_axis(axes, "x", ratios, max(3, min(7, round(columns.plot / _TICK_ROOM))))
        axes.set_xlabel(RATIO_LABEL, labelpad=2)
        right = left + columns.whole - MARGIN
        titles = {start - GAP: _EVENTS if columns.events else "", right: heading}
        for edge, title in titles.items():
            write(figure, edge, _ABOVE / 2, title, ha="right", weight="bold")
        rule = np.array([left + MARGIN, right]) / width, [1 - _ABOVE / figure.get_figheight()] * 2
        axes.plot(*rule, color=INK, linewidth=0.6, transform=figure.transFigure, clip_on=False)
        for line, bottom in zip(block, accumulate(line.height for line in block), strict=True):
            y = PADDING + bottom - (text_height(line.label) + PADDING) / 2
            _write_line(figure, line, _ABOVE + y, (left + MARGIN, start - GAP, right), columns)
            if line.row and not (math.isnan(line.row["lower"]) and math.isnan(line.row["ri"])):
                positions.append((axes, line.row, y))
    return figure, positions


def _columns(lines: Sequence[Line], heading: str) -> tuple[_Columns, bool]:
    """Also say whether the plot is set in two halves."""
    rows = [line.row for line in lines if line.row]
    label = _INDENT + max((text_width(line.label) for line in lines if line.row), default=0)
    counts = [numbers.whole(row["events"]) for row in rows if pd.notna(row.get("events"))]
    events = max(map(text_width, counts)) + 1.75 * GAP if counts else 0
    estimate = max([text_width(heading, True), *(text_width(estimate_text(row)) for row in rows)])
    half = _Columns(COLUMN - _GUTTER / 2, 0, events, estimate)
    if len(lines) > _MAX_LINES_IN_ONE and half.plot - _MIN_PLOT >= min(label, _MIN_LABEL):
        return half._replace(label=min(label, half.plot - _MIN_PLOT)), True
    # The heading of the events may reach into the column of labels.
    label = max(label, text_width(_EVENTS, True) - events)
    if (narrow := _Columns(COLUMN, label, events, estimate)).plot >= _MIN_PLOT:
        return narrow, False
    return _Columns(WIDTH, min(label, 0.45 * WIDTH) + GAP, events, estimate + GAP), False


def _fitted(line: Line, columns: _Columns) -> Line:
    room = columns.label - _INDENT if line.row else columns.whole - 2 * MARGIN
    return line._replace(label=wrapped(line.label, room + 1e-6, line.is_heading))


def _halves(lines: list[Line]) -> list[list[Line]]:
    """Part the lines at a heading near the middle, or else repeat the heading of those parted."""
    middle = len(lines) // 2
    headings = [place for place, line in enumerate(lines) if line.is_heading]
    nearest = min(headings, key=lambda place: abs(place - middle), default=0)
    if abs(nearest - middle) <= len(lines) / 8:
        return [lines[:nearest], lines[nearest:]]
    above = [lines[place] for place in headings if place < middle]
    return [lines[:middle], above[-1:] + lines[middle:]]


def _write_line(
    figure: Drawing, line: Line, y: float, edges: tuple[float, float, float], columns: _Columns
) -> None:
    left, events_end, right = edges
    if not line.row:
        # A heading can run across the plot, so its background hides the line at 1.
        ground = {"facecolor": "white", "linewidth": 0, "pad": 0.6}
        write(figure, left, y, line.label, bbox=ground, **line.text_style)
        return
    write(figure, left + _INDENT, y, line.label, **line.text_style)
    write(figure, right, y, estimate_text(line.row), ha="right")
    if columns.events:
        write(figure, events_end, y, numbers.whole(line.row.get("events")), ha="right")


def draw_interval(axes: Axes, row: Row, y: float, colour: str) -> None:
    """Draw a confidence interval, with an arrow at an end that lies beyond the axis."""
    low, high = axes.get_xlim()
    axes.plot(np.clip([row["lower"], row["upper"]], low, high), [y, y], color=colour, lw=0.9)
    for beyond, edge, arrow in ((row["lower"] < low, low, "<"), (row["upper"] > high, high, ">")):
        if beyond:
            axes.plot(edge, y, arrow, color=colour, markersize=3, clip_on=False)
