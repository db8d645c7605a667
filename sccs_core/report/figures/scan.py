"""The figure of the temporal scan."""

from collections.abc import Sequence

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MIDTONE,
    Drawing,
    Titled,
    panel_data,
    panel_grid,
    set_time_axis,
    styled,
)
from sccs_core.study.units import TimeUnit


@styled()
def scan_plot(panels: Sequence[Titled], unit: TimeUnit) -> Drawing:
    """Plot each panel's events by day, under a bar from its `cluster_first` to `cluster_last`."""
    figure, grid = panel_grid([title for title, _ in panels], panel_height=1.3)
    cluster = ["cluster_first", "cluster_last"]
    figure.data = panel_data(panels, "day", "observed", "expected", *cluster)
    for axes, (_, bins) in zip(grid, panels, strict=True):
        edges = np.arange(bins["day"].min(), bins["day"].max() + 2) - 0.5
        observed, expected = bins[["observed", "expected"]].to_numpy(float).T
        axes.stairs(observed, edges, fill=True, color=MIDTONE)
        axes.stairs(expected, edges, baseline=None, color=INK, linewidth=0.9)
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.14 * max(*observed, *expected)))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        _, label = set_time_axis(axes, "days", edges[-1], "Days since the start of exposure", unit)
        for first, last in bins[cluster].head(1).dropna().to_numpy(float):
            axes.axvspan(first - 0.5, last + 0.5, ymin=0.955, color=ACCENT, linewidth=0)
    handles = [
        Patch(color=MIDTONE, linewidth=0, label="Observed"),
        Line2D([], [], color=INK, linewidth=0.9, label="Expected"),
    ]
    if figure.data["cluster_first"].notna().any():
        handles.append(Patch(color=ACCENT, linewidth=0, label="Strongest cluster"))
    figure.supxlabel(label)
    figure.supylabel(f"Events per {unit.noun}")
    figure.legend(handles=handles, loc="outside upper right", ncols=3, borderpad=0, handlelength=1)
    return figure
