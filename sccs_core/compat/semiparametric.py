"""The semiparametric model: `semisccs`."""

from typing import Any

import pandas as pd

from sccs_core.compat.cases import read_cases
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.formula_design import FormulaDesign, columns_used
from sccs_core.compat.model_matrix import as_matrix, model_columns
from sccs_core.compat.term_results import RResult, RTerms, warn_of_gaps
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.errors import SccsError
from sccs_core.models.splines.semiparametric import SemiparametricFit


class SemiSCCS(RResult):
    """The result of `semisccs`. It has all that an `RResult` has, for the formula's terms.

    Examples
    --------
    This goes on from the example of `semisccs`.

    >>> result.loglik == result.llf
    True
    """

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates. It is the same as `SCCSResult.llf`."""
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
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, None, None, None, dataformat, data)
    assert data is not None
    design = FormulaDesign.of(cases, terms, data)
    follow_up, cells = follow_up_of(design.series, design.factors)
    columns = model_columns(terms, design.levels(cells), cells)
    fit = SemiparametricFit(follow_up, as_matrix(columns, cells))
    result = SemiSCCS._of(RTerms(fit, cells, columns, cases), [fit], level=0.95)
    warn_of_gaps(result, design.exposures, columns)
    return result
