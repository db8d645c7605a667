"""Simulated biases against published ones."""

import pandas as pd
from matplotlib.figure import Figure

from sccs_core.report.figures.style import RULE, SERIES, WIDTH, styled


@styled()
def agreement_plot(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    axes, of_exposure = figure.subplots(), rows["kind"] == "risk"
    axes.axline((0, 0), slope=1, color=RULE, zorder=0, label="Equality")
    groups = {"Risk window": rows[of_exposure], "Other term": rows[~of_exposure]}
    for (label, own), (colour, marker) in zip(groups.items(), SERIES, strict=False):
        if len(own):
            reach = 2 * own["mcse"]
            axes.errorbar(
                own["published"], own["value"], reach, fmt=marker, color=colour, label=label, ms=4
            )
    axes.set(xlabel="Published bias", ylabel="Our bias")
    axes.legend(frameon=False)
    return figure
