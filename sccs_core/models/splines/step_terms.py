"""Step terms beside a curve: what the data identify, and the estimates of contrasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Floats
from sccs_core.follow_up import CellRows
from sccs_core.models.conditional.fit import Contrasts, Estimate, wald
from sccs_core.models.conditional.identification import Basis, identified_basis, separation_limit


@dataclass(frozen=True)
class StepTerms:
    observed: Basis
    limit: Basis
    """What is still identified once the separated terms are infinite."""
    kept: Bools
    """The rows of time whose rate does not vanish in that limit."""

    @classmethod
    def of(cls, time: CellRows, events: CellRows, design: Floats) -> Self:
        shape = int(events.stratum.max()) + 1, len(design)
        counts = events.counts(*shape)
        # In continuous time, an event's own cell may have no length.
        days = time.counts(*shape) + counts
        observed = identified_basis(days, counts, design)
        days, direction = separation_limit(days, counts, design)
        if direction is None:
            return cls(observed, observed, np.ones(len(time), dtype=bool))

        kept = np.asarray(days[time.stratum, time.cell]) > 0
        return cls(observed, identified_basis(days, counts, design), kept)

    def obstacle(self, contrast: Floats) -> Estimate | None:
        """Why the contrast has no finite estimate, if it has none."""
        if not self.observed.identifies(contrast):
            return Estimate("aliased")
        return None if self.limit.identifies(contrast) else Estimate("separation")


@dataclass(frozen=True)
class StepEstimates:
    """The estimate and its covariance, in the directions of `terms.limit`."""

    terms: StepTerms
    parameters: Floats
    parameter_covariance: Floats

    def estimate(self, contrast: Floats, level: float = 0.95) -> Estimate:
        if obstacle := self.terms.obstacle(contrast):
            return obstacle
        row = contrast @ self.terms.limit.to_terms
        variance = float(row @ self.parameter_covariance @ row)
        return wald(float(row @ self.parameters), variance, level)

    def covariance(self, contrasts: Floats) -> Floats:
        finite = np.array([not self.terms.obstacle(row) for row in contrasts], dtype=bool)
        rows = contrasts @ self.terms.limit.to_terms
        return np.where(np.outer(finite, finite), rows @ self.parameter_covariance @ rows.T, np.nan)


class FitWithSteps(Contrasts):
    """The contrasts of the step terms in a model with a curve. Without a fit, they are NaN."""

    _steps: Contrasts | None = None
    _nuisance_terms = 0
    """How many terms `_steps` has after those of the design."""

    def estimate(self, contrast: Floats, level: float = 0.95) -> Estimate:
        if self._steps is None:
            return Estimate("not_converged")
        return self._steps.estimate(np.pad(contrast, (0, self._nuisance_terms)), level)

    def covariance(self, contrasts: Floats) -> Floats:
        """The covariance of the contrasts in the rows, with NaN where an estimate is not finite."""
        if self._steps is None:
            return super().covariance(contrasts)
        return self._steps.covariance(np.pad(contrasts, ((0, 0), (0, self._nuisance_terms))))
