"""A pooled table as the reader sees it: in words for the terminal, and as a forest plot."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.analysis.pooling.profiles import EffectName
from sccs_core.analysis.pooling.table import FIXED, RANDOM, SITE
from sccs_core.report.figures.forest_layout import Line, draw_interval, forest_axes, heading_lines
from sccs_core.report.figures.style import ACCENT, INK, MUTED, ratios_of, styled
from sccs_core.wording import numbers
from sccs_core.wording.words import Row, status_words

_NOTE_STYLE = {"color": MUTED}
_DIAMOND = np.array([0, -0.05, 0, 0.05])


def by_effect(table: pd.DataFrame) -> Iterator[tuple[str, list[Row]]]:
    """Each effect's heading and rows, of which the random-effects row is the last."""
    for name, rows in table.groupby(list(EffectName._fields), sort=False):
        yield EffectName(*map(str, name)).label, list(rows.to_dict("records"))


def row_name(row: Row) -> str:
    return {SITE: row["site"], FIXED: "Fixed effect", RANDOM: "Random effects"}[row["estimate"]]


def note(row: Row) -> str:
    words = status_words(row["status"])
    if not words or row["estimate"] != SITE:
        return words
    return f"{words}, {'pooled' if row['sites'] else 'not pooled'}"


def heterogeneity(row: Row) -> str:
    if math.isnan(row["q"]):
        return ""
    test = f"Q = {row['q']:.2f} on {row['df']} df, {numbers.p_statement(row['p_heterogeneity'])}"
    tau, lower, upper = (numbers.fixed(row[key]) for key in ("tau", "tau_lower", "tau_upper"))
    return (
        f"Heterogeneity: {test}; I\u00b2 = {row['i_squared']:.0%}; tau = {tau} ({lower} to {upper})"
    )


@styled()
def pooled_forest(table: pd.DataFrame) -> Figure:
    """Plot the table that `pool_sites` gives, with squares for sites and diamonds for pools."""
    lines = []
    for heading, rows in by_effect(table):
        lines += [*heading_lines(_visible(heading)), *map(_line, rows)]
        if spread := heterogeneity(rows[-1]):
            lines.append(Line(spread, _NOTE_STYLE))
    figure, positions = forest_axes(lines, ratios_of(table), table["level"].iloc[0])
    for axes, row, y in positions:
        colour = _colour(row)
        draw_interval(axes, row, y, colour)
        if row["estimate"] == SITE:
            axes.plot(row["ri"], y, "s", color=colour)
        elif not math.isnan(row["ri"]):
            corners = np.clip([row["lower"], row["ri"], row["upper"], row["ri"]], *axes.get_xlim())
            face = colour if row["estimate"] == FIXED else "white"
            axes.fill(corners, y + _DIAMOND, facecolor=face, edgecolor=colour, zorder=3)
    return figure


def _line(row: Row) -> Line:
    return Line(_visible(row_name(row)), {"color": _colour(row)}, row)


def _colour(row: Row) -> str:
    return INK if row["estimate"] == SITE else ACCENT


def _visible(name: str) -> str:
    """Names come from other sites' files, and may hold characters that cannot be drawn."""
    return "".join(character if character.isprintable() else " " for character in name)
