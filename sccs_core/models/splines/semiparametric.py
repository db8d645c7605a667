"""The semiparametric model (Farrington and Whitaker, 2006): an effect for each event age."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from sccs_core.arrays import Floats, Ints, distinct_rows, expand_ranges
from sccs_core.follow_up import FollowUp
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import Basis, identified_basis
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.splines.risk_sets import RiskSets
from sccs_core.models.splines.semiparametric_likelihood import (
    Derivatives,
    Rates,
    maximise_rates,
    starting_rates,
)
from sccs_core.models.splines.step_terms import FitWithSteps, StepEstimates, StepTerms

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
        self.status: Literal["ok", "too_few_events", "not_converged"] = "too_few_events"
        self.events = len(follow_up.events)
        self.rank = 0
        """The number of step terms that the data identify."""
        self.log_likelihood = self.null_log_likelihood = math.nan
        self._rates: Rates | None = None

        self._maximum: tuple[Rates, Derivatives, Basis] | None = None

        if self.events:
            risk = RiskSets.of(follow_up)
            sizes = np.bincount(risk.pieces.stratum, risk.pieces.stop - risk.pieces.first)
            self.null_log_likelihood = -float(np.log(sizes)[risk.events.stratum].sum())
            try:
                self._fit(risk, design)
            except NotConvergedError:
                self._fit_expanded(risk, design)
            self.status = "ok" if self.converged else "not_converged"

    @property
    def converged(self) -> bool:
        return self._steps is not None

    @property
    def reason(self) -> str:
        if self.status == "not_converged":
            return "The fit did not converge. Use fewer terms, or smooth age."
        return "" if self.events else "No event is left to analyse. Check the exclusions."

    def influence(self, contrast: Floats) -> Floats:
        """About how far a finite estimate falls when each stratum is left out."""
        if isinstance(self._steps, ConditionalFit):
            return self._steps.influence(np.pad(contrast, (0, self._nuisance_terms)))
        assert self._maximum is not None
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
        rates, derivatives = maximise_rates(starting_rates(risk, basis.design))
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
        if ages > _MAX_AGES_EXPANDED or risk.size > _MAX_ROWS_EXPANDED:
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
