"""Numbers as the reader sees them. Nothing is rounded before this."""

import math
from typing import Any

import pandas as pd

NOTHING = "\u2013"


def fixed(value: float, decimals: int) -> str:
    return NOTHING if math.isnan(value) else f"{value:.{decimals}f}"


def whole(value: Any) -> str:
    return NOTHING if pd.isna(value) else f"{value:,.0f}"


def ratio(value: float) -> str:
    if math.isinf(value):
        return "\u221e"
    if 0 < value < 0.005:
        return "<0.01"
    return "0" if value == 0 else fixed(value, 2)


def limits(lower: float, upper: float) -> str:
    return NOTHING if math.isnan(lower) else f"{ratio(lower)} to {ratio(upper)}"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def share(value: float) -> str:
    """As a percentage."""
    if not math.isfinite(value):
        return ratio(value)
    return f"{round(100 * value, 1) + 0:.1f}%".replace("-", "\u2212")


def signed(value: float, decimals: int) -> str:
    shown = f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "\u2212")
    return NOTHING if math.isnan(value) else shown.replace("inf", "\u221e")


def interval_name(level: float) -> str:
    return f"{percent(level)} CI"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3 if value < 0.1 else 2)


def p_statement(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"
