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
from sccs_core.models.semiparametric import SemiparametricFit


class SemiSCCS(RResult):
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
