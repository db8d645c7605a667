"""Whether events recur independently, or else are rare."""

import math
from dataclasses import replace

import numpy as np
import scipy

from sccs_core.diagnostics.answers import CONCERN, NOT_APPLICABLE, NOT_ASSESSED, TAIL
from sccs_core.diagnostics.context import Context
from sccs_core.diagnostics.contract import Diagnostic, Plot
from sccs_core.diagnostics.findings import Finding, Output
from sccs_core.diagnostics.gaps import Gaps, has_recurrences
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.sources.series import CaseSeries
from sccs_core.study.sections.data import ALL_TYPES

_SAMPLED = (
    "A sample of the cases cannot be set against all the people. Remove population.sample or, "
    "for a database's own count, denominators.people."
)
_LACKS_PEOPLE = "It lacks the size of the population. Give denominators.people."
_CLUSTERED = "The cases' later events come in clusters (A5), so they say nothing of the risk."
_UNLINKED = "Without an identifier, a person's events cannot be linked. Name data.columns.case."
_UNREGISTERED = (
    "The event is rare only if the observed people without a row in the table person count, and "
    "none of them can be a case. Correct the database, or give denominators.people."
)


def recurrence_gaps(model: EventTypeFit, context: Context) -> Output:
    if context.later_clusters:
        yield from context.later_clusters
    elif len((gaps := Gaps(model)).observed):
        yield gaps.excess(model.study.diagnostics.recurrence_gaps.days)
        yield gaps.bins()
    elif not model.study.data.links_events:
        yield Finding(reason=_UNLINKED)
    else:
        yield Finding(answer=NOT_APPLICABLE, reason="No case has a second event in the analysis.")


RECURRENCE_GAPS = Diagnostic(
    name="recurrence_gaps",
    run=recurrence_gaps,
    item="A5",
    title="Excess short gaps",
    scale="share",
    explanation=(
        "Events that come in clusters make the intervals too narrow. A gap of at most "
        "{limits.recurrence_gaps.days} days counts as short."
    ),
    figures=[
        Plot(
            "counts",
            "Gaps between events, as observed and as expected if events were independent",
            "Days since the case's previous event",
        )
    ],
    blinding="answer",
    small_count_values="hidden",
    small_count_figure="merged",
    gate="must_pass",
)


def rarity(model: EventTypeFit, context: Context) -> Output:
    limit, people = model.study.diagnostics.rarity, context.people
    if not context.needs_later_events and has_recurrences(model.all_cases, model.study):
        yield Finding(answer=NOT_APPLICABLE, reason="Events recur, and all are analysed.")
    elif model.study.population.sample and people != model.data.series.population_size:
        yield Finding(reason=_SAMPLED)
    elif people:
        # A first event of one type ends the time at risk of all.
        series = model.data.series if model.study.events == "first" else model.all_cases
        cases, eligible = len(np.unique(series.periods.person)), people
        if people == series.population_size:
            # A database counts both before the steps that would shrink the cases alone.
            cases = series.population_cases[
                ALL_TYPES if model.study.events == "first" else model.label
            ]
            eligible = series.population_registered
        finding = Finding(observed=cases).judge_value(cases / people, maximum=limit)
        in_doubt = cases / people <= limit < cases / eligible
        yield replace(finding, answer=NOT_ASSESSED, reason=_UNREGISTERED) if in_doubt else finding
    elif context.later_clusters:
        yield Finding(reason=f"{_CLUSTERED} {_LACKS_PEOPLE}")
    elif context.later_events:
        yield _from_recurrences(context.later_events.all_cases, limit)
    else:
        yield Finding(reason=_LACKS_PEOPLE)


RARITY = Diagnostic(
    name="rarity",
    run=rarity,
    item="A6",
    title="Risk over the study period",
    scale="share",
    explanation="Where each person has one event at most, the method needs it to be rare.",
    figures=[Plot("values", "Risk over the study period")],
    blinding="numbers",
    small_count_values="hidden",
    small_count_figure="hidden",
    gate="must_pass",
    excludes_control=True,
    uses_all_cases=True,
)


def implied_risk(cases: int, later_events: int) -> tuple[float, float, float]:
    """The risk of a first event if events are a Poisson process, with its limits."""

    def risk(recurrences: float) -> float:
        mean = 1 + recurrences / cases
        if mean < 1 + 1e-9:
            return 0.0
        return -math.expm1(
            -scipy.optimize.brentq(lambda rate: rate + mean * math.expm1(-rate), mean - 1, mean)
        )

    lower = scipy.special.gammaincinv(later_events, TAIL) if later_events else 0
    upper = scipy.special.gammaincinv(later_events + 1, 1 - TAIL)
    return risk(later_events), risk(float(lower)), risk(float(upper))


def _from_recurrences(series: CaseSeries, limit: float) -> Finding:
    cases = len(np.unique(series.periods.person[series.events.period]))
    risk, lower, upper = implied_risk(cases, len(series.events) - cases)
    if lower <= limit:
        return Finding(reason=_LACKS_PEOPLE)
    reason = (
        "This risk is implied by the cases' recurrences. Give denominators.people to measure it."
    )
    finding = Finding(lower=lower, upper=upper).judge_value(risk, maximum=limit)
    return replace(finding, answer=CONCERN, reason=reason)
