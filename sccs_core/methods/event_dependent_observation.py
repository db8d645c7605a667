"""Weights for events that end observation early, from a model for the time to its end."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.methods import standard
from sccs_core.methods.contract import MethodContract
from sccs_core.study.variants import Override, removing
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Iterator[str]:
    method, columns = "method event_dependent_observation", study.data.columns
    if not (columns.death or columns.censor or columns.ended_early):
        yield (
            f"{method} has to know whose observation ended early. Name data.columns.death, censor "
            "or ended_early"
        )
    if study.population.follow_up == "planned":
        yield f"{method} observes each case to the actual end. Remove population.follow_up"
    if study.events != "first":
        yield f"{method} takes one event for each case. Set events: first"


def _variant(study: "Study") -> Override:
    population = removing(
        follow_up=study.population.follow_up == "planned",
        event_deaths_within=study.population.event_deaths_within is not None,
    )
    return {"population": population} | ({"events": "first"} if study.events != "first" else {})


def _sentence(study: "Study") -> str:
    by = f", by {listed(list(study.method.by))}" if study.method.by else ""
    regress = ", with parameters that depend on age" if study.method.regress else ""
    return (
        "To allow for events that end observation early, days were weighted by a model for the "
        f"time to its end{by}{regress} (Farrington et al., 2011)."
    )


METHOD = MethodContract(
    title="Allowing for event-dependent observation",
    estimator=standard.METHOD.estimator,
    assumes="an event does not change the chance of later exposure",
    sentence=_sentence,
    reference=(
        "Farrington CP, Anaya-Izquierdo K, Whitaker HJ, Hocine MN, Douglas I, Smeeth L (2011). "
        "Self-controlled case series analysis with event-dependent observation periods. *Journal "
        "of the American Statistical Association* 106, 417\u2013426."
    ),
    relaxes=("A3",),
    settings=("by", "regress"),
    unmet_conditions=_unmet_conditions,
    variant=_variant,
    has_likelihood=True,
    needs_day_after_event=True,
)
