"""Rounding the columns that are shown."""

import math
from collections.abc import Sequence

from sccs_core.results.small_counts.hidden_counts import rounded
from sccs_core.results.withholding import Frame, column_for
from sccs_core.study.sections.report import SmallCells

FIGURE_STEP = 5
"""The counts in a figure are rounded to this, or to the study's own step if that is larger."""


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def with_digits(rows: Frame, names: Sequence[str], digits: int) -> Frame:
    columns = {name: [significant(value, digits) for value in rows[name]] for name in names}
    return rows.assign(**{name: column_for(rows, columns[name], float) for name in names})


def with_rounded_counts(rows: Frame, names: Sequence[str], policy: SmallCells) -> Frame:
    if policy.round_to == 1:
        return rows

    def round_count(name: str, value: float) -> float:
        if math.isnan(value) or not value:
            return value
        # A window's days divided by its length are its cases, so days keep only two digits.
        two_digits = 10 ** max(math.floor(math.log10(value)) - 1, 0)
        return rounded(value, two_digits if "days" in name else policy.round_to)

    for name in names:
        values = [round_count(name, value) for value in rows[name].astype(float)]
        rows = rows.assign(**{name: column_for(rows, values, float).astype("Int64")})
    return rows
