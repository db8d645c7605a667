"""The flow of cases: who is left after each exclusion, and who was excluded."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from sccs_core.report.figures.style import (
    COLUMN,
    INK,
    LINE,
    PALE,
    Drawing,
    placed_axes,
    styled,
    text_height,
    wrapped,
    write,
)

# Sizes are in inches.
_MARGIN, _PADDING, _SPACE, _STEM, _BRANCH, _STAGE_WIDTH = 0.02, 0.05, 0.06, 0.4, 0.65, 2.5


class Stage(NamedTuple):
    """A box of the flow, with the exclusion that leads to it. All texts are plain."""

    title: str
    remaining: str
    excluded: str = ""
    reason: str = ""


@styled()
def flow_diagram(stages: Sequence[Stage], data: pd.DataFrame) -> Drawing:
    side_width = COLUMN - _BRANCH - _MARGIN
    boxes = []
    for stage in stages:
        if stage.excluded:
            boxes.append((_BRANCH, side_width, stage.excluded, stage.reason))
        boxes.append((_MARGIN, _STAGE_WIDTH, stage.title, stage.remaining))
    texts = [
        (wrapped(title, width - 3 * _PADDING, left == _MARGIN), wrapped(text, width - 3 * _PADDING))
        for left, width, title, text in boxes
    ]
    heights = [sum(text_height(text) for text in pair if text) + 2 * _PADDING for pair in texts]
    height = sum(heights) + _SPACE * (len(boxes) - 1) + 2 * _MARGIN
    figure = Drawing(figsize=(COLUMN, height))
    figure.data = data
    axes = placed_axes(figure, 0, 0, COLUMN, height)
    axes.set_xlim(0, COLUMN)
    axes.set_axis_off()
    top, stem_top = _MARGIN, None
    for (left, width, *_), (title, text), size in zip(boxes, texts, heights, strict=True):
        is_stage = left == _MARGIN
        fill = PALE if is_stage else "white"
        axes.add_patch(Rectangle((left, top), width, size, fc=fill, ec=INK, linewidth=0.6))
        lines = [(line, is_stage) for line in title.splitlines()]
        lines += [(line, False) for line in text.splitlines()]
        for place, (line, is_bold) in enumerate(lines):
            y, weight = top + _PADDING + (place + 0.5) * LINE, "bold" if is_bold else "normal"
            write(figure, left + 1.5 * _PADDING, y, line, weight=weight)
        if not is_stage:
            _arrow(axes, (_STEM, top + size / 2), (left, top + size / 2))
        elif stem_top:
            _arrow(axes, (_STEM, stem_top), (_STEM, top))
        stem_top = top + size if is_stage else stem_top
        top += size + _SPACE
    return figure


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.6}
    axes.annotate("", end, start, arrowprops=look)
