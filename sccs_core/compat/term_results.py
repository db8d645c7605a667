"""The results of the models that have a formula, with R's names for terms and attributes."""

import warnings
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from sccs_core.api.result import SCCSResult
from sccs_core.arrays import Floats
from sccs_core.compat.formula import ModelColumn, ModelMatrix
from sccs_core.errors import SccsWarning
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts
from sccs_core.models.splines.semiparametric import SemiparametricFit


class RResult(SCCSResult):
    """An `SCCSResult` that also has R's names for the estimates.

    Examples
    --------
    This goes on from the example of `standardsccs`.

    >>> result.coef.round(3).to_dict(), result.se.round(3).to_dict()
    ({'dose1': 1.386}, {'dose1': 0.816})
    """

    @property
    def coef(self) -> "pd.Series[float]":
        """The log relative incidence of each term. It is the same as `SCCSResult.params`."""
        return self.params

    @property
    def se(self) -> "pd.Series[float]":
        """The standard error of each term in `coef`. It is the same as `SCCSResult.bse`."""
        return self.bse


class StandardSCCS(RResult):
    """The result of `standardsccs`. It has all that an `RResult` has.

    Examples
    --------
    This goes on from the example of `standardsccs`.

    >>> print(f"{result.lr_statistic:.3f}")
    2.678
    """

    @property
    def lr_statistic(self) -> float:
        """The likelihood ratio statistic of this model against the one without any term."""
        return 2 * (self.llf - self.llnull)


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


class QuantitativeSCCS(StandardSCCS):
    """The result of `quantsccs`. It has all that a `StandardSCCS` has.

    Examples
    --------
    This goes on from the example of `quantsccs`.

    >>> result.loglik == result.llf
    True
    """

    loglik = SemiSCCS.loglik


_Result = TypeVar("_Result", bound=RResult)


def result_of(
    kind: type[_Result], fit: ConditionalFit | SemiparametricFit, matrix: ModelMatrix
) -> _Result:
    result = kind._of(RTerms(fit, matrix), [fit], level=0.95)
    warn_of_missing_estimates(result, matrix, stacklevel=4)
    return result


def warn_of_missing_estimates(result: SCCSResult, matrix: ModelMatrix, stacklevel: int) -> None:
    table = result._table
    statuses = zip(table["term"].tolist(), table["status"].tolist(), strict=True)
    gaps = [f"{term} ({status})" for term, status in statuses if status != OK]
    present = {variable.column for column in matrix.columns for variable in column.variables}
    absent = [name for name in matrix.exposures if name not in present]
    gaps += [f"{name} (constant within every case)" for name in absent]
    if gaps:
        warnings.warn(f"No estimate for {', '.join(gaps)}.", SccsWarning, stacklevel=stacklevel)


@dataclass(frozen=True)
class RTerms:
    fit: Contrasts
    matrix: ModelMatrix

    def table(self, level: float) -> pd.DataFrame:
        columns, cells = self.matrix.columns, self.matrix.cells
        events, days, rows = cells.events.sum(axis=0), cells.days.sum(axis=0), []
        for column, contrast in zip(columns, np.eye(len(columns)), strict=True):
            in_term = column.values != 0
            count, person_days = int(events[in_term].sum()), int(days[in_term].sum())
            numbers = without_numbers("no_person_time")
            if in_term.any():
                numbers = estimate_fields(self.fit.estimate(contrast, level), count)
            term = {"term": column.name, "kind": self._kind(column)}
            rows.append({**term, "events": count, "person_days": person_days, **numbers})
        names = ["term", "kind", "events", "person_days", *without_numbers(OK)]
        return pd.DataFrame(rows, columns=names)

    def covariance(self, rows: pd.Index) -> Floats:
        return self.fit.covariance(np.eye(len(self.matrix.columns))[rows])

    def _kind(self, column: ModelColumn) -> str:
        names = {variable.column for variable in column.variables}
        if names.intersection(self.matrix.exposures):
            return "exposure"
        return "season" if "season" in names else "age"
