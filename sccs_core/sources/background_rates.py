"""The background rate on any day of a case, from the outside tables that a series carries."""

import numpy as np

from sccs_core.arrays import Floats, Ints, expand_ranges
from sccs_core.sources.series import CaseSeries, Periods, Rates


def background_rate(series: CaseSeries, period: Ints, day: Ints) -> Floats:
    """The product of the tables' rates on these days, which are on each period's own scale.

    It is 1 without a table, and NaN before a table's first row.
    """
    product = np.ones(len(day))
    for rates in series.background.values():
        product *= np.append(np.nan, rates.rate)[rows_on(rates, series.periods, period, day) + 1]
    return product


def rows_on(rates: Rates, periods: Periods, period: Ints, day: Ints) -> Ints:
    """The row of the table that holds on each of these days, or -1 before the first."""
    day = day + _shift(rates, periods)[period]
    first_days, rows = _first_days(rates, day)
    return np.append(-1, rows)[np.searchsorted(first_days, day, "right")]


def rate_changes(rates: Rates, periods: Periods) -> tuple[Ints, Ints]:
    """The period and the day on which each row starts, after the period's own first day."""
    shift = _shift(rates, periods)
    start, end = periods.start + shift, periods.end + shift
    first_days, _ = _first_days(rates, np.append(start, end))
    period, place = expand_ranges(
        np.searchsorted(first_days, start, "right"), np.searchsorted(first_days, end, "right")
    )
    return period, first_days[place] - shift[period]


def _shift(rates: Rates, periods: Periods) -> Ints:
    return periods.origin * (rates.axis != "age")


def _first_days(rates: Rates, days: Ints) -> tuple[Ints, Ints]:
    """The day on which each row starts, with its number. Seasons repeat to cover these days."""
    rows = np.arange(len(rates.first))
    if rates.axis in ("age", "calendar") or not len(days):
        return rates.first, rows
    span = np.array([days.min(), days.max()], dtype="datetime64[D]").astype("datetime64[Y]")
    # The last season of the year before lasts until the first one starts.
    years = np.arange(span[0] - 1, span[1] + 1)[:, None]
    if rates.axis == "day_of_year":
        dates = years.astype("datetime64[D]") + (rates.first - 1)
    else:
        month, day = np.divmod(rates.first, 100)
        dates = (years.astype("datetime64[M]") + (month - 1)).astype("datetime64[D]") + (day - 1)
    # Only a leap year has a day 366.
    exists = dates.astype("datetime64[Y]") == years
    return dates[exists].astype(np.int64), np.broadcast_to(rows, dates.shape)[exists]
