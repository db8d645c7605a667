"""Simulated biases against published ones."""

import pandas as pd
from matplotlib.figure import Figure

from sccs_core.report.figures.style import RULE, SERIES, WIDTH, styled


@styled()
def agreement_plot(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    axes, is_risk = figure.subplots(), rows["kind"] == "risk"
    axes.axline((0, 0), slope=1, color=RULE, zorder=0, label="Equality")
    groups = {"Risk window": rows[is_risk], "Other term": rows[~is_risk]}
    for (label, points), (colour, marker) in zip(groups.items(), SERIES, strict=False):
        if len(points):
            x, y, margin = points["published"], points["value"], 2 * points["mcse"]
            axes.errorbar(x, y, margin, fmt=marker, color=colour, label=label, ms=4)
    axes.set(xlabel="Published bias", ylabel="Our bias")
    axes.legend(frameon=False)
    return figure
