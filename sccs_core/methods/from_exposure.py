"""The standard model on the time from a single dose onwards."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.methods import planned_end, standard
from sccs_core.methods.contract import MethodContract

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Iterator[str]:
    yield from planned_end.unmet_design_conditions(study)
    yield from planned_end.unmet_window_conditions(study)
    for name, exposure in study.exposures.items():
        if len(exposure.start) > 1:
            yield (
                f"method from_exposure takes one dose, and {name} has several. Use "
                "event_dependent_exposure"
            )


METHOD = MethodContract(
    title="Observed from exposure",
    estimator=standard.METHOD.estimator,
    assumes=planned_end.ASSUMES,
    sentence=lambda _: (
        "To allow for events that prevent exposure, observation started with the one dose."
    ),
    relaxes=("A1", "A2"),
    unmet_conditions=_unmet_conditions,
    variant=planned_end.variant,
    has_likelihood=True,
    takes_curves=True,
    takes_other_drugs=True,
    allows_gaps=True,
    needs_planned_end=True,
    starts_at_exposure=True,
)
