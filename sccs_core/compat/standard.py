"""The standard model: `standardsccs`, `formatdata` and `lrtsccs`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.status import OK, as_columns, without_numbers
from sccs_core.api.result import SCCSResult, lr_test
from sccs_core.arrays import Floats
from sccs_core.compat.cases import RCases, read_cases
from sccs_core.compat.columns import is_several, name_of, refuse, unbound, values_of
from sccs_core.compat.formula import parse_formula
from sccs_core.compat.model_matrix import Levels, ModelColumn, model_columns
from sccs_core.data.files.table import as_text
from sccs_core.data.series import CaseSeries, Covariate
from sccs_core.design.cells import Cells, tabulate
from sccs_core.design.intervals import cut
from sccs_core.design.time_factors import FixedCovariate
from sccs_core.design.timeline import Factor
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.conditional import ConditionalFit, Contrasts
from sccs_core.models.likelihood_ratio import LikelihoodRatioTest


class StandardSCCS(SCCSResult):
    """A result that also answers to R's names."""

    @property
    def coef(self) -> "pd.Series[float]":
        return self.params

    @property
    def se(self) -> "pd.Series[float]":
        return self.bse

    @property
    def lr_statistic(self) -> float:
        return 2 * (self.llf - self.llnull)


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
    used = dict.fromkeys(variable.column for term in terms for variable in term)
    cells, levels = _tabulate(cases, list(used), data)
    columns = model_columns(terms, levels, cells)
    matrix = np.array([column.values for column in columns]).reshape(-1, cells.count).T
    fit = ConditionalFit(cells.days, cells.events, matrix)
    result = StandardSCCS.of(_RTerms(fit, cells, columns, cases), [fit], level=0.95)
    _warn_of_gaps(result, [name for name in cases.exposure_levels if name in used], columns)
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


def formula_factors(
    cases: RCases, used: list[str], data: pd.DataFrame
) -> tuple[CaseSeries, dict[str, Factor], dict[str, Levels]]:
    """The series with a formula's covariates, the formula's factors, and the covariates' levels."""
    factors = {name: one for name, one in cases.factors.items() if name in used or name == "age"}
    covariates, levels = {}, {}
    for name in used:
        if name == "season" and name not in factors and name not in data:
            raise SccsError("The formula has season. Give seasongrp and dob.")
        if name not in factors:
            covariates[name], levels[name] = _covariate(cases, name, data)
            factors[name] = FixedCovariate(name)
    return replace(cases.series, covariates=covariates), factors, levels


def _tabulate(
    cases: RCases, used: list[str], data: pd.DataFrame
) -> tuple[Cells, dict[str, Levels]]:
    series, factors, levels = formula_factors(cases, used, data)
    cells = tabulate(series, factors)
    for name in factors.keys() - series.covariates.keys():
        if name in cases.exposure_levels:
            levels[name] = Levels({code: str(code) for code in range(cases.exposure_levels[name])})
        else:
            levels[name] = Levels(
                {code: str(code + 1) for code in np.unique(cells.levels[name]).tolist()}
            )
    if "age" in used and len(levels["age"].names) == 1:
        raise SccsError("The formula has age, but all time is in one age group. Check agegrp.")
    return cells, levels


def _covariate(cases: RCases, name: str, data: pd.DataFrame) -> tuple[Covariate, Levels]:
    column = values_of(name, data, "formula")
    refuse(column.isna().to_numpy(), f"{name} is missing", "Fill it in, or leave those rows out")
    codes, values = pd.factorize(cases.fixed(column, name), sort=True)
    names = [str(one).upper() if isinstance(one, bool) else as_text(one) for one in values.tolist()]
    numbers = np.asarray(values, dtype=float) if column.dtype.kind in "iuf" else None
    return Covariate(codes.astype(np.int64), tuple(names)), Levels(dict(enumerate(names)), numbers)


def _warn_of_gaps(result: SCCSResult, exposures: list[str], columns: list[ModelColumn]) -> None:
    table = result.tidy()
    gaps = [f"{row.term} ({row.status})" for row in table[table["status"] != OK].itertuples()]
    present = {variable.column for column in columns for variable in column.variables}
    gaps += [f"{name} (constant within every case)" for name in exposures if name not in present]
    if gaps:
        warnings.warn(f"No estimate for {', '.join(gaps)}.", SccsWarning, stacklevel=3)


@dataclass(frozen=True)
class _RTerms:
    fit: Contrasts
    cells: Cells
    columns: list[ModelColumn]
    cases: RCases

    def table(self, level: float) -> pd.DataFrame:
        events, days = self.cells.events.sum(axis=0), self.cells.days.sum(axis=0)
        rows = []
        for column, contrast in zip(self.columns, np.eye(len(self.columns)), strict=True):
            own = column.values != 0
            counts = {"events": int(events[own].sum()), "person_days": int(days[own].sum())}
            numbers = (
                as_columns(self.fit.estimate(contrast, level), counts["events"])
                if own.any()
                else without_numbers("no_person_time")
            )
            rows.append({"term": column.name, "kind": self._kind(column), **counts, **numbers})
        return pd.DataFrame(
            rows, columns=["term", "kind", "events", "person_days", *without_numbers(OK)]
        )

    def covariance(self, rows: pd.Index) -> Floats:
        return self.fit.covariance(np.eye(len(self.columns))[rows])

    def _kind(self, column: ModelColumn) -> str:
        names = {variable.column for variable in column.variables}
        if names & self.cases.exposure_levels.keys():
            return "exposure"
        return "season" if "season" in names else "age"
