"""Figures that show how a model was chosen, and how well it fits."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from sccs_core.report.figures.style import ACCENT, INK, panel_grid, styled

# Scores further above the best say nothing about the choice, and would hide the minimum.
_HIGHEST_SCORE = 12


@styled()
def cross_validation_plot(panels: Sequence[tuple[str, pd.DataFrame]]) -> Figure:
    figure, grid = panel_grid([title for title, _ in panels], 2, share=False)
    for axes, (_, rows) in zip(grid, panels, strict=True):
        excess = rows["score"] - rows["score"].min()
        axes.plot(rows["smoothing"], excess, color=ACCENT, linewidth=1.4)
        axes.plot(rows["smoothing"][excess.idxmin()], 0, "o", color=INK, markersize=4.5)
        top = min(max(excess.max(), 1), _HIGHEST_SCORE)
        axes.set(xscale="log", ylim=(-0.08 * top, 1.05 * top))
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter("{x:.0e}")
        axes.xaxis.set_minor_locator(NullLocator())
    figure.supxlabel("Smoothing parameter (log scale)")
    figure.supylabel("Score above the best")
    return figure


@styled()
def time_to_end_plot(panels: Sequence[tuple[str, pd.DataFrame]]) -> Figure:
    figure, grid = panel_grid([title for title, _ in panels], 2, share=True)
    for axes, (_, rows) in zip(grid, panels, strict=True):
        days = rows["last_day"].to_numpy(dtype=float)
        axes.plot(days, 1 - rows["fitted_remaining"], color=ACCENT, linewidth=1.6)
        axes.plot(days, 1 - rows["observed_remaining"], "o", color=INK, markersize=3.5)
        axes.set(xscale="log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    highest = max(1 - rows.filter(like="_remaining").to_numpy().min() for _, rows in panels)
    grid[0].set_ylim(0, 1.08 * highest)
    figure.supxlabel("Days since the event (log scale)")
    figure.supylabel("Observation has ended")
    return figure
