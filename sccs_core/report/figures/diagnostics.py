"""The figures of the checks: counts, values against their thresholds, and the calibration."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from sccs_core.diagnostics.contract import Axis
from sccs_core.models.meta.calibration import has_numbers
from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    COLUMN,
    DASHED,
    INK,
    MIDTONE,
    MUTED,
    RULE,
    WIDTH,
    Drawing,
    Titled,
    new_figure,
    panel_data,
    panel_grid,
    ratio_axis,
    set_time_axis,
    styled,
    text_height,
    text_width,
    wrapped,
)
from sccs_core.study.units import TimeUnit
from sccs_core.text import counted
from sccs_core.wording.names import capitalised

_UNEVEN = 1.15
# Beyond this an estimate says nothing, and would squeeze the others into a corner.
_MAX_SE = 2.0
_FEW_PAIRS = 10
_CALIBRATION_COLUMNS = ["exposure", "event_type", "window", "control", "in_null", "log_ri", "se"]


@styled()
def counts_plot(panels: Sequence[Titled], label: str, axis: Axis, time_unit: TimeUnit) -> Drawing:
    """Each panel has bins from `first` to `last`, with `observed` and `expected` counts."""
    figure, grid = _counts_figure(panels, label, axis, time_unit)
    figure.supylabel("Count")
    figure.legend(handles=grid[0].patches, loc="outside upper right", ncols=2, borderpad=0)
    return figure


@styled()
def timing_plot(
    panels: Sequence[Titled], risk_days: Sequence[Sequence[tuple[int, int]]], unit: TimeUnit
) -> Drawing:
    """Plot the events around exposure, under a bar that marks each panel's days at risk."""
    week = unit.about(7)
    figure, grid = _counts_figure(panels, "Days since the start of exposure", "days", unit, week)
    handles: list[Artist] = list(grid[0].patches)
    for axes, spans in zip(grid, risk_days, strict=True):
        axes.set(xlim=axes.get_xlim(), ylim=(0, 1.08 * axes.get_ylim()[1]))
        for first, last in spans:
            axes.axvspan(first - 0.5, last + 0.5, ymin=0.955, color=ACCENT, linewidth=0)
    labels = ["Observed", "Expected with no effect"]
    if any(risk_days):
        handles.append(Patch(color=ACCENT, linewidth=0))
        labels.append("Risk period")
    figure.supylabel("Events per week" if unit is TimeUnit.DAYS else f"Events per {unit.noun}")
    figure.legend(handles, labels, loc="outside upper right", ncols=3, borderpad=0, handlelength=1)
    return figure


def _counts_figure(
    panels: Sequence[Titled], label: str, axis: Axis, time_unit: TimeUnit, bin_width: int = 0
) -> tuple[Drawing, list[Axes]]:
    """The heights are counts per `bin_width`, or else per narrowest bin."""
    titles = [title for title, _ in panels]
    figure, grid = panel_grid(titles, 3 if len(panels) % 3 == 0 else 2, panel_height=1.2)
    figure.data = panel_data(panels, "first", "last", "observed", "expected")
    last = max(int(bins["last"].max()) for _, bins in panels)
    for axes, (_, bins) in zip(grid, panels, strict=True):
        edges = np.append(bins["first"].to_numpy(float), float(bins["last"].iloc[-1]) + 1) - 0.5
        unit, axis_label = set_time_axis(axes, axis, last, label, time_unit)
        # Bins that were merged to hide a small count keep their area. Months count as equal.
        merged = np.diff(edges) / (bin_width or np.diff(edges).min())
        merged = merged if merged.max() > _UNEVEN else 1
        observed, expected = (
            bins[column].to_numpy(float) / merged for column in ("observed", "expected")
        )
        axes.stairs(observed, edges / unit, fill=True, color=MIDTONE, label="Observed")
        axes.stairs(expected, edges / unit, baseline=None, color=INK, lw=0.9, label="Expected")
        axes.set_ylim(0, max(axes.get_ylim()[1], 1.05))
        axes.margins(x=0.01)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        if axis == "months":
            axes.set_xticks(range(1, 13), [month[0] for month in MONTHS])
        elif axis == "days" and edges[0] < -1 < edges[-1]:
            axes.axvline(-0.5, color=MUTED, linewidth=0.6, linestyle=DASHED)
    figure.supxlabel(axis_label)
    return figure, grid


@styled()
def threshold_plot(
    rows: Sequence[tuple[str, Sequence[float]]], thresholds: Sequence[float], label: str, scale: str
) -> Drawing:
    """A line of points for each label. A point beyond the axis is an arrow at its edge.

    A `scale` of `share` has an axis of percentages, and any other a logarithmic one.
    """
    width = COLUMN if all(text_width(text) <= 0.4 * COLUMN for text, _ in rows) else WIDTH
    labels = [wrapped(capitalised(text), 0.45 * width) for text, _ in rows]
    figure = new_figure(0.5 + len(rows) * (0.04 + max(map(text_height, labels))), width)
    figure.data = pd.DataFrame(
        [(text, value) for text, values in [*rows, ("Threshold", thresholds)] for value in values],
        columns=["label", "value"],
    )
    axes = figure.subplots()
    points = np.array([*thresholds, *(value for _, values in rows for value in values)])
    if scale != "share":
        points = points[(points > 0) & np.isfinite(points)]
        low, high = min([1, *points]) / 1.3, max([1, *points]) * 1.3
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high / low < 500 else (1,)))
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.minorticks_off()
    else:
        points = points[np.isfinite(points)]
        low, high = 1.15 * min([0, *points]), 1.15 * max([0.01, *points])
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%".replace("-", "\u2212"))
    for place, (_, values) in enumerate(rows):
        axes.axhline(place, color=RULE, linewidth=0.5, zorder=0)
        for value in values:
            marker = "<" if value < low else ">" if value > high else "o"
            axes.plot(np.clip(value, low, high), place, marker, color=ACCENT, clip_on=False)
    for threshold in thresholds:
        axes.axvline(threshold, color=INK, linewidth=0.8, linestyle=DASHED)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel=wrapped(label, 0.55 * width))
    axes.set_yticks(range(len(rows)), labels)
    return figure


@styled()
def calibration_plot(
    estimates: pd.DataFrame,
    null_mean: float,
    null_sd: float,
    level: float = 0.95,
    error_limits: tuple[float, float] = (math.nan, math.nan),
) -> Drawing:
    """Plot estimates against their standard errors, and shade where p falls below alpha.

    The table is that of `calibrate_estimates`, and the null, which may be NaN, is its summary's.
    `error_limits` are those of the systematic error, where they are wider than its sd implies.
    """
    log_ri, se = (estimates[name].to_numpy(float, na_value=np.nan) for name in ("log_ri", "se"))
    is_ok = (estimates["status"] == "ok").to_numpy(bool)
    drawn = is_ok & has_numbers(log_ri, se) & (se <= _MAX_SE)
    with np.errstate(over="ignore"):
        ratios = np.exp(log_ri)

    figure = new_figure(3.3, COLUMN)
    axes = figure.add_subplot()
    low, high = ratio_axis(axes, "x", [0.3, 3.3, *ratios[drawn]], max_ticks=7)
    drawn &= (low <= ratios) & (ratios <= high)
    top = max(0.5, 1.1 * se[drawn].max(initial=0))
    axes.set(ylim=(0, top), ylabel="Standard error")
    axes.set_xlabel("Relative incidence before calibration (log scale)")

    errors, quantile = np.linspace(0, top, 200), NormalDist().inv_cdf((1 + level) / 2)
    alpha = f"{1 - level:.6g}"
    if not math.isnan(null_mean):
        below, above = error_limits
        centre, margin = (below + above) / 2, (above - below) / 2
        if math.isnan(below):
            centre, margin = null_mean, quantile * null_sd
        reach = np.hypot(margin, quantile * errors)
        shade = {"facecolor": RULE, "edgecolor": MUTED, "alpha": 0.6, "linewidth": 0.8}
        for side, edge, label in ((-1, low, f"Calibrated p < {alpha}"), (1, high, None)):
            border = np.clip(np.exp(centre + side * reach), low, high)
            axes.fill_betweenx(errors, border, edge, label=label, **shade)  # type: ignore[arg-type]
    for side, label in ((-1, f"Plain p = {alpha}"), (1, None)):
        axes.plot(np.exp(side * quantile * errors), errors, "--", color=INK, lw=0.9, label=label)

    control, in_null = estimates["control"].to_numpy(str), estimates["in_null"].to_numpy(bool)
    for label, rows, marker, edge_colour, face, size in (
        ("Negative control", in_null, "o", ACCENT, ACCENT, 3.5),
        ("Negative control, not used", (control == "negative") & ~in_null, "x", MUTED, MUTED, 4),
        ("Positive control", control == "positive", "^", INK, "white", 4.5),
        ("Pair of interest", control == "", "D", INK, "#ffd37a", 5),
    ):
        if (points := rows & drawn).any():
            look = {"mec": edge_colour, "mfc": face, "ms": size, "label": label}
            # A crowd of pairs of interest must not cover the controls.
            if marker == "D" and points.sum() > _FEW_PAIRS:
                look |= {"ms": 3, "mew": 0.4, "zorder": 1.5}
            axes.plot(ratios[points], se[points], marker, **look)  # type: ignore[arg-type]
    figure.legend(loc="outside lower center", ncols=2, columnspacing=0.8, borderpad=0)
    null = {"null_mean": null_mean, "null_sd": null_sd}
    figure.data = estimates.filter(_CALIBRATION_COLUMNS).assign(ri=ratios, **null)[drawn]

    notes = ["Too few negative controls to calibrate."] if math.isnan(null_mean) else []
    if not drawn.all():
        left_out = counted((~drawn).sum(), "pair")
        notes.append(f"Not drawn: {left_out} with no estimate to show, or off the scale.")
    axes.set_title(
        "\n".join(wrapped(note, COLUMN - 0.6) for note in notes), weight="normal", color=MUTED
    )
    return figure
