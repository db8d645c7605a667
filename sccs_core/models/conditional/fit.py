"""The one conditional-Poisson solver.

The design may have more terms than the data identify. What is estimated is a contrast of the
terms, and each contrast gets a number or the reason why it has none.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Literal, Protocol

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import csr_array

from sccs_core.arrays import Floats
from sccs_core.matrices import Matrix, in_quicker_form
from sccs_core.models.conditional.cell_graph import Cycles, cycles_of
from sccs_core.models.conditional.identification import Basis, identified_basis, separation_limit
from sccs_core.models.conditional.likelihood import ConditionalPoisson, FirthPenalised, Point
from sccs_core.models.conditional.newton import MAX_STEPS, NotConvergedError, maximise
from sccs_core.models.conditional.profile import Profile
from sccs_core.parallel import with_one_blas_thread

# A finite maximum is reached well within this many steps. Under separation, steps stay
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

    def covers(self, truth: float) -> bool:
        return self.lower <= truth <= self.upper


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval at this level extends each way."""
    return NormalDist().inv_cdf((1 + level) / 2)


def one_sided_fall(level: float) -> float:
    """The fall in log-likelihood at the one finite limit of an infinite estimate.

    There, the likelihood is the chance of seeing no event on the empty side, and the limit lies
    where that chance is one tail's. Half of a chi-squared quantile would cover far too seldom.
    """
    return -math.log((1 - level) / 2)


def wald(value: float, variance: float, level: float) -> Estimate:
    se = math.sqrt(variance)
    margin = normal_quantile(level) * se
    p = math.erfc(abs(value / se) / math.sqrt(2))
    return Estimate("ok", value, se, value - margin, value + margin, p)


class Contrasts(Protocol):
    """A fit, by any solver, that estimates contrasts of its terms."""

    def estimate(self, contrast: Floats, level: float = ..., /) -> Estimate: ...

    def covariance(self, contrasts: Floats, /) -> Floats:
        """The covariance of the contrasts in the rows. A fit that has none inherits NaN."""
        return np.full((len(contrasts), len(contrasts)), np.nan)


@dataclass(frozen=True)
class _Maximum:
    days: csr_array
    basis: Basis
    objective: ConditionalPoisson
    point: Point
    direction: Floats | None = None
    """Under separation, the direction in which the likelihood rises for ever."""

    def solve(self, rows: Floats) -> Floats:
        """The inverse of the information, times these contrasts of the basis's directions."""
        return self._inverse @ rows.T

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self.point.information).astype(float)


class ConditionalFit(Contrasts):
    """A fit to days and events by stratum and cell. Every stratum must have an event."""

    @with_one_blas_thread
    def __init__(
        self, days: csr_array, events: csr_array, design: Matrix, firth: bool = False
    ) -> None:
        self.arrays = days, events, design
        """Some methods give weights in place of the days."""
        self._days, self._events, self._design = days, events, in_quicker_form(design)
        self.firth, self.events = firth, int(events.sum())
        self._basis = identified_basis(days, events, self._design)
        self.rank = self._basis.rank
        self.null_log_likelihood = -float(events.sum(axis=1) @ np.log(days.sum(axis=1)))
        try:
            self._maximum: _Maximum | None = self._find_maximum()
        except NotConvergedError:
            self._maximum = None
        self.converged = self._maximum is not None
        self.peak = self._maximum.point.value if self._maximum else math.nan
        """The objective's maximum, with any penalty."""

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, or its limit under separation, without a penalty."""
        maximum = self._maximum
        if maximum and self.firth:
            plain = ConditionalPoisson(maximum.days, self._events, maximum.basis.directions)
            return plain(maximum.point.parameters).value
        return self.peak

    def objective(self, days: csr_array, basis: Basis) -> ConditionalPoisson:
        """What this fit maximises, for these days and another basis of its design."""
        likelihood = FirthPenalised if self.firth else ConditionalPoisson
        return likelihood(days, self._events, basis.directions)

    def rank_gained_by(self, larger: "ConditionalFit") -> int:
        """The degrees of freedom of a larger model of the same cells against this one.

        Days in which even this model expects no event tell nothing about the extra terms.
        """
        maximum = self._maximum
        if maximum is None or maximum.direction is None:
            return larger.rank - self.rank
        in_the_limit = identified_basis(maximum.days, self._events, larger._design)
        return in_the_limit.rank - maximum.basis.rank

    def covariance(self, contrasts: Floats) -> Floats:
        """The covariance of the contrasts in the rows, with NaN where an estimate is not finite."""
        result = super().covariance(contrasts)
        if maximum := self._maximum:
            finite = np.array([maximum.basis.identifies(row) for row in contrasts], dtype=bool)
            rows = contrasts[finite] @ maximum.basis.to_terms
            result[np.ix_(finite, finite)] = rows @ maximum.solve(rows)
        return result

    def fitted(self) -> csr_array:
        """Each stratum's events, spread over its cells at the fitted rates. It has to converge."""
        maximum = self._maximum
        assert maximum is not None
        days, rate = maximum.days, self._fitted_rates
        scale = np.repeat(self._events.sum(axis=1) / (days @ rate), np.diff(days.indptr))
        expected = days.data * rate[days.indices] * scale
        return csr_array((expected, days.indices.copy(), days.indptr), shape=days.shape)

    def rates(self) -> Floats:
        """Each cell's rate, up to a common factor. It is 0 below every cell that has an event."""
        maximum = self._maximum
        assert maximum is not None
        # The basis's own design is centred within each group of cells that meet.
        log_rates = self._design @ (maximum.basis.to_terms @ maximum.point.parameters)
        rates = np.exp(log_rates - log_rates.max(initial=0))
        if maximum.direction is not None:
            predictor = self._design @ maximum.direction
            rates[predictor < predictor[self._events.indices].min() - 0.5] = 0
        return rates

    def influence(self, contrast: Floats) -> Floats:
        """About how far a finite estimate falls when each stratum is left out."""
        maximum = self._maximum
        assert maximum is not None
        direction = maximum.solve(contrast @ maximum.basis.to_terms)
        change, days, rate = maximum.basis.directions @ direction, maximum.days, self._fitted_rates
        mean_change = (days @ (rate * change)) / (days @ rate)
        return self._events @ change - self._events.sum(axis=1) * mean_change

    @cached_property
    def _fitted_rates(self) -> Floats:
        """Those of the cells, up to a factor for each group of cells that meet."""
        maximum = self._maximum
        assert maximum is not None
        return np.exp(maximum.objective.log_rates(maximum.point.parameters))

    @cached_property
    def _cycles(self) -> Cycles:
        return cycles_of(self._days, self._events)

    def estimate(self, contrast: Floats, level: float = 0.95, profile: bool = False) -> Estimate:
        if not self._basis.identifies(contrast):
            return Estimate("aliased")
        maximum = self._maximum
        if maximum is None:
            return Estimate("not_converged")
        try:
            if maximum.basis.identifies(contrast):
                return self._finite_estimate(maximum, contrast, level, profile)
            return self._infinite_estimate(maximum, contrast, level)
        except NotConvergedError:
            return Estimate("not_converged")

    def is_finite(self, contrast: Floats) -> bool:
        """Whether its estimate is finite. That is quick to tell, and an infinite one is slow."""
        return self._maximum is not None and self._maximum.basis.identifies(contrast)

    def profile(self, contrast: Floats) -> tuple[Profile, float] | None:
        """The contrast's profile, and a change in it that moves log rates by about 1.

        While the contrast is held, other terms may be separated, so the profile is that of their
        limit. It is None if that limit does not depend on the contrast.
        """
        held = self._profile_and_basis(contrast)
        return held[:2] if held else None

    def _profile_and_basis(self, contrast: Floats) -> tuple[Profile, float, Basis] | None:
        others = _with_contrast_held(self._design, contrast)
        days, _ = separation_limit(self._days, self._events, others, self._cycles)
        basis = identified_basis(days, self._events, self._design)
        if not basis.identifies(contrast):
            return None
        objective, row = self.objective(days, basis), contrast @ basis.to_terms
        unit = float(np.abs(contrast / basis.scale).max())
        return Profile(objective, row, self.peak, np.zeros(basis.rank)), unit, basis

    def _find_maximum(self) -> _Maximum:
        def attempt(
            days: csr_array, basis: Basis, steps: int, direction: Floats | None = None
        ) -> _Maximum:
            objective = self.objective(days, basis)
            point = maximise(objective, objective.start(), max_steps=steps)
            return _Maximum(days, basis, objective, point, direction)

        if self.firth:
            return attempt(self._days, self._basis, MAX_STEPS)
        # A term without events is nearly always separated, so steps would be wasted on it.
        sizes: Any = abs(self._design)
        has_event = np.zeros(self._days.shape[1])
        has_event[self._events.indices] = 1
        if np.array_equal(has_event @ sizes > 0, sizes.sum(axis=0) > 0):
            with suppress(NotConvergedError):
                return attempt(self._days, self._basis, ITERATIONS_BEFORE_SEPARATION_CHECK)
        days, direction = separation_limit(self._days, self._events, self._design, self._cycles)
        if direction is None:
            return attempt(days, self._basis, MAX_STEPS)
        basis = identified_basis(days, self._events, self._design)
        return attempt(days, basis, MAX_STEPS, direction)

    def _finite_estimate(
        self, maximum: _Maximum, contrast: Floats, level: float, profile: bool
    ) -> Estimate:
        row = contrast @ maximum.basis.to_terms
        value = float(row @ maximum.point.parameters)
        shared = maximum.solve(row)
        plain = wald(value, float(row @ shared), level)
        if not profile:
            return plain
        curve = Profile(maximum.objective, row, self.peak, maximum.point.parameters)
        quantile = normal_quantile(level)
        margin = min(quantile * plain.se, 2)

        def moved(change: float) -> Floats:
            return maximum.point.parameters + shared * (change / plain.se**2)

        lower = curve.confidence_limit(value - margin, -margin / 4, quantile, moved(-margin))
        upper = curve.confidence_limit(value + margin, margin / 4, quantile, moved(margin))
        p = math.erfc(math.sqrt(curve.deviance_at_zero(moved(-value)) / 2))
        return replace(plain, lower=lower, upper=upper, p=p)

    def _infinite_estimate(self, maximum: _Maximum, contrast: Floats, level: float) -> Estimate:
        held = self._profile_and_basis(contrast)
        if maximum.direction is None or held is None:
            return Estimate("separation")
        curve, unit, basis = held
        # The finite estimates will hardly move, so the search starts from them.
        effects = maximum.basis.to_terms @ maximum.point.parameters
        near = np.linalg.lstsq(np.hstack([basis.to_terms, basis.aliased]), effects)[0][: basis.rank]
        side = -1 if contrast @ maximum.direction < 0 else 1
        quantile = math.sqrt(2 * one_sided_fall(level))
        limit = curve.confidence_limit(0.0, -side * unit, quantile, near.astype(float))
        return Estimate("separation", side * math.inf, math.nan, *sorted([limit, side * math.inf]))


def _with_contrast_held(design: Matrix, contrast: Floats) -> Matrix:
    """A design whose terms span all the effects in which the contrast is 0."""
    pivot = int(np.abs(contrast).argmax())
    ratios = contrast / contrast[pivot]
    if isinstance(design, np.ndarray) or not np.isin(ratios, (-1, 0, 1)).all():
        return design @ null_space([contrast])
    # Sums and differences of terms are exact, and stay sparse.
    others = np.eye(len(contrast))
    others[pivot] -= ratios
    return design @ csr_array(np.delete(others, pivot, axis=1))
