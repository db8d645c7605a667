"""What a method's `fit` takes, and what it returns."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.model_design import ModelDesign
from sccs_core.follow_up import FollowUp
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.event_dependent.exposure import EventDependentExposureFit
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.study.schema import ModelName


@dataclass(frozen=True)
class Problem:
    """One model to be fitted, to all cases or to those of one event type."""

    data: AnalysisData
    model: ModelName
    event_type: int | None = None

    @property
    def pattern(self) -> dict[str, int]:
        """The levels that pick its cases from those of the analysis."""
        return {} if self.event_type is None else {EVENT_TYPE: self.event_type}

    @cached_property
    def cells(self) -> Cells:
        return self.data.cells.subset(self.pattern) if self.pattern else self.data.cells

    @cached_property
    def design(self) -> ModelDesign:
        return ModelDesign(self.data, self.cells, self.model)


@dataclass(frozen=True)
class Solution:
    cells: Cells
    """The days and events as observed, for the tables of counts."""
    design: ModelDesign
    fit: Contrasts | None
    failure: tuple[str, str] | None = None
    """The status and reason of all of its estimates, where there is no fit."""
    follow_up: FollowUp | None = None
    """The time to which a smooth or semiparametric curve was fitted."""

    @property
    def converged(self) -> bool:
        return self.fit is not None and getattr(self.fit, "converged", True)

    @property
    def log_likelihood(self) -> float:
        return getattr(self.fit, "log_likelihood", math.nan)

    @property
    def null_log_likelihood(self) -> float:
        return getattr(self.fit, "null_log_likelihood", math.nan)

    @property
    def rank(self) -> int:
        """For a penalised fit, its effective degrees of freedom."""
        if isinstance(self.fit, SplineFit):
            return round(self.fit.df)
        return getattr(self.fit, "rank", 0)

    @property
    def events(self) -> int:
        return int(self.cells.events.sum())

    def influence(self, contrast: Floats, people: int) -> Floats | None:
        """Roughly how far an estimate falls without each person, if the solver can tell."""
        fit = self.fit
        if isinstance(fit, EventDependentExposureFit):
            by_person = fit.influence(contrast)
            return np.pad(by_person, (0, people - len(by_person)))
        if isinstance(fit, ConditionalFit | SemiparametricFit) and not isinstance(fit, LaplaceFit):
            return np.bincount(self.cells.person, fit.influence(contrast), people).astype(float)
        return None
