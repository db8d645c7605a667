"""The calibration plot: estimates against their standard errors, and where p falls below alpha."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sccs_core.models.meta.calibration import has_numbers
from sccs_core.report.figures.style import (
    ACCENT,
    INK,
    MUTED,
    RULE,
    SERIES,
    new_figure,
    ratio_axis,
    styled,
)
from sccs_core.text import counted

# Beyond this an estimate says nothing, and would squeeze the others into a corner.
_MAX_SE = 2.0
_FEW_PAIRS = 10


@styled()
def calibration_plot(
    estimates: pd.DataFrame,
    null_mean: float,
    null_sd: float,
    level: float = 0.95,
    error_limits: tuple[float, float] | None = None,
) -> Figure:
    """Plot the table of `calibrate_estimates` with its summary's null, which may be NaN.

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
    axes.axvline(1, color=MUTED, linewidth=0.6, zorder=1)

    errors, quantile = np.linspace(0, top, 200), NormalDist().inv_cdf((1 + level) / 2)
    alpha = f"{1 - level:.6g}"
    if not math.isnan(null_mean):
        margin = quantile * null_sd
        below, above = error_limits or (null_mean - margin, null_mean + margin)
        centre, reach = (below + above) / 2, np.hypot((above - below) / 2, quantile * errors)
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
    figure.legend(loc="outside lower center", ncols=3, frameon=False)

    notes = ["Too few negative controls to calibrate."] if math.isnan(null_mean) else []
    if not drawn.all():
        left_out = counted((~drawn).sum(), "pair")
        notes.append(f"Not drawn: {left_out} with no estimate to show, or off the scale.")
    axes.set_title("\n".join(notes), loc="left", fontsize=8, color=MUTED)
    return figure
