"""Smooth effects of age, season and calendar time for the standard solver.

Time is cut into fine cells, and a cell takes the value of the basis at its middle. With one cell
a day, this is exact.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.design.time_factors import Seasons, TimeGroups
from sccs_core.design.timeline import Factor
from sccs_core.errors import SccsError
from sccs_core.sources.series import CaseSeries

Columns = Callable[[Floats], Floats]
"""From days to days by basis functions."""

YEAR = 365
# To keep a large study within this many intervals, cells widen, but only to the fewest cells.
MAX_INTERVALS, MIN_CELLS = 10_000_000, 24
# The cells of several scales multiply, so each gets fewer than one scale alone.
MAX_CELLS_ALONE, MAX_CELLS_TOGETHER = 2_000, 100
_DEGREE = 3


@dataclass(frozen=True)
class FineCells:
    factor: Factor
    middles: Floats
    """The day that stands for each level."""
    first: int
    last: int
    spans: tuple[tuple[int, int], ...] = ()
    """Where only some stretches are studied, the first and last day of each."""

    def studied(self, days: Floats) -> Bools:
        first, last = np.array(self.spans or [(self.first, self.last)]).T
        in_span = ((first <= days[:, None]) & (days[:, None] <= last)).any(axis=1)
        return in_span & (self.first <= days) & (days <= self.last)


def fine_cells(
    series: CaseSeries, scales: Collection[str], cell_days: int | None = None
) -> dict[str, FineCells]:
    """The cells of each of `age`, `season` and `calendar` that is to have a curve.

    Days of the year count from 0 on 1 January, and 29 February goes with the day before.
    """
    if cell_days is not None:
        _require(cell_days, 1, "The number of days in a cell")
    periods, result = series.periods, {}
    limit = MAX_CELLS_ALONE if len(scales) == 1 else MAX_CELLS_TOGETHER
    affordable = int((periods.end - periods.start + 1).sum()) * len(scales) / MAX_INTERVALS
    for scale in scales:
        first, last = extent(series, scale)
        length = last - first + 1
        width = cell_days or math.ceil(max(length / limit, min(affordable, length / MIN_CELLS)))
        starts = np.arange(first, last + 1, width)
        middles = (starts + np.append(starts[1:], last + 1) - 1) / 2
        result[scale] = FineCells(_factor(scale, starts.tolist()), middles, first, last)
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
    padded = np.pad(np.concatenate([[low], inner, [high]]), _DEGREE, mode="edge")
    return scipy.interpolate.BSpline(padded, np.eye(len(padded) - _DEGREE - 1), _DEGREE)


def cyclic_spline(knots: int) -> Columns:
    """Cubic in the day of the year, with equally spaced knots, and smooth across New Year."""
    _require(knots, 3, "A cyclic spline's number of knots")
    places = np.arange(-_DEGREE, knots + _DEGREE + 1) * YEAR / knots
    wrapped = np.eye(knots)[np.arange(knots + _DEGREE) % knots]
    return scipy.interpolate.BSpline(places, wrapped, _DEGREE, extrapolate="periodic")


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


def _factor(scale: str, starts: list[int]) -> Factor:
    if scale != "season":
        return TimeGroups(tuple(starts[1:]), on_calendar=scale == "calendar")
    days = [date(2001, 1, 1) + timedelta(day) for day in starts]
    return Seasons(tuple((day.month, day.day) for day in days))


def _require(value: int, minimum: int, name: str) -> None:
    if not isinstance(value, int) or value < minimum:
        raise SccsError(f"{name} cannot be {value!r}. Give a whole number, {minimum} or more.")
