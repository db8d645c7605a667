"""The semiparametric model (Farrington and Whitaker, 2006): an effect for each event age."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg

from sccs_core.arrays import Floats, Ints, distinct_rows, expand_ranges
from sccs_core.follow_up import FollowUp
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import Basis, identified_basis
from sccs_core.models.conditional.newton import MAX_STEP, NotConvergedError, halve_step
from sccs_core.models.splines.age_information import AgeBand
from sccs_core.models.splines.risk_sets import RiskSets
from sccs_core.models.splines.step_terms import FitWithSteps, StepEstimates, StepTerms

# A change in log rate. Newton's method squares the error, and takes one more step after this.
_TOLERANCE = 1e-5
# Under separation, steps stay near 1 for longer than this.
_MAX_STEPS = 20
_MAX_PRODUCTS = 5_000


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
    """The model at given log age effects and terms, in time and memory linear in the cases.

    The information of the age effects is formed only where its band is small. Conjugate gradients
    need only its product with a vector, which is two sums over ranges.
    """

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
        shares = csr_array((self._share, (pieces.stratum, pieces.cell)), shape=shape)
        mean, by_cell = np.asarray(shares @ design), shares.T @ self._events
        score = (np.bincount(risk.events.cell, minlength=len(design)) - by_cell) @ design
        information = (design.T * by_cell) @ design - (mean.T * self._events) @ mean
        expected = self._height * risk.sums.over_places(self._weight)
        if not (expected > 0).all():
            raise NotConvergedError
        mixed = np.zeros((len(expected), design.shape[1]))
        for term, (values, means) in enumerate(zip(design.T.copy(), mean.T.copy(), strict=True)):
            centred = values[pieces.cell] - means[pieces.stratum]
            mixed[:, term] = self._height * risk.sums.over_places(self._weight * centred)
        targets = np.column_stack([np.bincount(risk.age_of_event) - expected, mixed])
        solutions = self._solve_all(expected, targets, earlier)
        age_step, response = solutions[:, 0], solutions[:, 1:]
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

    def _solve_all(self, expected: Floats, targets: Floats, earlier: Derivatives | None) -> Floats:
        """The first target is the score of the age effects, and the others belong to the terms."""
        band, count = AgeBand(self.risk), targets.shape[1]
        if band.is_worth_forming(count):
            weight = self._rate * np.sqrt(self._events)[self.risk.pieces.stratum]
            with suppress(np.linalg.LinAlgError):
                return band.solve(weight, self._height, expected, targets)
        guesses = [None, *earlier.age_response.T] if earlier else [None] * count
        pairs = zip(targets.T, guesses, strict=True)
        return np.column_stack([self._solve(expected, target, guess) for target, guess in pairs])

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
            maxiter=_MAX_PRODUCTS,
            M=diags_array(1 / expected),
        )
        if failed:
            raise NotConvergedError
        return np.asarray(solution, dtype=float)


def starting_rates(risk: RiskSets, design: Floats) -> Rates:
    return Rates(risk, design, np.log(np.bincount(risk.age_of_event)), np.zeros(design.shape[1]))


def maximise_rates(risk: RiskSets, design: Floats) -> tuple[Rates, Derivatives]:
    def at(parameters: Floats) -> Rates:
        return Rates(risk, design, *np.split(parameters, [len(risk.group)]))

    rates = starting_rates(risk, design)
    derivatives = rates.derivatives()
    for _ in range(_MAX_STEPS):
        try:
            step = np.linalg.solve(derivatives.information, derivatives.score)
        except np.linalg.LinAlgError:
            break
        age_step = derivatives.age_step - derivatives.age_response @ step
        size = max(np.abs(age_step).max(), np.abs(design @ step).max())
        step = np.append(age_step, step) * (MAX_STEP / max(size, MAX_STEP))
        rates = halve_step(at, np.append(rates.ages, rates.terms), step, rates, rounding=1e-11)
        derivatives = rates.derivatives(derivatives)
        if size < _TOLERANCE:
            return rates, derivatives
    raise NotConvergedError


# The share of a direction's information that the age effects must leave for it to be estimated.
_ALIASED = 1e-8
# The standard solver is dense in the ages, so it can only take over from a small fit.
_MAX_AGES_EXPANDED, _MAX_ROWS_EXPANDED = 400, 2_000_000


@dataclass(frozen=True)
class AgeEffect:
    """The share of the age effect that has accrued by each event age. It rises to 1."""

    ages: Floats
    cumulative: Floats


class SemiparametricFit(FitWithSteps):
    """`design` is cells by step terms, without age."""

    def __init__(self, follow_up: FollowUp, design: Floats) -> None:

        self.events = len(follow_up.events)
        self.rank = 0
        """The number of step terms that the data identify."""
        self.log_likelihood = self.null_log_likelihood = math.nan
        self._rates: Rates | None = None

        if self.events:
            risk = RiskSets.of(follow_up)
            sizes = np.bincount(risk.pieces.stratum, risk.pieces.stop - risk.pieces.first)
            self.null_log_likelihood = -float(np.log(sizes)[risk.events.stratum].sum())
            try:
                self._fit(risk, design)
            except NotConvergedError:
                self._fit_expanded(risk, design)
            self.converged = self._steps is not None
        self.status, self.reason = "ok", ""
        if not self.events:
            self.status = "too_few_events"
            self.reason = "No event is left to analyse. Check the exclusions."
        elif not self.converged:
            self.status = "not_converged"
            self.reason = "The fit did not converge. Use fewer terms, or smooth age."

    def influence(self, contrast: Floats) -> Floats:
        """About how far a finite estimate falls when each stratum is left out."""
        if isinstance(self._steps, ConditionalFit):
            return self._steps.influence(np.pad(contrast, (0, self._nuisance_terms)))

        rates, derivatives, basis = self._maximum
        direction = np.linalg.solve(derivatives.information, contrast @ basis.to_terms)
        return rates.scores(derivatives, direction.astype(float))

    def age_effect(self) -> AgeEffect | None:
        """The effect over the group of comparable ages with most events, if it is estimated."""
        if self._rates is None:
            return None
        risk = self._rates.risk
        chosen = risk.group == np.bincount(risk.group[risk.age_of_event]).argmax()
        accrued = np.cumsum(np.exp(self._rates.ages[chosen]))
        times = np.unique(risk.events.time[chosen[risk.age_of_event]])
        return AgeEffect(times, accrued / accrued[-1])

    def _fit(self, risk: RiskSets, design: Floats) -> None:
        observed = StepTerms.of(risk.pieces, risk.events, design).observed
        # Taking separated ages to their limit can separate further terms, and the reverse.
        while True:
            risk = risk.without_separated_ages()
            terms = StepTerms.of(risk.pieces, risk.events, design)
            if terms.kept.all():
                break
            risk = replace(risk, pieces=risk.pieces[terms.kept])
        basis = _without_aliased_by_age(risk, terms.limit)
        rates, derivatives = maximise_rates(risk, basis.design)
        if np.linalg.eigvalsh(derivatives.information).min(initial=1) <= 0:
            raise NotConvergedError
        # A term that age can stand in for leaves the age effect itself undetermined.
        shared = basis.aliased[:, terms.limit.aliased.shape[1] :]
        self._rates = None if shared.size else rates
        self._maximum = rates, derivatives, basis
        observed = replace(observed, aliased=np.hstack([observed.aliased, shared]))
        covariance = np.linalg.inv(derivatives.information).astype(float)
        self._steps = StepEstimates(StepTerms(observed, basis, terms.kept), rates.terms, covariance)
        self.log_likelihood, self.rank = rates.value, observed.rank - shared.shape[1]

    def _fit_expanded(self, risk: RiskSets, design: Floats) -> None:
        """Terms and age effects can be separated together. The standard solver finds that limit."""
        pieces, events, ages = risk.pieces, risk.events, len(risk.group)
        if ages > _MAX_AGES_EXPANDED or (pieces.stop - pieces.first).sum() > _MAX_ROWS_EXPANDED:
            return
        piece, age = expand_ranges(pieces.first, pieces.stop)
        age, cell = np.append(age, risk.age_of_event), np.append(pieces.cell[piece], events.cell)
        joint, first = distinct_rows([cell, age])

        def tally(strata: Ints, cells: Ints) -> csr_array:
            shape = strata.max() + 1, len(first)
            return csr_array((np.ones(len(strata)), (strata, cells)), shape=shape)

        days = tally(pieces.stratum[piece], joint[: len(piece)])
        counts = tally(events.stratum, joint[len(piece) :])
        by_age = np.eye(ages)[age[first]]
        fit = ConditionalFit(days, counts, np.hstack([design[cell[first]], by_age]))
        if fit.converged:
            self._steps, self._nuisance_terms, self.log_likelihood = fit, ages, fit.log_likelihood
            self.rank = fit.rank - identified_basis(days, counts, by_age).rank


def _without_aliased_by_age(risk: RiskSets, basis: Basis) -> Basis:
    """Drop the directions that age effects can mimic, as when all are exposed at one age."""
    if not basis.rank:
        return basis
    derivatives = starting_rates(risk, basis.design).derivatives()
    share, directions = eigh(derivatives.information, derivatives.information_at_known_ages)
    directions /= np.linalg.norm(directions, axis=0)
    kept, lost = directions[:, share > _ALIASED], directions[:, share <= _ALIASED]
    aliased = basis.to_terms @ lost
    aliased /= np.linalg.norm(aliased * basis.scale[:, None], axis=0)
    return Basis(
        basis.design @ kept, basis.to_terms @ kept, np.hstack([basis.aliased, aliased]), basis.scale
    )
