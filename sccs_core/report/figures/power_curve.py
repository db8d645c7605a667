"""Power against the number of events, or against the relative incidence."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sccs_core.report.figures.style import ACCENT, COLUMN, PALE, new_figure, styled, wrapped

Point = tuple[int, float, float]
"""Events, relative incidence and power."""


@styled()
def power_curve(points: Sequence[Point], marked: Point, by_events: bool) -> Figure:
    figure = new_figure(2.4, COLUMN)
    axes, x = figure.subplots(), 0 if by_events else 1
    axes.plot([point[x] for point in points], [point[2] for point in points], color=ACCENT)
    events, ratio, power = marked
    axes.plot(marked[x], power, "o", color=ACCENT)
    title = f"{events:,} events give {power:.0%} power at a relative incidence of {ratio:.2f}"
    axes.set_title(wrapped(title, COLUMN - 0.7, bold=True))
    axes.set(xlabel="Events" if by_events else "Relative incidence", ylabel="Power", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color=PALE)
    return figure
