"""Many sparse terms under a Laplace prior, beside a design that is exempt from it.

The objective is a function of the exempt terms alone: at each of their values, the sparse terms
take their best ones. It is concave and has a slope everywhere, so the one solver maximises it,
finds what is aliased or infinite, and profiles it, as it does the plain likelihood.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sccs_core.arrays import Bools, Floats
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point
from sccs_core.models.conditional.newton import MAX_STEP

_MAX_STEPS = 100
# As a share of a term's events, the slope that may be left at the maximum.
_TOLERANCE = 1e-11
# Two drugs that are always given together leave the information singular.
_RIDGE = 1e-9
# A step may use an earlier information while no log rate has moved by more than this against
# another. Each such step still gains about a digit, at a quarter of the cost.
_STALE = 0.2


@dataclass(frozen=True)
class _Rates:
    coefficients: Floats
    value: float
    """With the penalty."""
    log_rate: Floats
    rate: Floats
    total: Floats
    """Each stratum's sum of days times rates."""
    expected: Floats
    """The events of each cell."""


class LaplacePenalised(ConditionalPoisson):
    def __init__(
        self,
        days: sparse.csr_array,
        events: sparse.csr_array,
        design: Floats,
        terms: sparse.csr_array,
        variance: float,
    ) -> None:
        """`terms` is cells by penalised terms."""
        super().__init__(days, events, design)
        self.weight = math.sqrt(2 / variance)
        self._days, self._terms, self._events = days, terms, events.sum(axis=1)
        self._sparse = [
            (one.indptr.astype(np.int64), one.indices.astype(np.int64), one.data.astype(float))
            for one in (days, terms)
        ]
        self._scale = self.weight + abs(terms).T @ self._cell_events
        self._latest = np.zeros(terms.shape[1])
        self._known: tuple[Floats, Bools, Floats] | None = None

    def __call__(self, parameters: Floats) -> Point:
        design, best = self.design, self._best(parameters)
        weighted, per_total = design * best.rate[:, None], self._events / best.total
        mean = (self._days @ weighted) / best.total[:, None]
        # Each cell's part of the information between any term and the exempt ones.
        shared = design * best.expected[:, None]
        shared -= best.rate[:, None] * (self._days.T @ (mean * per_total[:, None]))
        information, active = design.T @ shared, best.coefficients != 0
        if active.any() and np.isfinite(best.value):
            between = (self._terms.T @ shared)[active]
            information -= between.T @ np.linalg.solve(self._information(best, active), between)
        gradient = design.T @ (self._cell_events - best.expected)
        return Point(parameters, best.value, gradient, information, information)

    def coefficients(self, parameters: Floats) -> Floats:
        """Of the penalised terms."""
        return self._best(parameters).coefficients

    def log_rates(self, parameters: Floats) -> Floats:
        log_rate = self.design @ parameters + self._terms @ self.coefficients(parameters)
        return log_rate - log_rate.max(initial=0)

    def _best(self, parameters: Floats) -> _Rates:
        """Newton's method, with each step by coordinate descent. Its value is NaN if it fails."""
        from sccs_core.models.conditional.laplace_kernels import descend

        offset = self.design @ parameters
        now = self._rates(offset, self._latest)
        for _ in range(_MAX_STEPS):
            if not np.isfinite(now.value):
                break
            start, slope = now.coefficients, self._terms.T @ (self._cell_events - now.expected)
            left = np.where(
                start != 0,
                np.abs(slope - self.weight * np.sign(start)),
                np.abs(slope) - self.weight,
            )
            if (left <= _TOLERANCE * self._scale).all():
                self._latest = start
                return now
            moving, goal = (start != 0) | (left > 0), start.copy()
            curvature, precision = self._curvature(now, moving), 1e-5 * float(left.max())
            goal[moving] = descend(curvature, slope[moving], start[moving], self.weight, precision)
            now = self._climb(offset, now, goal - start)
        return replace(now, value=math.nan)

    def _climb(self, offset: Floats, now: _Rates, step: Floats) -> _Rates:
        step = step * (MAX_STEP / max(np.abs(step).max(), MAX_STEP))
        for halvings in range(30):
            trial = self._rates(offset, now.coefficients + step / 2**halvings)
            if trial.value >= now.value - 1e-13 * (1 + abs(now.value)):
                return trial
        return now

    def _rates(self, offset: Floats, coefficients: Floats) -> _Rates:
        log_rate = offset + self._terms @ coefficients
        log_rate -= log_rate.max(initial=0)
        rate = np.exp(log_rate)
        total = self._days @ rate
        value = self._cell_events @ log_rate - self._events @ np.log(total)
        value -= self.weight * np.abs(coefficients).sum()
        expected = rate * (self._days.T @ (self._events / total))
        return _Rates(coefficients, float(value), log_rate, rate, total, expected)

    def _curvature(self, at: _Rates, chosen: Bools) -> Floats:
        """The information, or one near enough to step by. The slopes decide where the steps end."""
        if self._known:
            log_rate, known, information = self._known
            if known[chosen].all() and np.ptp(at.log_rate - log_rate) < _STALE:
                return information[np.ix_(chosen[known], chosen[known])]
        return self._information(at, chosen)

    def _information(self, at: _Rates, chosen: Bools) -> Floats:
        from sccs_core.models.conditional.laplace_kernels import information

        place, (days, terms) = np.where(chosen, np.cumsum(chosen) - 1, -1), self._sparse
        result = information(days, terms, place, at.rate, at.expected, self._events)
        result[np.diag_indices_from(result)] += _RIDGE * (1 + np.abs(result.diagonal()))
        self._known = at.log_rate, chosen, result
        return result


class LaplaceFit(ConditionalFit):
    """Contrasts are of the exempt terms. Their profiles keep the penalty."""

    def __init__(
        self,
        days: sparse.csr_array,
        events: sparse.csr_array,
        design: Floats,
        terms: sparse.csr_array,
        variance: float,
    ) -> None:
        self._terms, self.variance = terms, variance
        super().__init__(days, events, design)
        self.coefficients = np.full(terms.shape[1], np.nan)
        """Of the penalised terms."""
        if (best := self._maximum) and isinstance(best.objective, LaplacePenalised):
            self.coefficients = best.objective.coefficients(best.point.parameters)

    @property
    def log_likelihood(self) -> float:
        """Without the penalty."""
        penalty = math.sqrt(2 / self.variance) * float(np.abs(self.coefficients).sum())
        return self.peak + penalty

    def objective(self, days: sparse.csr_array, design: Floats) -> ConditionalPoisson:
        return LaplacePenalised(days, self._events, design, self._terms, self.variance)
