"""The figures of the checks: counts, values against their thresholds, and the calibration."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from sccs_core.diagnostics.contract import Axis
from sccs_core.models.meta.calibration import has_numbers
from sccs_core.parsing.dates import MONTHS
from sccs_core.report.figures.style import (
    ACCENT,
    DASHED,
    INK,
    MUTED,
    RULE,
    SERIES,
    Titled,
    new_figure,
    panel_grid,
    ratio_axis,
    set_time_axis,
    styled,
)
from sccs_core.study.units import TimeUnit
from sccs_core.text import counted

_BAR, _UNEVEN = "#aebccb", 1.15
# Beyond this an estimate says nothing, and would squeeze the others into a corner.
_MAX_SE = 2.0
_FEW_PAIRS = 10


@styled()
def counts_plot(panels: Sequence[Titled], label: str, axis: Axis, time_unit: TimeUnit) -> Figure:
    """Each panel has bins from `first` to `last`, with `observed` and `expected` counts."""
    figure, grid = panel_grid([title for title, _ in panels])
    figure.set_figheight(0.7 + 1.35 * math.ceil(len(panels) / 2))
    last = max(int(bins["last"].max()) for _, bins in panels)
    for axes, (_, bins) in zip(grid, panels, strict=True):
        edges = np.append(bins["first"].to_numpy(float), float(bins["last"].iloc[-1]) + 1) - 0.5
        unit, label = set_time_axis(axes, axis, last, label, time_unit)
        # Bins that were merged to hide a small count keep their area. Months count as equal.
        merged = np.diff(edges) / np.diff(edges).min()
        merged = merged if merged.max() > _UNEVEN else 1
        observed, expected = (
            bins[column].to_numpy(float) / merged for column in ("observed", "expected")
        )
        axes.stairs(observed, edges / unit, fill=True, color=_BAR, label="Observed")
        axes.stairs(expected, edges / unit, baseline=None, color=INK, lw=1.1, label="Expected")
        axes.set_ylim(0, max(axes.get_ylim()[1], 1.05))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        if axis == "months":
            axes.set_xticks(range(1, 13), [month[0] for month in MONTHS])
        elif axis == "days" and edges[0] < -1 < edges[-1]:
            axes.axvline(-0.5, color=MUTED, linewidth=0.8, linestyle=DASHED)
    figure.supxlabel(label)
    figure.supylabel("Count")
    figure.legend(handles=grid[0].patches, loc="outside upper right", ncols=2, borderpad=0)
    return figure


@styled()
def threshold_plot(
    rows: Sequence[tuple[str, Sequence[float]]], thresholds: Sequence[float], label: str, scale: str
) -> Figure:
    """A line of points for each label. A point beyond the axis is an arrow at its edge.

    A `scale` of `share` has an axis of percentages, and any other a logarithmic one.
    """
    labels = [fill(text, 36) for text, _ in rows]
    depth = sum(0.1 + 0.15 * (text.count("\n") + 1) for text in labels)
    figure = new_figure(0.65 + depth)
    axes = figure.subplots()
    points = np.array([*thresholds, *(value for _, values in rows for value in values)])
    if scale != "share":
        points = points[(points > 0) & np.isfinite(points)]
        low, high = min([1, *points]) / 1.3, max([1, *points]) * 1.3
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=20))
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.minorticks_off()
    else:
        points = points[np.isfinite(points)]
        low, high = 1.15 * min([0, *points]), 1.15 * max([0.01, *points])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    for place, (_, values) in enumerate(rows):
        axes.axhline(place, color=RULE, linewidth=0.5, zorder=0)
        for value in values:
            marker = "<" if value < low else ">" if value > high else "o"
            axes.plot(np.clip(value, low, high), place, marker, color=ACCENT, ms=5, clip_on=False)
    for threshold in thresholds:
        axes.axvline(threshold, color=INK, linewidth=1, linestyle=DASHED)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    axes.set_yticks(range(len(rows)), labels, color=INK)
    return figure


@styled()
def calibration_plot(
    estimates: pd.DataFrame,
    null_mean: float,
    null_sd: float,
    level: float = 0.95,
    error_limits: tuple[float, float] = (math.nan, math.nan),
) -> Figure:
    """Plot estimates against their standard errors, and shade where p falls below alpha.

    The table is that of `calibrate_estimates`, and the null, which may be NaN, is its summary's.
    `error_limits` are those of the systematic error, where they are wider than its sd implies.
    """
    log_ri, se = (estimates[name].to_numpy(float, na_value=np.nan) for name in ("log_ri", "se"))
    is_ok = (estimates["status"] == "ok").to_numpy(bool)
    drawn = is_ok & has_numbers(log_ri, se) & (se <= _MAX_SE)
    with np.errstate(over="ignore"):
        ratios = np.exp(log_ri)

    figure = new_figure(4.3)
    axes = figure.add_subplot()
    low, high = ratio_axis(axes, "x", [0.3, 3.3, *ratios[drawn]], max_ticks=8)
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
        ("Negative control", in_null, "o", ACCENT, ACCENT, 4.5),
        ("Negative control, not used", (control == "negative") & ~in_null, "x", MUTED, MUTED, 5),
        ("Positive control", control == "positive", "^", SERIES[2][0], "white", 5),
        ("Pair of interest", control == "", "D", INK, "#ffd37a", 7),
    ):
        if (points := rows & drawn).any():
            look = {"mec": edge_colour, "mfc": face, "ms": size, "label": label}
            # A crowd of pairs of interest must not cover the controls.
            if marker == "D" and points.sum() > _FEW_PAIRS:
                look |= {"ms": 3.5, "mew": 0.4, "zorder": 1.5}
            axes.plot(ratios[points], se[points], marker, **look)  # type: ignore[arg-type]
    figure.legend(loc="outside lower center", ncols=3)

    notes = ["Too few negative controls to calibrate."] if math.isnan(null_mean) else []
    if not drawn.all():
        left_out = counted((~drawn).sum(), "pair")
        notes.append(f"Not drawn: {left_out} with no estimate to show, or off the scale.")
    axes.set_title("\n".join(notes), weight="normal", color=MUTED)
    return figure
