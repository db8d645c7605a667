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


class ConditionalPoisson:
    def __init__(self, days: sparse.csr_array, events: sparse.csr_array, design: Floats) -> None:
        self.design = design
        self._cell_events = events.sum(axis=0)
        stratum_events = events.sum(axis=1)
        self._blocks = [
            (days[first : first + STRATA_IN_BLOCK], stratum_events[first : first + STRATA_IN_BLOCK])
            for first in range(0, days.shape[0], STRATA_IN_BLOCK)
        ]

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

    def log_rates(self, parameters: Floats) -> Floats:
        log_rate = self.design @ parameters
        # A common shift cancels, and keeps the rates from overflowing.
        return log_rate - log_rate.max(initial=0)

    def blocks(self, rate: Floats) -> Iterator[Block]:
        weighted_design = self.design * rate[:, None]
        for days, events in self._blocks:
            total = days @ rate
            mean = days @ weighted_design
            mean /= total[:, None]
            yield Block(days, events, total, mean)
