"""The diagram of the design, and that of the flow from the extract to the cases."""

import math
from collections.abc import Iterator, Mapping
from textwrap import wrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import blended_transform_factory

from sccs_core.report.figures.style import ACCENT, DASHED, INK, MUTED, PALE, RULE, WIDTH, styled
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window
from sccs_core.text import counted
from sccs_core.wording.words import KIND_WORDS, Row, window_days

_FILL = {"risk": ACCENT, "washout": "#7fa8c9", "pre_exposure": "white", "set_apart": MUTED}
# Sizes are in inches.
_LINE, _PADDING, _HEADING, _AXIS = 0.15, 0.12, 0.32, 0.5

# A boundary between two days is an anchor and the days from it. The anchor is 0 for the episode's
# start, 1 for its end, and 2 for the end of observation. None is the start of observation.
_Edge = tuple[int, int]
_START, _END, _OPEN = (0, 0), (1, 1), (2, 0)
# A row has its lines of text, its colour, and the edges of its bars.
_Row = tuple[list[str], str, list[tuple[_Edge | None, _Edge]]]
_BOX_PADDING, _BOX_MARGIN, _ARROW = 0.2, 0.5, 0.3
_NOUNS = {"people": "person", "events": "event", "days": "day"}


@styled()
def design_diagram(study: Study) -> Figure:
    """Draw each exposure's windows around one episode, not to scale."""
    panels = list(_panels(study))
    depths = [sum(len(text) * _LINE + _PADDING for text, *_ in rows) for _, rows, _ in panels]
    height = sum(depths) + len(panels) * (_HEADING + _AXIS)
    figure, top = Figure(figsize=(WIDTH, height)), height
    for (title, rows, lasts), depth in zip(panels, depths, strict=True):
        figure.text(0.01, (top - _HEADING / 2) / height, title, weight="bold", va="center")
        top -= _HEADING + depth
        axes = figure.add_axes((0.36, top / height, 0.56, depth / height))
        _draw_windows(figure, axes, rows, lasts, depth, study.unit)
        top -= _AXIS
    return figure


def _panels(study: Study) -> Iterator[tuple[str, list[_Row], bool]]:
    interval = study.population.risk_interval
    for name, exposure in study.exposures.items():
        control = interval.control if interval and interval.exposure == name else ()
        observed_from = _START if study.observed_from == name else None
        by_type = exposure.windows_by_type
        titles = {f"{name}, {label}": windows for label, windows in by_type.items()}
        if not titles or set(study.data.type_labels) - set(by_type):
            titles[f"{name}, other types" if by_type else name] = exposure.windows
        role = " (adjuster)" if exposure.adjusts else ""
        for title, windows in titles.items():
            yield title + role, _rows(windows, control, observed_from, study.unit), exposure.lasts


def _rows(
    windows: Mapping[str, Window],
    control: tuple[Window, ...],
    observed_from: _Edge | None,
    unit: TimeUnit,
) -> list[_Row]:
    ordered = sorted(windows.items(), key=lambda item: _edges(item[1]))
    rows: list[_Row] = []
    for name, window in ordered:
        kind = f" ({KIND_WORDS[window.kind]})" if window.stated_kind else ""
        text = [*wrap(name, 28), *wrap(window_days(window, unit) + kind, 28)]
        rows.append((text, _FILL[window.kind], [_edges(window)]))
    if control:
        text = wrap(", ".join(window_days(window, unit) for window in control), 28)
        return [*rows, (["baseline", *text], RULE, [_edges(window) for window in control])]
    taken = [_edges(window) for _, window in ordered]
    gap_starts = [observed_from, *(stop for _, stop in taken)]
    gaps = zip(gap_starts, [*(first for first, _ in taken), _OPEN], strict=True)
    free = [(first, stop) for first, stop in gaps if first is None or first < stop]
    return [*rows, (["baseline", "all other observed time"], RULE, free)]


def _edges(window: Window) -> tuple[_Edge, _Edge]:
    first, last = window.first, window.last
    stop = _OPEN if last.anchor == "open" else (int(last.anchor == "end"), last.offset + 1)
    return (int(first.anchor == "end"), first.offset), stop


def _draw_windows(
    figure: Figure, axes: Axes, rows: list[_Row], lasts: bool, depth: float, unit: TimeUnit
) -> None:
    marks = {_START: f"{unit.noun} 0", **({_END: "episode\nends"} if lasts else {})}
    used = {edge for *_, spans in rows for span in spans for edge in span if edge}
    x_of: dict[_Edge | None, float] = {None: 0}
    for number, edge in enumerate(sorted({*used, *marks, _OPEN})):
        x_of[edge] = 1.5 + number + 0.5 * (edge == _OPEN)
    axes.set(xlim=(0, x_of[_OPEN]), ylim=(depth, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    ticks = [(None, "observation\nstarts"), *marks.items(), (_OPEN, "observation\nends")]
    axes.set_xticks([x_of[edge] for edge, _ in ticks], [text for _, text in ticks], fontsize=8)
    for edge in marks:
        axes.axvline(x_of[edge], color=INK, linewidth=0.8, linestyle=DASHED, zorder=3)
    across, top = blended_transform_factory(figure.transFigure, axes.transData), 0.0
    for text, fill, spans in rows:
        size = len(text) * _LINE + _PADDING
        y, top = top + size / 2, top + size
        figure.text(0.03, y, "\n".join(text), transform=across, va="center", fontsize=8.5)
        bars = [(x_of[first], x_of[stop] - x_of[first]) for first, stop in spans]
        axes.broken_barh(
            bars, (y - 0.1, 0.2), facecolor=fill, edgecolor=MUTED, linewidth=0.6, clip_on=False
        )


@styled()
def flow_diagram(attrition: pd.DataFrame) -> Figure:
    """Draw the people, events and days that remain after each step that changed them."""
    counts = attrition[list(_NOUNS)]
    changed = counts.diff().fillna(1).ne(0).any(axis=1).to_numpy(dtype=bool, copy=True)
    changed[-1] = True
    steps = attrition.astype(dict.fromkeys(counts, float))[changed].to_dict("records")
    texts = [wrap(step["step"], 64) for step in steps]
    sizes = [(len(text) + 1) * _LINE + _BOX_PADDING for text in texts]
    height = sum(sizes) + _ARROW * (len(steps) - 1) + 0.1
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    top, middle = 0.05, WIDTH / 2
    for number, (step, text, size) in enumerate(zip(steps, texts, sizes, strict=True)):
        if number:
            arrow = {"arrowstyle": "-|>", "color": MUTED, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (1.0, top), (1.0, top - _ARROW), arrowprops=arrow)
            before = steps[number - 1]
            losses = {key: before[key] - step[key] for key in _NOUNS if before[key] > step[key]}
            lost = f"less {_counts(losses)}" if losses else ""
            axes.text(1.15, top - _ARROW / 2, lost, va="center", color=MUTED, fontsize=8)
        remaining = "The counts are hidden" if math.isnan(step["people"]) else _counts(step)
        axes.add_patch(
            Rectangle((_BOX_MARGIN, top), WIDTH - 2 * _BOX_MARGIN, size, fc=PALE, ec=RULE)
        )
        axes.text(
            middle, top + _BOX_PADDING / 2, "\n".join(text), ha="center", va="top", weight="bold"
        )
        axes.text(middle, top + size - _BOX_PADDING / 2, remaining, ha="center")
        top += size + _ARROW
    return figure


def _counts(counts: Row) -> str:
    return ", ".join(
        counted(counts[key], noun, key) for key, noun in _NOUNS.items() if key in counts
    )
