"""Forest plots: of a study's estimates, and of each estimate under every analysis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sccs_core.analysis.sensitivity.verdicts import AGREES, CHANGES, FAILED
from sccs_core.report.figures.forest_layout import (
    BELOW,
    GAP,
    MARGIN,
    PADDING,
    RATIO_LABEL,
    Line,
    draw_interval,
    forest_axes,
    heading_lines,
)
from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    LINE,
    MUTED,
    SERIES,
    WIDTH,
    Drawing,
    Titled,
    panel_data,
    placed_axes,
    ratio_axis,
    ratios_of,
    styled,
    text_height,
    text_width,
    wrapped,
    write,
)
from sccs_core.report.labels import Labels
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import ADJUSTER
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised
from sccs_core.wording.words import Row, with_commas

# An interval can be far wider than the estimates' spread, and must not squeeze them together.
_MAX_REACH = 4
_FOREST_COLUMNS = ["group", "label", "kind", "events", "ri", "lower", "upper", "status"]
# These rows serve the method, and are no effect of an exposure of interest.
_NO_EFFECTS = ("pre_exposure", "set_apart", ADJUSTER)

_OTHER = "other"
_MARKS: dict[str, dict[str, Any]] = {
    PRIMARY: {"marker": "D", "color": INK, "label": "Primary analysis"},
    AGREES: {"marker": "s", "color": ACCENT, "markersize": 3.5, "label": "No clear change"},
    CHANGES: {
        "marker": "o",
        "color": SERIES[1][0],
        "mfc": "white",
        "label": "Clear change",
    },
    _OTHER: {"marker": "x", "color": MUTED, "markersize": 3.5, "label": "No verdict"},
}
_BAND = "#dfe5ec"
_GAP_STYLE: dict[str, Any] = {
    "ha": "center",
    "color": MUTED,
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.4},
}
_MAX_PANELS_WITH_NUMBERS = 2
# In inches: the key above the panels, the space between them, and the room for one of their ticks.
_KEY, _BETWEEN, _TICK_ROOM = 0.22, 0.16, 0.24


@styled()
def forest_plot(rows: pd.DataFrame, level: float) -> Drawing:
    """Plot estimates, each with its `label` and under the heading in `group`, which may be empty.

    The optional column `events` is printed, and `beside` holds further estimates for each row,
    which are drawn as ticks.
    """
    lines = []
    # Lines without a heading come first, lest they seem to belong to the heading above them.
    for group, members in sorted(rows.groupby("group", sort=False), key=lambda pair: pair[0] != ""):
        lines += heading_lines(str(group))
        lines += [Line(row["label"], row=row) for row in members.to_dict("records")]
    ticks = [value for values in rows.get("beside", ()) for value in values]
    figure, positions = forest_axes(lines, [*ratios_of(rows, _MAX_REACH), *ticks], level)
    for axes, row, y in positions:
        for value in row.get("beside", ()):
            axes.plot([value, value], [y - 0.04, y + 0.04], color=INK, linewidth=0.8)
        is_effect = row["kind"] not in _NO_EFFECTS
        marker, colour, face = ("s", ACCENT, ACCENT) if is_effect else ("o", MUTED, "white")
        draw_interval(axes, row, y, colour)
        axes.plot(row["ri"], y, marker, color=colour, markerfacecolor=face, markersize=3.6)
    figure.data = rows.filter(_FOREST_COLUMNS)
    if ticks:
        # Each tick has a row of its own, so that it stays a number.
        beside = rows[["group", "label", "beside"]].explode("beside").dropna()
        beside = beside.assign(kind="tick", ri=beside.pop("beside").astype(float))
        figure.data = pd.concat([figure.data, beside], ignore_index=True)
    return figure


def estimates_forest(rows: pd.DataFrame, study: Study) -> Drawing:
    """Plot rows of the table `estimates`, with a heading for all that their windows share."""
    labels, records = Labels({PRIMARY: study}), rows.to_dict("records")
    groups = [labels.effect(row | {"window": ""}) for row in records]
    windows = [labels("window", row["window"], row["exposure"]) for row in records]
    # The heading names the exposure, or there is only one.
    windows = [
        window.removesuffix(" exposure") if " before " in window else window for window in windows
    ]
    if len(set(groups)) == len(groups):
        groups, windows = [""] * len(groups), list(map(with_commas, groups, windows))
    rows = rows.assign(group=list(map(capitalised, groups)), label=list(map(capitalised, windows)))
    return forest_plot(rows, study.inference.level)


@styled()
def sensitivity_forest(panels: Sequence[Titled], change: float) -> Drawing:
    """Plot panels of rows with `analysis`, `verdict`, `ri` and limits. The primary comes first.

    The shaded band spans the relative `change` on each side of the primary estimate.
    """
    names = list(dict.fromkeys(name for _, rows in panels for name in rows["analysis"]))
    has_numbers = len(panels) <= _MAX_PANELS_WITH_NUMBERS
    # The labels get the room that panels of a readable width leave.
    label_room = min(0.45 * WIDTH, WIDTH - len(panels) * (2.15 if has_numbers else 0.82)) - _BETWEEN
    labels = [wrapped(capitalised(name), max(label_room, 0.2 * WIDTH)) for name in names]
    left = MARGIN + max(map(text_width, labels)) + _BETWEEN
    room = (WIDTH - left) / len(panels)
    titles = [wrapped(capitalised(title), room - GAP, bold=True) for title, _ in panels]
    top = _KEY + max(map(text_height, titles)) + 2 * PADDING
    # Several estimates of one analysis are spread out within its line.
    parts = [max((rows["analysis"] == name).sum() for _, rows in panels) for name in names]
    heights = [
        max(text_height(label), count * LINE * (1 if has_numbers else 0.55)) + PADDING
        for label, count in zip(labels, parts, strict=True)
    ]
    edges = np.cumsum([0, *heights])
    figure = Drawing(figsize=(WIDTH, top + edges[-1] + BELOW))
    figure.data = panel_data(panels, "analysis", "part", "ri", "lower", "upper", "verdict")
    for label, middle in zip(labels, (edges[:-1] + edges[1:]) / 2, strict=True):
        write(figure, MARGIN, top + middle, label)
    for place, (title, (_, rows)) in enumerate(zip(titles, panels, strict=True)):
        start, records = left + place * room, rows.to_dict("records")
        numbers_width = (
            max(text_width(_estimate(row)) for row in records) + GAP if has_numbers else 0
        )
        width = room - _BETWEEN - numbers_width
        axes = placed_axes(figure, start, top, width, edges[-1])
        write(figure, start, top - PADDING, title, weight="bold", va="bottom")
        _draw_scale(axes, rows, change, max(3, min(7, int(width / _TICK_ROOM))))
        for name, upper, lower in zip(names, edges, edges[1:], strict=False):
            estimates = [row for row in records if row["analysis"] == name]
            middles = np.linspace(upper, lower, 2 * len(estimates) + 1)[1::2]
            for row, y in zip(estimates, middles, strict=True):
                _draw_analysis(axes, row, y)
                if has_numbers:
                    write(figure, start + room - _BETWEEN, top + y, _estimate(row), ha="right")
            if not has_numbers and estimates and all(math.isnan(row["ri"]) for row in estimates):
                middle = top + (upper + lower) / 2
                write(figure, start + width / 2, middle, _estimate(estimates[0]), **_GAP_STYLE)
    write(figure, (left + WIDTH) / 2, top + edges[-1] + BELOW - 0.09, RATIO_LABEL, ha="center")
    drawn = {_mark(row) for row in figure.data.dropna(subset="ri").to_dict("records")}
    key = [Line2D([], [], linewidth=0.9, **mark) for name, mark in _MARKS.items() if name in drawn]
    figure.legend(handles=key, loc="upper right", ncols=len(_MARKS), borderpad=0)
    return figure


def _estimate(row: Row) -> str:
    if math.isnan(row["ri"]):
        return "no estimate" if row["verdict"] in (FAILED, PRIMARY) else "not compared"
    return numbers.with_limits(numbers.ratio(row["ri"]), row["lower"], row["upper"])


def _mark(row: Row) -> str:
    return row["verdict"] if row["verdict"] in _MARKS else _OTHER


def _draw_scale(axes: Axes, rows: pd.DataFrame, change: float, max_ticks: int) -> None:
    ratio_axis(axes, "x", ratios_of(rows, _MAX_REACH), max_ticks)
    if not math.isnan(primary := rows["ri"].iloc[0]):
        axes.axvspan(primary / (1 + change), primary * (1 + change), color=_BAND, lw=0, zorder=0)
        axes.axvline(primary, color=MUTED, linewidth=0.5, linestyle=DASHED, zorder=1)


def _draw_analysis(axes: Axes, row: Row, y: float) -> None:
    if not math.isnan(row["ri"]):
        mark = _MARKS[_mark(row)]
        draw_interval(axes, row, y, mark["color"])
        axes.plot(row["ri"], y, **mark)
