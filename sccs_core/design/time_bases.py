"""Regression curves of age, season and calendar time, as columns for the standard solver.

Time is cut into fine cells, and a cell takes the value of the basis at its middle. With one cell
a day, this is exact.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.design.cells import Factor, Steps, Timeline
from sccs_core.design.factors import Seasons, TimeGroups
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study

Columns = Callable[[Floats], Floats]
"""From days to days by basis functions."""
Spans = Sequence[tuple[int, int]]
"""The first and last date of each study period, in days since 1970."""

YEAR = 365
# To keep a large study within this many intervals, cells widen, but only to the fewest cells.
MAX_INTERVALS, MIN_CELLS = 10_000_000, 24
# The cells of several scales multiply, so each gets fewer than one scale alone.
MAX_CELLS_ALONE, MAX_CELLS_TOGETHER = 2_000, 100
_QUADRATIC, _CUBIC = 2, 3


@dataclass(frozen=True)
class FineCells:
    factor: Factor
    middles: Floats
    """The day that stands for each level."""
    first: int
    last: int
    spans: Spans = ()
    """Where only some stretches are studied, the first and last day of each."""

    def studied(self, days: Floats) -> Bools:
        first, last = np.array(self.spans or [(self.first, self.last)]).T
        in_span = ((first <= days[:, None]) & (days[:, None] <= last)).any(axis=1)
        return in_span & (self.first <= days) & (days <= self.last)


def curve_cells(study: Study, series: CaseSeries) -> dict[str, FineCells]:
    """The cells of each time scale that has a regression curve."""
    kinds = {name: curve.kind for name, curve in study.time_curves.items() if curve.is_regression}
    daily = fine_cells(series, [name for name, kind in kinds.items() if kind != "monthly"])
    spans = study.population.calendar_spans
    return {name: daily.get(name) or monthly_cells(series, name, spans) for name in kinds}


def curve_columns(
    study: Study, series: CaseSeries, scale: str, fine: FineCells, powers: Sequence[float]
) -> Columns:
    curve = study.time_curves[scale]
    if curve.kind == "monthly" and scale == "age":
        return _monthly_age(age_knots(series, curve.size))
    if curve.kind == "monthly" and scale == "season":
        return _monthly_season(season_knots(curve.size))
    if curve.kind == "monthly":
        return _monthly_calendar(series, curve.size, study.population.calendar_spans)
    if scale == "season":
        return cyclic_spline(curve.size)
    if curve.kind == "polynomial":
        return polynomial(fine, curve.size)
    if curve.kind == "fractional":
        return fractional_polynomial(fine, powers)
    # All types have the same knots, so that the models of the types are nested.
    return regression_spline(fine, curve.size, event_days(series, scale))


def fine_cells(series: CaseSeries, scales: Collection[str]) -> dict[str, FineCells]:
    """The cells of each of `age`, `season` and `calendar` that is to have a curve.

    Days of the year count from 0 on 1 January, and 29 February goes with the day before.
    """
    periods, result = series.periods, {}
    limit = MAX_CELLS_ALONE if len(scales) == 1 else MAX_CELLS_TOGETHER
    affordable = int((periods.end - periods.start + 1).sum()) * len(scales) / MAX_INTERVALS
    for scale in scales:
        first, last = extent(series, scale)
        length = last - first + 1
        width = math.ceil(max(length / limit, min(affordable, length / MIN_CELLS)))
        starts = np.arange(first, last + 1, width)
        middles = (starts + np.append(starts[1:], last + 1) - 1) / 2
        factor: Factor = TimeGroups(starts[1:], on_calendar=scale == "calendar")
        if scale == "season":
            days = [date(2001, 1, 1) + timedelta(day) for day in starts.tolist()]
            factor = Seasons(tuple((day.month, day.day) for day in days))
        result[scale] = FineCells(factor, middles, first, last)
    return result


def polynomial(cells: FineCells, degree: int) -> Columns:
    _require(degree, 1, "A polynomial's degree")

    def columns(days: Floats) -> Floats:
        # Legendre's polynomials span the same curves as powers, and stay well conditioned.
        unit = 2 * (days - cells.first) / max(cells.last - cells.first, 1) - 1
        return np.polynomial.legendre.legvander(unit, degree)[:, 1:].astype(float)

    return columns


def fractional_polynomial(cells: FineCells, powers: Sequence[float]) -> Columns:
    """Power 0 is the log, and a repeated power is times the log.

    Days must be positive, so if any is not, they are counted from 1 on the first.
    """
    shift = max(1 - cells.first, 0)

    def columns(days: Floats) -> Floats:
        unit = (days + shift) / (cells.last + shift)
        logs = [powers[:place].count(power) + (power == 0) for place, power in enumerate(powers)]
        return unit[:, None] ** np.array(powers) * np.log(unit)[:, None] ** np.array(logs)

    return columns


def regression_spline(cells: FineCells, knots: int, event_days: Floats) -> Columns:
    """Cubic. `knots` counts both ends, and the others lie at quantiles of the event days."""
    _require(knots, 2, "A regression spline's number of knots")
    low, high = cells.first - 0.5, cells.last + 0.5
    shares = np.linspace(0, 1, knots)[1:-1]
    inner = np.unique(np.quantile(event_days, shares)) if len(event_days) else np.zeros(0)
    padded = np.pad(np.concatenate([[low], inner, [high]]), _CUBIC, mode="edge")
    return scipy.interpolate.BSpline(padded, np.eye(len(padded) - _CUBIC - 1), _CUBIC)


def cyclic_spline(knots: int) -> Columns:
    """Cubic in the day of the year, with equally spaced knots, and smooth across New Year."""
    _require(knots, 3, "A cyclic spline's number of knots")
    places = np.arange(-_CUBIC, knots + _CUBIC + 1) * YEAR / knots
    wrapped = np.eye(knots)[np.arange(knots + _CUBIC) % knots]
    return scipy.interpolate.BSpline(places, wrapped, _CUBIC, extrapolate="periodic")


def event_days(series: CaseSeries, scale: str) -> Floats:
    days = series.events.day + series.periods.origin[series.events.period] * (scale != "age")
    if scale == "season":
        dates = days.astype("datetime64[D]")
        days = np.minimum((dates - dates.astype("datetime64[Y]")).astype(np.int64), YEAR - 1)
    return days.astype(float)


def extent(series: CaseSeries, scale: str) -> tuple[int, int]:
    """The first and last observed day."""
    periods = series.periods
    if scale not in ("age", "season", "calendar"):
        raise SccsError(f"{scale!r} is not a time scale. Use age, season or calendar.")
    if scale == "season":
        return 0, YEAR - 1
    shift = periods.origin * (scale == "calendar")
    days = np.append(periods.start + shift, periods.end + shift)
    return (int(days.min()), int(days.max())) if len(days) else (0, 0)


def _require(value: int, minimum: int, name: str) -> None:
    if not isinstance(value, int) or value < minimum:
        raise SccsError(f"{name} cannot be {value!r}. Give a whole number, {minimum} or more.")


# The monthly splines are quadratic, and constant in each calendar month. Their knots, and the days
# on which they are evaluated, are those of OHDSI's SelfControlledCaseSeries.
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
        ages = AgeByMonth(TimeGroups(cuts, on_calendar=True), first)
        return FineCells(ages, np.arange(first, last + 1.0), first, last)
    # Two study periods may share a month.
    cuts = np.union1d(cuts, [start for start, _ in spans if first < start <= last]).astype(int)
    groups = TimeGroups(cuts, on_calendar=True)
    return FineCells(groups, np.append(first, cuts).astype(float), first, last, spans)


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


def _monthly_age(knots: Floats) -> Columns:
    def columns(days: Floats) -> Floats:
        if not len(knots):
            return np.zeros((len(days), 0))
        # The spline is tabulated in steps of a day from its first knot.
        steps = np.clip(days - math.floor(knots[0]), 0, math.floor(knots[-1] - knots[0] + 1e-10))
        return _spline_basis(knots, knots[0] + steps, _QUADRATIC)

    return columns


def _monthly_season(knots: Floats) -> Columns:
    stretches = len(knots) - 1
    places = knots[0] + np.arange(-_QUADRATIC, stretches + _QUADRATIC + 1) * (knots[1] - knots[0])
    spline = scipy.interpolate.BSpline(
        places, np.eye(stretches)[np.arange(stretches + _QUADRATIC) % stretches], _QUADRATIC
    )
    return lambda days: spline(np.searchsorted(_DAYS_BEFORE_MONTH, days, "right"))


def _monthly_calendar(series: CaseSeries, count: int, spans: Spans) -> Columns:
    knots, stratum = calendar_knots(series, count, spans), series.periods.stratum
    # Where one stratum has time in two study periods, each period needs its own level too.
    pairs = np.unique(np.c_[stratum, _study_period(series, spans)], axis=0)
    own_levels = len(pairs) > len(np.unique(stratum))

    def columns(days: Floats) -> Floats:
        parts, period = [], _span_of(days, spans)
        for place, period_knots in enumerate(knots):
            inside = (period == place)[:, None].astype(float)
            degree = min(len(period_knots) - 1, _QUADRATIC)
            parts.append(inside * _spline_basis(period_knots, month_of(days), degree))
            if own_levels:
                parts.append(inside)
        return np.hstack(parts)

    return columns


def _spline_basis(knots: Floats | Ints, places: Floats | Ints, degree: int) -> Floats:
    """Without its first function, and constant beyond the outer knots."""
    if len(knots) < 2:
        return np.zeros((len(places), 0))
    padded = np.pad(knots.astype(float), degree, mode="edge")
    spline = scipy.interpolate.BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)
    return spline(np.clip(places, knots[0], knots[-1]))
