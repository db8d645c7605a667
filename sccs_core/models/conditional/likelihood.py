"""The conditional Poisson likelihood with its score and information, and Firth's penalty.

Days are one sparse matrix of strata by cells, and the design is cells by terms. No matrix of
intervals by terms is ever built. Each pass takes the strata in blocks of a fixed size, and adds up
the blocks in their order, so the number of threads changes no digit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats
from sccs_core.matrices import (
    Matrix,
    dense,
    reuse_freed_memory,
    row_blocks,
    rows_of,
    with_rows_scaled,
)
from sccs_core.models.conditional.moments import (
    Directions,
    Moments,
    SparseDirections,
    StoredMoments,
    sum_of_squares,
)
from sccs_core.parallel import in_order

STRATA_IN_BLOCK = 16_384
_MIN_STRATA_PER_CELL, _MAX_POOLED_STEPS, _MAX_STEP_RATIO = 20, 16, 0.7
# These three are changes in a cell's log rate.
_MAX_POOLED_STEP, _NEAR_MAXIMUM, _POOLED_TOLERANCE = 5.0, 0.1, 1e-9
# From these sizes on, the score alone costs a small part of what the information does.
_MANY_TERMS, _MANY_ENTRIES = 12, 20_000
_MAX_STORED_ENTRIES = 2_000_000

BlockSums = Callable[[csr_array, Floats], tuple[Any, ...]]
"""From a block's days and the events of its strata, to some sums over those strata."""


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


class ConditionalPoisson:
    def __init__(self, days: csr_array, events: csr_array, design: Directions) -> None:
        self.design = design
        self.has_quick_score = design.shape[1] >= _MANY_TERMS and days.nnz >= _MANY_ENTRIES
        """Whether `score` is the slope of this objective, and much quicker than a whole point."""
        self._cell_events = events.sum(axis=0)
        self._days, self._stratum_events = days, events.sum(axis=1)
        self._passes = 0
        self._is_small = days.shape[0] <= STRATA_IN_BLOCK and days.nnz <= _MAX_STORED_ENTRIES
        if self._is_small and isinstance(design, SparseDirections):
            self._moments: Moments = StoredMoments(design, days)
        else:
            self._moments = Moments(design)
        reuse_freed_memory()

    def __call__(self, parameters: Floats) -> Point:
        log_rate = self.log_rates(parameters)
        rate = np.exp(log_rate)
        return self._plain(parameters, log_rate, rate, self._moments.stratum_sums(rate))

    def _plain(
        self,
        parameters: Floats,
        log_rate: Floats,
        rate: Floats,
        stratum_sums: Callable[[csr_array], Matrix],
    ) -> Point:
        def block_sums(days: csr_array, events: Floats) -> tuple[Any, ...]:
            total = days @ rate
            between = sum_of_squares(with_rows_scaled(stratum_sums(days), np.sqrt(events) / total))
            return events @ np.log(total), days.T @ (events / total), between

        log_totals, per_rate, between = self._summed(block_sums)
        to_terms, expected = self._moments.to_terms, rate * per_rate
        value = float(self._cell_events @ log_rate - log_totals)
        information = to_terms.T @ (self._moments.products(expected) - between) @ to_terms
        return Point(parameters, value, self._score(expected), information, information)

    def score(self, parameters: Floats) -> Floats:
        """The score of the likelihood, without any penalty."""
        return self._score(self._expected(parameters))

    def start(self) -> Floats:
        """Starting values: near the maximum if that is cheap to find, and otherwise 0.

        The steps here use the information of all strata pooled. It is no less than the true one,
        so they are short, and it needs no array of strata by terms. Steps that do not shrink may
        be a sign of separation, and are discarded.
        """
        (cells, rank), moments = self.design.shape, self._moments
        zeros = np.zeros(rank)
        if len(self._stratum_events) < _MIN_STRATA_PER_CELL * cells or not rank:
            return zeros
        design, parameters, last_size = moments.terms @ moments.to_terms, zeros, np.inf
        for _ in range(_MAX_POOLED_STEPS):
            expected = self._expected(parameters)
            centred = design - expected @ design / expected.sum()
            step = np.linalg.lstsq((centred.T * expected) @ centred, self._score(expected))[0]
            size = np.abs(self.design @ step).max()
            if size > min(_MAX_STEP_RATIO * last_size, _MAX_POOLED_STEP):
                break
            # The steps shrink by a steady ratio, which tells the next one without a further pass.
            next_size = size * (size / last_size if last_size < _NEAR_MAXIMUM else 1)
            parameters, last_size = parameters + step, size
            if next_size < _POOLED_TOLERANCE:
                break
        return parameters if last_size < _NEAR_MAXIMUM else zeros

    def log_rates(self, parameters: Floats) -> Floats:
        log_rate = self.design @ parameters
        # A common shift cancels, and keeps the rates from overflowing.
        return log_rate - log_rate.max(initial=0)

    def _expected(self, parameters: Floats) -> Floats:
        """The expected events of each cell."""
        rate = np.exp(self.log_rates(parameters))
        (per_rate,) = self._summed(lambda days, events: (days.T @ (events / (days @ rate)),))
        return rate * per_rate

    def _score(self, expected: Floats) -> Floats:
        return (self._cell_events - expected) @ self._moments.terms @ self._moments.to_terms

    def _summed(self, block_sums: BlockSums) -> list[Any]:
        """One pass over all strata."""
        days, events = self._days, self._stratum_events
        if len(events) <= STRATA_IN_BLOCK:
            return list(block_sums(days, events))
        self._passes += 1
        parts = in_order(
            lambda rows: block_sums(rows_of(days, rows), events[rows]),
            row_blocks(len(events), STRATA_IN_BLOCK),
            f"pass {self._passes} over the cases",
        )
        totals = list(next(parts))
        for part in parts:
            for place, value in enumerate(part):
                totals[place] += value
        return totals


class FirthPenalised(ConditionalPoisson):
    """The penalty is half the log determinant of the information."""

    def __init__(self, days: csr_array, events: csr_array, design: Directions) -> None:
        super().__init__(days, events, design)
        self.has_quick_score = False

    def __call__(self, parameters: Floats) -> Point:
        log_rate = self.log_rates(parameters)
        rate = np.exp(log_rate)
        stratum_sums = self._moments.stratum_sums(rate)
        # The sums are needed twice. Only those of a small study are few enough to keep in between.
        kept = stratum_sums(self._days) if self._is_small else None

        def sums_of(days: csr_array) -> Matrix:
            return stratum_sums(days) if kept is None else kept

        plain = self._plain(parameters, log_rate, rate, sums_of)
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(plain.information))).sum()
        covariance = np.linalg.inv(plain.information).astype(float)
        score, curvature = self._penalty_derivatives(rate, covariance, sums_of)
        value, information = plain.value + log_determinant / 2, plain.information
        return Point(parameters, value, plain.score + score, information, information + curvature)

    def _penalty_derivatives(
        self, rate: Floats, covariance: Floats, stratum_sums: Callable[[csr_array], Matrix]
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

        def block_sums(days: csr_array, events: Floats) -> tuple[Any, ...]:
            total, by_days = days @ rate, days.T
            weight, mean = events / total, dense(stratum_sums(days)) * (1 / total)[:, None]
            scaled_mean = mean @ covariance
            mean_square = np.einsum("st,st->s", scaled_mean, mean)
            leverage = events * (days @ (rate * cell_square) / total - mean_square)
            by_cell = cell_square * (by_days @ weight) + by_days @ (weight * mean_square)
            scaled_mean *= weight[:, None]
            by_cell -= 2 * moments.against(days, scaled_mean)
            # A leverage is a variance, and is below 0 only by rounding.
            weighted = np.multiply(mean, np.sqrt(leverage.clip(0))[:, None], out=scaled_mean)
            return by_cell, leverage @ mean, by_days @ (leverage / total), weighted.T @ weighted

        by_cell, by_stratum, extra_per_rate, between = self._summed(block_sums)
        score = ((rate * by_cell) @ moments.terms - by_stratum) / 2
        gained = moments.products(rate * extra_per_rate) - between
        return score @ to_terms, to_terms.T @ gained @ to_terms
