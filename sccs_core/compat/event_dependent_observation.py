"""Observation that the event can end: `eventdepenobs`."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.api.result import Summary
from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.columns import as_vector, refuse, unbound, values_of
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.formula_design import FormulaDesign
from sccs_core.compat.model_matrix import as_matrix, model_columns
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import without_numbers
from sccs_core.methods.solvers.end_weighting import (
    END_REASONS,
    mixture_table,
    time_to_end_table,
    weigh_by_end,
)
from sccs_core.models.event_dependent.end_mixture import INTERCEPTS, PARAMETERS
from sccs_core.models.event_dependent.end_model import EndModel, EndStatus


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
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, agegrp, None, None, dataformat, data)
    assert data is not None
    if not isinstance(regress, bool | np.bool_):
        raise SccsError("regress must be True or False.")
    design = FormulaDesign.of(cases, terms, data)
    weighting = weigh_by_end(
        design.series,
        design.factors,
        _ended_early(censor, cases, data),
        _groups(covariates, cases, data),
        regress,
        _start(initval),
    )
    columns = model_columns(terms, design.levels(weighting.cells), weighting.cells)
    fit = weighting.fit(as_matrix(columns, weighting.cells))
    if fit is None:
        missing = _NoTerms([column.name for column in columns], weighting.status)
        warnings.warn(END_REASONS[weighting.status], SccsWarning, stacklevel=2)
        plain = StandardSCCS(
            status=weighting.status,
            llf=math.nan,
            llnull=math.nan,
            df_model=0,
            nobs=len(cases.series.events),
            _level=0.95,
            _testable=False,
            _table=missing.table(0.95),
            _terms=missing,
        )
    else:
        plain = StandardSCCS._of(RTerms(fit, weighting.cells, columns, cases), [fit], level=0.95)
        warn_of_gaps(plain, design.exposures, columns)
    return EventDependentObservation(**vars(plain), end_model=weighting.models[0])


@dataclass(frozen=True)
class _NoTerms:
    names: list[str]
    status: EndStatus

    def table(self, level: float) -> pd.DataFrame:
        blank = without_numbers(self.status, END_REASONS[self.status])
        return pd.DataFrame({"term": self.names, "kind": "", **blank})

    def covariance(self, rows: pd.Index) -> Floats:
        return np.full((len(rows), len(rows)), np.nan)


def _ended_early(censor: Any, cases: RCases, data: pd.DataFrame) -> Bools:
    values = values_of(censor, data, "censor")
    faulty = ~((values == 0) | (values == 1)).to_numpy(dtype=bool, na_value=False)
    refuse(faulty, "censor is not 0 or 1", "Give 1 where observation ended early, and otherwise 0")
    return cases.fixed(values, "censor").to_numpy(dtype=bool)


def _groups(covariates: Any, cases: RCases, data: pd.DataFrame) -> tuple[Ints, ...]:
    codes = []
    for column in unbound(covariates) if covariates is not None and np.size(covariates) else []:
        values = values_of(column, data, "covariates")
        refuse(values.isna().to_numpy(), "covariates is missing", "Fill it in, or drop those rows")
        codes.append(pd.factorize(cases.fixed(values, "covariates"), sort=True)[0].astype(np.int64))
    return tuple(codes)


def _start(initval: Any) -> Floats:
    start = as_vector(initval)
    if start.shape not in ((INTERCEPTS,), (len(PARAMETERS),)) or not np.isfinite(start).all():
        raise SccsError(
            f"initval must be {INTERCEPTS} or {len(PARAMETERS)} numbers. "
            f"Give them in the order {', '.join(PARAMETERS)}."
        )
    return start
