"""Codes that were once stored as numbers of too few digits."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

# What a spreadsheet or a floating-point type leaves of a long number, as in 1.23457E+15.
ROUNDED_NUMBER = re.compile(r"\d[.,]\d+[eE]\+\d+")
_FRACTION = re.compile(r"[1-9]\d{0,5}\.\d{2,17}|0\.\d{8,20}")
# Single precision keeps any six digits, and its error first shows in the eighth.
_SURE_DIGITS, _DIGITS_WITH_ERROR = 6, 8


def as_typed(code: str) -> str:
    """`410.1` for `410.10001` or `410.100006103516`, which is how single precision prints."""
    if len(code) <= _DIGITS_WITH_ERROR or not _FRACTION.fullmatch(code):
        return code
    stored, digits = np.float32(code), _digits(code)
    typed = np.format_float_positional(stored, trim="-")
    is_printout = Decimal(f"{float(stored):.{digits}g}") == Decimal(code)
    is_error = digits >= _DIGITS_WITH_ERROR and _digits(typed) <= _SURE_DIGITS
    return typed if is_printout and is_error else code


def could_be_any(value: str, codes: Sequence[str]) -> bool:
    """Whether a number that has lost digits could have been one of these codes."""
    if not ROUNDED_NUMBER.fullmatch(value):
        return False
    rounded = float(value.replace(",", "."))
    digits = min(_SURE_DIGITS, _digits(value.lower().partition("e")[0].replace(",", ".")))
    return any(
        code.isdecimal() and abs(float(code) - rounded) <= rounded * 10 ** (1 - digits)
        for code in codes
    )


def _digits(number: str) -> int:
    return len(number.replace(".", "").lstrip("0"))
