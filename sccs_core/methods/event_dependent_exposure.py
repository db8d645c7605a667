"""Estimating equations for events that prevent later doses."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.methods import planned_end
from sccs_core.methods.contract import MethodContract
from sccs_core.study.variants import with_wald_intervals

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Iterator[str]:
    yield from planned_end.unmet_design_conditions(study)
    if study.population.exposed_to or study.population.from_first:
        yield (
            "method event_dependent_exposure needs the unexposed cases and time. Remove "
            "population.exposed_to and population.from_first"
        )
    yield from planned_end.unmet_window_conditions(study)


METHOD = MethodContract(
    title="Allowing for event-dependent exposure",
    estimator="Estimating equations of the conditional model",
    assumes=planned_end.ASSUMES,
    sentence=lambda _: (
        "To allow for events that prevent later doses, each case's first event of a type was "
        "analysed by the estimating equations of Farrington et al. (2009), with sandwich errors."
    ),
    reference=(
        "Farrington CP, Whitaker HJ, Hocine MN (2009). Case series analysis for censored, "
        "perturbed or curtailed post-event exposures. *Biostatistics* 10, 3\u201316."
    ),
    relaxes=("A1", "A2"),
    settings=("max_iterations",),
    unmet_conditions=_unmet_conditions,
    variant=lambda study: planned_end.variant(study) | with_wald_intervals(study),
    first_event_of_each_type=True,
    needs_planned_end=True,
)
