"""The one look of all figures. They read in greyscale, and at the width of a phone."""

import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sccs_core.report.markdown import printable
from sccs_core.study.units import DAYS_IN

WIDTH = 6.2
INK, MUTED, RULE, PALE, ACCENT = "#1d2733", "#5b6775", "#c9d1da", "#eef2f6", "#14507d"
SERIES = (("#14507d", "o"), ("#c25a14", "s"), ("#2e7d5b", "^"), ("#7b4ea3", "D"), ("#555555", "v"))

_MAX_IN_DAYS = 2_000
_SETTINGS = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    # Users' labels are text, whatever dollar signs they hold.
    "text.parse_math": False,
    # Text stays text, so that the browser can draw any script and the reader can copy it.
    "svg.fonttype": "none",
    "svg.hashsalt": "sccs",
}
_TICKS = (
    (0.5, 0.75, 1, 1.5, 2, 3),
    (0.1, 0.25, 0.5, 1, 2, 4, 8, 16),
    (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@styled()
def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
    if path.suffix == ".svg":
        path.write_text(printable(path.read_text("utf-8")), "utf-8", newline="")


def panel_grid(titles: Sequence[str], columns: int, share: bool) -> tuple[Figure, list[Axes]]:
    """A titled panel for each title, row by row."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Figure(
        figsize=(WIDTH, 0.6 + (2.3 if columns == 1 else 1.75) * rows), layout="constrained"
    )
    grid = list(figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False).flat)
    for axes, title in zip(grid, titles, strict=False):
        lines = wrapped(title, 72 // columns)
        axes.set_title("\n".join(lines), loc="left", fontsize=8.5, weight="bold")
        axes.tick_params(labelbottom=True)
    for axes in grid[len(titles) :]:
        axes.remove()
    return figure, grid[: len(titles)]


def set_time_axis(axes: Axes, kind: str, last_day: float, label: str) -> tuple[float, str]:
    """For `age` or `dates`. Gives the days in a unit of the axis, and the axis's label."""
    if kind == "dates":
        locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if kind != "age":
        return 1, label
    return (DAYS_IN["years"], "Age in years") if last_day > _MAX_IN_DAYS else (1, "Age in days")


def wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width) or [""]


def ratio_range(values: Iterable[float]) -> tuple[float, float]:
    """A range for a log axis that holds 1 and the values, unless they are extreme."""
    finite = [value for value in values if 0 < value < np.inf]
    return max(min([0.75, *finite]) / 1.12, 1e-3), min(max([1.4, *finite]) * 1.12, 1e3)


def set_ratio_ticks(axis: Axis, low: float, high: float, most: int) -> None:
    fitting = (
        inside
        for ticks in _TICKS
        if ticks[0] / 2 <= low and high <= ticks[-1] * 2
        if len(inside := [tick for tick in ticks if low <= tick <= high]) <= most
    )
    ticks = next(fitting, [tick for tick in (0.001, 0.03, 1, 30, 1000) if low <= tick <= high])
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)
