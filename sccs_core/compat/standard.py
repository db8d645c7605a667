"""The standard model: `standardsccs`, `formatdata` and `lrtsccs`."""

from typing import Any

import pandas as pd

from sccs_core.api.result import SCCSResult, lr_test
from sccs_core.compat.cases import read_cases
from sccs_core.compat.columns import is_several, name_of, unbound, values_of
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.formula_design import FormulaDesign
from sccs_core.compat.model_matrix import as_matrix, model_columns
from sccs_core.compat.term_results import RTerms, StandardSCCS, warn_of_gaps
from sccs_core.design.cells import tabulate
from sccs_core.design.intervals import cut
from sccs_core.errors import SccsError
from sccs_core.models.conditional import ConditionalFit
from sccs_core.models.likelihood_ratio import LikelihoodRatioTest


def standardsccs(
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
    agegrp: Any = None,
    seasongrp: Any = None,
    dob: Any = None,
    dataformat: str = "stack",
    data: pd.DataFrame | None = None,
) -> StandardSCCS:
    """Fit the standard model. `coef` and `se` go by R's term names."""
    terms = parse_formula(formula)
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, agegrp, seasongrp, dob, dataformat, data)
    assert data is not None
    design = FormulaDesign.of(cases, terms, data)
    cells = tabulate(design.series, design.factors)
    columns = model_columns(terms, design.levels(cells), cells)
    fit = ConditionalFit(cells.days, cells.events, as_matrix(columns, cells))
    result = StandardSCCS._of(RTerms(fit, cells, columns, cases), [fit], level=0.95)
    warn_of_gaps(result, design.exposures, columns)
    return result


def formatdata(
    indiv: Any,
    astart: Any,
    aend: Any,
    aevent: Any,
    adrug: Any,
    aedrug: Any,
    expogrp: Any = None,
    washout: Any = None,
    sameexpopar: Any = None,
    agegrp: Any = None,
    seasongrp: Any = None,
    dob: Any = None,
    cov: Any = None,
    dataformat: str = "stack",
    data: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Each event's observation period, cut wherever an exposure, age or season changes."""
    windows = {"expogrp": expogrp, "washout": washout, "sameexpopar": sameexpopar}
    case = (indiv, astart, aend, aevent, adrug, aedrug)
    cases = read_cases(case, windows, agegrp, seasongrp, dob, dataformat, data)
    assert data is not None
    series, intervals = cases.series, cut(cases.series, cases.factors)
    periods, day = series.periods[intervals.period], series.events.day[intervals.period]
    columns: list[tuple[str, Any]] = [
        ("indivL", intervals.period + 1),
        ("event", intervals.events),
        ("eventday", day),
        ("lower", intervals.first),
        ("upper", intervals.last),
        ("interval", intervals.days),
        *(
            (name, level + (name not in series.exposures))
            for name, level in intervals.levels.items()
        ),
        ("indiv", series.identifiers[periods.person]),
        ("aevent", day),
        ("astart", periods.start),
        ("aend", periods.end),
    ]
    for number, column in enumerate(unbound(cov) if cov is not None and len(cov) else [], start=1):
        name = name_of(column, data, f"cov{number}" if is_several(cov) else "cov")
        fixed = cases.fixed(values_of(column, data, "cov"), name)
        columns.append((name, fixed.to_numpy()[intervals.period]))
    names = [name for name, _ in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SccsError(f"Two columns would be named {twice[0]!r}. Rename that column of data.")
    return pd.DataFrame(dict(columns))


def lrtsccs(model1: SCCSResult, model2: SCCSResult) -> LikelihoodRatioTest:
    """The likelihood ratio test of two nested fits: `statistic`, `df` and `p`."""
    return lr_test(model1, model2)
