"""Exposure that the event can cancel or delay: `eventdepenexp`."""

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.formula import Variable
from sccs_core.compat.model_matrix import ModelColumn, as_matrix
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.design.cells import Cells
from sccs_core.design.dose_strata import dose_strata
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.estimation.status import OK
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
