"""The diagram of the design, which needs the study alone and no data."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    MIDTONE,
    PALE,
    WIDTH,
    Drawing,
    placed_axes,
    styled,
    text_height,
    text_width,
    wrapped,
    write,
)
from sccs_core.report.labels import Labels
from sccs_core.study.plan import PRIMARY
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window
from sccs_core.text import listed
from sccs_core.wording.names import capitalised, window_span
from sccs_core.wording.words import KIND_WORDS

_BASELINE, _ADJUSTED = "baseline", "adjusted for"
_FILLS: dict[str, dict[str, Any]] = {
    "risk": {"facecolor": ACCENT},
    "washout": {"facecolor": MIDTONE},
    "pre_exposure": {"facecolor": "white", "hatch": "//////"},
    "set_apart": {"facecolor": "white", "hatch": "xxxxxx"},
    _ADJUSTED: {"facecolor": "white", "hatch": "...."},
    _BASELINE: {"facecolor": PALE},
}
_OUTLINE: dict[str, Any] = {"edgecolor": INK, "linewidth": 0.5}
# Sizes are in inches.
_PADDING, _AXIS, _KEY, _BAR, _MARGIN = 0.035, 0.24, 0.16, 0.105, 0.03
_ONE_DAY = 0.2
"""As a share of the width of a longer span."""

# A boundary between two days is an anchor and the days from it. The anchor is 0 for the episode's
# start, 1 for its end, and 2 for the end of observation. None is the start of observation.
_Edge = tuple[int, int]
_START, _END, _OPEN = (0, 0), (1, 1), (2, 0)


class _Row(NamedTuple):
    label: str
    kind: str
    days: str
    bars: tuple[tuple[_Edge | None, _Edge], ...]


class _Panel(NamedTuple):
    rows: tuple[_Row, ...]
    lasts: bool
    """Whether an episode has an end of its own."""


@styled()
def design_diagram(study: Study) -> Drawing:
    """Draw the windows around one episode, not to scale. Exposures with the same share a panel."""
    names: dict[_Panel, list[str]] = defaultdict(list)
    for name, panel in _panels(study):
        names[panel].append(name)
    titles = {panel: capitalised(listed(shared)) for panel, shared in names.items()}
    rows = [row for panel in titles for row in panel.rows]
    labels = {row: wrapped(row.label, 0.42 * WIDTH) for row in rows}
    left = max(1.2, *map(text_width, labels.values())) + 0.25
    headings = {panel: wrapped(title, WIDTH - 0.1, bold=True) for panel, title in titles.items()}
    height = sum(text_height(text) + _PADDING + _AXIS for text in headings.values())
    height += sum(text_height(labels[row]) + _PADDING for row in rows) + _KEY
    figure, top = Drawing(figsize=(WIDTH, height)), 0.0
    for panel, heading in headings.items():
        write(figure, _MARGIN, top + (text_height(heading) + _PADDING) / 2, heading, weight="bold")
        top += text_height(heading) + _PADDING
        heights = [text_height(labels[row]) + _PADDING for row in panel.rows]
        middles = [end - size / 2 for end, size in zip(accumulate(heights), heights, strict=True)]
        axes = placed_axes(figure, left, top, WIDTH - left - 2 * _MARGIN, sum(heights))
        _draw_windows(axes, panel, middles, study.unit)
        for row, y in zip(panel.rows, middles, strict=True):
            write(figure, 3 * _MARGIN, top + y, labels[row])
        top += sum(heights) + _AXIS
    key = [
        Patch(label=capitalised(KIND_WORDS.get(kind, kind)), **fill, **_OUTLINE)
        for kind, fill in _FILLS.items()
        if any(row.kind == kind for row in rows)
    ]
    figure.legend(handles=key, loc="lower center", ncols=len(key), borderpad=0, borderaxespad=0.2)
    figure.data = pd.DataFrame(
        [(title, *row[:3]) for panel, title in titles.items() for row in panel.rows],
        columns=["panel", "label", "kind", "span"],
    )
    return figure


def _panels(study: Study) -> Iterator[tuple[str, _Panel]]:
    interval, label = study.population.risk_interval, Labels({PRIMARY: study})
    for name, exposure in study.exposures.items():
        control = interval.control if interval and interval.exposure == name else ()
        observed_from = _START if study.observed_from == name else None
        by_type, title = exposure.windows_by_type, label("exposure", name)
        titles = {f"{title} ({label('event_type', key)})": by_type[key] for key in by_type}
        if not titles or set(study.data.type_labels) - set(by_type):
            titles[f"{title} (other types)" if by_type else title] = exposure.windows
        for title, windows in titles.items():
            rows = list(_window_rows(windows, name, label))
            if exposure.adjusts:
                rows = [row._replace(kind=_ADJUSTED) for row in rows]
            else:
                rows.append(_baseline(windows, control, observed_from, study.unit))
            yield title, _Panel(tuple(rows), exposure.lasts)


def _window_rows(windows: Mapping[str, Window], exposure: str, label: Labels) -> Iterator[_Row]:
    for name, window in sorted(windows.items(), key=lambda item: _edges(item[1])):
        words, days = label("window", name, exposure), window_span(window, label.study.unit)
        text = words if words.casefold() == days.casefold() else f"{words} ({days})"
        yield _Row(capitalised(text), window.kind, days, (_edges(window),))


def _baseline(
    windows: Mapping[str, Window],
    control: tuple[Window, ...],
    observed_from: _Edge | None,
    unit: TimeUnit,
) -> _Row:
    if control:
        days = listed(window_span(window, unit) for window in control)
        return _Row(f"Control interval ({days})", _BASELINE, days, tuple(map(_edges, control)))
    taken = sorted(map(_edges, windows.values()))
    gap_starts = [observed_from, *accumulate((stop for _, stop in taken), max)]
    gaps = zip(gap_starts, [*(first for first, _ in taken), _OPEN], strict=True)
    free = tuple((first, stop) for first, stop in gaps if first is None or first < stop)
    return _Row("All other observed time", _BASELINE, "all other observed time", free)


def _edges(window: Window) -> tuple[_Edge, _Edge]:
    first, last = window.first, window.last
    stop = _OPEN if last.anchor == "open" else (int(last.anchor == "end"), last.offset + 1)
    return (int(first.anchor == "end"), first.offset), stop


def _draw_windows(axes: Axes, panel: _Panel, middles: list[float], unit: TimeUnit) -> None:
    marks = {_START: f"{unit.noun} 0", **({_END: "exposure ends"} if panel.lasts else {})}
    used = {edge for row in panel.rows for bar in row.bars for edge in bar if edge}
    edges = sorted({*used, *marks, _OPEN})
    # The time before and after the windows has room for the words under it.
    outer = 0.4 * len(edges)
    x_of: dict[_Edge | None, float] = {None: 0}
    # A single day is narrow, or a day 0 in the baseline would look as long as a window.
    steps = (
        _ONE_DAY if stop == (anchor, day + 1) else 1 for (anchor, day), stop in pairwise(edges)
    )
    for place, edge in zip(accumulate(steps, initial=0.0), edges, strict=True):
        x_of[edge] = outer + place + (outer - 1) * (edge == _OPEN)
    axes.set_xlim(0, x_of[_OPEN])
    ticks = [(None, "observation starts"), *marks.items(), (_OPEN, "observation ends")]
    axes.set_xticks([x_of[edge] for edge, _ in ticks], [capitalised(text) for _, text in ticks])
    first, *_, last = axes.get_xticklabels()
    first.set_horizontalalignment("left")
    last.set_horizontalalignment("right")
    for edge in marks:
        axes.axvline(x_of[edge], color=INK, linewidth=0.6, linestyle=DASHED, zorder=3)
    for row, y in zip(panel.rows, middles, strict=True):
        bars = [(x_of[first], x_of[stop] - x_of[first]) for first, stop in row.bars]
        axes.broken_barh(bars, (y - _BAR / 2, _BAR), clip_on=False, **_FILLS[row.kind], **_OUTLINE)
