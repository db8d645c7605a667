"""The spline models: `smoothagesccs`, `smoothexposccs` and `nonparasccs`.

Each row of the data is one event.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.status import OK, as_columns, without_numbers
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
from sccs_core.models.penalised_splines import SplineFit
from sccs_core.models.spline_penalty import scores_on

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
    """Fit smooth age with exposure steps. `coef` is in level order, with washout last."""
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
    """Fit a smooth exposure effect with age steps. `coef` is from the second age group on."""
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
    """Fit smooth age (`kn1`, `sp1`) and a smooth exposure effect (`kn2`, `sp2`)."""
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
            numbers = as_columns(fit.estimate(contrast), count)
        rows.append({"term": name, "events": int(count), **numbers})
    return pd.DataFrame(rows, columns=["term", "events", *without_numbers(OK)])


def _warn_of_faults(result: SplineResult) -> None:
    for message in result.cautions:
        warnings.warn(message, SccsWarning, stacklevel=3)
