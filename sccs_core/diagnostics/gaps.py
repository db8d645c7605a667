"""The gaps between a case's events, against those that independent events would leave."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows, run_starts
from sccs_core.diagnostics.answers import CONCERN, Rule
from sccs_core.diagnostics.findings import Bins, Finding, even_edges
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit

_EVENTS_DRAWN, _MAX_DRAWS = 200_000, 2_000
# These are multiples of a short gap, since a follow-up visit can record an event again much later.
_CLUSTER_LENGTHS = (1, 3, 13)
_NOT_ANALYSED = (
    "These are the later events of all types, which the analysis leaves out. Their clusters do not "
    "bias it, but they cannot show how rare a first event is."
)


def case_of_events(series: CaseSeries, study: Study) -> Ints:
    """A number that events share if one can be a recurrence of another.

    That is their stratum, unless each dose has its own. The series' types have to be concatenated.
    """
    interval, events = study.population.risk_interval, series.events
    if interval and interval.strata == "dose":
        return distinct_rows([series.periods.person[events.period], events.type])[0]
    return series.periods.stratum[events.period]


def has_recurrences(series: CaseSeries, study: Study) -> bool:
    return bool((np.bincount(case_of_events(series, study)) > 1).any())


def merging_gap(study: Study, factor: int = 1, beyond: int | None = None) -> int:
    """The `episode_gap` that merges gaps of up to `factor` short ones, on top of `beyond`."""
    # A gap of exactly that length is not merged, which matters where it is a single month.
    shortest = beyond or (0 if study.unit is TimeUnit.DAYS else 1)
    return shortest + factor * study.diagnostics.recurrence_gaps.days


def find_clusters(model: EventTypeFit) -> tuple[Finding, Bins] | None:
    """The shortest length up to which there are clearly too many gaps, if there is one."""
    gaps, days = Gaps(model), model.study.diagnostics.recurrence_gaps.days
    length = model.study.unit.length
    findings = [
        replace(gaps.excess(factor * days), subject=f"gaps of at most {length(factor * days)}")
        for factor in (_CLUSTER_LENGTHS if len(gaps.observed) else ())
    ]
    clear = [finding for finding in findings if finding.lower > 0]
    concerns = [finding for finding in clear if finding.answer == CONCERN]
    return (replace((concerns or clear)[0], reason=_NOT_ANALYSED), gaps.bins()) if clear else None


class Gaps:
    """The days between each case's events, as observed and in draws of independent events."""

    def __init__(self, model: EventTypeFit) -> None:
        self._unit = model.study.unit
        self._limits, events = model.study.diagnostics.recurrence_gaps, model.series.events
        case, self._events = case_of_events(model.series, model.study), len(events)
        self.observed = self._drawn = _gaps(case, events.day)
        # Events on one day are one event, as are those of one episode.
        self._shortest = model.study.episode_gap or 1
        recurring = np.flatnonzero(np.bincount(case)[case] > 1)
        if len(recurring):
            draws = int(np.clip(_EVENTS_DRAWN // len(recurring), 1, _MAX_DRAWS))
            generator = np.random.default_rng(model.study.seed % 2**64)
            days = model.draw_days(np.tile(recurring, draws), generator)
            copy = np.repeat(np.arange(draws), len(recurring))
            drawn = _gaps(np.tile(case[recurring], draws) * draws + copy, days)
            self._drawn = drawn[drawn >= self._shortest]
        self._weight = len(self.observed) / max(len(self._drawn), 1)

    def excess(self, days: int) -> Finding:
        """Judge the excess, or the lack, of gaps of at most this many days."""
        limits, longest = self._limits, self._shortest + days - 1
        rule = Rule(0, (-limits.tolerated, limits.tolerated), (-limits.wider, limits.wider))
        observed, drawn = (float((gaps <= longest).sum()) for gaps in (self.observed, self._drawn))
        return Finding().judge_excess(rule, observed, self._weight * drawn, self._events)

    def bins(self) -> Bins:
        longest = int(np.quantile(np.append(self._drawn, self.observed), 0.99))
        edges = even_edges(1, max(longest, 1), 30, self._unit, through=1)
        observed, drawn = (
            np.histogram(gaps, edges - 0.5)[0] for gaps in (self.observed, self._drawn)
        )
        return Bins("", edges, observed.astype(float), self._weight * drawn)


def _gaps(owner: Ints, day: Ints) -> Ints:
    # One key sorts far faster than two.
    since_first = day - day.min()
    span = int(since_first.max()) + 1
    ordered = np.sort(owner * span + since_first)
    return np.diff(ordered, prepend=0)[~run_starts(ordered // span)]
