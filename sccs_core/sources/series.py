"""The one case-series type. Every reader ends here, and every model starts here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sccs_core.arrays import Bools, Floats, Ints, Rows, distinct_rows, matching
from sccs_core.sources.clock import Clock
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.windows import Window

MAX_DAY = 10**9
"""Stands for a day that never comes, such as the death of someone who is alive."""


@dataclass(frozen=True)
class Periods(Rows):
    """Observation periods, sorted by stratum. Both ends are included."""

    person: Ints
    stratum: Ints
    """Periods that share a baseline rate share this number."""
    start: Ints
    end: Ints
    origin: Ints
    """The calendar day on which the period's time scale is 0: on the age scale, the birth."""


@dataclass(frozen=True)
class Events(Rows):
    """Events, sorted by period."""

    period: Ints
    day: Ints
    type: Ints


@dataclass(frozen=True)
class Episodes(Rows):
    """One exposure's episodes, sorted by period. One that does not last ends as it starts."""

    period: Ints
    start: Ints
    end: Ints
    dose: Ints
    """From 1."""

    def window_days(
        self, window: Window, periods: Periods, clip_at_end: bool, until_next: bool = False
    ) -> tuple[Ints, Ints]:
        """The first and last day of each episode's window, observed or not. It may be empty.

        With `until_next`, it stops before the period's next episode starts.
        """
        anchors = {"start": self.start, "end": self.end, "open": periods.end[self.period]}
        first = anchors[window.first.anchor] + window.first.offset
        last = anchors[window.last.anchor] + window.last.offset
        if clip_at_end and window.first.anchor == "start" and window.last.anchor != "end":
            last = np.minimum(last, self.end)
        if until_next:
            followed = np.flatnonzero(self.period[1:] == self.period[:-1])
            last[followed] = np.minimum(last[followed], self.start[followed + 1] - 1)
        return first, last


@dataclass(frozen=True)
class EarlyEnds(Rows):
    """For each period, the days of death and of censoring, or `MAX_DAY` where there is none.

    An early end of no stated cause counts as a death.
    """

    death: Ints
    censor: Ints

    @property
    def day(self) -> Ints:
        return np.minimum(self.death, self.censor)


@dataclass(frozen=True)
class Covariate:
    """A fixed covariate: one code for each period, and a label for each code."""

    codes: Ints
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Measurements:
    """A quantity's values: each person's on their own scale, or everyone's on the calendar."""

    day: Ints
    value: Floats
    person: Ints | None


@dataclass(frozen=True)
class Eras(Rows):
    """The eras of many drugs, sorted by period, drug and start. One drug's do not touch."""

    period: Ints
    drug: Ints
    start: Ints
    end: Ints


@dataclass(frozen=True)
class Drugs:
    eras: Eras
    concepts: Ints
    """The concept of each `drug` of the eras."""
    names: tuple[str, ...]


@dataclass(frozen=True)
class CaseSeries:
    periods: Periods
    events: Events
    exposures: Mapping[str, Episodes]
    identifiers: NDArray[np.generic]
    """The user's identifier of each person."""
    types: tuple[str, ...] = (ALL_TYPES,)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    measurements: Mapping[str, Measurements] = field(default_factory=dict)
    early_ends: EarlyEnds | None = None
    """None where the data say nothing of deaths or censoring."""
    other_drugs: Drugs | None = None
    population_size: int | None = None
    """Where it is known, how many people were observed within the study periods and nesting."""
    population_registered: int = 0
    """How many of those have a row in the table person, without which nobody becomes a case."""
    population_cases: Mapping[str, int] = field(default_factory=dict)
    """By type and for all, how many of those had an event there, before any further step."""

    @property
    def ended_early(self) -> Bools:
        """Which periods hold a death or censoring. None do where the data do not say."""
        return (MAX_DAY if self.early_ends is None else self.early_ends.day) <= self.periods.end

    def take(self, rows: Ints) -> Self:
        """These periods, in this order and as often as they are listed, with all they hold."""
        period, index = matching(self.events.period, rows)
        exposures = {}
        for name, episodes in self.exposures.items():
            owner, chosen = matching(episodes.period, rows)
            exposures[name] = replace(episodes[chosen], period=owner)
        if drugs := self.other_drugs:
            owner, chosen = matching(drugs.eras.period, rows)
            drugs = replace(drugs, eras=replace(drugs.eras[chosen], period=owner))
        return replace(
            self,
            other_drugs=drugs,
            early_ends=None if self.early_ends is None else self.early_ends[rows],
            periods=self.periods[rows],
            events=replace(self.events[index], period=period),
            exposures=exposures,
            covariates={
                name: replace(covariate, codes=covariate.codes[rows])
                for name, covariate in self.covariates.items()
            },
        )

    def strata_holding(self, rows: Ints) -> Self:
        """The whole strata to which these periods belong."""
        stratum = self.periods.stratum
        return self.take(np.flatnonzero(np.isin(stratum, stratum[rows])))

    def cases(self) -> Self:
        """The strata that have an event."""
        return self.strata_holding(self.events.period)

    def sample(self, max_people: int, seed: int) -> Self:
        """A random sample of at most this many people, each with all their periods."""
        person = self.periods.person
        people = np.random.default_rng(seed % 2**64).permutation(np.unique(person))[:max_people]
        return self.take(np.flatnonzero(np.isin(person, people)))

    def first_of_each_type(self) -> Self:
        """With each person's earliest event of each type, and no other."""
        events, order = self.events, np.argsort(self.events.day, kind="stable")
        _, first = distinct_rows([self.periods.person[events.period][order], events.type[order]])
        return replace(self, events=events[np.sort(order[first])])

    def between(self, first: Ints | int, last: Ints | int) -> Self:
        """The time from `first` to `last` in each period. Episodes outside it stay as history."""
        start, end = np.maximum(self.periods.start, first), np.minimum(self.periods.end, last)
        events = self.events
        inside = (start[events.period] <= events.day) & (events.day <= end[events.period])
        periods = replace(self.periods, start=start, end=end)
        return replace(self, periods=periods, events=events[inside]).take(
            np.flatnonzero(start <= end)
        )


AnySeries = TypeVar("AnySeries", bound=CaseSeries)
