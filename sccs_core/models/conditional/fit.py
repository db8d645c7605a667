"""The one conditional-Poisson solver.

The design may have more terms than the data identify. What is estimated is a contrast of the
terms, and each contrast gets a number or the reason why it has none.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, Protocol

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats
from sccs_core.models.conditional.firth import FirthPenalised
from sccs_core.models.conditional.identification import (
    Basis,
    days_in_the_limit,
    identified_basis,
    separating_direction,
)
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point
from sccs_core.models.conditional.newton import MAX_STEPS, NotConvergedError, maximise
from sccs_core.models.conditional.profile import Profile, orthogonal_to

# A finite maximum is reached well within this many steps. On the way to infinity, steps stay
# near 1 for far longer, so a fit that ends in time needs no search for separation.
ITERATIONS_BEFORE_SEPARATION_CHECK = 15

Status = Literal["ok", "aliased", "separation", "not_converged"]


@dataclass(frozen=True)
class Estimate:
    """A contrast on the log scale. Under separation it is infinite, or NaN if it may be either."""

    status: Status
    value: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p: float = math.nan


def _quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def one_sided_fall(level: float) -> float:
    """The fall in log-likelihood at the one finite limit of an infinite estimate.

    There, the likelihood is the chance of seeing no event on the empty side, and the limit lies
    where that chance is one tail's. Half of a chi-squared quantile would cover far too seldom.
    """
    return -math.log((1 - level) / 2)


def wald(value: float, variance: float, level: float) -> Estimate:
    se = math.sqrt(variance)
    reach = _quantile(level) * se
    p = math.erfc(abs(value / se) / math.sqrt(2))
    return Estimate("ok", value, se, value - reach, value + reach, p)


class Contrasts(Protocol):
    """What the fit of any solver can tell about contrasts of its terms."""

    def estimate(self, contrast: Floats, level: float = ..., /) -> Estimate: ...

    def covariance(self, contrasts: Floats, /) -> Floats:
        """Between the estimates of these rows. A subclass that cannot tell inherits NaN."""
        return np.full((len(contrasts), len(contrasts)), np.nan)


@dataclass(frozen=True)
class _Maximum:
    days: sparse.csr_array
    basis: Basis
    objective: ConditionalPoisson
    point: Point
    escape: Floats | None = None


class ConditionalFit:
    """A fit to days and events by stratum and cell. Every stratum must have an event."""

    def __init__(
        self, days: sparse.csr_array, events: sparse.csr_array, design: Floats, firth: bool = False
    ) -> None:
        self._days, self._events, self._design = days, events, design
        self.firth, self.events = firth, int(events.sum())
        self._basis = identified_basis(days, events, design)
        self.rank = self._basis.rank
        self.null_log_likelihood = -float(events.sum(axis=1) @ np.log(days.sum(axis=1)))
        try:
            self._maximum: _Maximum | None = self._find_maximum()
        except NotConvergedError:
            self._maximum = None

    @property
    def arrays(self) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """The days, the events and the design. Some methods give weights in place of the days."""
        return self._days, self._events, self._design

    @property
    def converged(self) -> bool:
        return self._maximum is not None

    @property
    def log_likelihood(self) -> float:
        """At the estimate, or its limit under separation. Never with Firth's penalty."""
        best = self._maximum
        if best is None:
            return math.nan
        if self.firth:
            plain = ConditionalPoisson(best.days, self._events, best.basis.design)
            return plain(best.point.parameters).value
        return best.point.value

    @property
    def peak(self) -> float:
        """The objective's maximum, with any penalty."""
        return self._maximum.point.value if self._maximum else math.nan

    def objective(self, days: sparse.csr_array, design: Floats) -> ConditionalPoisson:
        """What this fit maximises, for these days and another basis of its design."""
        return (FirthPenalised if self.firth else ConditionalPoisson)(days, self._events, design)

    def rank_gained_by(self, larger: "ConditionalFit") -> int:
        """The degrees of freedom of a larger model of the same cells against this one.

        Days in which even this model expects no event tell nothing about the extra terms.
        """
        best = self._maximum
        if best is None or best.escape is None:
            return larger.rank - self.rank
        return identified_basis(best.days, self._events, larger._design).rank - best.basis.rank

    def covariance(self, contrasts: Floats) -> Floats:
        """Of the contrasts in the rows, with NaN for those that have no finite estimate."""
        result = np.full((len(contrasts), len(contrasts)), np.nan)
        if best := self._maximum:
            finite = np.array([best.basis.identifies(row) for row in contrasts], dtype=bool)
            rows = contrasts[finite] @ best.basis.to_terms
            result[np.ix_(finite, finite)] = rows @ np.linalg.solve(best.point.information, rows.T)
        return result

    def fitted(self) -> sparse.csr_array:
        """Each stratum's events, spread over its cells at the fitted rates. It has to converge."""
        best = self._maximum
        assert best is not None
        days, rate = best.days, np.exp(best.objective.log_rates(best.point.parameters))
        scale = np.repeat(self._events.sum(axis=1) / (days @ rate), np.diff(days.indptr))
        expected = days.data * rate[days.indices] * scale
        return sparse.csr_array((expected, days.indices.copy(), days.indptr), shape=days.shape)

    def rates(self) -> Floats:
        """Each cell's rate, up to a common factor. It is 0 below every cell that has an event."""
        best = self._maximum
        assert best is not None
        # The basis's own design is centred within each group of cells that meet.
        log_rates = self._design @ (best.basis.to_terms @ best.point.parameters)
        rates = np.exp(log_rates - log_rates.max(initial=0))
        if best.escape is not None:
            height = self._design @ best.escape
            rates[height < height[self._events.indices].min() - 0.5] = 0
        return rates

    def influence(self, contrast: Floats) -> Floats:
        """About how far a finite estimate falls when each stratum is left out."""
        best = self._maximum
        assert best is not None
        direction = np.linalg.solve(best.point.information, contrast @ best.basis.to_terms)
        return (self._events - self.fitted()) @ (best.basis.design @ direction)

    def estimate(self, contrast: Floats, level: float = 0.95, profile: bool = False) -> Estimate:
        if not self._basis.identifies(contrast):
            return Estimate("aliased")
        best = self._maximum
        if best is None:
            return Estimate("not_converged")
        try:
            if best.basis.identifies(contrast):
                return self._finite(best, contrast, level, profile)
            return self._infinite(best, contrast, math.sqrt(2 * one_sided_fall(level)))
        except NotConvergedError:
            return Estimate("not_converged")

    def _find_maximum(self) -> _Maximum:
        if self.firth:
            return self._maximise(self._days, self._basis, MAX_STEPS)
        try:
            return self._maximise(self._days, self._basis, ITERATIONS_BEFORE_SEPARATION_CHECK)
        except NotConvergedError:
            days, escape = self._limit(self._design)
        basis = identified_basis(days, self._events, self._design)
        return self._maximise(days, basis, MAX_STEPS, escape)

    def _maximise(
        self, days: sparse.csr_array, basis: Basis, most_steps: int, escape: Floats | None = None
    ) -> _Maximum:
        objective = self.objective(days, basis.design)
        point = maximise(objective, objective.start(), most_steps=most_steps)
        return _Maximum(days, basis, objective, point, escape)

    def _limit(self, design: Floats) -> tuple[sparse.csr_array, Floats | None]:
        """The days that still count at this design's supremum, and the way there."""
        escape = separating_direction(self._days, self._events, design)
        if escape is None:
            return self._days, None
        return days_in_the_limit(self._days, self._events, design @ escape), escape

    def _finite(self, best: _Maximum, contrast: Floats, level: float, profile: bool) -> Estimate:
        row = contrast @ best.basis.to_terms
        value = float(row @ best.point.parameters)
        plain = wald(value, float(row @ np.linalg.solve(best.point.information, row)), level)
        if not profile:
            return plain
        curve = Profile(best.objective, row, best.point.value, best.point.parameters)
        quantile = _quantile(level)
        reach = min(quantile * plain.se, 2)
        lower = curve.limit(value - reach, -reach / 4, quantile)
        upper = curve.limit(value + reach, reach / 4, quantile)
        p = math.erfc(math.sqrt(curve.deviance(0.0)) / math.sqrt(2))
        return Estimate("ok", value, plain.se, lower, upper, p)

    def _infinite(self, best: _Maximum, contrast: Floats, quantile: float) -> Estimate:
        # With the contrast held, other terms may still run off, so that fit has its own limit.
        days, _ = self._limit(self._design @ orthogonal_to(contrast))
        basis = identified_basis(days, self._events, self._design)
        if best.escape is None or not basis.identifies(contrast):
            return Estimate("separation")
        objective = self.objective(days, basis.design)
        curve = Profile(
            objective, contrast @ basis.to_terms, best.point.value, np.zeros(basis.rank)
        )
        unit = float(np.abs(contrast / basis.scale).max())
        if contrast @ best.escape < 0:
            upper = curve.limit(0.0, unit, quantile)
            return Estimate("separation", -math.inf, lower=-math.inf, upper=upper)
        lower = curve.limit(0.0, -unit, quantile)
        return Estimate("separation", math.inf, lower=lower, upper=math.inf)
