"""Models with a formula: `standardsccs`, `semisccs` and `quantsccs`, `formatdata` and `lrtsccs`."""

from typing import Any

import numpy as np
import pandas as pd

from sccs_core.api.result import SCCSResult, lr_test
from sccs_core.arrays import Ints
from sccs_core.compat.cases import RCases, read_cases, read_people
from sccs_core.compat.columns import (
    column_list,
    is_column_list,
    name_of,
    refuse,
    required_frame,
    values_of,
)
from sccs_core.compat.formula import FormulaDesign, columns_used, parse_formula
from sccs_core.compat.term_results import QuantitativeSCCS, SemiSCCS, StandardSCCS, result_of
from sccs_core.design.cells import cut, tabulate
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.errors import SccsError
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.likelihood_ratio import LikelihoodRatioTest
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.sources.series import CaseSeries, Events, Periods


def standardsccs(
    formula: str,
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    agegrp: Any = None,
    seasongrp: Any = None,
    dob: Any = None,
    dataformat: str = "stack",
    data: pd.DataFrame | None = None,
) -> StandardSCCS:
    """Fit the standard model, with risk windows and groups of age or season.

    A *column* below is the name of a column of `data`, a sum like ``"dose + 27"``, one number for
    all rows, or one value for each row. Days are whole numbers, usually days of age, and every
    period includes both of its ends. Where the windows of two episodes overlap, the later episode
    takes the day.

    Parameters
    ----------
    formula : str
        The model, like ``"event ~ dose + age"``. An exposure has the name of its first column in
        `adrug`. `age` stands for the groups of `agegrp`, `season` for those of `seasongrp`, and
        any other name for a column that is fixed within a case. It may use ``+ * : / ( )``,
        ``factor()`` and ``relevel()``. It is parsed, and never run as code.
    indiv : column
        The case's identifier.
    astart, aend : column
        The first and the last day of observation.
    aevent : column
        The day of the event.
    adrug : column, or list of columns
        The day on which an episode of exposure starts, or NaN where there is none. `dataformat`
        says what a list means.
    aedrug : column, or list of columns
        The last day of the episode's risk, with one column for each in `adrug`.
    expogrp : list of int, optional
        The first day of each risk window, counted from `adrug`. A negative day starts a window
        before exposure. The last window ends on `aedrug`. The default is one window from day 0.
        With several exposures, give a list for each.
    washout : list of int, optional
        The first day of each washout window, and then the last day of the last one, counted from
        `aedrug`. So ``[1, 31, 60]`` makes the days 1 to 30 and 31 to 60. The last risk window
        runs on until the washout starts. With several exposures, give a list for each.
    sameexpopar : bool or list of bool, optional
        Whether the doses of an exposure share their effects, as they do by default. With several
        exposures, give one value for all or one for each.
    agegrp : list of int, optional
        The first day of each age group but the first, in rising order.
    seasongrp : list of str or int, optional
        The first day of each season, written as day and month: ``"0103"`` is 1 March.
    dob : column, optional
        The date of birth, as dates or written like ``"01032020"``. `seasongrp` needs it.
    dataformat : {"stack", "multi"}, default "stack"
        With "stack" there is a row for each event and episode, and a list in `adrug` names
        several exposures. With "multi" there is a row for each event, a list names the doses of
        one exposure, and a list of lists names those of several.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    StandardSCCS
        The fit, with 95% Wald limits. Terms have R's names: ``dose1`` is the first window of the
        exposure ``dose``, and ``age2`` is the second age group.

    Raises
    ------
    SccsError
        If the formula cannot be read, a column is unknown, a day is not a whole number, a value
        that is needed is missing, observation ends before it starts, no event is observed, or
        the arguments do not fit each other.

    Warns
    -----
    SccsWarning
        If rows are left out because their event lies outside observation, an episode ends before
        it starts, or a term has no estimate or is left out as redundant.

    Examples
    --------
    Three events fall in a window of 20 days and three in the other 80, so the relative incidence
    is 4.

    >>> import pandas as pd
    >>> from sccs_core.compat import standardsccs
    >>> cases = pd.DataFrame({"onset": [12, 43, 47, 55, 70, 88]})
    >>> cases = cases.assign(child=range(6), first=1, last=100, dose=41)
    >>> design = dict(
    ...     indiv="child", astart="first", aend="last", aevent="onset",
    ...     adrug="dose", aedrug="dose + 19", data=cases,
    ... )
    >>> result = standardsccs("event ~ dose", **design)
    >>> result.tidy()[["term", "events", "ri"]].round(2)
        term  events   ri
    0  dose1       3  4.0
    """
    terms = parse_formula(formula)
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    levels = (expogrp, washout, sameexpopar, agegrp, seasongrp, dob)
    design = FormulaDesign(terms, read_cases(case, data, dataformat, *levels))
    cells = tabulate(design.series, design.factors)
    matrix = design.matrix(cells)
    return result_of(StandardSCCS, ConditionalFit(cells.days, cells.events, matrix.values), matrix)


def formatdata(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    agegrp: Any = None,
    seasongrp: Any = None,
    dob: Any = None,
    cov: Any = None,
    dataformat: str = "stack",
    data: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Cut each event's observation period wherever an exposure, the age group or season changes.

    Parameters
    ----------
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk of each episode, as in `standardsccs`.
    expogrp, washout, sameexpopar : optional
        The risk windows, the washout windows, and whether doses share their effects, as in
        `standardsccs`.
    agegrp, seasongrp, dob : optional
        The age groups, the seasons and the date of birth, as in `standardsccs`.
    cov : column, or list of columns, optional
        Covariates to copy into the result. Each must have one value for each event.
    dataformat : {"stack", "multi"}, default "stack"
        The layout of the data, as in `standardsccs`.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    pandas.DataFrame
        One row for each interval, which is patient-level data. `indivL` numbers the events, each
        of which is a stratum. `event` is 1 in the interval that holds the event, and `eventday`
        is its day. `lower` and `upper` are the interval's first and last day, and `interval` is
        its length. Then come the season and the age group, from 1, and each exposure's window,
        with 0 for baseline. `indiv`, `aevent`, `astart`, `aend` and the covariates follow.

    Raises
    ------
    SccsError
        For the mistakes in the data that `standardsccs` refuses, or if two columns of the result
        would have the same name.

    Warns
    -----
    SccsWarning
        If rows are left out because their event lies outside observation, or an episode ends
        before it starts.

    Examples
    --------
    This goes on from the example of `standardsccs`.

    >>> from sccs_core.compat import formatdata
    >>> intervals = formatdata(agegrp=[51], **design)
    >>> intervals[["indivL", "lower", "upper", "age", "dose", "event"]].head(4)
       indivL  lower  upper  age  dose  event
    0       1      1     40    1     0      1
    1       1     41     50    1     1      0
    2       1     51     60    2     1      0
    3       1     61    100    2     0      0
    """
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    levels = (expogrp, washout, sameexpopar, agegrp, seasongrp, dob)
    cases = read_cases(case, data, dataformat, *levels)
    series, intervals = cases.series, cut(cases.series, cases.factors)
    periods, day = series.periods[intervals.period], series.events.day[intervals.period]
    columns: list[tuple[str, Any]] = [
        ("indivL", intervals.period + 1),
        ("event", intervals.events),
        ("eventday", day),
        ("lower", intervals.first),
        ("upper", intervals.last),
        ("interval", intervals.days),
        *(
            (name, level + (name not in series.exposures))
            for name, level in intervals.levels.items()
        ),
        ("indiv", series.identifiers[periods.person]),
        ("aevent", day),
        ("astart", periods.start),
        ("aend", periods.end),
    ]
    covariates = column_list(cov) if cov is not None and len(cov) else []
    for number, column in enumerate(covariates, start=1):
        name = name_of(column, cases.data, f"cov{number}" if is_column_list(cov) else "cov")
        values = cases.by_event(values_of(column, cases.data, "cov"), name)
        columns.append((name, values.to_numpy()[intervals.period]))
    names = [name for name, _ in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SccsError(f"Two columns would be named {repeated[0]!r}. Rename that column of data.")
    return pd.DataFrame(dict(columns))


def lrtsccs(model1: SCCSResult, model2: SCCSResult) -> LikelihoodRatioTest:
    """Compare two nested fits by a likelihood ratio test. It is `lr_test` under R's name.

    Parameters
    ----------
    model1, model2 : SCCSResult
        The two fits of the same data, in either order. One must hold all terms of the other, and
        more.

    Returns
    -------
    LikelihoodRatioTest
        The statistic, its degrees of freedom and the p-value.

    Raises
    ------
    SccsError
        Where `lr_test` does. A fit of `eventdepenexp` cannot be compared, and two fits of
        `eventdepenobs` need the same weights.

    Examples
    --------
    This goes on from the example of `standardsccs`, and tests the exposure beside age.

    >>> from sccs_core.compat import lrtsccs
    >>> full = standardsccs("event ~ dose + age", agegrp=[51], **design)
    >>> reduced = standardsccs("event ~ age", agegrp=[51], **design)
    >>> print(lrtsccs(reduced, full))
    Likelihood ratio 2.678 on 1 df, p = 0.1018
    """
    return lr_test(model1, model2)


def semisccs(
    formula: str,
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    dataformat: str = "stack",
    data: pd.DataFrame | None = None,
) -> SemiSCCS:
    """Fit the semiparametric model, in which each age with an event has an effect of its own.

    No age groups have to be chosen. The cases must differ in their age at exposure, or else the
    exposure cannot be told from age.

    Parameters
    ----------
    formula : str
        The model, as in `standardsccs` but without `age`, like ``"event ~ dose"``.
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk of each episode, as in `standardsccs`.
    expogrp, washout, sameexpopar : optional
        The risk windows, the washout windows, and whether doses share their effects, as in
        `standardsccs`.
    dataformat : {"stack", "multi"}, default "stack"
        The layout of the data, as in `standardsccs`.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    SemiSCCS
        The estimates of the formula's terms, with 95% Wald limits. It holds no age effects.

    Raises
    ------
    SccsError
        If the formula has `age`, and for the mistakes that `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        Where `standardsccs` does.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3.

    >>> from sccs_core.compat import semisccs
    >>> result = semisccs("event ~ adrug1", **design)
    >>> result.tidy()[["term", "ri", "lower", "upper"]].round(1)
          term   ri  lower  upper
    0  adrug11  2.9    2.2    3.9
    """
    terms = parse_formula(formula)
    if "age" in columns_used(terms):
        raise SccsError("semisccs adjusts for age by itself. Take age out of the formula.")
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    design = FormulaDesign(terms, read_cases(case, data, dataformat, expogrp, washout, sameexpopar))
    follow_up, cells = follow_up_of(design.series, design.factors)
    matrix = design.matrix(cells)
    return result_of(SemiSCCS, SemiparametricFit(follow_up, matrix.values), matrix)


def quantsccs(
    formula: str, indiv: Any, event: Any, data: pd.DataFrame | None = None
) -> QuantitativeSCCS:
    """Fit the effect of an exposure that has a value at all times, such as temperature.

    Each row of the data is one unit of a person's time, and all units must be equally long.
    People without an event carry no information, and are left out.

    Parameters
    ----------
    formula : str
        The model, as in `standardsccs`, like ``"event ~ temperature + factor(month)"``. Every
        name on its right is a column of `data`. A column of numbers gets one slope, unless it
        stands in ``factor()``.
    indiv : column
        The person's identifier.
    event : column
        The number of events in the unit, which may be above 1.
    data : pandas.DataFrame
        The units of time. It is required.

    Returns
    -------
    QuantitativeSCCS
        The fit, with 95% Wald limits. A slope's relative incidence is for a rise of 1. In its
        table, `person_days` counts units.

    Raises
    ------
    SccsError
        If the formula cannot be read or has no terms, a column is unknown, a value is missing or
        infinite, or `event` is not a count or is 0 in every row.

    Warns
    -----
    SccsWarning
        If a term has no estimate, or is left out as redundant.

    Examples
    --------
    The number of events doubles with each degree.

    >>> import pandas as pd
    >>> from sccs_core.compat import quantsccs
    >>> weeks = pd.DataFrame({
    ...     "person": [1, 1, 1, 2, 2],
    ...     "temperature": [20, 21, 22, 15, 16],
    ...     "attacks": [1, 2, 4, 1, 2],
    ... })
    >>> result = quantsccs("event ~ temperature", indiv="person", event="attacks", data=weeks)
    >>> result.tidy()[["term", "ri"]].round(2)
              term   ri
    0  temperature  2.0
    """
    terms = parse_formula(formula)
    data, used = required_frame(data), columns_used(terms)
    if not used:
        raise SccsError("The formula has no terms. Write it like 'event ~ temperature'.")
    for name in used:
        infinite = values_of(name, data, "formula").isin([np.inf, -np.inf]).to_numpy()
        refuse(infinite, f"{name} is infinite", "Correct it, or leave those rows out")
    design = FormulaDesign(terms, _rows_as_days(indiv, _counts(event, data), used, data))
    cells = tabulate(design.series, design.factors)
    matrix = design.matrix(cells)
    fit = ConditionalFit(cells.days, cells.events, matrix.values)
    return result_of(QuantitativeSCCS, fit, matrix)


def _counts(event: Any, data: pd.DataFrame) -> Ints:
    numbers = pd.to_numeric(values_of(event, data, "event"), errors="coerce")
    counts = numbers.to_numpy(dtype=float, na_value=np.nan)
    faulty = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
    refuse(faulty, "event is not a count", "Give a whole number from 0")
    if not counts.any():
        raise SccsError("event is 0 in every row. Check that it names the column of counts.")
    return counts.astype(np.int64)


def _rows_as_days(indiv: Any, counts: Ints, exposures: list[str], data: pd.DataFrame) -> RCases:
    """Each row of someone with an event is a period of one day, in that person's stratum."""
    codes, identifiers = read_people(indiv, data)
    rows = np.argsort(codes, kind="stable")
    rows = rows[np.bincount(codes, counts)[codes[rows]] > 0]
    person, period = codes[rows], np.arange(len(rows))
    day, event_period = np.zeros_like(period), np.repeat(period, counts[rows])
    events = Events(event_period, day[event_period], np.zeros_like(event_period))
    series = CaseSeries(Periods(person, person, day, day, day), events, {}, identifiers)
    return RCases(data, series, {}, dict.fromkeys(exposures, 0), rows, period)
