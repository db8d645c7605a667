"""One model of one analysis, by the solver that the study calls for."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.factors import EVENT_TYPE, window_key
from sccs_core.design.indiv2 import of_one_type
from sccs_core.design.terms.model_design import ModelDesign
from sccs_core.estimation.formatting import doses_apart
from sccs_core.follow_up import FollowUp
from sccs_core.methods.end_weighting import END_REASONS
from sccs_core.methods.other_drugs import fit_with_other_drugs
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.models.event_dependent.exposure import MAX_ITERATIONS, EventDependentExposureFit
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.models.splines.smooth import Smooth
from sccs_core.study.schema import ModelName
from sccs_core.study.sections.curve import Curve

FRACTIONAL_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


@dataclass(frozen=True)
class Solution:
    cells: Cells
    """As observed, for counts."""
    design: ModelDesign
    fit: Contrasts | None
    failure: tuple[str, str] | None = None
    """The status and reason of all of its estimates, where there is no fit."""
    follow_up: FollowUp | None = None
    powers: tuple[float, ...] = ()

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
        return (
            round(self.fit.df) if isinstance(self.fit, SplineFit) else getattr(self.fit, "rank", 0)
        )

    @property
    def events(self) -> int:
        return int(self.cells.events.sum())

    def influence(self, contrast: Floats, people: int) -> Floats | None:
        """About how far a finite estimate falls without each person. None under a penalty."""
        if isinstance(self.fit, EventDependentExposureFit):
            by_person = self.fit.influence(contrast)
            return np.pad(by_person, (0, people - len(by_person)))
        if isinstance(self.fit, ConditionalFit | SemiparametricFit) and not isinstance(
            self.fit, LaplaceFit
        ):
            by_stratum = self.fit.influence(contrast)
            return np.bincount(self.cells.person, by_stratum, people).astype(float)
        return None


def solve(data: AnalysisData, model: ModelName, event_type: int | None = None) -> Solution:
    """With an event type, on that type's cases alone."""
    fixed = {} if event_type is None else {EVENT_TYPE: event_type}
    cells, study = data.cells.subset(fixed) if fixed else data.cells, data.study
    age = study.time_curves.get("age")
    if age and age.kind == "fractional":
        choices = combinations_with_replacement(FRACTIONAL_POWERS, age.size)
        fits = (_standard(data, cells, model, powers) for powers in choices)
        return max(fits, key=lambda one: one.log_likelihood if one.converged else -np.inf)
    if not cells.count:
        return _standard(data, cells, model)
    if study.fitted_as_curve:
        return _as_curve(data, cells, model, event_type)
    if data.dose_strata:
        strata, design = data.dose_strata.subset(fixed), ModelDesign(data, cells, model)
        arrays = strata.days, strata.events, strata.actual_cell, strata.person, design.matrix
        most = study.method.max_iterations or MAX_ITERATIONS
        return Solution(cells, design, EventDependentExposureFit(*arrays, most))
    if data.weighting:
        weighting, design = data.weighting.subset(fixed), ModelDesign(data, cells, model)
        fit = weighting.fit(design.matrix, study.inference.firth)
        failure = None if fit else (weighting.status, END_REASONS[weighting.status])
        return Solution(cells, design, fit, failure)
    return _standard(data, cells, model)


def _standard(
    data: AnalysisData, cells: Cells, model: ModelName, powers: tuple[float, ...] = ()
) -> Solution:
    design = ModelDesign(data, cells, model, powers)
    if data.study.other_drugs and cells.count:
        penalised, failure = fit_with_other_drugs(data, cells, design.matrix)
        return Solution(cells, design, penalised, failure, powers=powers)
    fit = ConditionalFit(cells.days, cells.events, design.matrix, data.study.inference.firth)
    return Solution(cells, design, fit, powers=powers)


def _as_curve(
    data: AnalysisData, counted: Cells, model: ModelName, event_type: int | None
) -> Solution:
    study, name = data.study, data.study.curved_exposure
    series = data.series if event_type is None else of_one_type(data.series, event_type)
    follow_up, cells = follow_up_of(series, data.factors, name and window_key(name))
    design, age = ModelDesign(data, doses_apart(cells, study), model), study.time_curves.get("age")
    fit: SemiparametricFit | SplineFit
    if age and age.kind == "semiparametric":
        fit = SemiparametricFit(follow_up, design.matrix)
    else:
        exposure = study.exposures[name].curve if name else None
        fit = SplineFit(follow_up, design.matrix, _smooth(age), _smooth(exposure))
    solution = Solution(counted, design, fit, follow_up=follow_up)
    if fit.status == "ok":
        return solution
    return replace(solution, fit=None, failure=(fit.status, fit.reason))


def _smooth(curve: Curve | None) -> Smooth | None:
    return Smooth(curve.size, curve.smoothing) if curve and curve.kind == "smooth" else None
