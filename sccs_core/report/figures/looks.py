"""The looks of sequential monitoring, against their boundary."""

from typing import Any

import pandas as pd
from matplotlib.ticker import MaxNLocator

from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    MUTED,
    SERIES,
    Drawing,
    new_figure,
    styled,
)

_COLUMNS = ["look", "events", "risk_events", "expected", "boundary"]


@styled()
def looks_against_boundary(looks: pd.DataFrame) -> Drawing:
    figure, rows = new_figure(2.3), looks[_COLUMNS].astype(float)
    figure.data, axes = looks[["as_of", *_COLUMNS, "decision"]], figure.subplots()
    colour, marker = SERIES[1]
    # A boundary holds at its look alone, so no line joins them.
    hollow: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markersize": 7}
    axes.plot(rows["look"], rows["boundary"], marker, label="Boundary for a signal", **hollow)
    axes.plot(rows["look"], rows["risk_events"], "o-", color=ACCENT, label="Observed")
    axes.plot(
        rows["look"], rows["expected"], color=MUTED, linestyle=DASHED, label="Expected by chance"
    )
    axes.set(xlabel="Look", ylabel="Events in the risk window so far")
    axes.xaxis.set_major_locator(MaxNLocator(15, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(loc="upper left")
    return figure
