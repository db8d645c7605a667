"""The relative incidence over age groups, seasons or calendar periods."""

import math
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.report.figures.style import RULE, SERIES, new_figure, ratio_axis, styled

_MAX_LABELS = 14


@styled()
def time_plot(rows: pd.DataFrame) -> Figure:
    """Plot a panel for each value of the column `series`, all on one scale."""
    groups = list(dict.fromkeys(rows["group"]))
    panels = list(rows.groupby("series", sort=False))
    figure = new_figure(1.1 + 1.45 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    limits = rows.loc[rows["status"] == "ok", ["lower", "upper"]].to_numpy(float).ravel()
    for number, (axes, (name, series)) in enumerate(zip(column, panels, strict=True)):
        colour, marker = SERIES[number % len(SERIES)]
        series = series.assign(x=series["group"].map(groups.index))
        ok, reference = series[series["status"] == "ok"], series[series["status"] == "reference"]
        ratio_axis(axes, "y", limits)
        axes.set_xlim(-0.5, len(groups) - 0.5)
        axes.axhline(1, color=RULE, linewidth=1, zorder=0)
        axes.vlines(ok["x"], ok["lower"], ok["upper"], color=colour, linewidth=1.2)
        axes.plot(ok["x"], ok["ri"], marker, color=colour)
        axes.plot(reference["x"], np.ones(len(reference)), marker, color=colour, mfc="white")
        axes.set_title(fill(str(name), 70), loc="left", fontsize=9, weight="bold")
    ticks = range(0, len(groups), math.ceil(len(groups) / _MAX_LABELS))
    labels = [groups[tick].split(" (")[0] for tick in ticks]
    column[-1].set_xticks(ticks, labels, rotation=35, ha="right", rotation_mode="anchor")
    figure.supylabel("Relative incidence")
    return figure
