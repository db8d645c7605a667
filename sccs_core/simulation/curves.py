"""True effects by day. A curve is a monotone cubic between its points, so it never overshoots."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
from scipy.interpolate import PchipInterpolator

from sccs_core.arrays import Floats, Ints
from sccs_core.study.sections.simulation import AgeEffect
from sccs_core.study.sections.time import Age, month_and_day
from sccs_core.study.units import DAYS_IN

_YEAR = [date(2001, 1, 1) + timedelta(day) for day in range(365)]
DAYS_OF_THE_YEAR = tuple((day.month, day.day) for day in _YEAR)


def interpolate(points: Mapping[float, float] | Mapping[int, float], at: Floats | Ints) -> Floats:
    """The curve through the points, which is constant beyond the first and the last."""
    x, y = np.array(sorted(points.items())).T
    return np.asarray(PchipInterpolator(x, y)(np.clip(at, x[0], x[-1])), dtype=float)


def by_age(effect: AgeEffect, age: Age | None, days: Ints) -> Floats:
    age = age or Age()
    if effect.curve:
        return interpolate(effect.curve, days / DAYS_IN[age.unit])
    return np.array(effect.groups)[np.searchsorted(age.cut_days, days, "right")]


def by_day_of_the_year(curve: Mapping[str, float]) -> Floats:
    """The points are repeated in three years, so that the middle one joins up smoothly."""
    points = {
        DAYS_OF_THE_YEAR.index(month_and_day(day)) + shift: value
        for day, value in curve.items()
        for shift in (-len(_YEAR), 0, len(_YEAR))
    }
    return interpolate(points, np.arange(len(_YEAR)))
