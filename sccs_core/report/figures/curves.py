"""Curves with their bands, in panels on one scale, each over the steps that it replaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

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
    ratio_range,
    set_ratio_ticks,
    set_time_axis,
    styled,
)

# A band can run to infinity where data are thin, and must not flatten the curves.
_BAND_BEYOND_CURVES, _LOWEST_SHOWN = 3, 0.05


@dataclass(frozen=True)
class Panel:
    title: str
    curve: pd.DataFrame
    """With `day`, `date`, `ri`, `lower` and `upper`. It may be empty."""
    steps: pd.DataFrame
    """With `first`, `last`, `ri`, `lower` and `upper`."""


@styled()
def curve_plot(panels: Sequence[Panel], factor: str, columns: int) -> Figure:
    figure, grid = panel_grid([panel.title for panel in panels], columns, share=True)
    rows = pd.concat([panel.curve for panel in panels])
    low, high = _range(pd.concat([rows, *(panel.steps for panel in panels)]))
    dated = factor == "calendar" and bool(rows["date"].any())
    labels = {
        "season": "Time of year",
        "calendar": "Date" if dated else "Calendar day",
        "exposure": "Days since the start of exposure",
    }
    kind, label = "dates" if dated else factor, labels.get(factor, "")
    for axes, panel in zip(grid, panels, strict=True):
        axes.set(yscale="log", ylim=(low, high))
        axes.axhline(1, color=RULE, linewidth=1, zorder=0)
        set_ratio_ticks(axes.yaxis, low, high, most=6)
        unit, label = set_time_axis(axes, kind, rows["day"].max(), label)
        _draw(axes, panel, unit, low / 2, high * 2)
        if factor == "season":
            firsts = [date(2001, month, 1).timetuple().tm_yday - 1 for month in (1, 4, 7, 10)]
            axes.set_xticks(firsts, [month[:3] for month in MONTHS[::3]])
    figure.supxlabel(label, fontsize=9)
    figure.supylabel("Relative incidence", fontsize=9)
    return figure


def _range(rows: pd.DataFrame) -> tuple[float, float]:
    values = rows["ri"].astype(float).clip(lower=_LOWEST_SHOWN)
    limits = rows[["lower", "upper"]].to_numpy(dtype=float).ravel()
    reach = values.min() / _BAND_BEYOND_CURVES, values.max() * _BAND_BEYOND_CURVES
    return ratio_range([*values, *np.clip(limits, *reach)])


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
