"""The figures of the diagnostics: counts against expectation, and values against a threshold."""

import math
from collections.abc import Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sccs_core.diagnostics.contract import Axis
from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MUTED,
    RULE,
    WIDTH,
    panel_grid,
    set_time_axis,
    styled,
)

_BAR, _UNEVEN = "#aebccb", 1.15


@styled()
def counts_plot(panels: Sequence[tuple[str, pd.DataFrame]], label: str, axis: Axis) -> Figure:
    """Each panel has bins from `first` to `last`, with `observed` and `expected` counts."""
    figure, grid = panel_grid([title for title, _ in panels], columns=2, share=False)
    rows = math.ceil(len(panels) / 2)
    figure.set_figheight(0.7 + 1.35 * rows)
    last = max(int(bins["last"].max()) for _, bins in panels)
    for axes, (_, bins) in zip(grid, panels, strict=True):
        edges = np.append(bins["first"].to_numpy(float), float(bins["last"].iloc[-1]) + 1) - 0.5
        unit, label = set_time_axis(axes, axis, last, label)
        # Bins that were merged to hide a small count keep their area. Months count as equal.
        merged = np.diff(edges) / np.diff(edges).min()
        merged = merged if merged.max() > _UNEVEN else 1
        observed, expected = (
            bins[column].to_numpy(float) / merged for column in ("observed", "expected")
        )
        axes.stairs(observed, edges / unit, fill=True, color=_BAR, label="Observed")
        axes.stairs(expected, edges / unit, baseline=None, color=INK, lw=1.1, label="Expected")
        axes.set_ylim(0, max(axes.get_ylim()[1], 1.05))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        if axis == "months":
            axes.set_xticks(range(1, 13), [month[0] for month in MONTHS])
        elif axis == "days" and edges[0] < -1 < edges[-1]:
            axes.axvline(-0.5, color=MUTED, linewidth=0.8, linestyle=(0, (3, 2)))
    figure.supxlabel(label, fontsize=9)
    figure.supylabel("Count", fontsize=9)
    handles, names = grid[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper right", ncols=2, frameon=False, borderpad=0)
    return figure


@styled()
def threshold_plot(
    rows: Sequence[tuple[str, Sequence[float]]], thresholds: Sequence[float], label: str, scale: str
) -> Figure:
    """A line of points for each label. A point beyond the axis is an arrow at its edge.

    A `scale` of `share` has an axis of percentages, and any other a logarithmic one.
    """
    labels = [fill(text, 36) for text, _ in rows]
    depth = sum(0.1 + 0.15 * (text.count("\n") + 1) for text in labels)
    figure = Figure(figsize=(WIDTH, 0.65 + depth), layout="constrained")
    axes = figure.subplots()
    points = np.array([*thresholds, *(value for _, values in rows for value in values)])
    if scale != "share":
        points = points[(points > 0) & np.isfinite(points)]
        low, high = min([1, *points]) / 1.3, max([1, *points]) * 1.3
        axes.set_xscale("log")
        ticks = [digit * 10.0**power for power in range(-3, 7) for digit in (1, 3)]
        ticks = [tick for tick in ticks if low <= tick <= high]
        axes.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    else:
        points = points[np.isfinite(points)]
        low, high = 1.15 * min([0, *points]), 1.15 * max([0.01, *points])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    for place, (_, values) in enumerate(rows):
        axes.axhline(place, color=RULE, linewidth=0.5, zorder=0)
        for value in values:
            marker = "<" if value < low else ">" if value > high else "o"
            axes.plot(np.clip(value, low, high), place, marker, color=ACCENT, ms=5, clip_on=False)
    for threshold in thresholds:
        axes.axvline(threshold, color=INK, linewidth=1, linestyle=(0, (3, 2)))
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    axes.set_yticks(range(len(rows)), labels, color=INK)
    return figure
