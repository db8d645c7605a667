"""Rounding what is shown, so that an estimate tells no more than the counts that are shown.

A ratio of rates is about the ratio of two counts, and its variance the sum of their reciprocals.
Where one is hidden or rounded, the middle of its range takes its place in both, and the range is
added to the error. The result is then rounded.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

from sccs_core.estimation.status import OK, SUPPRESSED
from sccs_core.results.small_counts.hidden_counts import Count, EstimateCounts, rounded
from sccs_core.results.withholding import ESTIMATE, NOT_FITTED, Frame, column_for, withheld
from sccs_core.study.sections.report import SmallCells

FIGURE_STEP = 5
"""The counts in a figure are rounded to this, or to the study's own step if that is larger."""
RESTATED = (
    "An estimate that rests on a hidden or rounded count is given for the middle of that count's "
    "range, with an interval that is wider to match."
)
# Beyond this share of a count, its range would leave little of the estimate.
_MAX_HALF_RANGE = 0.25
# The last digit of a ratio is worth at most this share of its standard error.
_LAST_DIGIT = 0.25
_WITHOUT_EVENTS = (*NOT_FITTED, "no_cases", "no_person_time")

Estimate = dict[str, float]
"""By the names in `withholding.ESTIMATE`."""


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def with_digits(rows: Frame, names: Sequence[str], digits: int) -> Frame:
    columns = {name: rows[name].apply(significant, digits=digits).astype(float) for name in names}
    return rows.assign(**columns)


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


def restated_or_hidden(rows: Frame, counts_by_row: Sequence[EstimateCounts | None]) -> Frame:
    """Restate each row's estimate for the counts on which it rests. None hides the estimate."""
    records, is_hidden = rows.to_dict("records"), []
    for row, counts in zip(records, counts_by_row, strict=True):
        is_shown = counts is not None and can_be_restated(*counts)
        is_hidden.append(not is_shown and row["status"] not in _WITHOUT_EVENTS)
        if counts and is_shown:
            row.update(restated(row, *counts).items())
            if row["status"] == OK and any(count.half_range for count in counts):
                row["reason"] = RESTATED
    columns = {
        name: column_for(rows, [row[name] for row in records], rows[name].dtype)
        for name in (*ESTIMATE, "reason")
    }
    return withheld(rows.assign(**columns), SUPPRESSED, is_hidden)


def can_be_restated(*counts: Count) -> bool:
    return all(count.half_range <= _MAX_HALF_RANGE * count.middle for count in counts)


def restated(row: Mapping[Any, Any], events: Count, reference: Count) -> Estimate:
    shift, variance = 0.0, 0.0
    for sign, count in ((1, events), (-1, reference)):
        if count.half_range:
            shift += sign * math.log(count.middle / count.exact)
            variance += 1 / count.middle - 1 / count.exact + (count.half_range / count.middle) ** 2
    return moved(row, shift, variance)


def moved(row: Mapping[Any, Any], shift: float = 0, variance: float = 0) -> Estimate:
    """The estimate with `shift` added to its logarithm and `variance` to its own, then rounded.

    The other figures are made from the rounded ratio and error, so they hold no further digits.
    """
    if not (math.isfinite(row["log_ri"]) and 0 < row["se"] < math.inf):
        limits = {end: significant(row[end] * math.exp(shift), 2) for end in ("lower", "upper")}
        return dict.fromkeys(("log_ri", "se", "ri", "p"), math.nan) | limits
    # A smooth curve or a robust error can have less variance than its counts would give.
    se = significant(math.sqrt(max(row["se"] ** 2 + variance, row["se"] ** 2 / 2)), 2)
    rough_ri = significant(math.exp(row["log_ri"] + shift), 2)
    digits = max(2, 1 + _magnitude(rough_ri) - _magnitude(rough_ri * se * _LAST_DIGIT))
    ri = significant(math.exp(row["log_ri"] + shift), digits)
    log_ri = round(math.log(ri), 3 - _magnitude(se))
    below, above = _limits_in_errors(row)
    return {
        "log_ri": log_ri,
        "se": se,
        "ri": ri,
        "lower": significant(_exp(log_ri - below * se), digits + 1),
        "upper": significant(_exp(log_ri + above * se), digits + 1),
        "p": significant(_p(row, log_ri, se), 2),
    }


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))


def _exp(value: float) -> float:
    return math.inf if value > 700 else math.exp(value)


def _limits_in_errors(row: Mapping[Any, Any]) -> tuple[float, float]:
    """How many errors the limits lie below and above. A profile interval keeps its rough shape."""
    below, above = (
        abs(math.log(row[end]) - row["log_ri"]) / row["se"] if row[end] else math.inf
        for end in ("lower", "upper")
    )
    if math.isclose(below, above, rel_tol=1e-6):
        return round(below, 4), round(below, 4)
    return round(below, 1), round(above, 1)


def _p(row: Mapping[Any, Any], log_ri: float, se: float) -> float:
    """Wald's p-value, or that of another test whose statistic is moved with the estimate."""
    wald = math.erfc(abs(row["log_ri"]) / row["se"] / math.sqrt(2))
    if math.isnan(row["p"]):
        return math.nan
    statistic = log_ri / se
    if row["p"] > 1e-300 and not math.isclose(row["p"], wald, rel_tol=1e-6):
        exact = math.copysign(NormalDist().inv_cdf(row["p"] / 2), row["log_ri"])
        statistic = round(statistic + (exact * row["se"] - row["log_ri"]) / se, 1)
    return math.erfc(abs(statistic) / math.sqrt(2))
