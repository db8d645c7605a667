"""Estimating equations for events that prevent later doses."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sccs_core.methods import planned_end
from sccs_core.methods.contract import MethodContract
from sccs_core.study.base import Messages
from sccs_core.study.variants import with_wald_intervals
from sccs_core.text import listed

if TYPE_CHECKING:
    from sccs_core.design.analysis_data import Prepared, Uncut
    from sccs_core.methods.solvers.solution import Problem, Solution
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Messages:
    yield from planned_end.unmet_conditions(study)
    if study.population.exposed_to or study.population.from_first:
        yield (
            "method event_dependent_exposure needs the unexposed cases and time. Remove "
            "population.exposed_to and population.from_first"
        )


def _unaffected(study: "Study") -> list[str]:
    return [name for name, exposure in study.exposures.items() if not exposure.affected_by_events]


def _prepare(cases: "Uncut") -> "Prepared":
    from sccs_core.design.analysis_data import Prepared
    from sccs_core.design.dose_strata import dose_strata, require_later_records

    unaffected = _unaffected(cases.study)
    for name in unaffected:
        require_later_records(cases.series, name)
    strata = dose_strata(cases.series, cases.factors, unaffected)
    return Prepared(strata.observed, strata, {"Doses after the event left out": strata.later_doses})


def _fit(problem: "Problem") -> "Solution":
    from sccs_core.methods.solvers.solution import Solution
    from sccs_core.models.event_dependent.exposure import MAX_ITERATIONS, EventDependentExposureFit

    strata, design = problem.data.prepared.state.subset(problem.pattern), problem.design
    arrays = strata.days, strata.events, strata.actual_cell, strata.person, design.matrix
    max_iterations = problem.data.study.method.max_iterations or MAX_ITERATIONS
    fit = EventDependentExposureFit(*arrays, max_iterations)
    return Solution(problem.cells, design, fit, influence=fit.influence)


def _sentences(study: "Study") -> Iterator[str]:
    from sccs_core.wording.names import named

    yield (
        "To allow for events that prevent later doses, each case's first event of a type was "
        "analysed by the estimating equations of Farrington et al. (2009), with sandwich errors."
    )
    if len(study.exposures) > 1:
        affected = [named(study, "exposure", key) for key in planned_end.affected_exposures(study)]
        yield (
            f"It was assumed that an event could prevent or delay {listed(affected)}, whose "
            "records up to the event formed one sequence of doses."
        )
    if unaffected := [named(study, "exposure", key) for key in _unaffected(study)]:
        yield (
            f"As the study states, no event was taken to affect {listed(unaffected, 'or')}, whose "
            "records after the event were used too."
        )


METHOD = MethodContract(
    fit=_fit,
    gives="covariance",
    prepare=_prepare,
    title="Allowing for event-dependent exposure",
    estimator="Estimating equations of the conditional model",
    assumes=planned_end.ASSUMES,
    sentence=lambda study: " ".join(_sentences(study)),
    reference=(
        "Farrington CP, Whitaker HJ, Hocine MN (2009). Case series analysis for censored, "
        "perturbed or curtailed post-event exposures. *Biostatistics* 10, 3\u201316."
    ),
    section=planned_end.section(
        "takes each case's first event of a type, leaves out the doses after it, and reweights "
        "events to what they would have been without each later dose. Its errors are sandwich "
        "errors, and it has no likelihood."
    ),
    relaxes=("A1", "A2"),
    settings=("max_iterations",),
    unmet_conditions=_unmet_conditions,
    check_data=planned_end.require_time_after_events,
    variant=lambda study: planned_end.variant(study) | with_wald_intervals(study),
    stops_at_first_event=True,
    needs_planned_end=True,
)
