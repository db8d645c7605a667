"""Conditional Poisson regression, for steps, regression curves and quantities."""

import math
from itertools import combinations_with_replacement

from sccs_core.design.model_design import ModelDesign
from sccs_core.methods.solvers.other_drugs import fit_with_other_drugs
from sccs_core.methods.solvers.solution import Problem, Solution
from sccs_core.models.conditional.fit import ConditionalFit

FRACTIONAL_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


def fit_conditional(problem: Problem) -> Solution:
    """A fractional polynomial of age gets the powers with the highest likelihood."""
    age = problem.data.study.time_curves.get("age")
    if not age or age.kind != "fractional":
        return _fit(problem, problem.design)
    solutions = (
        _fit(problem, ModelDesign(problem.data, problem.cells, problem.model, powers))
        for powers in combinations_with_replacement(FRACTIONAL_POWERS, age.size)
    )
    return max(solutions, key=lambda fit: fit.log_likelihood if fit.converged else -math.inf)


def _fit(problem: Problem, design: ModelDesign) -> Solution:
    study, cells = problem.data.study, problem.cells
    if study.other_drugs and cells.count:
        return Solution(cells, design, *fit_with_other_drugs(problem.data, cells, design.matrix))
    fit = ConditionalFit(cells.days, cells.events, design.matrix, study.inference.firth)
    return Solution(cells, design, fit)
