"""The style of all figures, which can be read in greyscale and at the width of a phone."""

import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sccs_core.report.markdown import printable
from sccs_core.study.units import DAYS_IN, TimeUnit

WIDTH = 6.2
INK, MUTED, RULE, PALE, ACCENT = "#1d2733", "#5b6775", "#c9d1da", "#eef2f6", "#14507d"
SERIES = (("#14507d", "o"), ("#c25a14", "s"), ("#2e7d5b", "^"), ("#7b4ea3", "D"), ("#555555", "v"))
DASHED = (0, (3, 2))

Titled = tuple[str, pd.DataFrame]
"""A panel's title and its rows."""

_MAX_AGE_IN_DAYS = 2_000
SETTINGS = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "figure.labelsize": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.titlelocation": "left",
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "legend.frameon": False,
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
# A log axis takes the first of these sets of ticks that suits its range.
_TICKS = (
    (0.5, 0.75, 1, 1.5, 2, 3),
    (0.1, 0.25, 0.5, 1, 2, 4, 8, 16),
    (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


@contextmanager
def styled() -> Iterator[None]:
    """Draw in this style, whatever the user's own settings for Matplotlib are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(SETTINGS)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@styled()
def save_figure(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
    if path.suffix == ".svg":
        path.write_text(printable(path.read_text("utf-8")), "utf-8", newline="")


def new_figure(height: float) -> Figure:
    """Make a figure of the page's width that lays itself out. The height is in inches."""
    return Figure(figsize=(WIDTH, height), layout="constrained")


def panel_grid(
    titles: Sequence[str], columns: int = 2, share: bool = False
) -> tuple[Figure, list[Axes]]:
    """Make a panel for each title, row by row. With `share`, all panels have the same scales."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = new_figure(0.6 + (2.3 if columns == 1 else 1.75) * rows)
    grid = list(figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False).flat)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(textwrap.fill(title, 72 // columns))
        axes.tick_params(labelbottom=True)
    for axes in grid[len(titles) :]:
        axes.remove()
    return figure, grid[: len(titles)]


def set_time_axis(
    axes: Axes, kind: str, last_day: float, label: str, unit: TimeUnit
) -> tuple[float, str]:
    """Set the ticks for `age`, `dates` or plain steps. Give the steps in its unit, and a label."""
    if kind == "dates":
        locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if kind != "age":
        return 1, unit.words(label)
    if last_day * unit.days > _MAX_AGE_IN_DAYS:
        return DAYS_IN["years"] / unit.days, "Age in years"
    return 1, f"Age in {unit}"


def ratios_of(rows: pd.DataFrame, reach: float = math.inf) -> list[float]:
    """The rows' estimates and limits, with each limit cut at `reach` times beyond all estimates."""
    estimates, limits = rows["ri"].astype(float), rows[["lower", "upper"]].astype(float)
    limits = limits.clip(estimates.min() / reach, estimates.max() * reach)
    return [*estimates, *limits.to_numpy().ravel()]


def ratio_axis(
    axes: Axes, direction: Literal["x", "y"], ratios: Iterable[float], max_ticks: int = 6
) -> tuple[float, float]:
    """Make a log axis with a line at 1, which holds all but extreme ratios. Give its range."""
    finite = [ratio for ratio in ratios if 0 < ratio < math.inf]
    low, high = max(min([0.75, *finite]) / 1.12, 1e-3), min(max([1.4, *finite]) * 1.12, 1e3)
    axes.set(**{f"{direction}scale": "log", f"{direction}lim": (low, high)})
    suitable = (
        inside
        for ticks in _TICKS
        if ticks[0] / 2 <= low and high <= ticks[-1] * 2
        if len(inside := [tick for tick in ticks if low <= tick <= high]) <= max_ticks
    )
    ticks = next(suitable, [tick for tick in (0.001, 0.03, 1, 30, 1000) if low <= tick <= high])
    axis = axes.xaxis if direction == "x" else axes.yaxis
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    line = axes.axvline if direction == "x" else axes.axhline
    line(1, color=RULE, linewidth=1, zorder=0)
    return low, high
