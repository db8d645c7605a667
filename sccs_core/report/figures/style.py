"""The style of all figures, which are drawn at the size at which a journal prints them.

A figure is one column wide or two, and its text has 7 points or more. Colour never carries a
meaning alone, so that it can be read in greyscale. Sizes are in inches.
"""

import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from sccs_core.report.markdown import printable
from sccs_core.results.storage import write_csv
from sccs_core.study.units import DAYS_IN, TimeUnit
from sccs_core.wording.names import capitalised

# Two columns of a journal are 170 mm wide, as is the report's text. One column is 85 mm wide.
WIDTH = 481 / 72
COLUMN = WIDTH / 2
FONT, TEXT_SIZE = "DejaVu Sans", 7
# The height of a line of text.
LINE = 0.118
INK, MUTED, RULE, PALE, ACCENT = "#1d2733", "#5b6775", "#c9d1da", "#eef2f6", "#14507d"
MIDTONE = "#aebccb"
SERIES = (("#14507d", "o"), ("#c25a14", "s"), ("#2e7d5b", "^"), ("#7b4ea3", "D"), ("#555555", "v"))
DASHED = (0, (3, 2))

Titled = tuple[str, pd.DataFrame]
"""A panel's title and its rows."""

_MAX_AGE_IN_DAYS, _TICK_GAP = 2_000, 0.07
SETTINGS = {
    "font.family": "sans-serif",
    "font.sans-serif": [FONT, "Verdana", "Arial"],
    "font.size": TEXT_SIZE,
    "figure.labelsize": TEXT_SIZE,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.5,
    "axes.linewidth": 0.6,
    "axes.titlepad": 4,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.4,
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.pad": 2 for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.titlelocation": "left",
    "axes.titlesize": TEXT_SIZE,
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
    # Journals refuse the Type 3 fonts that Matplotlib would embed.
    "pdf.fonttype": 42,
}
# A log axis takes the first of these sets of ticks that suits its range.
_TICKS = (
    (0.5, 0.75, 1, 1.5, 2, 3),
    (0.1, 0.25, 0.5, 1, 2, 4, 8, 16),
    (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
    (0.04, 0.2, 1, 5, 25, 125),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


class Drawing(Figure):
    """A figure with the values that it shows, which are saved beside it."""

    data: pd.DataFrame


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
    date = "CreationDate" if path.suffix.lower() == ".pdf" else "Date"
    figure.savefig(path, dpi=300, metadata={date: None, "Creator": None})
    if path.suffix == ".svg":
        path.write_text(printable(path.read_text("utf-8")), "utf-8", newline="")


def save_with_data(figure: Drawing, folder: Path, name: str) -> None:
    """Write the SVG and the CSV file under `figures`."""
    save_figure(figure, folder / "figures" / f"{name}.svg")
    write_csv(figure.data, folder / "figures" / f"{name}.csv")


def new_figure(height: float, width: float = WIDTH) -> Drawing:
    """Make a figure that lays itself out."""
    return Drawing(figsize=(width, height), layout="constrained")


def placed_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes whose vertical unit is the inch, counted downwards from their top."""
    across, down = figure.get_size_inches()
    axes = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    axes.set(ylim=(height, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    return axes


def write(figure: Figure, left: float, top: float, text: str, **style: Any) -> None:
    """Write a text at a distance from the figure's top left corner. Its middle is at `top`."""
    across, down = figure.get_size_inches()
    figure.text(left / across, 1 - top / down, text, **{"va": "center_baseline", **style})


def text_width(text: str, bold: bool = False) -> float:
    """The width of the text's longest line."""
    ems = max(sum(_ems(letter, bold) for letter in line) for line in text.split("\n"))
    return ems * TEXT_SIZE / 72


@cache
def _ems(letter: str, bold: bool) -> float:
    font = get_font(findfont(FontProperties(family=[FONT], weight="bold" if bold else "normal")))
    if not font.get_char_index(ord(letter)):
        return 1
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def wrapped(text: str, width: float, bold: bool = False) -> str:
    """Break a text into lines that are no wider than this, after its commas if that is enough."""
    text = " ".join(text.split())
    if text_width(text, bold) <= width:
        return text
    phrases = re.split(r"(?<=,) ", text)
    if all(text_width(phrase, bold) <= width for phrase in phrases):
        return _fill_with_phrases(phrases, width, bold)
    # No letter is narrower than a quarter of the type's size.
    for letters in range(min(len(text), int(4 * 72 * width / TEXT_SIZE)), 1, -1):
        if text_width(lines := textwrap.fill(text, letters), bold) <= width:
            return lines
    return "\n".join(text)


def _fill_with_phrases(phrases: list[str], width: float, bold: bool) -> str:
    lines = phrases[:1]
    for phrase in phrases[1:]:
        if text_width(longer := f"{lines[-1]} {phrase}", bold) <= width:
            lines[-1] = longer
        else:
            lines.append(phrase)
    return "\n".join(lines)


def text_height(text: str) -> float:
    return (text.count("\n") + 1) * LINE


def panel_grid(
    titles: Sequence[str], columns: int = 2, share: bool = False, panel_height: float = 1.45
) -> tuple[Drawing, list[Axes]]:
    """Make a panel for each title, row by row. With `share`, all panels have the same scales."""
    columns = min(columns, len(titles))
    rows, width = math.ceil(len(titles) / columns), COLUMN if columns == 1 else WIDTH
    titles = [wrapped(capitalised(title), width / columns - 0.7, bold=True) for title in titles]
    figure = new_figure(0.45 + (panel_height + max(map(text_height, titles)) - LINE) * rows, width)
    grid = list(figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False).flat)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(title)
        axes.tick_params(labelbottom=True)
    for axes in grid[len(titles) :]:
        axes.remove()
    return figure, grid[: len(titles)]


def panel_data(panels: Iterable[Titled], *columns: str) -> pd.DataFrame:
    """The panels' rows as one table, with those of these columns that they have."""
    rows = pd.concat([rows.assign(panel=title) for title, rows in panels], ignore_index=True)
    return rows.filter(["panel", *columns])


def set_time_axis(
    axes: Axes, kind: str, last_day: float, label: str, unit: TimeUnit
) -> tuple[float, str]:
    """Set the ticks for `age`, `dates` or plain steps. Give the steps in its unit, and a label."""
    if kind == "dates":
        locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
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


def _have_room(axes: Axes, ticks: list[float], span: float) -> bool:
    """Whether the labels of these ticks stay apart on a horizontal log axis."""
    scale = axes.bbox.width / axes.figure.dpi / math.log(span)
    return all(
        math.log(right / left) * scale >= text_width(f"{left:g}{right:g}") / 2 + _TICK_GAP
        for left, right in pairwise(ticks)
    )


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
        if direction == "y" or _have_room(axes, inside, high / low)
    )
    ticks = next(suitable, [tick for tick in (0.001, 0.03, 1, 30, 1000) if low <= tick <= high])
    axis = axes.xaxis if direction == "x" else axes.yaxis
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    line = axes.axvline if direction == "x" else axes.axhline
    line(1, color=MUTED, linewidth=0.6, zorder=1)
    return low, high
