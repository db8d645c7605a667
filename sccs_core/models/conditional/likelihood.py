"""The conditional Poisson likelihood with its score and information, and Firth's penalty.

Days are one sparse matrix of strata by cells, and the design is cells by terms. No matrix of
intervals by terms is ever built.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats

STRATA_IN_BLOCK = 16_384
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

    days: csr_array
    events: Floats
    total: Floats
    mean: Floats
    """Each stratum's mean of the design, weighted by those shares."""


class ConditionalPoisson:
    def __init__(self, days: csr_array, events: csr_array, design: Floats) -> None:
        self.design = design
        self._cell_events = events.sum(axis=0)
        self._days, self._stratum_events = days, events.sum(axis=1)

    def __call__(self, parameters: Floats) -> Point:
        design = self.design
        log_rate = self.log_rates(parameters)
        rate = np.exp(log_rate)
        value = float(self._cell_events @ log_rate)
        expected = np.zeros(len(design))
        between = np.zeros((len(parameters), len(parameters)))
        for block in self.blocks(rate):
            value -= float(block.events @ np.log(block.total))
            expected += rate * (block.days.T @ (block.events / block.total))
            weighted = block.mean * np.sqrt(block.events)[:, None]
            between += weighted.T @ weighted
        information = (design.T * expected) @ design - between
        score = design.T @ (self._cell_events - expected)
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

    def blocks(self, rate: Floats) -> Iterator[Block]:
        """The strata in batches that are small enough to stay in the processor's cache."""
        weighted_design, strata = self.design * rate[:, None], self._days.shape[0]
        for first in range(0, strata, STRATA_IN_BLOCK):
            rows = slice(first, first + STRATA_IN_BLOCK)
            days = self._days[rows] if strata > STRATA_IN_BLOCK else self._days
            total = days @ rate
            mean = days @ weighted_design
            mean /= total[:, None]
            yield Block(days, self._stratum_events[rows], total, mean)


class FirthPenalised(ConditionalPoisson):
    """The penalty is half the log determinant of the information."""

    def __call__(self, parameters: Floats) -> Point:
        plain = super().__call__(parameters)
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(plain.information))).sum()
        covariance = np.linalg.inv(plain.information).astype(float)
        score, curvature = self._penalty_derivatives(parameters, covariance)
        value, information = plain.value + log_determinant / 2, plain.information
        return Point(parameters, value, plain.score + score, information, information + curvature)

    def _penalty_derivatives(self, parameters: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The penalty's exact gradient, and an approximation to minus its Hessian.

        With V the covariance and m a stratum's mean, the gradient is half the sum over events of
        E[(x - m) (x - m)'V(x - m)], multiplied out so that only cells and strata are summed over.
        The approximation is the information that the strata would gain if each had extra events
        equal to its leverage.
        """
        design, rate = self.design, np.exp(self.log_rates(parameters))
        scaled_design = design @ covariance
        cell_square = (scaled_design * design).sum(axis=1)
        by_cell, extra_events = np.zeros(len(design)), np.zeros(len(design))
        by_stratum, between = np.zeros(len(parameters)), np.zeros_like(covariance)
        for block in self.blocks(rate):
            weight, mean = block.events / block.total, block.mean
            mean_square = (mean @ covariance * mean).sum(axis=1)
            leverage = block.events * (
                block.days @ (rate * cell_square) / block.total - mean_square
            )
            by_cell += cell_square * (block.days.T @ weight)
            by_cell -= 2 * (scaled_design * (block.days.T @ (mean * weight[:, None]))).sum(axis=1)
            by_cell += block.days.T @ (weight * mean_square)
            by_stratum += leverage @ mean
            extra_events += rate * (block.days.T @ (leverage / block.total))
            between += (mean.T * leverage) @ mean
        score = (design.T @ (rate * by_cell) - by_stratum) / 2
        return score, (design.T * extra_events) @ design - between
