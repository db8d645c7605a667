"""The variance of the Laplace prior, chosen by cross-validation."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.models.conditional.laplace import LaplacePenalised
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import maximise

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
