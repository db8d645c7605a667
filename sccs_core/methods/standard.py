"""The standard self-controlled case series model."""

from typing import TYPE_CHECKING

from sccs_core.methods.contract import MethodContract

if TYPE_CHECKING:
    from sccs_core.methods.solvers.solution import Problem, Solution


def _fit(problem: "Problem") -> "Solution":
    from sccs_core.methods.solvers.conditional import fit_conditional
    from sccs_core.methods.solvers.curves import fit_curves

    return fit_curves(problem) if problem.data.study.fitted_as_curve else fit_conditional(problem)


METHOD = MethodContract(
    fit=_fit,
    title="The standard design",
    estimator="Conditional Poisson regression",
    assumes="an event changes neither the chance of later exposure nor the end of observation",
    sentence=lambda _: "",
    has_likelihood=True,
    has_covariance=True,
    takes_curves=True,
    takes_fractional_age=True,
    takes_other_drugs=True,
    allows_gaps=True,
)
