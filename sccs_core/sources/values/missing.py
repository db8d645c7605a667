"""The ways in which a value can be missing."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from sccs_core.parsing.dates import without_midnight
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.formats.table import Column

_MISSING = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN", "nan", "NULL", "null", "\\N"})
# `None` can be a covariate's value, but never a day. `.a` is missing in Stata and SAS.
_MISSING_NUMBER = re.compile(r"na|n/a|nan|nat|null|none|-|\u2013|\.[a-z_]", re.IGNORECASE)


def blanked(column: Column, numeric: bool) -> Column:
    """The column with an empty text for each usual way of writing missing."""
    values = column.values
    if not _MISSING.isdisjoint(values):
        values = ["" if value in _MISSING else value for value in values]
    if numeric and not re.fullmatch("[0-9]*", "".join(values)):
        # Full-width digits, as East Asian keyboards type them, become plain ones.
        plain = (unicodedata.normalize("NFKC", value) for value in values)
        values = ["" if _MISSING_NUMBER.fullmatch(value) else value for value in plain]
    return replace(column, values=values)


def without_declared(column: Column, declared: Sequence[str]) -> Column:
    """The column with an empty text for each value that the study declares missing."""
    if not declared:
        return column
    missing = set(map(_plain, declared))
    return replace(
        column, values=["" if _plain(text) in missing else text for text in column.values]
    )


def _plain(value: str) -> str:
    return without_zero_fraction(without_midnight(value)).casefold()
