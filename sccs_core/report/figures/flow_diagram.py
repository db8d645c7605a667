"""The flow diagram: people, events and days after each step that changed them."""

import math
from textwrap import wrap

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sccs_core.report.figures.style import MUTED, PALE, RULE, WIDTH, styled
from sccs_core.text import counted
from sccs_core.wording.words import Row

_LINE, _PADDING, _ARROW, _LEFT, _RIGHT = 0.16, 0.2, 0.3, 0.5, WIDTH - 0.5


@styled()
def flow_diagram(attrition: pd.DataFrame) -> Figure:
    counts = attrition[["people", "events", "days"]]
    changed = counts.diff().fillna(1).ne(0).any(axis=1).to_numpy(dtype=bool, copy=True)
    changed[-1] = True
    steps = attrition.astype(dict.fromkeys(counts, float))[changed].to_dict("records")
    texts = [wrap(step["step"], 64) for step in steps]
    sizes = [(len(text) + 1) * _LINE + _PADDING for text in texts]
    height = sum(sizes) + _ARROW * (len(steps) - 1) + 0.1
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    top, middle = 0.05, WIDTH / 2
    for number, (step, text, size) in enumerate(zip(steps, texts, sizes, strict=True)):
        if number:
            arrow = {"arrowstyle": "-|>", "color": MUTED, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (1.0, top), (1.0, top - _ARROW), arrowprops=arrow)
            lost = _lost(steps[number - 1], step)
            axes.text(1.15, top - _ARROW / 2, lost, va="center", color=MUTED, fontsize=8)
        axes.add_patch(Rectangle((_LEFT, top), _RIGHT - _LEFT, size, fc=PALE, ec=RULE))
        axes.text(middle, top + _PADDING / 2, "\n".join(text), ha="center", va="top", weight="bold")
        axes.text(middle, top + size - _PADDING / 2, _remaining(step), ha="center")
        top += size + _ARROW
    return figure


def _remaining(step: Row) -> str:
    return "The counts are hidden" if math.isnan(step["people"]) else ", ".join(_counts(step))


def _counts(step: Row) -> list[str]:
    return [
        counted(step["people"], "person", "people"),
        counted(step["events"], "event"),
        counted(step["days"], "day"),
    ]


def _lost(before: Row, after: Row) -> str:
    losses = {key: before[key] - after[key] for key in ("people", "events", "days")}
    texts = [text for text, loss in zip(_counts(losses), losses.values(), strict=True) if loss > 0]
    return "less " + ", ".join(texts) if texts else ""
