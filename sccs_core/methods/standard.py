"""The standard self-controlled case series model."""

from sccs_core.methods.contract import MethodContract, standard_fit

METHOD = MethodContract(
    fit=standard_fit,
    gives="likelihood",
    title="The standard design",
    estimator="Conditional Poisson regression",
    assumes="an event changes neither the chance of later exposure nor the end of observation",
    sentence=lambda _: "",
)
