"""Quadratic splines of age, season and calendar time that are constant in each calendar month.

The knots and the days on which they are evaluated are those of OHDSI's SelfControlledCaseSeries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sccs_core.arrays import Floats, Ints
from sccs_core.design.terms.time_bases import Columns, FineCells, event_days, extent
from sccs_core.design.time_factors import Seasons, TimeGroups
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.sources.series import CaseSeries

Spans = Sequence[tuple[int, int]]
"""The first and last date of each study period, in days since 1970."""

_DEGREE = 2
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True)
class AgeByMonth:
    """The age on a period's first day in each month, less `youngest`."""

    months: TimeGroups
    youngest: int

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        positions = self.months.steps(series, timeline).positions
        period = np.searchsorted(timeline.period_starts, positions, "right") - 1
        return Steps(positions, timeline.day(period, positions) - self.youngest)


def monthly_cells(series: CaseSeries, scale: str, spans: Spans) -> FineCells:
    series.clock.require_dates(f"{scale}.curve: monthly")
    first, last = extent(series, scale)
    if scale == "season":
        seasons = Seasons(tuple((month, 1) for month in range(1, 13)))
        return FineCells(seasons, _DAYS_BEFORE_MONTH + 14.0, first, last)
    opens, closes = extent(series, "calendar")
    months = np.arange(int(month_of(opens)), int(month_of(closes))) + 1
    cuts = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    if scale == "age":
        ages = AgeByMonth(TimeGroups(tuple(cuts.tolist()), on_calendar=True), first)
        return FineCells(ages, np.arange(first, last + 1.0), first, last)
    # Two study periods may share a month.
    cuts = np.union1d(cuts, [start for start, _ in spans if first < start <= last]).astype(int)
    groups = TimeGroups(tuple(cuts.tolist()), on_calendar=True)
    return FineCells(groups, np.append(first, cuts).astype(float), first, last, tuple(spans))


def monthly_columns(series: CaseSeries, scale: str, knots: int, spans: Spans) -> Columns:
    """`knots` counts both ends."""
    if scale == "age":
        return _age_columns(age_knots(series, knots))
    if scale == "season":
        return _season_columns(season_knots(knots))
    # Where one stratum has time in two study periods, each period needs its own level too.
    pooled = len(np.unique(np.c_[series.periods.stratum, _study_period(series, spans)], axis=0))
    levels = pooled > len(np.unique(series.periods.stratum))
    return _calendar_columns(calendar_knots(series, knots, spans), spans, levels)


def month_of(days: ArrayLike) -> Ints:
    """Months since January 1970."""
    dates = np.floor(days).astype(np.int64).astype("datetime64[D]")
    return dates.astype("datetime64[M]").astype(np.int64)


def age_knots(series: CaseSeries, count: int) -> Floats:
    ages = event_days(series, "age")
    return np.unique(np.quantile(ages, np.linspace(0.01, 0.99, count))) if len(ages) else ages


def season_knots(count: int) -> Floats:
    """In months, where January is 1."""
    return np.linspace(0.5, 12.5, count)


def calendar_knots(series: CaseSeries, count: int, spans: Spans) -> list[Ints]:
    """For each study period, months that share its cases' months evenly between them."""
    periods, study_period = series.periods, _study_period(series, spans)
    first, last = (month_of(periods.origin + day) for day in (periods.start, periods.end))
    total, knots = (last - first + 1).sum(), []
    for place in range(len(spans)):
        opens, closes = first[study_period == place], last[study_period == place]
        if not len(opens):
            knots.append(opens)
            continue
        earliest, length = opens.min(), closes.max() - opens.min() + 2
        changes = np.bincount(opens - earliest, minlength=length)
        changes -= np.bincount(closes + 1 - earliest, minlength=length)
        cumulative = np.cumsum(np.cumsum(changes))
        inner = round((count - 2) * (cumulative[-1] / total))
        shares = np.linspace(0.005, 0.995, inner + 2)
        knots.append(np.unique(earliest + np.searchsorted(cumulative, cumulative[-1] * shares)))
    return knots


def _study_period(series: CaseSeries, spans: Spans) -> Ints:
    return _span_of(series.periods.origin + series.periods.start, spans)


def _span_of(days: Ints | Floats, spans: Spans) -> Ints:
    return np.searchsorted([first for first, _ in spans[1:]], days, "right")


def _age_columns(knots: Floats) -> Columns:
    def columns(days: Floats) -> Floats:
        if not len(knots):
            return np.zeros((len(days), 0))
        # The spline is tabulated in steps of a day from its first knot.
        steps = np.clip(days - math.floor(knots[0]), 0, math.floor(knots[-1] - knots[0] + 1e-10))
        return _basis(knots, knots[0] + steps, _DEGREE)

    return columns


def _season_columns(knots: Floats) -> Columns:
    stretches = len(knots) - 1
    places = knots[0] + np.arange(-_DEGREE, stretches + _DEGREE + 1) * (knots[1] - knots[0])
    spline = scipy.interpolate.BSpline(
        places, np.eye(stretches)[np.arange(stretches + _DEGREE) % stretches], _DEGREE
    )
    return lambda days: spline(np.searchsorted(_DAYS_BEFORE_MONTH, days, "right"))


def _calendar_columns(knots: list[Ints], spans: Spans, levels: bool) -> Columns:
    def columns(days: Floats) -> Floats:
        parts, period = [], _span_of(days, spans)
        for place, period_knots in enumerate(knots):
            inside = (period == place)[:, None].astype(float)
            parts.append(
                inside * _basis(period_knots, month_of(days), min(len(period_knots) - 1, _DEGREE))
            )
            if levels:
                parts.append(inside)
        return np.hstack(parts)

    return columns


def _basis(knots: Floats | Ints, places: Floats | Ints, degree: int) -> Floats:
    """Without its first function, and constant beyond the outer knots."""
    if len(knots) < 2:
        return np.zeros((len(places), 0))
    padded = np.pad(knots.astype(float), degree, mode="edge")
    spline = scipy.interpolate.BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)
    return spline(np.clip(places, knots[0], knots[-1]))
