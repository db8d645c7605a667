"""Exposure that the event can cancel or delay: `eventdepenexp`."""

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.status import OK
from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.formula import Variable
from sccs_core.compat.model_matrix import ModelColumn, as_matrix
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.design.cells import Cells
from sccs_core.design.dose_strata import dose_strata
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.event_dependent_exposure import EventDependentExposureFit
from sccs_core.text import counted


class EventDependentExposure(StandardSCCS):
    """A result with sandwich errors. It has no likelihood, so `llf` is NaN."""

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
    """Fit each case's first event. `aend` is the planned end of observation."""
    if not isinstance(itermax, Integral) or itermax < 1:
        raise SccsError("itermax must be a whole number of iterations. Give 1 or more.")
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise SccsError("tolerance must lie between 0 and 1. The default is 1e-8.")
    windows = {"expogrp": expogrp, "washout": None, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, agegrp, None, None, dataformat, data)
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
    columns = _columns(cases, strata.observed)
    matrix = as_matrix(columns, strata.observed)
    fit = EventDependentExposureFit(
        strata.days, strata.events, strata.actual_cell, strata.person, matrix, itermax, tolerance
    )
    if verbose:
        print(
            f"Solved in {counted(fit.iterations, 'iteration')}." if fit.iterations else "No root."
        )
    terms = RTerms(fit, strata.observed, columns, cases)
    table = terms.table(0.95)
    statuses = table["status"].tolist()
    of_windows = statuses[: sum(cases.exposure_levels.values()) - 1]
    result = EventDependentExposure(
        next((one for one in of_windows if one != OK), OK),
        math.nan,
        math.nan,
        fit.rank,
        len(strata.observed.person),
        _level=0.95,
        _testable=False,
        _table=table,
        _terms=terms,
    )
    if set(statuses) != {OK}:
        warn_of_gaps(result, list(cases.exposure_levels), columns)
    return result


def _columns(cases: RCases, cells: Cells) -> list[ModelColumn]:
    """No column is dropped as redundant, since the count of an event may depend on it."""
    ((name, count),) = cases.exposure_levels.items()
    terms = [(name, code, code) for code in range(1, count)]
    terms += [("age", code, code + 1) for code in np.unique(cells.levels["age"])[1:].tolist()]
    return [
        ModelColumn(f"{key}{label}", (cells.levels[key] == code) * 1.0, (Variable(key, key),))
        for key, code, label in terms
    ]
