"""Curves with their bands, in panels on one scale, each over the steps that it replaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    MUTED,
    RULE,
    panel_grid,
    ratio_axis,
    ratios_of,
    set_time_axis,
    styled,
)

# A band can run to infinity where data are thin, and must not flatten the curves.
_MAX_REACH, _MIN_RATIO = 3, 0.05
# The days of the year, from 0, on which January, April, July and October start.
_QUARTER_STARTS = (0, 90, 181, 273)


@dataclass(frozen=True)
class Panel:
    title: str
    curve: pd.DataFrame
    """Its columns are `day`, `date`, `ri`, `lower` and `upper`. It may have no rows."""
    steps: pd.DataFrame
    """Its columns are `first`, `last`, `ri`, `lower` and `upper`."""


@styled()
def curve_plot(panels: Sequence[Panel], factor: str, columns: int) -> Figure:
    figure, grid = panel_grid([panel.title for panel in panels], columns, share=True)
    rows = pd.concat([panel.curve for panel in panels])
    drawn = pd.concat([rows, *(panel.steps for panel in panels)])
    ratios = ratios_of(drawn.assign(ri=drawn["ri"].astype(float).clip(_MIN_RATIO)), _MAX_REACH)
    dated = factor == "calendar" and bool(rows["date"].any())
    labels = {
        "season": "Time of year",
        "calendar": "Date" if dated else "Calendar day",
        "exposure": "Days since the start of exposure",
    }
    kind, label = "dates" if dated else factor, labels.get(factor, "")
    for axes, panel in zip(grid, panels, strict=True):
        low, high = ratio_axis(axes, "y", ratios)
        axes.axhline(1, color=RULE, linewidth=1, zorder=0)
        unit, label = set_time_axis(axes, kind, rows["day"].max(), label)
        _draw(axes, panel, unit, low / 2, high * 2)
        if factor == "season":
            axes.set_xticks(_QUARTER_STARTS, [month[:3] for month in MONTHS[::3]])
    figure.supxlabel(label)
    figure.supylabel("Relative incidence")
    return figure


def _draw(axes: Axes, panel: Panel, unit: float, floor: float, ceiling: float) -> None:
    for step in panel.steps.to_dict("records"):
        span = np.array([step["first"] - 0.5, step["last"] + 0.5]) / unit
        axes.plot(span, [step["ri"]] * 2, color=MUTED, linewidth=1.2, linestyle=(0, (3, 1.5)))
        if not math.isnan(step["lower"]):
            axes.vlines(span.mean(), step["lower"], step["upper"], color=MUTED, linewidth=0.8)
    curve = panel.curve
    if not curve["ri"].notna().any():
        axes.text(0.5, 0.9, "no curve", transform=axes.transAxes, ha="center", color=MUTED)
        return
    x = curve["day"].to_numpy(dtype=float) / unit
    ri, lower, upper = (curve[name].clip(floor, ceiling) for name in ("ri", "lower", "upper"))
    axes.fill_between(x, lower, upper, color=ACCENT, alpha=0.18, linewidth=0)
    axes.plot(x, ri, color=ACCENT, linewidth=1.6)
