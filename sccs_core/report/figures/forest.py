"""The forest plot."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from sccs_core.report.figures.style import (
    ACCENT,
    MUTED,
    RULE,
    WIDTH,
    ratio_range,
    set_ratio_ticks,
    styled,
    wrapped,
)
from sccs_core.wording import numbers
from sccs_core.wording.words import STATUS_WORDS

_LINE, _PADDING, _BELOW, _ABOVE = 0.16, 0.11, 0.52, 0.3


@styled()
def forest_plot(rows: pd.DataFrame, level: float) -> Figure:
    """Estimates, each with a `label` and under the heading in `group`, which may be empty.

    A column `beside` holds further estimates for each row, which are drawn as ticks.
    """
    lines: list[tuple[list[str], dict[Any, Any] | None]] = []
    for group, members in rows.groupby("group", sort=False):
        lines += [(wrapped(str(group), 60), None)] * bool(group)
        lines += [(wrapped(row["label"], 25), row) for row in members.to_dict("records")]
    depth = sum(len(text) * _LINE + _PADDING for text, _ in lines) or _LINE
    height = depth + _BELOW + _ABOVE
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0.33, _BELOW / height, 0.37, depth / height))
    others = [value for values in rows.get("beside", ()) for value in values]
    low, high = ratio_range([*rows[["ri", "lower", "upper"]].to_numpy(float).ravel(), *others])
    axes.set(xscale="log", xlim=(low, high), ylim=(depth, 0), yticks=[])
    axes.set_xlabel("Relative incidence (log scale)")
    axes.spines["left"].set_visible(False)
    axes.axvline(1, color=RULE, linewidth=1, zorder=0)
    set_ratio_ticks(axes.xaxis, low, high, most=6)

    across = blended_transform_factory(figure.transFigure, axes.transData)
    beside: dict[str, Any] = {"transform": across, "va": "center"}
    heading = f"RI ({numbers.interval_name(level)})"
    figure.text(0.99, -_ABOVE / 2, heading, ha="right", color=MUTED, **beside)
    top = 0.0
    for text, row in lines:
        size = len(text) * _LINE + _PADDING
        y, top = top + size / 2, top + size
        if row is None:
            figure.text(0.01, y, "\n".join(text), weight="bold", **beside)
        else:
            figure.text(0.03, y, "\n".join(text), **beside)
            figure.text(0.99, y, _in_figures(row), ha="right", **beside)
            _draw(axes, row, y, low, high)
    return figure


def _in_figures(row: dict[Any, Any]) -> str:
    if row["status"] == "ok":
        return f"{numbers.ratio(row['ri'])} ({numbers.limits(row['lower'], row['upper'])})"
    return STATUS_WORDS[row["status"]]


def _draw(axes: Axes, row: dict[Any, Any], y: float, low: float, high: float) -> None:
    if math.isnan(row["lower"]):
        return
    for value in row.get("beside", ()):
        axes.plot([value, value], [y + 0.055, y + 0.115], color=MUTED, linewidth=0.6)
    # These windows serve the method, and are no effect of the exposure.
    check = row["kind"] in ("pre_exposure", "set_apart")
    colour = MUTED if check else ACCENT
    axes.plot(
        [max(row["lower"], low), min(row["upper"], high)], [y, y], color=colour, linewidth=1.4
    )
    for beyond, edge, arrow in ((row["lower"] < low, low, "<"), (row["upper"] > high, high, ">")):
        if beyond:
            axes.plot(edge, y, arrow, color=colour, markersize=5, clip_on=False)
    axes.plot(row["ri"], y, "s", color=colour, markerfacecolor="white" if check else colour)
