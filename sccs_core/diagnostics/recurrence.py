"""Whether events recur independently, or else are rare."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from sccs_core.arrays import Ints, distinct_rows, run_starts
from sccs_core.diagnostics.answers import CONCERN, LEVEL, NOT_APPLICABLE, NOT_ASSESSED, Rule
from sccs_core.diagnostics.findings import Bins, Finding, Output, even_edges
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.sources.series import CaseSeries
from sccs_core.study.sections.data import ALL_TYPES

_EVENTS_DRAWN, _MAX_DRAWS = 200_000, 2_000
_LACKS_PEOPLE = "It lacks the size of the population. Give denominators.people."
# As multiples of a short gap: a second record can come at a follow-up visit months later.
_CLUSTER_LENGTHS = (1, 3, 13)
_CLUSTERED = "The cases' later events come in clusters (A5), so they say nothing of the risk."
_NOT_ANALYSED = (
    "These are the later events of all types, which the analysis leaves out. Their clusters do not "
    "bias it, but they cannot show how rare a first event is."
)
_UNREGISTERED = (
    "The event is rare only if the observed people without a row in the table person count, and "
    "none of them can be a case. Correct the database, or give denominators.people."
)


def has_recurrences(series: CaseSeries) -> bool:
    """In a series whose types are concatenated."""
    return bool((np.bincount(series.periods.stratum[series.events.period]) > 1).any())


class LaterEvents:
    """The records that an analysis of first events leaves out, with all types as one.

    Where the population's size is unknown, they are the only evidence on rarity.
    """

    def __init__(self, load: Callable[[], EventTypeFit | None]) -> None:
        self._load = load

    @cached_property
    def model(self) -> EventTypeFit | None:
        """None if nobody has a later event."""
        return self._load()

    @cached_property
    def clusters(self) -> tuple[Finding, Bins] | None:
        """The shortest length up to which gaps are clearly too many, if there is one."""
        if self.model is None or not self.model.fit.converged:
            return None
        gaps, days = _Gaps(self.model), self.model.study.diagnostics.recurrence_gaps.days
        findings = [
            replace(gaps.excess(factor * days), subject=f"gaps of at most {factor * days} days")
            for factor in (_CLUSTER_LENGTHS if len(gaps.observed) else ())
        ]
        clear = [finding for finding in findings if finding.lower > 0]
        concerns = [finding for finding in clear if finding.answer == CONCERN]
        return (
            (replace((concerns or clear)[0], reason=_NOT_ANALYSED), gaps.bins()) if clear else None
        )


class _Gaps:
    """The days between each case's events, as observed and in draws of independent events."""

    def __init__(self, model: EventTypeFit) -> None:
        self._limits, events = model.study.diagnostics.recurrence_gaps, model.series.events
        stratum, self._events = model.stratum[events.period], len(events)
        self.observed = self._drawn = _gaps(stratum, events.day)
        # Events on one day are one event, as are those of one episode.
        self._least = model.study.episode_gap or 1
        recurring = np.flatnonzero(np.bincount(stratum)[stratum] > 1)
        if len(recurring):
            draws = int(np.clip(_EVENTS_DRAWN // len(recurring), 1, _MAX_DRAWS))
            generator = np.random.default_rng(model.study.seed % 2**64)
            days = model.draw_days(np.tile(recurring, draws), generator)
            copy = np.repeat(np.arange(draws), len(recurring))
            drawn = _gaps(np.tile(stratum[recurring], draws) * draws + copy, days)
            self._drawn = drawn[drawn >= self._least]
        self._weight = len(self.observed) / max(len(self._drawn), 1)

    def excess(self, days: int) -> Finding:
        limits, longest = self._limits, self._least + days - 1
        rule = Rule(0, (-limits.tolerated, limits.tolerated), (-limits.wider, limits.wider))
        observed, drawn = (float((gaps <= longest).sum()) for gaps in (self.observed, self._drawn))
        return Finding().of_excess(rule, observed, self._weight * drawn, self._events)

    def bins(self) -> Bins:
        longest = int(np.quantile(np.append(self._drawn, self.observed), 0.99))
        edges = even_edges(1, max(longest, 1), 30, through=1)
        observed, drawn = (
            np.histogram(gaps, edges - 0.5)[0] for gaps in (self.observed, self._drawn)
        )
        return Bins("", edges, observed.astype(float), self._weight * drawn)


def recurrence_gaps(own: EventTypeFit, later: LaterEvents | None) -> Output:
    """`later` is given where the check of rarity draws on the events after the first."""
    if later and later.clusters:
        yield from later.clusters
    elif len((gaps := _Gaps(own)).observed):
        yield gaps.excess(own.study.diagnostics.recurrence_gaps.days)
        yield gaps.bins()
    else:
        yield Finding(answer=NOT_APPLICABLE, reason="No case has a second event in the analysis.")


def rarity(own: EventTypeFit, people: int | None, later: LaterEvents | None) -> Output:
    """`later` is given where the analysis keeps first events alone, and `people` is unknown."""
    most = own.study.diagnostics.rarity
    if later is None and has_recurrences(own.whole):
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
    elif later and later.clusters:
        yield Finding(reason=f"{_CLUSTERED} {_LACKS_PEOPLE}")
    elif later and later.model and later.model.fit.converged:
        yield _from_recurrences(later.model.whole, most)
    else:
        yield Finding(reason=_LACKS_PEOPLE)


def implied_risk(cases: int, later_events: int) -> tuple[float, float, float]:
    """The risk of a first event if events are a Poisson process, with its limits."""

    def risk(recurrences: float) -> float:
        mean = 1 + recurrences / cases
        if mean < 1 + 1e-9:
            return 0.0
        return -math.expm1(
            -scipy.optimize.brentq(lambda rate: rate + mean * math.expm1(-rate), mean - 1, mean)
        )

    tail = (1 - LEVEL) / 2
    fewest = scipy.special.gammaincinv(later_events, tail) if later_events else 0
    most = scipy.special.gammaincinv(later_events + 1, 1 - tail)
    return risk(later_events), risk(float(fewest)), risk(float(most))


def _from_recurrences(series: CaseSeries, most: float) -> Finding:
    person = series.periods.person[series.events.period]
    cases = len(distinct_rows([person])[1])
    risk, lower, upper = implied_risk(cases, len(person) - cases)
    if lower <= most:
        return Finding(reason=_LACKS_PEOPLE)
    reason = (
        "This risk is implied by the cases' recurrences. Give denominators.people to measure it."
    )
    finding = Finding(lower=lower, upper=upper).against(risk, most=most)
    return replace(finding, answer=CONCERN, reason=reason)


def _gaps(owner: Ints, day: Ints) -> Ints:
    # One key sorts far faster than two.
    since_first = day - day.min()
    span = int(since_first.max()) + 1
    ordered = np.sort(owner * span + since_first)
    return np.diff(ordered, prepend=0)[~run_starts(ordered // span)]
