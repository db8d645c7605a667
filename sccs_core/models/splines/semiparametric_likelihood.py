"""The semiparametric likelihood, in time and memory that are linear in the cases.

The information of the age effects is never formed. Conjugate gradients need only its product
with a vector, which is two sums over ranges.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sccs_core.arrays import Floats
from sccs_core.models.conditional.newton import MAX_STEP, NotConvergedError, halve_step
from sccs_core.models.splines.risk_sets import RiskSets

# A change in log rate. Newton's method squares the error, and takes one more step after this.
TOLERANCE = 1e-5
# Under separation, steps stay near 1 for longer than this.
MAX_STEPS = 20
MAX_PRODUCTS = 5_000


@dataclass(frozen=True)
class Derivatives:
    """The derivatives in the terms once the age effects are profiled out."""

    score: Floats
    information: Floats
    information_at_known_ages: Floats
    age_step: Floats
    """Newton's step in the age effects if the terms stay."""
    age_response: Floats
    """Ages by terms: how far each age effect falls as a term rises."""


class Rates:
    """The model at given log age effects and terms."""

    def __init__(self, risk: RiskSets, design: Floats, ages: Floats, terms: Floats) -> None:
        self.risk, self.design, self.ages, self.terms = risk, design, ages, terms
        pieces, log_rate = risk.pieces, design @ terms
        self._events = np.bincount(risk.events.stratum).astype(float)
        self._height = np.exp(ages)
        rate, heights = np.exp(log_rate)[pieces.cell], risk.sums.over_ranges(self._height)
        total = np.bincount(pieces.stratum, rate * heights)
        self._rate = rate / total[pieces.stratum]
        self._share = self._rate * heights
        self._weight = self._rate * self._events[pieces.stratum]
        observed = ages[risk.age_of_event].sum() + log_rate[risk.events.cell].sum()
        self.value = float(observed - self._events @ np.log(total))

    def derivatives(self, earlier: Derivatives | None = None) -> Derivatives:
        risk, pieces, design = self.risk, self.risk.pieces, self.design
        shape = len(self._events), len(design)
        shares = sparse.csr_array((self._share, (pieces.stratum, pieces.cell)), shape=shape)
        mean, by_cell = np.asarray(shares @ design), shares.T @ self._events
        score = (np.bincount(risk.events.cell, minlength=len(design)) - by_cell) @ design
        information = (design.T * by_cell) @ design - (mean.T * self._events) @ mean
        expected = self._height * risk.sums.over_places(self._weight)
        if not (expected > 0).all():
            raise NotConvergedError
        mixed, response = np.zeros((2, len(expected), design.shape[1]))
        for term in range(design.shape[1]):
            centred = design[pieces.cell, term] - mean[pieces.stratum, term]
            mixed[:, term] = self._height * risk.sums.over_places(self._weight * centred)
            guess = earlier.age_response[:, term] if earlier else None
            response[:, term] = self._solve(expected, mixed[:, term], guess)
        age_step = self._solve(expected, np.bincount(risk.age_of_event) - expected, None)
        profiled = information - mixed.T @ response
        score, profiled = score - age_step @ mixed, (profiled + profiled.T) / 2
        return Derivatives(score, profiled, information, age_step, response)

    def scores(self, derivatives: Derivatives, direction: Floats) -> Floats:
        """Each stratum's score along a direction of the terms, as the age effects follow."""
        risk, pieces = self.risk, self.risk.pieces
        cell_change, age_change = self.design @ direction, derivatives.age_response @ direction
        at_events = cell_change[risk.events.cell] - age_change[risk.age_of_event]
        over_ages = risk.sums.over_ranges(self._height * age_change)
        in_pieces = self._share * cell_change[pieces.cell] - self._rate * over_ages
        expected = self._events * np.bincount(pieces.stratum, in_pieces)
        return np.bincount(risk.events.stratum, at_events) - expected

    def _solve(self, expected: Floats, target: Floats, guess: Floats | None) -> Floats:
        risk, stratum = self.risk, self.risk.pieces.stratum
        group_events = np.bincount(risk.group, expected)

        def information_times(vector: Floats) -> Floats:
            means = np.bincount(stratum, self._rate * risk.sums.over_ranges(self._height * vector))
            between = self._height * risk.sums.over_places(self._weight * means[stratum])
            # A shift of a whole group changes nothing. Charging for it makes the system regular.
            shift = np.bincount(risk.group, expected * vector) / group_events
            return expected * (vector + shift[risk.group]) - between

        solution, failed = cg(
            LinearOperator((len(expected),) * 2, information_times, dtype=np.float64),
            target,
            guess,
            rtol=1e-10,
            atol=1e-13,
            maxiter=MAX_PRODUCTS,
            M=sparse.diags_array(1 / expected),
        )
        if failed:
            raise NotConvergedError
        return np.asarray(solution, dtype=float)


def starting_rates(risk: RiskSets, design: Floats) -> Rates:
    return Rates(risk, design, np.log(np.bincount(risk.age_of_event)), np.zeros(design.shape[1]))


def maximise_rates(rates: Rates) -> tuple[Rates, Derivatives]:
    def at(parameters: Floats) -> Rates:
        return Rates(risk, design, *np.split(parameters, [len(risk.group)]))

    risk, design, derivatives = rates.risk, rates.design, rates.derivatives()
    for _ in range(MAX_STEPS):
        try:
            step = np.linalg.solve(derivatives.information, derivatives.score)
        except np.linalg.LinAlgError:
            break
        age_step = derivatives.age_step - derivatives.age_response @ step
        size = max(np.abs(age_step).max(), np.abs(design @ step).max())
        step = np.append(age_step, step) * (MAX_STEP / max(size, MAX_STEP))
        rates = halve_step(at, np.append(rates.ages, rates.terms), step, rates, rounding=1e-11)
        derivatives = rates.derivatives(derivatives)
        if size < TOLERANCE:
            return rates, derivatives
    raise NotConvergedError
