"""Figures of a fitted model: its effects over time, its smoothing, and its fit."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MUTED,
    SERIES,
    Titled,
    new_figure,
    panel_grid,
    ratio_axis,
    ratios_of,
    set_time_axis,
    styled,
)
from sccs_core.study.units import TimeUnit

# A band can run to infinity where data are thin, and must not flatten the curves.
_MAX_REACH, _MIN_RATIO = 3, 0.05
# The days of the year, from 0, on which January, April, July and October start.
_QUARTER_STARTS = (0, 90, 181, 273)
_MAX_LABELS = 14
# Scores further above the best say nothing about the choice, and would hide the minimum.
_HIGHEST_SCORE = 12


class Panel(NamedTuple):
    title: str
    curve: pd.DataFrame
    """Its columns are `day`, `date`, `ri`, `lower` and `upper`. It may have no rows."""
    steps: pd.DataFrame
    """Its columns are `first`, `last`, `ri`, `lower` and `upper`."""


@styled()
def curve_plot(panels: Sequence[Panel], factor: str, columns: int, time_unit: TimeUnit) -> Figure:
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
        unit, label = set_time_axis(axes, kind, rows["day"].max(), label, time_unit)
        _draw_curve(axes, panel, unit, low / 2, high * 2)
        if factor == "season":
            axes.set_xticks(_QUARTER_STARTS, [month[:3] for month in MONTHS[::3]])
    figure.supxlabel(label)
    figure.supylabel("Relative incidence")
    return figure


def _draw_curve(axes: Axes, panel: Panel, unit: float, floor: float, ceiling: float) -> None:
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


@styled()
def time_plot(rows: pd.DataFrame) -> Figure:
    """Plot a panel for each value of the column `series`, all on one scale."""
    groups = list(dict.fromkeys(rows["group"]))
    panels = list(rows.groupby("series", sort=False))
    figure = new_figure(1.1 + 1.45 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    ratios = ratios_of(rows[rows["status"] == "ok"])
    for number, (axes, (name, series)) in enumerate(zip(column, panels, strict=True)):
        colour, marker = SERIES[number % len(SERIES)]
        series = series.assign(x=series["group"].map(groups.index))
        ok, reference = series[series["status"] == "ok"], series[series["status"] == "reference"]
        ratio_axis(axes, "y", ratios)
        axes.set_xlim(-0.5, len(groups) - 0.5)
        axes.vlines(ok["x"], ok["lower"], ok["upper"], color=colour, linewidth=1.2)
        axes.plot(ok["x"], ok["ri"], marker, color=colour)
        axes.plot(reference["x"], np.ones(len(reference)), marker, color=colour, mfc="white")
        axes.set_title(fill(str(name), 70))
    ticks = range(0, len(groups), math.ceil(len(groups) / _MAX_LABELS))
    labels = [groups[tick].split(" (")[0] for tick in ticks]
    column[-1].set_xticks(ticks, labels, rotation=35, ha="right", rotation_mode="anchor")
    figure.supylabel("Relative incidence")
    return figure


@styled()
def cross_validation_plot(panels: Sequence[Titled]) -> Figure:
    figure, grid = panel_grid([title for title, _ in panels])
    for axes, (_, rows) in zip(grid, panels, strict=True):
        excess = rows["score"] - rows["score"].min()
        axes.plot(rows["smoothing"], excess, color=ACCENT, linewidth=1.4)
        axes.plot(rows["smoothing"][excess.idxmin()], 0, "o", color=INK, markersize=4.5)
        top = min(max(excess.max(), 1), _HIGHEST_SCORE)
        axes.set(xscale="log", ylim=(-0.08 * top, 1.05 * top))
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter("{x:.0e}")
        axes.minorticks_off()
    figure.supxlabel("Smoothing parameter (log scale)")
    figure.supylabel("Score above the best")
    return figure


@styled()
def time_to_end_plot(bands: pd.DataFrame, unit: TimeUnit) -> Figure:
    """Plot a panel for each value of the column `title`."""
    panels = bands.groupby("title", sort=False)
    figure, grid = panel_grid(list(bands["title"].unique()), share=True)
    for axes, (_, rows) in zip(grid, panels, strict=True):
        days = rows["last_day"].to_numpy(dtype=float) / unit.days
        axes.plot(days, 1 - rows["fitted_remaining"], color=ACCENT, linewidth=1.6)
        axes.plot(days, 1 - rows["observed_remaining"], "o", color=INK, markersize=3.5)
        axes.set(xscale="log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    highest = 1 - bands.filter(like="_remaining").to_numpy().min()
    grid[0].set_ylim(0, 1.08 * highest)
    figure.supxlabel(unit.words("Days since the event (log scale)"))
    figure.supylabel("Observation has ended")
    return figure
