"""The likelihood with Firth's penalty: half the log determinant of the information."""

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.models.conditional.likelihood import ConditionalPoisson, Point


class FirthPenalised(ConditionalPoisson):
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
