"""A fit's results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
import pandas as pd

from sccs_core.analysis.effects import TIME_KINDS
from sccs_core.analysis.status import OK
from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.models.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from sccs_core.reporting import numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Terms(Protocol):
    def table(self, level: float) -> pd.DataFrame: ...

    def covariance(self, rows: pd.Index) -> Floats: ...


class Likelihood(Protocol):
    @property
    def converged(self) -> bool: ...

    @property
    def log_likelihood(self) -> float: ...

    @property
    def null_log_likelihood(self) -> float: ...

    @property
    def rank(self) -> int: ...

    @property
    def events(self) -> int: ...


class Summary(str):
    """Text that a console shows as it is."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False, eq=False)
class SCCSResult:
    """Estimates on the log scale. A term without one is NaN, and `tidy()` says why."""

    status: str
    """`ok`, or why the first exposure effect without an estimate has none."""
    llf: float
    """The conditional log-likelihood."""
    llnull: float
    """The same with all terms at 0."""
    df_model: int
    nobs: int
    """The number of events."""
    _level: float = field(kw_only=True)
    _testable: bool = field(kw_only=True)
    _table: pd.DataFrame = field(kw_only=True)
    _terms: Terms = field(kw_only=True)

    @classmethod
    def _of(
        cls, terms: Terms, fits: Sequence[Likelihood], level: float, testable: bool = True
    ) -> Self:
        table = terms.table(level)
        statuses = table["status"][~table["kind"].isin(TIME_KINDS)]
        converged = all(fit.converged for fit in fits)
        return cls(
            next((one for one in statuses if one != OK), OK if converged else "not_converged"),
            sum(fit.log_likelihood for fit in fits),
            sum(fit.null_log_likelihood for fit in fits),
            sum(fit.rank for fit in fits),
            sum(fit.events for fit in fits),
            _level=level,
            _testable=testable,
            _table=table,
            _terms=terms,
        )

    @property
    def params(self) -> "pd.Series[float]":
        return self._table.set_index("term")["log_ri"]

    @property
    def bse(self) -> "pd.Series[float]":
        return self._table.set_index("term")["se"]

    @property
    def pvalues(self) -> "pd.Series[float]":
        return self._table.set_index("term")["p"]

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Limits on the log scale, in the columns `lower` and `upper`, at the study's level."""
        if alpha is not None and not 0 < alpha < 1:
            raise SccsError("alpha must lie between 0 and 1. For 95% limits it is 0.05.")
        table = self._table if alpha is None else self._terms.table(1 - alpha)
        with np.errstate(divide="ignore"):
            return table.set_index("term")[["lower", "upper"]].apply(np.log)

    def cov_params(self) -> pd.DataFrame:
        names, has_estimate = self.params.index, self.params.notna().to_numpy()
        covariance = self._terms.covariance(self._table.index)
        known = np.outer(has_estimate, has_estimate)
        return pd.DataFrame(np.where(known, covariance, np.nan), names, names)

    def tidy(self) -> pd.DataFrame:
        """One row for each term, with its counts, both scales, and its status and reason."""
        return self._table.reset_index(drop=True)

    def curves(self) -> pd.DataFrame:
        """The curves of exposure and time by day, with their bands."""
        curves = getattr(self._terms, "curves", None)
        return curves() if curves else pd.DataFrame()

    def summary(self) -> Summary:
        return Summary(f"{self._heading()}\n{self._shown().to_string(index=False)}")

    def plot(self) -> "Figure":
        """A forest plot of the exposure effects."""
        from sccs_core.reporting.forest import forest_plot

        table = self._table[~self._table["kind"].isin(TIME_KINDS)]
        return forest_plot(table.assign(label=table["term"], group=""), self._level)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self._shown().to_html(index=False, border=0)}"

    def _heading(self) -> str:
        return (
            f"Self-controlled case series: {self.nobs:,} events, "
            f"log-likelihood {self.llf:.3f}, status {self.status}"
        )

    def _shown(self) -> pd.DataFrame:
        table = self._table
        columns = {
            "term": table["term"],
            "log RI": table["log_ri"].map(lambda value: numbers.fixed(value, 4)),
            "SE": table["se"].map(lambda value: numbers.fixed(value, 4)),
            "RI": table["ri"].map(numbers.ratio),
            numbers.interval_name(self._level): list(
                map(numbers.limits, table["lower"], table["upper"])
            ),
            "p": table["p"].map(numbers.p_value),
            "status": table["status"],
        }
        return pd.DataFrame(columns)


def lr_test(model1: SCCSResult, model2: SCCSResult) -> LikelihoodRatioTest:
    """The likelihood ratio test of two nested fits, in either order: `statistic`, `df` and `p`."""
    reduced, full = sorted((model1, model2), key=lambda result: result.df_model)
    if not (reduced._testable and full._testable):
        raise SccsError(
            "Only fits of the standard likelihood can be compared. Fit both without Firth's "
            "penalty, event-dependent exposure, and curves other than spline and polynomial."
        )
    if math.isnan(reduced.llf + full.llf):
        raise SccsError("One of the fits did not converge. Simplify its model.")
    if reduced.nobs != full.nobs or not math.isclose(reduced.llnull, full.llnull, rel_tol=1e-10):
        raise SccsError("The two fits have different events or observation. Use the same data.")
    if reduced.df_model == full.df_model or full.llf < reduced.llf - 1e-6:
        raise SccsError(
            "The two models are not nested. One must hold all terms of the other, and more."
        )
    return likelihood_ratio_test(reduced.llf, full.llf, full.df_model - reduced.df_model)
