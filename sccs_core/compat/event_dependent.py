"""Exposure and observation that depend on the event: `eventdepenexp` and `eventdepenobs`."""

import math
import warnings
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.api.result import Summary, Terms
from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.columns import as_vector, column_list, refuse, values_of
from sccs_core.compat.formula import (
    FormulaDesign,
    parse_formula,
    step_matrix,
)
from sccs_core.compat.term_results import RTerms, StandardSCCS, result_of, warn_of_missing_estimates
from sccs_core.design.dose_strata import dose_strata
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import OK, without_numbers
from sccs_core.methods.solvers.end_weighting import (
    END_REASONS,
    mixture_table,
    time_to_end_table,
    weigh_by_end,
)
from sccs_core.models.event_dependent.end_mixture import INTERCEPTS, PARAMETERS
from sccs_core.models.event_dependent.end_model import EndModel, EndStatus
from sccs_core.models.event_dependent.exposure import EventDependentExposureFit
from sccs_core.text import counted


class EventDependentExposure(StandardSCCS):
    """The result of `eventdepenexp`. It has all that a `StandardSCCS` has, with sandwich errors.

    The model has no likelihood, so `llf`, `llnull` and `lr_statistic` are NaN.

    Examples
    --------
    This goes on from the example of `eventdepenexp`.

    >>> result.status, result.llf
    ('ok', nan)
    """

    def _heading(self) -> str:
        return (
            f"Self-controlled case series with event-dependent exposure: {self.nobs:,} events, "
            f"sandwich errors, status {self.status}"
        )


def eventdepenexp(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = 0,
    sameexpopar: Any = True,
    agegrp: Any = None,
    dataformat: str = "stack",
    verbose: bool = False,
    tolerance: float = 1e-8,
    itermax: int = 100,
    data: pd.DataFrame | None = None,
) -> EventDependentExposure:
    """Fit the model for an event that can cancel or delay later doses, as death does.

    It uses each case's first event, and ignores any dose after it. The event should be rare or
    unable to recur. The method is that of Farrington, Whitaker and Hocine (2009).

    Parameters
    ----------
    indiv, astart, aevent : column
        The case, the first day of observation and the day of the event, as in `standardsccs`.
    aend : column
        The day on which observation would have ended without the event. The day of death in its
        place gives a biased estimate.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk of each dose of one exposure, as in `standardsccs`.
        All episodes of one dose must be equally long.
    expogrp : int or list of int, default 0
        The first day of each risk window, counted from `adrug`. None may be negative.
    sameexpopar : bool, default True
        Whether the doses share their effects.
    agegrp : list of int, optional
        The first day of each age group but the first.
    dataformat : {"stack", "multi"}, default "stack"
        The layout of the data, as in `standardsccs`.
    verbose : bool, default False
        Whether to print how many iterations were needed.
    tolerance : float, default 1e-8
        Iteration stops when no log rate changes by this much. It lies between 0 and 1.
    itermax : int, default 100
        The most iterations to try.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    EventDependentExposure
        The estimates of the windows and then of the age groups, with sandwich errors and 95%
        Wald limits.

    Raises
    ------
    SccsError
        If there is more than one exposure, a window starts before its dose, the episodes of a
        dose differ in length, or `tolerance` or `itermax` is out of range. Also for the mistakes
        in the data that `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        If a case's later events are left out, and where `standardsccs` does.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3. Here
    nobody has the dose after their event.

    >>> from sccs_core.compat import eventdepenexp
    >>> cases.loc[cases["aevent"] < cases["adrug1"], ["adrug1", "aedrug1"]] = np.nan
    >>> result = eventdepenexp(**design)
    >>> result.tidy()[["term", "ri", "lower", "upper"]].round(1)
          term   ri  lower  upper
    0  adrug11  3.0    2.1    4.2
    """
    if not isinstance(itermax, Integral) or itermax < 1:
        raise SccsError("itermax must be a whole number of iterations. Give 1 or more.")
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise SccsError("tolerance must lie between 0 and 1. The default is 1e-8.")
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, data, dataformat, expogrp, None, sameexpopar, agegrp)
    if len(cases.exposure_levels) > 1:
        raise SccsError(
            "eventdepenexp takes one exposure. If the columns of adrug are its doses, give them "
            "as one list and set dataformat='multi'."
        )
    strata = dose_strata(cases.series, cases.factors)
    if strata.later_events:
        later = counted(strata.later_events, "later event")
        message = f"Only each case's first event is used: {later} left out."
        warnings.warn(message, SccsWarning, stacklevel=2)
    # No column is dropped as redundant, since the count of an event may depend on it.
    ((name, count),), cells = cases.exposure_levels.items(), strata.observed
    steps = [(f"{name}{code}", name, code) for code in range(1, count)]
    steps += [(f"age{code + 1}", "age", code) for code in np.unique(cells.levels["age"])[1:]]
    matrix = step_matrix(cells, [name], steps)
    arrays = strata.days, strata.events, strata.actual_cell, strata.person
    fit = EventDependentExposureFit(*arrays, matrix.values, itermax, tolerance)
    if verbose:
        print(
            f"Solved in {counted(fit.iterations, 'iteration')}." if fit.iterations else "No root."
        )
    plain = _without_likelihood(RTerms(fit, matrix), OK, fit.rank, len(cells.person))
    result = EventDependentExposure(**vars(plain))
    warn_of_missing_estimates(result, matrix, stacklevel=3)
    return result


def _without_likelihood(terms: Terms, status: str, rank: int, events: int) -> StandardSCCS:
    """The first exposure term without an estimate, if there is one, overrides `status`."""
    table, nan = terms.table(0.95), math.nan
    rows = zip(table["kind"].tolist(), table["status"].tolist(), strict=True)
    status = next((gap for kind, gap in rows if kind == "exposure" and gap != OK), status)
    return StandardSCCS(
        status, nan, nan, rank, events, _level=0.95, _testable=False, _table=table, _terms=terms
    )


@dataclass(frozen=True, repr=False, eq=False)
class EventDependentObservation(StandardSCCS):
    """The result of `eventdepenobs`. It has all that a `StandardSCCS` has.

    It also holds the four mixtures that were tried for the end of observation. Their names say
    that an exponential part (E) is mixed with a Weibull (W) or a gamma (G), which is for the age
    at the end (A) or for the interval from the event to the end (I).

    Attributes
    ----------
    end_model : object
        The fitted mixtures, in a form that may change. Read them through `modelfit` and
        `time_to_end`.

    Examples
    --------
    This goes on from the example of `eventdepenobs`.

    >>> list(result.modelfit.index), list(result.aic.index)
    (['loglik', 'aic'], ['EWA', 'EWI', 'EGA', 'EGI'])
    """

    end_model: EndModel = field(kw_only=True)

    @property
    def modelfit(self) -> pd.DataFrame:
        """A table with the rows `loglik` and `aic`, and a column for each mixture."""
        table = mixture_table(self.end_model).set_index("mixture")
        return table[["log_likelihood", "aic"]].set_axis(["loglik", "aic"], axis=1).T

    @property
    def aic(self) -> "pd.Series[float]":
        """The AIC of each mixture. The one with the lowest gives the weights."""
        return self.modelfit.T["aic"]

    def time_to_end(self) -> pd.DataFrame:
        """Compare the early ends that were observed with those that each mixture expects.

        Returns
        -------
        pandas.DataFrame
            One row for each `mixture` that converged and each band of days since the event, from
            `first_day` to `last_day`. `chosen` marks the mixture that gave the weights. Each band
            has its cases `at_risk` and their `person_days`, the `observed_ends` and
            `fitted_ends`, and the share that is still observed at its close:
            `observed_remaining` and `fitted_remaining`.

        Examples
        --------
        >>> bands = result.time_to_end().query("chosen")
        >>> print(bands["observed_ends"].sum(), cases["died"].sum())
        176 176
        """
        return time_to_end_table(self.end_model)

    def summary(self) -> Summary:
        """Describe the fit in a form to be read. Printing the result shows the same.

        Returns
        -------
        Summary
            A heading that names the chosen mixture, one line for each term, and `modelfit`.

        Examples
        --------
        >>> "weights from E" in result.summary()
        True
        """
        return Summary(f"{super().summary()}\n\n{self.modelfit.round(2).to_string()}")

    def _heading(self) -> str:
        chosen = self.end_model.chosen
        return f"{super()._heading()}, weights from {chosen.mixture.name if chosen else 'no model'}"


def eventdepenobs(
    formula: str,
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    censor: Any,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    agegrp: Any = None,
    dataformat: str = "stack",
    covariates: Any = None,
    regress: bool = False,
    initval: Any = (0.1,) * 7,
    data: pd.DataFrame | None = None,
) -> EventDependentObservation:
    """Fit the model for an event that can end observation early, as a stroke can.

    Four mixtures are fitted to the ends of observation, and the one with the lowest AIC weights
    each case's days. The method is that of Farrington et al. (2011). Each case needs one event
    and one observation period, and days must be ages.

    Parameters
    ----------
    formula : str
        The model, as in `standardsccs` but without `season`.
    indiv, astart, aend, aevent : column
        The case, the first and the last day of observation, and the day of the event, as in
        `standardsccs`. `aend` is the day on which observation really ended. If that is the day of
        the event, the case is given one more day.
    adrug, aedrug : column, or list of columns
        The first and the last day of risk of each episode, as in `standardsccs`.
    censor : column
        1 where observation ended early, and 0 where it ran to its planned end.
    expogrp, washout, sameexpopar : optional
        The risk windows, the washout windows, and whether doses share their effects, as in
        `standardsccs`.
    agegrp : list of int, optional
        The first day of each age group but the first.
    dataformat : {"stack", "multi"}, default "stack"
        The layout of the data, as in `standardsccs`.
    covariates : column, or list of columns, optional
        Each combination of their values gets its own parameters in the mixtures.
    regress : bool, default False
        Whether the mixtures' parameters vary with age.
    initval : list of 4 or 7 floats, default 0.1 for each
        One more starting point for the mixtures, beside the twelve that are always tried. It
        holds log rho, log mu, logit pi and log nu, and then may hold the slopes of the last
        three.
    data : pandas.DataFrame
        The cases. It is required.

    Returns
    -------
    EventDependentObservation
        The weighted fit and the four mixtures. Its standard errors take the weights as known.

    Raises
    ------
    SccsError
        If `censor` is not 0 or 1, a case has several events or periods, an age is negative (or 0
        with `regress`), no observation ended early, every early end is within a day of the
        event, or a group has no early end or too few cases. Also for the mistakes that
        `standardsccs` refuses.

    Warns
    -----
    SccsWarning
        If no mixture gives usable weights, so that all estimates are NaN, and where
        `standardsccs` does.

    Examples
    --------
    This goes on from the example of `simulatesccsdata`, whose true relative incidence is 3. Here
    the cases die some 200 days after their event, on average.

    >>> from sccs_core.compat import eventdepenobs
    >>> death = cases["aevent"] + np.random.default_rng(2).geometric(1 / 200, len(cases))
    >>> cases["died"] = (death < cases["aend"]).astype(int)
    >>> cases["aend"] = cases["aend"].clip(upper=death)
    >>> result = eventdepenobs("event ~ adrug1", censor="died", **design)
    >>> result.tidy()[["term", "ri", "lower", "upper"]].round(1)
          term   ri  lower  upper
    0  adrug11  2.9    2.1    3.9
    """
    terms = parse_formula(formula)
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, data, dataformat, expogrp, washout, sameexpopar, agegrp)
    if not isinstance(regress, bool | np.bool_):
        raise SccsError("regress must be True or False.")
    design = FormulaDesign(terms, cases)
    early, groups = _ended_early(censor, cases), _groups(covariates, cases)
    start = _starting_values(initval)
    weighting = weigh_by_end(design.series, design.factors, early, groups, regress, start)
    matrix = design.matrix(weighting.cells)
    if fit := weighting.fit(matrix.values):
        plain = result_of(StandardSCCS, fit, matrix)
    else:
        warnings.warn(END_REASONS[weighting.status], SccsWarning, stacklevel=2)
        missing = _UnestimatedTerms([column.name for column in matrix.columns], weighting.status)
        plain = _without_likelihood(missing, weighting.status, 0, len(cases.series.events))
    return EventDependentObservation(**vars(plain), end_model=weighting.models[0])


@dataclass(frozen=True)
class _UnestimatedTerms:
    names: list[str]
    status: EndStatus

    def table(self, level: float) -> pd.DataFrame:
        blank = without_numbers(self.status, END_REASONS[self.status])
        return pd.DataFrame({"term": self.names, "kind": "", **blank})

    def covariance(self, rows: pd.Index) -> Floats:
        return np.full((len(rows), len(rows)), np.nan)


def _ended_early(censor: Any, cases: RCases) -> Bools:
    values = values_of(censor, cases.data, "censor")
    faulty = ~((values == 0) | (values == 1)).to_numpy(dtype=bool, na_value=False)
    refuse(faulty, "censor is not 0 or 1", "Give 1 where observation ended early, and otherwise 0")
    return cases.by_event(values, "censor").to_numpy(dtype=bool)


def _groups(covariates: Any, cases: RCases) -> tuple[Ints, ...]:
    codes = []
    for column in column_list(covariates) if covariates is not None and np.size(covariates) else []:
        values = values_of(column, cases.data, "covariates")
        refuse(values.isna().to_numpy(), "covariates is missing", "Fill it in, or drop those rows")
        by_event = cases.by_event(values, "covariates")
        codes.append(pd.factorize(by_event, sort=True)[0].astype(np.int64))
    return tuple(codes)


def _starting_values(initval: Any) -> Floats:
    start = as_vector(initval)
    if start.shape not in ((INTERCEPTS,), (len(PARAMETERS),)) or not np.isfinite(start).all():
        raise SccsError(
            f"initval must be {INTERCEPTS} or {len(PARAMETERS)} numbers. "
            f"Give them in the order {', '.join(PARAMETERS)}."
        )
    return start
