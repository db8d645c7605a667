"""Weights for events that end observation early, from a model for the time to its end."""

from typing import TYPE_CHECKING

from sccs_core.methods import standard
from sccs_core.methods.contract import MethodContract, ReportSection
from sccs_core.study.base import Messages
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.variants import Override, removing
from sccs_core.study.windows import KINDS
from sccs_core.text import listed
from sccs_core.wording.names import named

if TYPE_CHECKING:
    from sccs_core.design.analysis_data import AnalysisData, Prepared, Uncut
    from sccs_core.frames import Results
    from sccs_core.methods.solvers.solution import Problem, Solution
    from sccs_core.study.schema import Study


def _unmet_conditions(study: "Study") -> Messages:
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


def _prepare(cases: "Uncut") -> "Prepared":
    from sccs_core.design.analysis_data import Prepared
    from sccs_core.methods.solvers.end_weighting import weigh_by_end

    series, method = cases.series, cases.study.method
    by = [series.covariates[name].codes for name in method.by]
    weighting = weigh_by_end(
        series, cases.factors, series.ended_early, by, method.regress, learnt=cases.learnt
    )
    same_day = int((series.events.day == series.periods.end).sum())
    return Prepared(
        weighting.cells,
        weighting,
        {cases.study.unit.words("Ends on the day of the event moved a day on"): same_day},
        weighting.learnt,
        # One type without a model for its ends must not cost the others their estimates.
        types_alone=weighting.status != "ok",
    )


def _fit(problem: "Problem") -> "Solution":
    from sccs_core.methods.solvers.end_weighting import END_REASONS
    from sccs_core.methods.solvers.solution import Solution, person_influence

    weighting = problem.data.prepared.state.subset(problem.pattern)
    fit = weighting.fit(problem.design.compact, problem.data.study.inference.firth)
    if not fit:
        failure = weighting.status, problem.data.study.unit.words(END_REASONS[weighting.status])
        return Solution(problem.cells, problem.design, None, failure)
    influence = person_influence(problem.cells, fit.influence)
    return Solution(problem.cells, problem.design, fit, influence=influence)


def _tables(data: "AnalysisData") -> "Results":
    from sccs_core.frames import stacked
    from sccs_core.methods.solvers.end_weighting import mixture_table, time_to_end_table

    parts = []
    for code, model in data.prepared.state.models.items():
        label = data.series.types[code] if data.study.typed else ALL_TYPES
        if len(bands := time_to_end_table(model, data.study.unit)):
            tables = {"end_models": mixture_table(model), "time_to_end": bands[bands["chosen"]]}
            parts.append({name: table.assign(event_type=label) for name, table in tables.items()})
    return stacked(parts)


def _sentence(study: "Study") -> str:
    by = (
        f", by {listed(named(study, 'covariate', by) for by in study.method.by)}"
        if study.method.by
        else ""
    )
    regress = ", with parameters that depend on age" if study.method.regress else ""
    return (
        f"To allow for events that end observation early, {study.unit} were weighted by a model "
        f"for the time to its end{by}{regress} (Farrington et al., 2011)."
    )


METHOD = MethodContract(
    fit=_fit,
    gives="likelihood",
    prepare=_prepare,
    tables=_tables,
    title="Allowing for event-dependent observation",
    estimator=standard.METHOD.estimator,
    assumes="an event does not change the chance of later exposure",
    sentence=_sentence,
    reference=(
        "Farrington CP, Anaya-Izquierdo K, Whitaker HJ, Hocine MN, Douglas I, Smeeth L (2011). "
        "Self-controlled case series analysis with event-dependent observation periods. *Journal "
        "of the American Statistical Association* 106, 417\u2013426."
    ),
    section=ReportSection(
        "dependent-observation",
        "If the event ends observation early",
        "An event that raises mortality cuts short the time that follows it, which can bias the "
        "standard model either way. For @tbl-dependent-observation, the time from the event to the "
        "end of observation is modelled, and each day is weighted by how likely that end would be "
        "had the event fallen on it. The intervals take the weights as known.",
        KINDS,
    ),
    relaxes=("A3",),
    settings=("by", "regress"),
    unmet_conditions=_unmet_conditions,
    variant=_variant,
    needs_day_after_event=True,
)
