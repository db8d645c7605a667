"""The relative incidence over age groups, seasons or calendar periods."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.report.figures.style import (
    RULE,
    SERIES,
    WIDTH,
    ratio_range,
    set_ratio_ticks,
    styled,
    wrapped,
)

_MAX_LABELS = 14


@styled()
def time_plot(rows: pd.DataFrame) -> Figure:
    """One panel for each value of `series`, all on one scale."""
    groups = list(dict.fromkeys(rows["group"]))
    panels = list(rows.groupby("series", sort=False))
    figure = Figure(figsize=(WIDTH, 1.1 + 1.45 * len(panels)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    estimated = rows[rows["status"] == "ok"]
    low, high = ratio_range(estimated[["lower", "upper"]].to_numpy(dtype=float).ravel())
    for number, (axes, (name, own)) in enumerate(zip(column, panels, strict=True)):
        colour, marker = SERIES[number % len(SERIES)]
        x = np.array([groups.index(group) for group in own["group"]])
        ok, reference = (
            (own["status"] == "ok").to_numpy(),
            (own["status"] == "reference").to_numpy(),
        )
        axes.set(yscale="log", ylim=(low, high), xlim=(-0.5, len(groups) - 0.5))
        axes.axhline(1, color=RULE, linewidth=1, zorder=0)
        axes.vlines(x[ok], own["lower"][ok], own["upper"][ok], color=colour, linewidth=1.2)
        axes.plot(x[ok], own["ri"][ok], marker, color=colour)
        axes.plot(
            x[reference], np.ones(reference.sum()), marker, color=colour, markerfacecolor="white"
        )
        axes.set_title("\n".join(wrapped(str(name), 70)), loc="left", fontsize=9, weight="bold")
        set_ratio_ticks(axes.yaxis, low, high, most=6)
    shown = range(0, len(groups), math.ceil(len(groups) / _MAX_LABELS))
    labels = [groups[place].split(" (")[0] for place in shown]
    column[-1].set_xticks(shown, labels, rotation=35, ha="right", rotation_mode="anchor")
    figure.supylabel("Relative incidence", fontsize=9)
    return figure
