"""Observation that the event can end: `eventdepenobs`."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.event_dependent_observation import (
    END_REASONS,
    mixture_table,
    time_to_end_table,
    weigh_by_end,
)
from sccs_core.analysis.status import without_numbers
from sccs_core.api.result import Summary
from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.columns import as_vector, refuse, unbound, values_of
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.formula_design import FormulaDesign
from sccs_core.compat.model_matrix import as_matrix, model_columns
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.end_mixture import INTERCEPTS, PARAMETERS
from sccs_core.models.end_model import EndModel, EndStatus


@dataclass(frozen=True, repr=False, eq=False)
class EventDependentObservation(StandardSCCS):
    """A weighted fit, with the four models for the end of observation."""

    end_model: EndModel = field(kw_only=True)

    @property
    def modelfit(self) -> pd.DataFrame:
        """The rows `loglik` and `aic`, with a column for each mixture."""
        table = mixture_table(self.end_model).set_index("mixture")
        return table[["log_likelihood", "aic"]].set_axis(["loglik", "aic"], axis=1).T

    @property
    def aic(self) -> "pd.Series[float]":
        return self.modelfit.T["aic"]

    def time_to_end(self) -> pd.DataFrame:
        """Early ends by time since the event: as observed, and as each mixture expects."""
        return time_to_end_table(self.end_model)

    def summary(self) -> Summary:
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
    """Fit cases with one event each. `censor` is 1 where observation ended early."""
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
