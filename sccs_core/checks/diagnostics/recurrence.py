"""Whether events recur independently, or else are rare."""

import math
from dataclasses import replace

import numpy as np
import scipy

from sccs_core.arrays import Ints, distinct_rows, run_starts
from sccs_core.checks.answers import CONCERN, LEVEL, NOT_APPLICABLE, NOT_ASSESSED, Rule
from sccs_core.checks.diagnostics.findings import Bins, Finding, Output, even_edges
from sccs_core.checks.diagnostics.type_fit import TypeFit
from sccs_core.data.series import CaseSeries
from sccs_core.study.data_section import ALL_TYPES

_EVENTS_DRAWN, _MOST_DRAWS = 200_000, 2_000
_LACKS_PEOPLE = "It lacks the size of the population. Give denominators.people."
_UNREGISTERED = (
    "The event is rare only if the observed people without a row in the table person count, and "
    "none of them can be a case. Correct the database, or give denominators.people."
)


def has_recurrences(series: CaseSeries) -> bool:
    """In a series whose types are concatenated."""
    return bool((np.bincount(series.periods.stratum[series.events.period]) > 1).any())


def recurrence_gaps(own: TypeFit) -> Output:
    limits, events = own.study.diagnostics.recurrence_gaps, own.series.events
    stratum = own.stratum[events.period]
    gaps = _gaps(stratum, events.day)
    if not len(gaps):
        yield Finding(answer=NOT_APPLICABLE, reason="No case has a second event in the analysis.")
        return
    recurring = stratum[np.bincount(stratum)[stratum] > 1]
    draws = int(np.clip(_EVENTS_DRAWN // len(recurring), 1, _MOST_DRAWS))
    days = own.draw_days(np.tile(recurring, draws), np.random.default_rng(own.study.seed % 2**64))
    copy = np.repeat(np.arange(draws), len(recurring))
    drawn = _gaps(np.tile(recurring, draws) * draws + copy, days)
    # Events on one day are one event, as are those of one episode.
    least = own.study.episode_gap or 1
    drawn = drawn[drawn >= least]
    weight, longest_short = len(gaps) / max(len(drawn), 1), least + limits.days - 1
    rule = Rule(0, (-limits.tolerated, limits.tolerated), (-limits.wider, limits.wider))
    counts = float((gaps <= longest_short).sum()), weight * (drawn <= longest_short).sum()
    yield Finding().of_excess(rule, *counts, len(events))
    edges = even_edges(1, int(np.quantile(np.append(drawn, gaps), 0.99)), 30, through=1)
    observed, expected = (np.histogram(one, edges - 0.5)[0] for one in (gaps, drawn))
    yield Bins("", edges, observed.astype(float), weight * expected)


def rarity(own: TypeFit, people: int | None, with_later_events: CaseSeries | None) -> Output:
    """`with_later_events` is given where the analysis keeps each person's first event alone."""
    most = own.study.diagnostics.rarity
    if with_later_events is None and has_recurrences(own.whole):
        yield Finding(answer=NOT_APPLICABLE, reason="Events recur, and all are analysed.")
    elif people:
        # A first event of one type ends the time at risk of all.
        series = own.data.series if own.study.events == "first" else own.whole
        cases, eligible = len(np.unique(series.periods.person)), people
        if people == series.population_size:
            # A database counts both before the steps that would shrink the cases alone.
            cases = series.population_cases[ALL_TYPES if own.study.events == "first" else own.label]
            eligible = series.population_registered
        finding = Finding(observed=cases).against(cases / people, most=most)
        in_doubt = cases / people <= most < cases / eligible
        yield replace(finding, answer=NOT_ASSESSED, reason=_UNREGISTERED) if in_doubt else finding
    elif with_later_events is not None and len(with_later_events.events):
        yield _implied_risk(with_later_events, most)
    else:
        yield Finding(reason=_LACKS_PEOPLE)


def _implied_risk(series: CaseSeries, most: float) -> Finding:
    """If events are a Poisson process, the recurrences of the cases tell its rate."""
    person = series.periods.person[series.events.period]
    cases = len(distinct_rows([person])[1])
    later = len(person) - cases

    def risk(recurrences: float) -> float:
        mean = 1 + recurrences / cases
        if mean < 1 + 1e-9:
            return 0.0
        return -math.expm1(
            -scipy.optimize.brentq(lambda rate: rate + mean * math.expm1(-rate), mean - 1, mean)
        )

    tail = (1 - LEVEL) / 2
    lower = risk(float(scipy.special.gammaincinv(later, tail))) if later else 0.0
    if lower <= most:
        return Finding(reason=_LACKS_PEOPLE)
    upper = risk(float(scipy.special.gammaincinv(later + 1, 1 - tail)))
    reason = (
        "This risk is implied by the cases' recurrences. Give denominators.people to measure it."
    )
    finding = Finding(lower=lower, upper=upper).against(risk(later), most=most)
    return replace(finding, answer=CONCERN, reason=reason)


def _gaps(owner: Ints, day: Ints) -> Ints:
    order = np.lexsort([day, owner])
    return np.diff(day[order], prepend=0)[~run_starts(owner[order])]
