"""The standard model on the time from a single dose onwards."""

from typing import TYPE_CHECKING

from sccs_core.errors import SccsError
from sccs_core.methods import planned_end, standard
from sccs_core.methods.contract import MethodContract, standard_fit
from sccs_core.study.base import Messages
from sccs_core.text import counted, listed

if TYPE_CHECKING:
    from sccs_core.sources.series import CaseSeries
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Messages:
    yield from planned_end.unmet_conditions(study)
    if study.adjusters:
        yield (
            "method from_exposure takes no adjuster, since the event can prevent that exposure "
            f"too. Remove {listed(list(study.adjusters))} from this analysis, or use "
            "event_dependent_exposure"
        )
    elif len(study.exposures) > 1:
        yield (
            "method from_exposure takes one exposure. Give exactly one, or use "
            "event_dependent_exposure"
        )
    for name, exposure in study.exposures.items():
        if len(exposure.start) > 1:
            yield (
                f"method from_exposure takes one dose, and {name} has several. Use "
                "event_dependent_exposure"
            )


def _check_data(series: "CaseSeries") -> None:
    import numpy as np

    planned_end.require_time_after_events(series)
    (episodes,) = series.cases().exposures.values()
    if several := int((np.bincount(episodes.period) > 1).sum()):
        raise SccsError(
            "method from_exposure takes one dose, and there are more for "
            f"{counted(several, 'case')}. Use method: event_dependent_exposure."
        )


METHOD = MethodContract(
    fit=standard_fit,
    gives="likelihood",
    title="Observed from exposure",
    estimator=standard.METHOD.estimator,
    assumes=planned_end.ASSUMES,
    sentence=lambda _: (
        "To allow for events that prevent exposure, observation started with the one dose."
    ),
    section=planned_end.section("observes each exposed case from the one dose onwards."),
    relaxes=("A1", "A2"),
    unmet_conditions=_unmet_conditions,
    check_data=_check_data,
    variant=planned_end.variant,
    needs_planned_end=True,
    starts_at_exposure=True,
)
