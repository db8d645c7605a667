"""The forest plot of a pooled study: squares for sites, and diamonds for pooled estimates."""

import math
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.analysis.pooling.table import FIXED, SITE
from sccs_core.report import pooled_words
from sccs_core.report.figures.forest import Line, draw_interval, forest_axes, heading_lines
from sccs_core.report.figures.style import ACCENT, INK, MUTED, ratios_of, styled
from sccs_core.wording import numbers
from sccs_core.wording.words import Row

# A note runs across the plot, so it has a background that hides the line at 1.
_NOTE_STYLE = {"color": MUTED, "backgroundcolor": "white"}
_DIAMOND = np.array([0, -0.07, 0, 0.07])


@styled()
def pooled_forest(table: pd.DataFrame) -> Figure:
    """Plot the table that `pool_sites` gives."""
    lines = []
    for heading, rows in pooled_words.by_effect(table):
        lines += [*heading_lines(_visible(heading)), *map(_line, rows)]
        notes = pooled_words.heterogeneity_lines(rows[-1])
        lines += [Line(fill(note, 90), _NOTE_STYLE) for note in notes]
    figure, axes, positions = forest_axes(lines, ratios_of(table), table["level"].iloc[0])
    for row, y in positions:
        colour = _colour(row)
        draw_interval(axes, row, y, colour, width=1.2)
        if row["estimate"] == SITE:
            axes.plot(row["ri"], y, "s", color=colour, markersize=4.5)
        elif not math.isnan(row["ri"]):
            corners = np.clip([row["lower"], row["ri"], row["upper"], row["ri"]], *axes.get_xlim())
            face = colour if row["estimate"] == FIXED else "white"
            axes.fill(corners, y + _DIAMOND, facecolor=face, edgecolor=colour, zorder=3)
    return figure


def _line(row: Row) -> Line:
    estimate = pooled_words.status_words(row["status"]) or numbers.ratio(row["ri"])
    if not math.isnan(row["lower"]):
        estimate += f" ({numbers.limits(row['lower'], row['upper'])})"
    label = fill(_visible(pooled_words.row_name(row)), 22)
    return Line(label, {"color": _colour(row)}, row, estimate)


def _colour(row: Row) -> str:
    return INK if row["estimate"] == SITE else ACCENT


def _visible(name: str) -> str:
    """Names come from other sites' files, and may hold characters that cannot be drawn."""
    return "".join(character if character.isprintable() else " " for character in name)
