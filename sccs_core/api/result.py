"""A fit's results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.estimation.effects import TIME_KINDS
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from sccs_core.study.sections.exposure import ADJUSTER
from sccs_core.wording import numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sccs_core.methods.solvers.solution import Solution
    from sccs_core.models.conditional.fit import ConditionalFit
    from sccs_core.models.splines.semiparametric import SemiparametricFit

    Fit = Solution | ConditionalFit | SemiparametricFit

_ADJUSTED_FOR = (*TIME_KINDS, ADJUSTER)


class Terms(Protocol):
    def table(self, level: float) -> pd.DataFrame: ...

    def covariance(self, rows: pd.Index) -> Floats: ...


class Summary(str):
    """Text that a console shows as it is, without quotes. Otherwise it is an ordinary `str`.

    Examples
    --------
    This goes on from the example of `SCCSResult`.

    >>> "6 events" in result.summary()
    True
    """

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False, eq=False)
class SCCSResult:
    """The estimates of one fit. `SCCS.fit` makes it, and it cannot be changed.

    Each effect is a term with a name like ``vaccine[risk]``, followed by its dose, subgroup and
    event type where it has them. Reference groups are left out. A term without an estimate is
    NaN, and `tidy` says why.

    Attributes
    ----------
    status : str
        "ok", or the reason why the first exposure effect without an estimate has none. It is
        "not_converged" if the fit did not converge.
    llf : float
        The conditional log-likelihood at the estimates. It is NaN for a model that has none.
    llnull : float
        The conditional log-likelihood with all terms at 0. It is NaN for a model that has none.
    df_model : int
        The number of parameters that the data can tell apart, which is the model's rank. For a
        smooth model it is the effective degrees of freedom, rounded.
    nobs : int
        The number of events.

    Examples
    --------
    This goes on from the example of `SCCS`.

    >>> result = study.fit()
    >>> result.status, result.nobs, result.df_model
    ('ok', 6, 1)
    >>> print(f"{result.llf - result.llnull:.3f}")
    1.339
    >>> result.params.round(3).to_dict()
    {'vaccine[risk]': 1.386}
    >>> result.bse.round(3).to_dict()
    {'vaccine[risk]': 0.816}
    >>> result.pvalues.round(3).to_dict()
    {'vaccine[risk]': 0.09}
    """

    status: str
    llf: float
    llnull: float
    df_model: int
    nobs: int
    _level: float = field(kw_only=True)
    _testable: bool = field(kw_only=True)
    _table: pd.DataFrame = field(kw_only=True)
    _terms: Terms = field(kw_only=True)

    @classmethod
    def _of(
        cls,
        terms: Terms,
        fits: "Sequence[Fit]",
        level: float,
        testable: bool = True,
    ) -> Self:
        table = terms.table(level)
        statuses = table["status"][~table["kind"].isin(_ADJUSTED_FOR)]
        overall = OK if all(fit.converged for fit in fits) else "not_converged"
        return cls(
            next((status for status in statuses if status != OK), overall),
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
        """The log relative incidence of each term."""
        return self._table.set_index("term")["log_ri"]

    @property
    def bse(self) -> "pd.Series[float]":
        """The standard error of each term's log relative incidence."""
        return self._table.set_index("term")["se"]

    @property
    def pvalues(self) -> "pd.Series[float]":
        """The two-sided p-value of each term, for a relative incidence of 1."""
        return self._table.set_index("term")["p"]

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Give the confidence limits of each log relative incidence.

        They are Wald limits, unless the study's `inference` asks for others.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level, so 0.05 for 95% limits. The default follows the study's
            `inference.level`, and is 0.05 for the functions of `sccs_core.compat`.

        Returns
        -------
        pandas.DataFrame
            One row for each term, with the columns `lower` and `upper` on the log scale. A term
            without an estimate can still have one limit.

        Raises
        ------
        SccsError
            If `alpha` does not lie between 0 and 1.

        Examples
        --------
        >>> result.conf_int(alpha=0.1).round(2)
                       lower  upper
        term
        vaccine[risk]   0.04   2.73
        """
        if alpha is not None and not 0 < alpha < 1:
            raise SccsError("alpha must lie between 0 and 1. For 95% limits it is 0.05.")
        table = self._table if alpha is None else self._terms.table(1 - alpha)
        with np.errstate(divide="ignore"):
            return table.set_index("term")[["lower", "upper"]].apply(np.log)

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of the log relative incidences.

        Returns
        -------
        pandas.DataFrame
            One row and one column for each term. Those of a term without an estimate are NaN. A
            window under an exposure curve has its variance alone, and no covariances.

        Examples
        --------
        >>> result.cov_params().round(3).to_numpy()
        array([[0.667]])
        """
        names, has_estimate = self.params.index, self.params.notna().to_numpy()
        covariance = self._terms.covariance(self._table.index)
        known = np.outer(has_estimate, has_estimate)
        return pd.DataFrame(np.where(known, covariance, np.nan), names, names)

    def tidy(self) -> pd.DataFrame:
        """Give the estimates as one table, with their counts and the reason for each gap.

        Returns
        -------
        pandas.DataFrame
            One row for each `term`, with its `kind`, `events` and `person_days`. `ri` is the
            relative incidence, with the limits `lower` and `upper`, and `log_ri` is its
            logarithm, with the standard error `se`. Then come `p`, `status` and `reason`. A
            result of `SCCS.fit` also has `model`, `event_type`, `exposure`, `window`, `dose` and
            `subgroup`.

        Examples
        --------
        >>> result.tidy()[["term", "ri", "lower", "upper", "status"]].round(2)
                    term   ri  lower  upper status
        0  vaccine[risk]  4.0   0.81  19.82     ok
        """
        return self._table.reset_index(drop=True)

    def curves(self) -> pd.DataFrame:
        """Give the fitted curves of exposure, age, season and calendar time, with their bands.

        Returns
        -------
        pandas.DataFrame
            One row for each point of a curve, with the columns of ``curves.csv`` but `analysis`.
            `factor` names the curve, and `ri`, `lower` and `upper` are its value and band on that
            `day`. Groups of time are there too, as steps. The table is empty if the model has
            neither curves nor groups, and for the functions of `sccs_core.compat`.

        Examples
        --------
        >>> with_age = SCCS(cases, columns=columns, exposures=exposures, age={"cuts": [51]})
        >>> with_age.fit().curves()[["factor", "day", "ri"]].round(2)
          factor  day   ri
        0    age    1  1.0
        1    age   50  1.0
        2    age   51  1.0
        3    age  100  1.0
        """
        curves = getattr(self._terms, "curves", None)
        return curves() if curves else pd.DataFrame()

    def summary(self) -> Summary:
        """Describe the fit in a form to be read. Printing the result shows the same.

        Returns
        -------
        Summary
            A heading, and one line for each term.

        Examples
        --------
        >>> result.summary()
        Self-controlled case series: 6 events, log-likelihood -26.292, status ok
                 term log RI     SE   RI        95% CI     p status
        vaccine[risk] 1.3863 0.8165 4.00 0.81 to 19.82 0.090     ok
        """
        return Summary(f"{self._heading()}\n{self._formatted().to_string(index=False)}")

    def plot(self) -> "Figure":
        """Draw a forest plot of the effects, without those of age, season and calendar time.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which is neither shown nor saved.

        Examples
        --------
        >>> result.plot().savefig("forest.svg")
        """
        from sccs_core.report.figures.forest import forest_plot

        table = self._table[~self._table["kind"].isin(_ADJUSTED_FOR)]
        return forest_plot(table.assign(label=table["term"], group=""), self._level)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self._formatted().to_html(index=False, border=0)}"

    def _heading(self) -> str:
        return (
            f"Self-controlled case series: {self.nobs:,} events, "
            f"log-likelihood {self.llf:.3f}, status {self.status}"
        )

    def _formatted(self) -> pd.DataFrame:
        table, interval = self._table, numbers.interval_name(self._level)
        columns = {
            "term": table["term"],
            "log RI": [numbers.fixed(value, 4) for value in table["log_ri"]],
            "SE": [numbers.fixed(value, 4) for value in table["se"]],
            "RI": table["ri"].map(numbers.ratio),
            interval: list(map(numbers.limits, table["lower"], table["upper"])),
            "p": table["p"].map(numbers.p_value),
            "status": table["status"],
        }
        return pd.DataFrame(columns)


def lr_test(model1: SCCSResult, model2: SCCSResult) -> LikelihoodRatioTest:
    """Compare two nested fits of the same data by a likelihood ratio test.

    Parameters
    ----------
    model1, model2 : SCCSResult
        The two fits, in either order. One must hold all terms of the other, and more. The terms
        themselves are not compared, so it is for you to see that they are nested.

    Returns
    -------
    LikelihoodRatioTest
        The statistic, its degrees of freedom and the p-value.

    Raises
    ------
    SccsError
        If a fit did not converge, the fits differ in their events or observation, they have
        equally many parameters, or the larger fits worse. Also for a fit with Firth's penalty,
        event-dependent exposure, `other_drugs`, or a smooth, semiparametric or fractional curve
        from `SCCS.fit`.

    Examples
    --------
    This goes on from the example of `SCCS`, and asks whether the window's two halves differ.

    >>> from sccs_core import lr_test
    >>> halves = {"vaccine": {"start": "dose", "windows": {"early": [0, 9], "late": [10, 19]}}}
    >>> print(lr_test(study.fit(), SCCS(cases, columns=columns, exposures=halves).fit()))
    Likelihood ratio 0.3398 on 1 df, p = 0.5599
    """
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
