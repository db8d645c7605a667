"""The conditional Poisson likelihood with its score and information, and Firth's penalty.

Days are one sparse matrix of strata by cells, and the design is cells by terms. No matrix of
intervals by terms is ever built.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats
from sccs_core.models.conditional.moments import (
    STRATA_IN_BLOCK,
    DenseBatch,
    DenseMoments,
    SparseBatch,
    SparseMoments,
    SparseTerms,
)

_MIN_STRATA_PER_CELL, _MAX_POOLED_STEPS, _MAX_STEP_RATIO = 20, 16, 0.7
# These three are changes in a cell's log rate.
_MAX_POOLED_STEP, _NEAR_MAXIMUM, _POOLED_TOLERANCE = 5.0, 0.1, 1e-9


@dataclass(frozen=True)
class Point:
    """A log-likelihood, which may be penalised, and its derivatives at some parameters."""

    parameters: Floats
    value: float
    score: Floats
    information: Floats
    penalised_information: Floats
    """Minus the Hessian of the penalised log-likelihood. Newton's method steps by it."""

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.penalised_information).all())


@dataclass(frozen=True)
class Block:
    """A batch of strata at given rates. A stratum's share of a cell is days * rate / total."""

    batch: DenseBatch | SparseBatch
    events: Floats
    total: Floats
    mean: Floats
    """Each stratum's mean of the terms, weighted by those shares."""


class ConditionalPoisson:
    def __init__(
        self, days: csr_array, events: csr_array, design: Floats, sparse: SparseTerms | None = None
    ) -> None:
        self.design = design
        self._cell_events = events.sum(axis=0)
        self._days, self._stratum_events = days, events.sum(axis=1)
        self._moments = SparseMoments(days, sparse) if sparse else DenseMoments(days, design)

    def __call__(self, parameters: Floats) -> Point:
        log_rate = self.log_rates(parameters)
        rate = np.exp(log_rate)
        return self._plain(parameters, log_rate, rate, self._blocks(rate))

    def _plain(
        self, parameters: Floats, log_rate: Floats, rate: Floats, blocks: Iterable[Block]
    ) -> Point:
        to_terms = self._moments.to_terms
        value = float(self._cell_events @ log_rate)
        expected, between = np.zeros(len(rate)), np.zeros((len(to_terms), len(to_terms)))
        for block in blocks:
            value -= float(block.events @ np.log(block.total))
            expected += rate * (block.batch.days.T @ (block.events / block.total))
            weighted = block.mean * np.sqrt(block.events)[:, None]
            between += weighted.T @ weighted
        information = to_terms.T @ (self._moments.products(expected) - between) @ to_terms
        score = self.design.T @ (self._cell_events - expected)
        return Point(parameters, value, score, information, information)

    def start(self) -> Floats:
        """Starting values: near the maximum if that is cheap to find, and otherwise 0.

        The steps here use the information of all strata pooled. It is no less than the true one,
        so they are short, and it needs no array of strata by terms. Steps that do not shrink may
        be a sign of separation, and are discarded.
        """
        design, days, events = self.design, self._days, self._stratum_events
        zeros = np.zeros(design.shape[1])
        if len(events) < _MIN_STRATA_PER_CELL * len(design) or not len(zeros):
            return zeros
        parameters, last_size = zeros, np.inf
        for _ in range(_MAX_POOLED_STEPS):
            rate = np.exp(self.log_rates(parameters))
            expected = rate * (days.T @ (events / (days @ rate)))
            centred = design - expected @ design / expected.sum()
            score = design.T @ (self._cell_events - expected)
            step = np.linalg.lstsq((centred.T * expected) @ centred, score)[0]
            size = np.abs(design @ step).max()
            if size > min(_MAX_STEP_RATIO * last_size, _MAX_POOLED_STEP):
                break
            parameters, last_size = parameters + step, size
            if size < _POOLED_TOLERANCE:
                break
        return parameters if last_size < _NEAR_MAXIMUM else zeros

    def log_rates(self, parameters: Floats) -> Floats:
        log_rate = self.design @ parameters
        # A common shift cancels, and keeps the rates from overflowing.
        return log_rate - log_rate.max(initial=0)

    def _blocks(self, rate: Floats) -> Iterator[Block]:
        for batch in self._moments.batches(rate):
            total, mean = batch.days @ rate, batch.sums()
            mean /= total[:, None]
            yield Block(batch, self._stratum_events[batch.rows], total, mean)


class FirthPenalised(ConditionalPoisson):
    """The penalty is half the log determinant of the information."""

    def __call__(self, parameters: Floats) -> Point:
        log_rate = self.log_rates(parameters)
        rate = np.exp(log_rate)
        # The blocks are needed twice. Only one is small enough to keep in between.
        kept = list(self._blocks(rate)) if len(self._stratum_events) <= STRATA_IN_BLOCK else None
        plain = self._plain(parameters, log_rate, rate, kept or self._blocks(rate))
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(plain.information))).sum()
        covariance = np.linalg.inv(plain.information).astype(float)
        score, curvature = self._penalty_derivatives(rate, covariance, kept or self._blocks(rate))
        value, information = plain.value + log_determinant / 2, plain.information
        return Point(parameters, value, plain.score + score, information, information + curvature)

    def _penalty_derivatives(
        self, rate: Floats, covariance: Floats, blocks: Iterable[Block]
    ) -> tuple[Floats, Floats]:
        """The penalty's exact gradient, and an approximation to minus its Hessian.

        With V the covariance and m a stratum's mean, the gradient is half the sum over events of
        E[(x - m) (x - m)'V(x - m)], multiplied out so that only cells and strata are summed over.
        The approximation is the information that the strata would gain if each had extra events
        equal to its leverage.
        """
        moments, to_terms = self._moments, self._moments.to_terms
        covariance = to_terms @ covariance @ to_terms.T
        cell_square = moments.squares(covariance)
        by_cell, extra_events = np.zeros(len(rate)), np.zeros(len(rate))
        by_stratum, between = np.zeros(len(to_terms)), np.zeros_like(covariance)
        for block in blocks:
            weight, mean, days = block.events / block.total, block.mean, block.batch.days
            scaled_mean, by_days = mean @ covariance, days.T
            mean_square = np.einsum("st,st->s", scaled_mean, mean)
            leverage = block.events * (days @ (rate * cell_square) / block.total - mean_square)
            by_cell += cell_square * (by_days @ weight) + by_days @ (weight * mean_square)
            scaled_mean *= weight[:, None]
            by_cell -= 2 * block.batch.against(scaled_mean)
            by_stratum += leverage @ mean
            extra_events += rate * (by_days @ (leverage / block.total))
            # A leverage is a variance, and is below 0 only by rounding.
            weighted = np.multiply(mean, np.sqrt(leverage.clip(0))[:, None], out=scaled_mean)
            between += weighted.T @ weighted
        score = (moments.terms.T @ (rate * by_cell) - by_stratum) / 2
        return score @ to_terms, to_terms.T @ (moments.products(extra_events) - between) @ to_terms
