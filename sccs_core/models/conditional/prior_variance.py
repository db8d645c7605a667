"""The variance of a Laplace prior, chosen by the likelihood of cases that are held out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.models.conditional.laplace import LaplacePenalised
from sccs_core.models.conditional.likelihood import Point
from sccs_core.models.conditional.newton import maximise

FOLDS, MIN_CASES = 10, 100
# Powers of ten.
_FIRST, _LEAST, _GREATEST = -1.0, -6.0, 2.0
_REFINEMENTS, _NO_GAIN = 2, 1e-6
# An exempt term can run to infinity in one fold, and then no held-out event of it is possible.
# A normal prior this wide keeps it finite, and hardly moves it otherwise.
_EXEMPT_VARIANCE = 100.0


class _KeptFinite(LaplacePenalised):
    def __call__(self, parameters: Floats) -> Point:
        point, pull = super().__call__(parameters), parameters / _EXEMPT_VARIANCE
        curvature = point.information + np.eye(len(parameters)) / _EXEMPT_VARIANCE
        value = point.value - float(pull @ parameters) / 2
        return Point(parameters, value, point.gradient - pull, curvature, curvature)


@dataclass
class _Fold:
    training: _KeptFinite
    days: sparse.csr_array
    events: sparse.csr_array
    latest: Floats

    def score(self, variance: float) -> float:
        self.training.weight = math.sqrt(2 / variance)
        self.latest = maximise(self.training, self.latest).parameters
        log_rate = self.training.log_rates(self.latest)
        totals = self.days @ np.exp(log_rate)
        return float(self.events.sum(axis=0) @ log_rate - self.events.sum(axis=1) @ np.log(totals))


def cross_validated_variance(
    days: sparse.csr_array,
    events: sparse.csr_array,
    design: Floats,
    terms: sparse.csr_array,
    person: Ints,
    seed: int,
) -> float:
    """To three digits, so that the reported value gives the reported fit. It may not converge."""

    def fold(held_out: Bools) -> _Fold:
        rest, own = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        training = _KeptFinite(days[rest], events[rest], design, terms, 10**_FIRST)
        return _Fold(training, days[own], events[own], np.zeros(design.shape[1]))

    number = fold_numbers(person, seed)
    folds = [fold(number == one) for one in range(FOLDS)]
    power = _best_power(lambda power: sum(one.score(10**power) for one in folds))
    return float(f"{10**power:.3g}")


def fold_numbers(person: Ints, seed: int) -> Ints:
    """A person's strata stay together."""
    people, place = np.unique(person, return_inverse=True)
    return np.random.default_rng(seed).permutation(len(people))[place] % FOLDS


def _best_power(score: Callable[[float], float]) -> float:
    """By whole steps until the best is bracketed, and then by parabolas."""
    scores, best = {_FIRST: score(_FIRST)}, _FIRST

    def improves(power: float) -> bool:
        if power not in scores:
            scores[power] = score(power)
        return scores[power] > scores[best] + _NO_GAIN

    for step in (-1, 1):
        while _LEAST <= best + step <= _GREATEST and improves(best + step):
            best += step
    for _ in range(_REFINEMENTS * (_LEAST < best < _GREATEST)):
        around = [max(one for one in scores if one < best), best]
        around.append(min(one for one in scores if one > best))
        bend, slope, _ = np.polyfit(around, [scores[one] - scores[best] for one in around], 2)
        if bend > -_NO_GAIN or abs(-slope / (2 * bend) - best) < 0.01:
            break
        vertex = float(np.clip(-slope / (2 * bend), around[0], around[2]))
        best = vertex if improves(vertex) else best
    return best
