"""Numbers, with either decimal mark."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A number's only mark, as in 12.5, or one that follows a group of thousands, as in 1,234.5.
_LAST_MARK = re.compile(r"(?:[^.,]*\d|.*[.,]\d{3}(?=[.,]\d\d?$))([.,])\d+")
_GROUPED = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_ZERO_FRACTION = re.compile(r"([+-]?\d+)[.,]0+")
_WITH_EXPONENT = re.compile(r"-?\d([.,]\d+)?e\+\d\d")
_EXPONENT_OF_R = re.compile(r"-?[1-9]([.,]\d*[1-9])?e\+(0[5-9]|1[0-4])")
# Most programs that round a number keep this many digits of it.
_DIGITS_OF_ROUNDING = 6


class AmbiguousError(Exception):
    """A column can be read in two ways. The message names the key that settles it."""


def parse_numbers(values: Sequence[str], decimal_mark: str | None) -> list[float]:
    """NaN for what is not a number."""
    if decimal_mark is None:
        decimal_mark = _evident_mark(values)
    return [_number(value, decimal_mark) for value in values]


def plain_number(text: str) -> float:
    """A number as a study file writes it, with a point and no grouping. NaN for any other text."""
    text = text.replace("\u2212", "-")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def _evident_mark(values: Sequence[str]) -> str | None:
    marked = [value for value in values if "." in value or "," in value]
    doubtful = [value for value in marked if _EITHER.fullmatch(value)]
    if not doubtful:
        return None
    # The last mark of any number that is not in doubt shows the column's decimal mark.
    sure = [value for value in marked if not _EITHER.fullmatch(value)]
    marks = {match[1] for value in sure if (match := _LAST_MARK.fullmatch(value))}
    if not marks and all(_ZERO_FRACTION.fullmatch(value) for value in values if value):
        marks = {value[-4] for value in doubtful}
    if len(marks) != 1:
        raise AmbiguousError(
            "numbers like 1,234 or 1.234 could be thousands or fractions. "
            "Set data.decimal_mark to point or comma"
        )
    return "point" if marks == {"."} else "comma"


def _number(text: str, decimal_mark: str | None) -> float:
    if text.isdecimal():
        return float(text)
    text = text.replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    for mark, grouped in _GROUPED.items():
        if decimal_mark in (mark, None) and grouped.fullmatch(text):
            text = text.replace("," if mark == "point" else ".", "")
            break
    return plain_number(text.replace(",", "."))


def without_zero_fraction(text: str) -> str:
    """`12.0` as `12`. Leading zeros stay."""
    match = _ZERO_FRACTION.fullmatch(text) if text.endswith("0") else None
    return match[1] if match else text


def without_exponents(values: Sequence[str]) -> Sequence[str]:
    """R writes a whole number as `1e+05` wherever that is shorter than `100000`, and loses nothing.

    A column stays as it is if it looks rounded: with an exponent that R would not have written, or
    with six digits before an exponent and no number of that size in full.
    """
    if "e+" not in "".join(values):
        return values
    longest_in_full = max((len(value) for value in values if value.isdecimal()), default=0)
    in_full = {}
    for value in filter(_WITH_EXPONENT.fullmatch, values):
        number = Decimal(value.replace(",", "."))
        if not _EXPONENT_OF_R.fullmatch(value) or len(value) >= len(digits := str(int(number))):
            return values
        if len(number.as_tuple().digits) >= _DIGITS_OF_ROUNDING and longest_in_full < len(digits):
            return values
        in_full[value] = digits
    return [in_full.get(value, value) for value in values]
