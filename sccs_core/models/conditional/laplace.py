"""Many sparse terms under a Laplace prior, beside a design that is not penalised.

The objective is a function of the unpenalised terms alone: at each of their values, it is
maximised over the sparse terms. It is concave and differentiable, so the standard solver maximises
it, finds aliasing and separation, and profiles it, as it does the plain likelihood.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import Basis
from sccs_core.models.conditional.laplace_kernels import descend, sparse_information
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point
from sccs_core.models.conditional.newton import MAX_STEP, NotConvergedError, halve_step

_MAX_STEPS = 100
# The score that may be left at the maximum, as a share of a term's events.
_TOLERANCE, _ROUNDING = 1e-11, 1e-14
# Two drugs that are always given together leave the information singular.
_RIDGE = 1e-9
# A step may use an earlier information while no log rate has moved by more than this against
# another. Each such step still gains about a digit, at a quarter of the cost.
_MAX_DRIFT = 0.2
# The search for starting values ends at the first of these changes in a cell's log rate, and is
# discarded if it stays above the second, as it does under separation.
_JOINT_TOLERANCE, _NEAR_MAXIMUM, _MAX_JOINT_STEPS = 1e-10, 1e-3, 20


@dataclass(frozen=True)
class _Rates:
    parameters: Floats
    coefficients: Floats
    value: float
    """The penalised log-likelihood."""
    log_rate: Floats
    rate: Floats
    total: Floats
    """Each stratum's sum of days times rates."""
    expected: Floats
    """The expected events of each cell."""


class LaplacePenalised(ConditionalPoisson):
    def __init__(
        self,
        days: csr_array,
        events: csr_array,
        design: Floats,
        terms: csr_array,
        variance: float,
    ) -> None:
        """`terms` is cells by penalised terms."""
        super().__init__(days, events, design)
        self.weight, self.has_quick_score = math.sqrt(2 / variance), False
        self._unpenalised, self._terms = design, terms
        self._scale = self.weight + abs(terms).T @ self._cell_events
        self._latest = np.zeros(terms.shape[1])
        self._cached: tuple[Floats, Bools, Floats] | None = None

    def __call__(self, parameters: Floats) -> Point:
        fitted = self.maximise_sparse(parameters)
        information, between = self._unpenalised_information(fitted)
        active = fitted.coefficients != 0
        if active.any() and np.isfinite(fitted.value):
            between = between[active]
            information -= between.T @ np.linalg.solve(self._information(fitted, active), between)
        return Point(
            parameters, fitted.value, self._score(fitted.expected), information, information
        )

    def log_rates(self, parameters: Floats) -> Floats:
        return self.maximise_sparse(parameters).log_rate

    def start(self) -> Floats:
        """The maximum by steps in all terms at once, which is far quicker, or else 0."""
        zeros = np.zeros(self.design.shape[1])
        with suppress(NotConvergedError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            return self._maximise_jointly(zeros)
        return zeros

    def _maximise_jointly(self, parameters: Floats) -> Floats:
        design, rank = self._unpenalised, len(parameters)

        def evaluate(both: Floats) -> _Rates:
            return self._rates(both[:rank], both[rank:])

        current, size, self._cached = self._rates(parameters, self._latest), math.inf, None
        for _ in range(_MAX_JOINT_STEPS):
            start, score = current.coefficients, self._sparse_score(current)
            excess = self._excess(start, score)
            moving = (start != 0) | (excess > 0)
            if size < _JOINT_TOLERANCE and (excess <= _TOLERANCE * self._scale).all():
                break
            if not self._can_reuse_information(current, moving):
                information, between = self._unpenalised_information(current)
                response = np.linalg.solve(information, between.T)
            # The unpenalised terms follow the others, and so drop out of the quadratic.
            alone = np.linalg.solve(information, self._score(current.expected))
            curvature = self._approximate_information(current, moving)
            curvature = curvature - between[moving] @ response[:, moving]
            change = self._sparse_step(curvature, score - between @ alone, start, moving)
            step = np.append(alone - response @ change, change)
            size = np.abs(design @ step[:rank]).max(initial=0)
            step *= MAX_STEP / max(size, np.abs(change).max(initial=0), MAX_STEP)
            current = halve_step(evaluate, np.append(current.parameters, start), step, current)
        if not size < _NEAR_MAXIMUM:
            raise NotConvergedError
        self._latest = current.coefficients
        return current.parameters

    def maximise_sparse(self, parameters: Floats) -> _Rates:
        """Newton's method, with each step by coordinate descent. Its value is NaN if it fails."""
        current = self._rates(parameters, self._latest)
        for _ in range(_MAX_STEPS):
            if not np.isfinite(current.value):
                break
            start, score = current.coefficients, self._sparse_score(current)
            excess = self._excess(start, score)
            if (excess <= _TOLERANCE * self._scale).all():
                self._latest = start
                return current
            moving = (start != 0) | (excess > 0)
            curvature = self._approximate_information(current, moving)
            step = self._sparse_step(curvature, score, start, moving)
            step *= MAX_STEP / max(np.abs(step).max(), MAX_STEP)
            with suppress(NotConvergedError):
                current = halve_step(partial(self._rates, parameters), start, step, current)
        return replace(current, value=math.nan)

    def _sparse_score(self, at: _Rates) -> Floats:
        return self._terms.T @ (self._cell_events - at.expected)

    def _excess(self, coefficients: Floats, score: Floats) -> Floats:
        """At the maximum, the penalty balances each score, or exceeds it at a coefficient of 0."""
        balance = np.abs(score - self.weight * np.sign(coefficients))
        return balance - self.weight * (coefficients == 0)

    def _sparse_step(
        self, curvature: Floats, score: Floats, start: Floats, moving: Bools
    ) -> Floats:
        """To the maximum of the penalised quadratic. `curvature` is of the moving terms alone."""
        excess = self._excess(start, score).max(initial=0)
        # Sweeps that chase rounding errors would never end.
        tolerance = max(1e-5 * excess, _ROUNDING * self._scale.max(initial=self.weight))
        step = np.zeros(len(start))
        step[moving] = descend(curvature, score[moving], start[moving], self.weight, tolerance)
        return step - start

    def _rates(self, parameters: Floats, coefficients: Floats) -> _Rates:
        log_rate = self._unpenalised.dot(parameters) + self._terms @ coefficients
        log_rate -= log_rate.max(initial=0)
        rate = np.exp(log_rate)
        total = self._days @ rate
        value = self._cell_events @ log_rate - self._stratum_events @ np.log(total)
        value -= self.weight * np.abs(coefficients).sum()
        expected = rate * (self._days.T @ (self._stratum_events / total))
        return _Rates(parameters, coefficients, float(value), log_rate, rate, total, expected)

    def _unpenalised_information(self, at: _Rates) -> tuple[Floats, Floats]:
        """Among the unpenalised terms, and between the sparse terms and those."""
        design, per_total = self._unpenalised, self._stratum_events / at.total
        mean = (self._days @ (design * at.rate[:, None])) / at.total[:, None]
        # Each cell's part of the information between any term and the unpenalised ones.
        shared = design * at.expected[:, None]
        shared -= at.rate[:, None] * (self._days.T @ (mean * per_total[:, None]))
        return design.T @ shared, self._terms.T @ shared

    def _can_reuse_information(self, at: _Rates, chosen: Bools) -> bool:
        if not self._cached:
            return False
        log_rate, known, _ = self._cached
        return bool(known[chosen].all() and np.ptp(at.log_rate - log_rate) < _MAX_DRIFT)

    def _approximate_information(self, at: _Rates, chosen: Bools) -> Floats:
        """The information, or one near enough to step by. The score decides where the steps end."""
        if self._cached and self._can_reuse_information(at, chosen):
            _, known, information = self._cached
            return information[np.ix_(chosen[known], chosen[known])]
        return self._information(at, chosen)

    def _information(self, at: _Rates, chosen: Bools) -> Floats:
        arrays = at.rate, at.expected, self._stratum_events
        result = sparse_information(self._days, self._terms, chosen, *arrays)
        result[np.diag_indices_from(result)] += _RIDGE * (1 + np.abs(result.diagonal()))
        self._cached = at.log_rate, chosen, result
        return result


class LaplaceFit(ConditionalFit):
    """Contrasts are of the unpenalised terms. Their profiles keep the penalty."""

    def __init__(
        self,
        days: csr_array,
        events: csr_array,
        design: Floats,
        terms: csr_array,
        variance: float,
    ) -> None:
        self._terms, self.variance = terms, variance
        super().__init__(days, events, design)
        self.coefficients = np.full(terms.shape[1], np.nan)
        """The coefficients of the penalised terms."""
        if (fitted := self._maximum) and isinstance(fitted.objective, LaplacePenalised):
            self.coefficients = fitted.objective.maximise_sparse(
                fitted.point.parameters
            ).coefficients

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, without the penalty."""
        penalty = math.sqrt(2 / self.variance) * float(np.abs(self.coefficients).sum())
        return self.peak + penalty

    def objective(self, days: csr_array, basis: Basis) -> ConditionalPoisson:
        return LaplacePenalised(days, self._events, basis.design, self._terms, self.variance)
