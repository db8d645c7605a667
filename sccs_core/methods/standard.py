"""The standard self-controlled case series model."""

from sccs_core.methods.contract import MethodContract

METHOD = MethodContract(
    title="The standard design",
    estimator="Conditional Poisson regression",
    assumes="an event changes neither the chance of later exposure nor the end of observation",
    sentence=lambda _: "",
    has_likelihood=True,
    takes_curves=True,
    takes_fractional_age=True,
    takes_other_drugs=True,
    allows_gaps=True,
)
