"""Many sparse terms under a Laplace prior, beside a design that is not penalised.

The objective is a function of the unpenalised terms alone: at each of their values, it is
maximised over the sparse terms. It is concave and differentiable, so the standard solver maximises
it, finds aliasing and separation, and profiles it, as it does the plain likelihood.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import Basis
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point
from sccs_core.models.conditional.newton import MAX_STEP, NotConvergedError, halve_step, maximise

_MAX_STEPS = 100
# The score that may be left at the maximum, as a share of a term's events.
_TOLERANCE = 1e-11
# Two drugs that are always given together leave the information singular.
_RIDGE = 1e-9
# A step may use an earlier information while no log rate has moved by more than this against
# another. Each such step still gains about a digit, at a quarter of the cost.
_MAX_DRIFT = 0.2


@dataclass(frozen=True)
class _Rates:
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
        self._sparse = [
            (csr.indptr.astype(np.int64), csr.indices.astype(np.int64), csr.data.astype(float))
            for csr in (days, terms)
        ]
        self._scale = self.weight + abs(terms).T @ self._cell_events
        self._latest = np.zeros(terms.shape[1])
        self._cached: tuple[Floats, Bools, Floats] | None = None

    def __call__(self, parameters: Floats) -> Point:
        design, fitted = self._unpenalised, self.maximise_sparse(parameters)
        weighted, per_total = design * fitted.rate[:, None], self._stratum_events / fitted.total
        mean = (self._days @ weighted) / fitted.total[:, None]
        # Each cell's part of the information between any term and the unpenalised ones.
        shared = design * fitted.expected[:, None]
        shared -= fitted.rate[:, None] * (self._days.T @ (mean * per_total[:, None]))
        information, active = design.T @ shared, fitted.coefficients != 0
        if active.any() and np.isfinite(fitted.value):
            between = (self._terms.T @ shared)[active]
            information -= between.T @ np.linalg.solve(self._information(fitted, active), between)
        score = design.T @ (self._cell_events - fitted.expected)
        return Point(parameters, fitted.value, score, information, information)

    def log_rates(self, parameters: Floats) -> Floats:
        return self.maximise_sparse(parameters).log_rate

    def maximise_sparse(self, parameters: Floats) -> _Rates:
        """Newton's method, with each step by coordinate descent. Its value is NaN if it fails."""
        from sccs_core.models.conditional.laplace_kernels import descend

        offset = self.design @ parameters
        current = self._rates(offset, self._latest)
        for _ in range(_MAX_STEPS):
            if not np.isfinite(current.value):
                break
            start = current.coefficients
            score = self._terms.T @ (self._cell_events - current.expected)
            # At the maximum, the penalty balances each score, or exceeds it at a coefficient of 0.
            excess = np.abs(score - self.weight * np.sign(start)) - self.weight * (start == 0)
            if (excess <= _TOLERANCE * self._scale).all():
                self._latest = start
                return current
            moving, target = (start != 0) | (excess > 0), start.copy()
            information = self._approximate_information(current, moving)
            tolerance = 1e-5 * float(excess.max())
            arguments = information, score[moving], start[moving], self.weight, tolerance
            target[moving] = descend(*arguments)
            step = target - start
            step *= MAX_STEP / max(np.abs(step).max(), MAX_STEP)
            with suppress(NotConvergedError):
                current = halve_step(partial(self._rates, offset), start, step, current)
        return replace(current, value=math.nan)

    def _rates(self, offset: Floats, coefficients: Floats) -> _Rates:
        log_rate = offset + self._terms @ coefficients
        log_rate -= log_rate.max(initial=0)
        rate = np.exp(log_rate)
        total = self._days @ rate
        value = self._cell_events @ log_rate - self._stratum_events @ np.log(total)
        value -= self.weight * np.abs(coefficients).sum()
        expected = rate * (self._days.T @ (self._stratum_events / total))
        return _Rates(coefficients, float(value), log_rate, rate, total, expected)

    def _approximate_information(self, at: _Rates, chosen: Bools) -> Floats:
        """The information, or one near enough to step by. The score decides where the steps end."""
        if self._cached:
            log_rate, known, information = self._cached
            if known[chosen].all() and np.ptp(at.log_rate - log_rate) < _MAX_DRIFT:
                return information[np.ix_(chosen[known], chosen[known])]
        return self._information(at, chosen)

    def _information(self, at: _Rates, chosen: Bools) -> Floats:
        from sccs_core.models.conditional.laplace_kernels import information

        place, (days, terms) = np.where(chosen, np.cumsum(chosen) - 1, -1), self._sparse
        result = information(days, terms, place, at.rate, at.expected, self._stratum_events)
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


FOLDS, MIN_CASES = 10, 100
# The variance is searched in powers of ten.
_FIRST_POWER, _MIN_POWER, _MAX_POWER = -1.0, -6.0, 2.0
_REFINEMENTS, _NO_GAIN = 2, 1e-6
# An unpenalised term can be separated in one fold, and then no held-out event of it is possible.
# A normal prior this wide keeps it finite, and hardly moves it otherwise.
_RIDGE_VARIANCE = 100.0


class _WithWeakRidge(LaplacePenalised):
    def __call__(self, parameters: Floats) -> Point:
        point, shrinkage = super().__call__(parameters), parameters / _RIDGE_VARIANCE
        curvature = point.information + np.eye(len(parameters)) / _RIDGE_VARIANCE
        value = point.value - float(shrinkage @ parameters) / 2
        return Point(parameters, value, point.score - shrinkage, curvature, curvature)


def cross_validated_variance(
    days: csr_array,
    events: csr_array,
    design: Floats,
    terms: csr_array,
    person: Ints,
    seed: int,
) -> float:
    """The variance that best predicts cases that are held out.

    It has three digits, so that the reported value gives the reported fit.

    It raises `NotConvergedError` if a fold does not converge.
    """

    def held_out_score(fold: Bools) -> Callable[[float], float]:
        train, test = np.flatnonzero(~fold), np.flatnonzero(fold)
        training = _WithWeakRidge(days[train], events[train], design, terms, 10**_FIRST_POWER)
        test_days, test_events, latest = days[test], events[test], np.zeros(design.shape[1])

        def score(variance: float) -> float:
            nonlocal latest
            training.weight = math.sqrt(2 / variance)
            latest = maximise(training, latest).parameters
            log_rate = training.log_rates(latest)
            log_totals = np.log(test_days @ np.exp(log_rate))
            return float(test_events.sum(axis=0) @ log_rate - test_events.sum(axis=1) @ log_totals)

        return score

    number = fold_numbers(person, seed)
    folds = [held_out_score(number == index) for index in range(FOLDS)]
    power = _best_power(lambda power: sum(score(10**power) for score in folds))
    return float(f"{10**power:.3g}")


def fold_numbers(person: Ints, seed: int) -> Ints:
    """The fold of each stratum. A person's strata stay together."""
    people, place = np.unique(person, return_inverse=True)
    return np.random.default_rng(seed).permutation(len(people))[place] % FOLDS


def _best_power(score: Callable[[float], float]) -> float:
    """Search by whole steps until the best is bracketed, and then by parabolas."""
    scores, best = {_FIRST_POWER: score(_FIRST_POWER)}, _FIRST_POWER

    def improves(power: float) -> bool:
        if power not in scores:
            scores[power] = score(power)
        return scores[power] > scores[best] + _NO_GAIN

    for step in (-1, 1):
        while _MIN_POWER <= best + step <= _MAX_POWER and improves(best + step):
            best += step
    for _ in range(_REFINEMENTS if _MIN_POWER < best < _MAX_POWER else 0):
        tried = sorted(scores)
        around = tried[tried.index(best) - 1 :][:3]
        gains = [scores[power] - scores[best] for power in around]
        quadratic, slope, _ = np.polyfit(around, gains, 2)
        if quadratic > -_NO_GAIN or abs(-slope / (2 * quadratic) - best) < 0.01:
            break
        vertex = float(np.clip(-slope / (2 * quadratic), around[0], around[2]))
        best = vertex if improves(vertex) else best
    return best
