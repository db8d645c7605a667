"""The conditional Poisson likelihood in its fast form.

Days are one sparse matrix of strata by cells, and the design is cells by terms. No matrix of
intervals by terms is ever built.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats

STRATA_IN_BLOCK = 16_384
_STRATA_IN_A_CELL, _MAX_ROUGH_STEPS, _SHRINKS_TO = 20, 16, 0.7
# Changes in a cell's log rate.
_MAX_ROUGH_STEP, _NEAR, _CLOSE_ENOUGH = 5.0, 0.1, 1e-9


@dataclass(frozen=True)
class Point:
    """An objective at one value of its parameters."""

    parameters: Floats
    value: float
    gradient: Floats
    information: Floats
    curvature: Floats
    """What Newton's method divides by: the information, unless there is a penalty."""


@dataclass(frozen=True)
class Block:
    """Some strata at given rates. A stratum's share of a cell is days * rate / total."""

    days: sparse.csr_array
    events: Floats
    total: Floats
    mean: Floats
    """Each stratum's mean of the design over its shares."""


def in_blocks(days: sparse.csr_array) -> Iterator[tuple[slice, sparse.csr_array]]:
    """Some strata at a time, which stay in the processor's cache. Each block is a passing copy."""
    for first in range(0, days.shape[0], STRATA_IN_BLOCK):
        part = slice(first, first + STRATA_IN_BLOCK)
        yield part, days[part] if days.shape[0] > STRATA_IN_BLOCK else days


class ConditionalPoisson:
    def __init__(self, days: sparse.csr_array, events: sparse.csr_array, design: Floats) -> None:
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
        gradient = design.T @ (self._cell_events - expected)
        return Point(parameters, value, gradient, information, information)

    def start(self) -> Floats:
        """Where Newton's method begins: near the maximum if that is cheap to find, and else at 0.

        Pooled strata have no less information than separate ones, so their steps are short, and
        need nothing for each stratum and term. Steps that do not shrink may be a way to infinity.
        """
        design, days, events = self.design, self._days, self._stratum_events
        zeros = np.zeros(design.shape[1])
        if len(events) < _STRATA_IN_A_CELL * len(design) or not len(zeros):
            return zeros
        parameters, last = zeros, np.inf
        for _ in range(_MAX_ROUGH_STEPS):
            rate = np.exp(self.log_rates(parameters))
            expected = rate * (days.T @ (events / (days @ rate)))
            centred = design - expected @ design / expected.sum()
            gradient = design.T @ (self._cell_events - expected)
            step = np.linalg.lstsq((centred.T * expected) @ centred, gradient)[0]
            size = np.abs(design @ step).max()
            if size > min(_SHRINKS_TO * last, _MAX_ROUGH_STEP):
                break
            parameters, last = parameters + step, size
            if size < _CLOSE_ENOUGH:
                break
        return parameters if last < _NEAR else zeros

    def log_rates(self, parameters: Floats) -> Floats:
        log_rate = self.design @ parameters
        # A common shift cancels, and keeps the rates from overflowing.
        return log_rate - log_rate.max(initial=0)

    def blocks(self, rate: Floats) -> Iterator[Block]:
        weighted_design = self.design * rate[:, None]
        for part, days in in_blocks(self._days):
            events = self._stratum_events[part]
            total = days @ rate
            mean = days @ weighted_design
            mean /= total[:, None]
            yield Block(days, events, total, mean)
