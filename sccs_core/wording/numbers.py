"""Numbers as text for the reader. They are rounded for display here, and nowhere earlier."""

import math
from typing import Any

import pandas as pd

# A dash stands for a number that is missing or hidden.
NOTHING = "\N{EN DASH}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def fixed(value: float, decimals: int = 2) -> str:
    return NOTHING if math.isnan(value) else f"{value:.{decimals}f}"


def whole(value: Any) -> str:
    return NOTHING if pd.isna(value) else f"{value:,.0f}"


def ratio(value: float) -> str:
    if math.isinf(value):
        return "\u221e"
    if 0 < value < 0.005:
        return "<0.01"
    return "0" if value == 0 else fixed(value)


def limits(lower: float, upper: float) -> str:
    return NOTHING if math.isnan(lower) else f"{ratio(lower)} to {ratio(upper)}"


def telling_limits(lower: float, upper: float) -> str:
    """A limit that only just excludes 1 gets more digits, so that it bears out its verdict."""
    texts = [ratio(lower), ratio(upper)]
    for place, (limit, excludes) in enumerate(((lower, lower > 1), (upper, upper < 1))):
        if excludes and texts[place] == "1.00":
            texts[place] = fixed(limit, max(3, math.ceil(-math.log10(abs(limit - 1)))))
    return " to ".join(texts)


def limits_text(low: str, high: str) -> str:
    """A range from the texts of its two ends, of which either may be empty."""
    if low and high:
        return f"{low} to {high}"
    return f"\u2265 {low}" if low else f"\u2264 {high}" if high else ""


def with_limits(estimate: str, lower: float, upper: float) -> str:
    return estimate if math.isnan(lower) else f"{estimate} ({limits(lower, upper)})"


def percent(level: float) -> str:
    """A setting, such as a confidence level, as a percentage with all its digits."""
    return f"{100 * level:.6g}%"


def share(value: float) -> str:
    """A measured share, as a percentage with one decimal."""
    if not math.isfinite(value):
        return ratio(value)
    return f"{round(100 * value, 1) + 0:.1f}%".replace("-", "\u2212")


def signed(value: float, decimals: int = 2) -> str:
    # Adding 0 turns a rounded -0.0 into 0.0.
    text = f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "\u2212")
    return NOTHING if math.isnan(value) else text.replace("inf", "\u221e")


def scientific(value: float) -> str:
    """Three digits, with a power of ten where the number is very large or very small."""
    if math.isnan(value):
        return NOTHING
    digits, _, exponent = f"{value:.3g}".partition("e")
    if not exponent:
        return digits
    power = f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return power if digits == "1" else f"{digits} \N{MULTIPLICATION SIGN} {power}"


def interval_name(level: float) -> str:
    return f"{percent(level)} CI"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3 if value < 0.0995 else 2)


def p_statement(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def spelt(count: int) -> str:
    """A small count as a word, as a sentence would have it."""
    words = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
    return words[count - 1] if 0 < count <= len(words) else f"{count:,}"
