"""Smooth curves of age and exposure, and the semiparametric model."""

from sccs_core.design.continuous_time import follow_up_of
from sccs_core.design.factors import window_key, with_doses_apart
from sccs_core.design.indiv2 import of_one_type
from sccs_core.design.model_design import ModelDesign
from sccs_core.methods.solvers.solution import Problem, Solution
from sccs_core.models.splines.penalised import Smooth, SplineFit
from sccs_core.models.splines.semiparametric import SemiparametricFit
from sccs_core.study.sections.curve import Curve


def fit_curves(problem: Problem) -> Solution:
    data, event_type = problem.data, problem.event_type
    study, name = data.study, data.study.curved_exposure
    series = data.series if event_type is None else of_one_type(data.series, event_type)
    follow_up, cells = follow_up_of(series, data.factors, name and window_key(name))
    design = ModelDesign(data, with_doses_apart(cells, study), problem.model)
    age = study.time_curves.get("age")
    fit: SemiparametricFit | SplineFit
    if age and age.kind == "semiparametric":
        fit = SemiparametricFit(follow_up, design.matrix)
    else:
        exposure = study.exposures[name].curve if name else None
        fit = SplineFit(follow_up, design.matrix, _smooth(age), _smooth(exposure))
    if fit.status != "ok":
        return Solution(problem.cells, design, None, (fit.status, fit.reason), follow_up)
    return Solution(problem.cells, design, fit, follow_up=follow_up)


def _smooth(curve: Curve | None) -> Smooth | None:
    return Smooth(curve.size, curve.smoothing) if curve and curve.kind == "smooth" else None
