"""The semiparametric model: `semisccs`."""

from typing import Any

import numpy as np
import pandas as pd

from sccs_core.api.result import SCCSResult
from sccs_core.compat.cases import read_cases
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.model_matrix import model_columns
from sccs_core.compat.standard import _RTerms, _tabulate, _warn_of_gaps, formula_factors
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.errors import SccsError
from sccs_core.models.semiparametric import SemiparametricFit


class SemiSCCS(SCCSResult):
    """A result that also answers to R's names."""

    @property
    def coef(self) -> "pd.Series[float]":
        return self.params

    @property
    def se(self) -> "pd.Series[float]":
        return self.bse

    @property
    def loglik(self) -> float:
        return self.llf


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
    """Fit the model with a free effect at each event age. The formula has no `age`."""
    terms = parse_formula(formula)
    used = list(dict.fromkeys(variable.column for term in terms for variable in term))
    if "age" in used:
        raise SccsError("semisccs adjusts for age by itself. Take age out of the formula.")
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, None, None, None, dataformat, data)
    assert data is not None
    _, levels = _tabulate(cases, used, data)
    series, factors, _ = formula_factors(cases, used, data)
    follow_up, cells = follow_up_of(series, factors)
    columns = model_columns(terms, levels, cells)
    matrix = np.array([column.values for column in columns]).reshape(-1, cells.count).T
    fit = SemiparametricFit(follow_up, matrix)
    result = SemiSCCS.of(_RTerms(fit, cells, columns, cases), [fit], level=0.95)
    _warn_of_gaps(result, [name for name in cases.exposure_levels if name in used], columns)
    return result
