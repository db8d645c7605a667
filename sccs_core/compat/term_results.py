"""Results by R's term names."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccs_core.api.result import SCCSResult
from sccs_core.arrays import Floats
from sccs_core.compat.cases import RCases
from sccs_core.compat.model_matrix import ModelColumn
from sccs_core.design.cells import Cells
from sccs_core.errors import SccsWarning
from sccs_core.estimation.status import OK, estimate_fields, without_numbers
from sccs_core.models.conditional.fit import Contrasts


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


def warn_of_gaps(result: SCCSResult, exposures: list[str], columns: list[ModelColumn]) -> None:
    table = result.tidy()
    gaps = [f"{row.term} ({row.status})" for row in table[table["status"] != OK].itertuples()]
    present = {variable.column for column in columns for variable in column.variables}
    gaps += [f"{name} (constant within every case)" for name in exposures if name not in present]
    if gaps:
        warnings.warn(f"No estimate for {', '.join(gaps)}.", SccsWarning, stacklevel=3)


@dataclass(frozen=True)
class RTerms:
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
                estimate_fields(self.fit.estimate(contrast, level), counts["events"])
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
