"""The figure of a spline result."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from sccs_core.models.splines.curve import Curve
from sccs_core.report.figures.style import ACCENT, RULE, WIDTH, styled

_POINTS = 300


@styled()
def spline_plot(curves: Mapping[str, Curve]) -> Figure:
    """One panel for each curve, by the name of its axis."""
    figure = Figure(figsize=(WIDTH, 0.4 + 2.4 * len(curves)), layout="constrained")
    column = figure.subplots(len(curves), squeeze=False)[:, 0]
    for axes, (name, curve) in zip(column, curves.items(), strict=True):
        days = np.linspace(curve.basis.low, curve.basis.high, _POINTS)
        band = curve.band(days)
        # Near a zero of the curve, the upper limit can grow without bound.
        top = min(np.nanmax(band.upper), 3 * band.value.max())
        axes.axhline(1, color=RULE, linewidth=1, zorder=0)
        axes.fill_between(days, band.lower, band.upper, color=ACCENT, alpha=0.15, linewidth=0)
        axes.plot(days, band.value, color=ACCENT)
        axes.set(xlabel=name, ylabel="Relative incidence", ylim=(0, 1.05 * max(top, 1)))
    return figure
