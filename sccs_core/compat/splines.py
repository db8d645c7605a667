"""Splines: `smoothagesccs`, `smoothexposccs`, `nonparasccs` and `integrateIspline`.

The models follow R's conventions: each row of the data is one event, time is continuous, and so a
window is one day shorter than in the standard model.
"""

import math
import warnings
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from sccs_core.arrays import Floats
from sccs_core.compat.cases import RCases, read_cases, rising_days, washout_days
from sccs_core.compat.columns import as_vector
from sccs_core.compat.formula import ModelMatrix, step_matrix
from sccs_core.compat.spline_results import (
    NonparaSCCS,
    SmoothAgeSCCS,
    SmoothExposureSCCS,
    SplineResult,
)
from sccs_core.compat.term_results import RTerms
from sccs_core.design.cells import Cells
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.exposure_factor import ExposureFactor, Level
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import OK, without_numbers
from sccs_core.follow_up import FollowUp
from sccs_core.models.splines.likelihood import scores_on
from sccs_core.models.splines.penalised import Smooth, SplineFit
from sccs_core.sources.series import CaseSeries
from sccs_core.study.windows import Bound, Window

EXPOSURE = "exposure"
# R ends each spline this far past the last observed time.
_BEYOND_AGES, _BEYOND_WINDOW = 0.0005, 0.00001
# The stack level of the user's line, seen from a function that a public one calls.
_CALLER = 3

_Result = TypeVar("_Result", bound=SplineResult)


def smoothagesccs(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = 0,
    washout: Any = None,
    kn: int = 12,
    sp: float | None = None,
    data: pd.DataFrame | None = None,
) -> SmoothAgeSCCS:
    """Fit a smooth curve of age, with a step for each window of one exposure.

    Time is continuous here, as in R, so observation lasts ``aend - astart`` days.

    Parameters
    ----------
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`. Each row is one event.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk. A list holds the doses of one exposure.
    expogrp : int or list of int, default 0
        The first day of each risk window, counted from `adrug`. The last ends on `aedrug`.
    washout : list of int, optional
        The washout windows, as in `standardsccs`.
    kn : int, default 12
        The number of equally spaced knots, with both ends. Give 5 to 100.
    sp : float, optional
        The smoothing parameter, 0 or more. By default cross-validation chooses it.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    SmoothAgeSCCS
        The age curve, and the estimates of the windows in their order, with washout last.

    Raises
    ------
    SccsError
        If there are fewer than 5 knots, a smoothing parameter is negative, or there is more than
        one exposure. Also for the mistakes in the data that `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        For each of the result's cautions, if rows repeat a case and its event day, and if rows
        are left out because their event is outside observation or `aend` equals `astart`.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3.

    >>> from sccs_core.compat import smoothagesccs
    >>> result = smoothagesccs(kn=5, sp=1e6, **design)
    >>> result.tidy()[["term", "ri", "lower", "upper"]].round(1)
          term   ri  lower  upper
    0  adrug11  2.9    2.1    3.8
    """
    cases = read_cases((indiv, astart, aend, aevent, adrug, aedrug), data, "multi", expogrp)
    _warn_of_unusual_rows(cases)
    exposure = _with_washout(_only_exposure(cases), washout)
    follow_up, cells = follow_up_of(cases.series, {EXPOSURE: exposure}, whole_days=False)
    levels = range(1, exposure.levels[-1].number + 1)
    matrix = step_matrix(cells, [], [(f"{exposure.name}{code}", EXPOSURE, code) for code in levels])
    fit = SplineFit(follow_up, matrix.values, age=_age_spline(cases.series, kn, sp))
    score = np.nan
    if age := fit.curves.get("age"):
        score = scores_on(np.array([age.smoothing]), follow_up, "age", age.basis).item()
    return _with_warnings(SmoothAgeSCCS(fit, _step_table(fit, matrix), score))


def smoothexposccs(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    agegrp: Any,
    kn: int = 12,
    sp: float | None = None,
    data: pd.DataFrame | None = None,
) -> SmoothExposureSCCS:
    """Fit a smooth curve of the time since exposure, with a step for each age group.

    Time is continuous here, as in R, so the risk window lasts ``aedrug - adrug`` days. An event
    on the day of `adrug` is in it.

    Parameters
    ----------
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`. Each row is one event.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk. A list holds the doses of one exposure.
    agegrp : list of int, or None
        The first day of each age group but the first. With None, age is not allowed for.
    kn : int, default 12
        The number of equally spaced knots, with both ends. Give 5 to 100.
    sp : float, optional
        The smoothing parameter, 0 or more. By default cross-validation chooses it.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    SmoothExposureSCCS
        The exposure curve with its band, and the estimates of the age groups after the first.

    Raises
    ------
    SccsError
        If there are fewer than 5 knots, a smoothing parameter is negative, or there is more than
        one exposure. Also for the mistakes in the data that `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        For each of the result's cautions, if rows repeat a case and its event day, and if rows
        are left out because their event is outside observation or `aend` equals `astart`.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3.

    >>> from sccs_core.compat import smoothexposccs
    >>> result = smoothexposccs(agegrp=[183], kn=5, sp=1e4, **design)
    >>> result.exposure_curve([7, 21]).round(1)
    array([2.8, 3.2])
    """
    cases = read_cases((indiv, astart, aend, aevent, adrug, aedrug), data, "multi", agegrp=agegrp)
    _warn_of_unusual_rows(cases)
    follow_up, cells = _time_since_exposure(cases)
    groups = range(cells.levels["age"].min() + 1, len(rising_days(agegrp, "agegrp")) + 1)
    matrix = step_matrix(cells, [], [(f"age{code + 1}", "age", code) for code in groups])
    fit = SplineFit(follow_up, matrix.values, exposure=_exposure_spline(follow_up, kn, sp))
    return _with_warnings(SmoothExposureSCCS(fit, _step_table(fit, matrix)))


def nonparasccs(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    kn1: int = 12,
    kn2: int = 12,
    sp1: float | None = None,
    sp2: float | None = None,
    data: pd.DataFrame | None = None,
) -> NonparaSCCS:
    """Fit smooth curves of both age and the time since exposure.

    Time is continuous here, as in `smoothagesccs` and `smoothexposccs`.

    Parameters
    ----------
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`. Each row is one event.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk. A list holds the doses of one exposure.
    kn1, kn2 : int, default 12
        The number of equally spaced knots of the age curve and of the exposure curve, with both
        ends. Give 5 to 100.
    sp1, sp2 : float, optional
        The smoothing parameters of the age curve and of the exposure curve, 0 or more. By
        default cross-validation chooses each.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    NonparaSCCS
        Both curves. The model has no steps, so its `coef` is empty.

    Raises
    ------
    SccsError
        If there are fewer than 5 knots, a smoothing parameter is negative, or there is more than
        one exposure. Also for the mistakes in the data that `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        For each of the result's cautions, if rows repeat a case and its event day, and if rows
        are left out because their event is outside observation or `aend` equals `astart`.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3.

    >>> from sccs_core.compat import nonparasccs
    >>> result = nonparasccs(kn1=5, kn2=5, sp1=1e6, sp2=1e4, **design)
    >>> result.exposure_curve([7, 21]).round(1)
    array([2.8, 3.2])
    """
    cases = read_cases((indiv, astart, aend, aevent, adrug, aedrug), data, "multi")
    _warn_of_unusual_rows(cases)
    follow_up, cells = _time_since_exposure(cases)
    matrix = step_matrix(cells, [], [])
    curves = _age_spline(cases.series, kn1, sp1), _exposure_spline(follow_up, kn2, sp2)
    fit = SplineFit(follow_up, matrix.values, *curves)
    return _with_warnings(NonparaSCCS(fit, _step_table(fit, matrix)))


def _step_table(fit: SplineFit, matrix: ModelMatrix) -> pd.DataFrame:
    table = RTerms(fit, matrix).table(0.95).drop(columns=["kind", "person_days"])
    if fit.status == OK or table.empty:
        return table
    return table.assign(**without_numbers(fit.status, fit.reason))


def _with_warnings(result: _Result) -> _Result:
    for message in result.cautions:
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)
    return result


def _only_exposure(cases: RCases) -> ExposureFactor:
    exposures = [factor for factor in cases.factors.values() if isinstance(factor, ExposureFactor)]
    if len(exposures) > 1:
        raise SccsError("This model takes one exposure. Give adrug and aedrug one each.")
    return exposures[0]


def _warn_of_unusual_rows(cases: RCases) -> None:
    periods, day = cases.series.periods, cases.series.events.day
    if (periods.start == periods.end).any():
        message = "Rows in which aend equals astart have no time in this model. These are left out."
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)
    if np.unique([periods.person, day], axis=1).shape[1] < len(day):
        message = (
            "Some rows repeat a case and event day, and each counts as an event. "
            "For repeated doses, give one row an event and a list of columns."
        )
        warnings.warn(message, SccsWarning, stacklevel=_CALLER)


def _with_washout(exposure: ExposureFactor, washout: Any) -> ExposureFactor:
    """The last risk level runs on until the washout starts, however short the episode."""
    after = washout_days(washout)
    ends = [0, *(day - 1 for day in after[:-1]), *after[-1:]]
    later = [
        Level(number, Window(Bound("end", before + 1), Bound("end", last)))
        for number, (before, last) in enumerate(pairwise(ends), start=len(exposure.levels))
    ]
    return replace(exposure, levels=(*exposure.levels, *later))


def _time_since_exposure(cases: RCases) -> tuple[FollowUp, Cells]:
    """The window's time starts after day 0, but an event on day 0 is in it."""
    exposure, series = _only_exposure(cases), cases.series
    episodes, periods = series.exposures[exposure.name], series.periods
    first = np.maximum(episodes.start, periods.start[episodes.period])
    last = np.minimum(episodes.end, periods.end[episodes.period])
    series = replace(series, exposures={exposure.name: episodes[first < last]})

    def from_day(day: int) -> tuple[FollowUp, Cells]:
        window = Level(1, Window(Bound("start", day), Bound("end")))
        factors = {"age": cases.factors["age"], EXPOSURE: replace(exposure, levels=(window,))}
        return follow_up_of(series, factors, EXPOSURE, whole_days=False)

    (time, cells), (events, _) = from_day(1), from_day(0)
    return FollowUp(time.spans, events.events), cells


def _age_spline(series: CaseSeries, knots: Any, smoothing: Any) -> Smooth:
    domain = float(series.periods.start.min()), float(series.periods.end.max()) + _BEYOND_AGES
    return _smooth(knots, smoothing, domain)


def _exposure_spline(follow_up: FollowUp, knots: Any, smoothing: Any) -> Smooth:
    longest = float(follow_up.spans.on("exposure")[1].max(initial=0))
    return _smooth(knots, smoothing, (0.0, longest + _BEYOND_WINDOW))


def _smooth(knots: Any, smoothing: Any, domain: tuple[float, float]) -> Smooth:
    """R fits whatever it is given, so only what cannot be computed is refused."""
    knots = int(knots) if isinstance(knots, float) and knots.is_integer() else knots
    return Smooth(knots, smoothing, domain=domain, min_events=1, min_knot_spacing=0)


def integrateIspline(x: Any, knots1: Any, m: int, int: int) -> Floats:
    """Evaluate I-splines, or their repeated integrals, exactly.

    An M-spline is a B-spline that is scaled to have an area of 1, and an I-spline is its integral.
    Each integral runs from where its spline starts.

    Parameters
    ----------
    x : array_like
        The points at which to evaluate them.
    knots1 : array_like
        Two or more knots that rise in equal steps. They are continued in the same steps beyond
        both ends.
    m : int
        The order of the M-splines, from 1 to 20. Cubic splines have the order 4.
    int : int
        How many times each I-spline is integrated, from 0 to 20. With 0 it is given as it is.

    Returns
    -------
    numpy.ndarray
        One row for each point, and a column for each of the ``len(knots1) + m - 2`` splines.

    Raises
    ------
    SccsError
        If a point or knot is not a finite number, the knots do not rise in equal steps, or `m` or
        `int` is not a whole number in its range.

    Examples
    --------
    The I-splines of order 1 rise in a straight line from 0 to 1, each between two knots.

    >>> from sccs_core.compat import integrateIspline
    >>> integrateIspline([0.5, 2], knots1=[0, 1, 2], m=1, int=0)
    array([[0.5, 0. ],
           [1. , 1. ]])
    """
    order, times = _whole_number(m, "m", 1), _whole_number(int, "int", 0) + 1
    points, knots = _numbers(x, "x"), _numbers(knots1, "knots1")
    gaps = np.diff(knots)
    if not len(gaps) or gaps[0] <= 0 or not np.allclose(gaps, gaps[0], rtol=1e-8, atol=0):
        raise SccsError("knots1 must rise in equal steps. Make it with numpy.linspace.")
    spacing = gaps.mean()
    # Every column is a shifted copy of one spline on unit knots. Its integrals continue as a
    # polynomial beyond its support, so it gets one more piece, in which the spline itself is 0.
    unit_knots = np.pad(np.arange(order + 2.0), order - 1, mode="edge")
    spline = BSpline(unit_knots, np.eye(2 * order)[order - 1], order - 1)
    place = (points[:, None] - knots[0]) / spacing - np.arange(1 - order, len(knots) - 1)
    return spline.antiderivative(times)(np.maximum(place, 0)) * spacing ** (times - 1)


def _whole_number(value: Any, name: str, minimum: int) -> int:
    if not isinstance(value, Real) or not minimum <= float(value) <= 20 or float(value) % 1:
        raise SccsError(f"{name} is {value!r}. Give a whole number from {minimum} to 20.")
    return math.floor(float(value))


def _numbers(values: Any, name: str) -> Floats:
    numbers = as_vector(values)
    if not np.isfinite(numbers).all():
        raise SccsError(f"{name} must be a list of numbers. Leave out those that are missing.")
    return numbers
