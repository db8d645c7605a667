"""Figures of a fitted model: its effects over time, its smoothing, and its fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from sccs_core.arrays import Floats
from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    LINE,
    MUTED,
    RULE,
    SERIES,
    TEXT_SIZE,
    WIDTH,
    Drawing,
    Titled,
    panel_data,
    panel_grid,
    ratio_axis,
    ratios_of,
    set_time_axis,
    styled,
    text_height,
    wrapped,
)
from sccs_core.study.units import TimeUnit
from sccs_core.wording import numbers
from sccs_core.wording.names import capitalised

# A band can run to infinity where data are thin, and must not flatten the curves.
_MAX_REACH, _MIN_RATIO = 3, 0.05
# The days of the year, from 0, on which January, April, July and October start.
_QUARTER_STARTS = (0, 90, 181, 273)
_MAX_LABELS, _MAX_GROUPS_IN_COLUMN = 9, 20
# Scores further above the best say nothing about the choice, and would hide the minimum.
_HIGHEST_SCORE = 12
_OVERFLOW = "Goes beyond the axis"


class Panel(NamedTuple):
    title: str
    curve: pd.DataFrame
    """Its columns are `day`, `date`, `ri`, `lower` and `upper`. It may have no rows."""
    steps: pd.DataFrame
    """Its columns are `first`, `last`, `ri`, `lower` and `upper`, and any `part` names a dose."""


@styled()
def curve_plot(panels: Sequence[Panel], factor: str, columns: int, time_unit: TimeUnit) -> Drawing:
    """A curve is drawn only on the days on which it has a band. Those without any are named."""
    panels = [panel._replace(curve=_where_banded(panel.curve)) for panel in panels]
    left_out = [panel.title for panel in panels if panel.curve["ri"].isna().all()]
    if len(left_out) == len(panels):
        left_out = []
    panels = [panel for panel in panels if panel.title not in left_out]
    figure, grid = panel_grid([panel.title for panel in panels], columns, share=True)
    if left_out:
        note = f"Not drawn, for want of a curve with a confidence band: {'; '.join(left_out)}."
        note = wrapped(note, figure.get_figwidth() - 0.1)
        figure.suptitle(note, x=0.01, ha="left", size=TEXT_SIZE, color=MUTED)
        figure.set_figheight(figure.get_figheight() + text_height(note))
    figure.data = _curve_data(panels)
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
    _add_key(figure, grid)
    figure.supxlabel(label)
    figure.supylabel("Relative incidence")
    return figure


def _where_banded(curve: pd.DataFrame) -> pd.DataFrame:
    has_band = curve[["ri", "lower", "upper"]].notna().all(axis=1)
    return curve.assign(**{name: curve[name].where(has_band) for name in ("ri", "lower", "upper")})


def _curve_data(panels: Sequence[Panel]) -> pd.DataFrame:
    shapes: list[Titled] = []
    for title, curve, steps in panels:
        shapes += [(title, curve.dropna(subset="ri").assign(shape="curve"))]
        shapes += [(title, steps.assign(shape="step"))] if len(steps) else []
    columns = ("shape", "day", "date", "first", "last", "ri", "lower", "upper", "part")
    return panel_data(shapes, *columns)


def _draw_steps(axes: Axes, steps: pd.DataFrame, unit: float) -> None:
    """Each dose, level or subgroup has its own mark, and its own place along the step."""
    parts = list(dict.fromkeys(steps["part"])) if "part" in steps else [""]
    for step in steps.to_dict("records"):
        place = parts.index(step.get("part", ""))
        colour, marker = SERIES[(place + 1) % len(SERIES)] if len(parts) > 1 else (INK, "")
        first, last = np.array([step["first"] - 0.5, step["last"] + 0.5]) / unit
        axes.plot([first, last], [step["ri"]] * 2, color=colour, linewidth=0.8, linestyle=DASHED)
        x = first + (last - first) * (place + 1) / (len(parts) + 1)
        if not math.isnan(step["lower"]):
            axes.vlines(x, step["lower"], step["upper"], color=colour, linewidth=0.6)
        if marker:
            axes.plot(x, step["ri"], marker, color=colour, ms=3, label=capitalised(step["part"]))
        reach = np.array([[step["ri"], step["lower"], step["upper"]]], float)
        _mark_overflow(axes, np.array([x]), np.fmin.reduce(reach, 1), np.fmax.reduce(reach, 1))


def _mark_overflow(axes: Axes, x: Floats, lower: Floats, upper: Floats) -> None:
    """Put an arrow in the middle of each stretch over which limits leave the axis."""
    low, high = axes.get_ylim()
    for beyond, edge, arrow in ((lower < low, low, "v"), (upper > high, high, "^")):
        runs = np.flatnonzero(np.diff(beyond, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs:
            middle = (x[start] + x[stop - 1]) / 2
            axes.plot(middle, edge, arrow, color=MUTED, ms=3, clip_on=False, label=_OVERFLOW)


def _add_key(figure: Drawing, grid: Sequence[Axes]) -> None:
    marks = {str(line.get_label()): line for axes in grid for line in axes.lines}
    labels = sorted((text for text in marks if not text.startswith("_")), key=_OVERFLOW.__eq__)
    if labels:
        across = 2 if figure.get_figwidth() < WIDTH else 4
        key = [marks[text] for text in labels]
        figure.legend(key, labels, loc="outside upper right", ncols=across, borderpad=0)
        figure.set_figheight(figure.get_figheight() + 1.5 * LINE * math.ceil(len(key) / across))


def _draw_curve(axes: Axes, panel: Panel, unit: float, floor: float, ceiling: float) -> None:
    _draw_steps(axes, panel.steps, unit)
    curve = panel.curve
    if not curve["ri"].notna().any():
        words = "no curve with a band"
        axes.text(0.5, 0.9, words, transform=axes.transAxes, ha="center", color=MUTED)
        return
    x = curve["day"].to_numpy(dtype=float) / unit
    ri, lower, upper = (curve[name].clip(floor, ceiling) for name in ("ri", "lower", "upper"))
    axes.fill_between(x, lower, upper, color=RULE, linewidth=0, zorder=0)
    axes.plot(x, ri, color=ACCENT, linewidth=1.4)
    _mark_overflow(axes, x, lower.to_numpy(float), upper.to_numpy(float))


@styled()
def time_plot(rows: pd.DataFrame) -> Drawing:
    """Plot a panel for each value of the column `series`, all on one scale."""
    groups = list(dict.fromkeys(rows["group"]))
    panels = [(str(name), series) for name, series in rows.groupby("series", sort=False)]
    is_crowded = len(groups) > _MAX_GROUPS_IN_COLUMN
    titles = [title for title, _ in panels]
    figure, grid = panel_grid(titles, 1 if is_crowded else 2, share=True, panel_height=1.8)
    if is_crowded:
        figure.set_figwidth(WIDTH)
    figure.data = panel_data(panels, "group", "ri", "lower", "upper", "status")
    ratios = ratios_of(rows[rows["status"] == "ok"])
    ticks = range(0, len(groups), math.ceil(len(groups) / _MAX_LABELS))
    labels = [groups[tick].split(" (")[0].replace(" to under ", " to <") for tick in ticks]
    for axes, (_, series) in zip(grid, panels, strict=True):
        series = series.assign(x=series["group"].map(groups.index))
        ok, reference = series[series["status"] == "ok"], series[series["status"] == "reference"]
        ratio_axis(axes, "y", ratios)
        axes.set_xlim(-0.5, len(groups) - 0.5)
        axes.vlines(ok["x"], ok["lower"], ok["upper"], color=ACCENT, linewidth=0.8)
        axes.plot(ok["x"], ok["ri"], "o", color=ACCENT, ms=3.5)
        axes.plot(reference["x"], np.ones(len(reference)), "o", color=ACCENT, mfc="white")
        axes.set_xticks(ticks, labels, rotation=35, ha="right", rotation_mode="anchor")
    figure.supylabel("Relative incidence")
    return figure


@styled()
def cross_validation_plot(panels: Sequence[Titled]) -> Drawing:
    figure, grid = panel_grid([title for title, _ in panels], panel_height=1.2)
    figure.data = panel_data(panels, "smoothing", "score")
    for axes, (_, rows) in zip(grid, panels, strict=True):
        excess = rows["score"] - rows["score"].min()
        axes.plot(rows["smoothing"], excess, color=ACCENT)
        axes.plot(rows["smoothing"][excess.idxmin()], 0, "o", color=INK)
        top = min(max(excess.max(), 1), _HIGHEST_SCORE)
        axes.set(xscale="log", ylim=(-0.08 * top, 1.05 * top))
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter(lambda value, _: numbers.scientific(value))
        axes.minorticks_off()
    figure.supxlabel("Smoothing parameter (log scale)")
    figure.supylabel("Score above the best")
    return figure


@styled()
def time_to_end_plot(bands: pd.DataFrame, unit: TimeUnit) -> Drawing:
    """Plot a panel for each value of the column `title`."""
    panels = bands.groupby("title", sort=False)
    figure, grid = panel_grid(list(bands["title"].unique()), share=True)
    figure.data = bands[["title", "last_day", "observed_remaining", "fitted_remaining"]].rename(
        columns={"title": "panel"}
    )
    for axes, (_, rows) in zip(grid, panels, strict=True):
        days = rows["last_day"].to_numpy(dtype=float) / unit.days
        axes.plot(days, 1 - rows["fitted_remaining"], color=ACCENT)
        axes.plot(days, 1 - rows["observed_remaining"], "o", color=INK, markersize=2.5)
        axes.set(xscale="log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    highest = 1 - bands.filter(like="_remaining").to_numpy().min()
    grid[0].set_ylim(0, 1.08 * highest)
    figure.supxlabel(unit.words("Days since the event (log scale)"))
    figure.supylabel("Observation has ended")
    return figure
