"""The spline models: `smoothagesccs`, `smoothexposccs` and `nonparasccs`.

Each row of the data is one event.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.compat.cases import read_cases
from sccs_core.compat.spline_cases import (
    EXPOSURE,
    age_spline,
    exposure_of,
    exposure_spline,
    warn_of_rows,
    with_exposure_clock,
    with_washout,
)
from sccs_core.compat.spline_results import (
    NonparaSCCS,
    SmoothAgeSCCS,
    SmoothExposureSCCS,
    SplineResult,
)
from sccs_core.design.cells import Cells
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.errors import SccsWarning
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.models.splines.penalty import scores_on

_ONE_WINDOW = dict.fromkeys(("expogrp", "washout", "sameexpopar"))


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
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, _ONE_WINDOW | {"expogrp": expogrp}, None, None, None, "multi", data)
    warn_of_rows(cases)
    exposure = with_washout(exposure_of(cases), washout)
    follow_up, cells = follow_up_of(cases.series, {EXPOSURE: exposure}, whole_days=False)
    levels = range(1, exposure.levels[-1].number + 1)
    names = [f"{exposure.name}{level}" for level in levels]
    design = np.equal.outer(cells.levels[EXPOSURE], levels).astype(float)
    fit = SplineFit(follow_up, design, age=age_spline(cases.series, kn, sp))
    score = np.nan
    if age := fit.curves.get("age"):
        score = scores_on(np.array([age.smoothing]), follow_up, "age", age.basis).item()
    result = SmoothAgeSCCS(fit, _step_table(fit, cells, design, names), score)
    _warn_of_faults(result)
    return result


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
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, _ONE_WINDOW, agegrp, None, None, "multi", data)
    warn_of_rows(cases)
    follow_up, cells = with_exposure_clock(cases)
    groups = range(cells.levels["age"].min() + 1, np.size(agegrp) * (agegrp is not None) + 1)
    design = np.equal.outer(cells.levels["age"], groups).astype(float)
    fit = SplineFit(follow_up, design, exposure=exposure_spline(follow_up, kn, sp))
    names = [f"age{group + 1}" for group in groups]
    result = SmoothExposureSCCS(fit, _step_table(fit, cells, design, names))
    _warn_of_faults(result)
    return result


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
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, _ONE_WINDOW, None, None, None, "multi", data)
    warn_of_rows(cases)
    follow_up, cells = with_exposure_clock(cases)
    design = np.zeros((cells.count, 0))
    fit = SplineFit(
        follow_up, design, age_spline(cases.series, kn1, sp1), exposure_spline(follow_up, kn2, sp2)
    )
    result = NonparaSCCS(fit, _step_table(fit, cells, design, []))
    _warn_of_faults(result)
    return result


def _step_table(fit: SplineFit, cells: Cells, design: Floats, names: list[str]) -> pd.DataFrame:
    events, rows = cells.events.sum(axis=0) @ design, []
    for name, column, count, contrast in zip(
        names, design.T, events, np.eye(len(names)), strict=True
    ):
        if fit.status != OK:
            numbers = without_numbers(fit.status, fit.reason)
        elif not column.any():
            numbers = without_numbers("no_person_time")
        else:
            numbers = estimate_fields(fit.estimate(contrast), count)
        rows.append({"term": name, "events": int(count), **numbers})
    return pd.DataFrame(rows, columns=["term", "events", *without_numbers(OK)])


def _warn_of_faults(result: SplineResult) -> None:
    for message in result.cautions:
        warnings.warn(message, SccsWarning, stacklevel=3)
