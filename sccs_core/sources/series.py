"""The one case-series type. Every reader ends here, and every model starts here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sccs_core.arrays import (
    Bools,
    Floats,
    Ints,
    Rows,
    distinct_rows,
    join_spans,
    matching,
    rank_in_run,
    running_maximum,
)
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import day_number
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import Dispensings
from sccs_core.study.sections.population import Population
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Window

MAX_DAY = 10**9
"""Stands for a day that never comes, such as the death of someone who is alive."""


@dataclass(frozen=True)
class Clock:
    """What the days of a case series count."""

    scale: Literal["age", "calendar", "days"] = "days"
    """`days` are the user's own numbers, which may be ages or calendar days."""
    dated: bool = False
    """Whether a period's origin plus a day is a date, in days since 1 January 1970."""
    unit: str = TimeUnit.DAYS.value
    """What each of its days really lasts."""

    def calendar_day(self, day: int | date, key: str) -> int:
        """A day from the study file, on the scale of origin plus day."""
        if isinstance(day, date):
            self.require_dates(key)
        elif self.dated:
            raise SccsError(f"{key} is a day number, but the data hold dates. Write a date.")
        return day_number(day)

    def require_dates(self, key: str) -> None:
        if not self.dated:
            raise SccsError(
                f"{key} needs dates, but the data hold day numbers. If these are ages, name a "
                "column with the date of birth in data.columns.birth. If they are a spreadsheet's "
                "serial numbers, format the cells as dates and export it again."
            )

    def require_ages(self, key: str) -> None:
        if self.scale == "calendar":
            raise SccsError(
                f"{key} needs ages, but the data hold dates. Name the date of birth in "
                "data.columns.birth. For calendar time, use calendar.cuts."
            )

    def calendar_limits(self, population: Population) -> tuple[int, int]:
        """The study's dates, as origin plus day. An end that is left open is at `MAX_DAY`."""
        first, last = population.study_start, population.study_end
        return (
            -MAX_DAY if first is None else self.calendar_day(first, "population.study_start"),
            MAX_DAY if last is None else self.calendar_day(last, "population.study_end"),
        )

    def calendar_spans(self, population: Population) -> tuple[tuple[int, int], ...]:
        """The first and last day of each study period, or else those limits alone."""
        limits = self.calendar_limits(population)
        if not population.study_periods:
            return (limits,)
        self.calendar_day(population.study_periods[0][0], "population.study_periods")
        return population.calendar_spans

    def age_limits(self, population: Population) -> tuple[int, int]:
        if population.min_age or population.max_age:
            self.require_ages("An age limit")
        first, last = population.age_limits(TimeUnit(self.unit))
        return -MAX_DAY if first is None else first, MAX_DAY if last is None else last

    def study_span(self, population: Population, origin: Floats | Ints) -> tuple[Floats, Floats]:
        """The first and last day within both limits, on the scale that starts at each origin."""
        first, last = (day - origin.astype(float) for day in self.calendar_limits(population))
        if population.study_periods:
            spans = self.calendar_spans(population)
            first, last = (day - origin.astype(float) for day in (spans[0][0], spans[-1][1]))
        youngest, oldest = self.age_limits(population)
        return np.maximum(first, youngest), np.minimum(last, oldest)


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

    def first_in_stratum(self, period: Ints, day: Ints) -> Ints:
        """For each period, the earliest of these days that its stratum has, or `MAX_DAY`."""
        first = np.full(self.stratum.max(initial=0) + 1, MAX_DAY)
        np.minimum.at(first, self.stratum[period], day)
        return first[self.stratum]


@dataclass(frozen=True)
class Events(Rows):
    """Events, sorted by period."""

    period: Ints
    day: Ints
    type: Ints


UNREVIEWED, CONFIRMED, REJECTED = range(3)


@dataclass(frozen=True)
class ReviewedEvents(Events):
    """Events with the result of their review, which goes with each through every step."""

    review: Ints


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
class Supplies(Rows):
    """The day from which each supply's value holds, sorted by period and day."""

    period: Ints
    start: Ints
    value: Ints


@dataclass(frozen=True)
class ExposureLevels:
    """The values of an exposure's `level`, and a label for each."""

    supplies: Supplies
    labels: tuple[str, ...]

    def without_unused_labels(self) -> Self:
        used, value = np.unique(self.supplies.value, return_inverse=True)
        labels = tuple(self.labels[code] for code in used)
        return replace(self, supplies=replace(self.supplies, value=value), labels=labels)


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
class RunUps(Rows):
    """For each event, the days that lead from the last unobserved span or the start to the next."""

    type: Ints
    days_to_span: Ints
    """`MAX_DAY` if no span follows, or if the event lies within one and after its first day."""
    length: Ints
    """How many days the run-up has, with the span's first."""


@dataclass(frozen=True)
class Covariate:
    """A fixed covariate: one code for each period, and a label for each code."""

    codes: Ints
    labels: tuple[str, ...]

    def __getitem__(self, rows: Ints | slice) -> Self:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True)
class Measurements:
    """A quantity's values: each person's on their own scale, or everyone's on the calendar."""

    day: Ints
    value: Floats
    person: Ints | None


RateAxis = Literal["age", "calendar", "day_of_year", "month_and_day"]


@dataclass(frozen=True)
class Rates:
    """Background rates, each of which holds from its first day until the next one's."""

    axis: RateAxis
    first: Ints
    """In rising order. The days of a year count from 1, and 15 March is 315 as a month and day."""
    rate: Floats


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
class CodeCount:
    """One code or concept of a list, and what it matched in the data as they were read."""

    kind: str
    """`event_type` or `exposure`."""
    name: str
    code: str
    file: str
    """The name of the file that lists it, or empty if the study file does."""
    term: str
    records: int
    people: int


_OfPeriods = TypeVar("_OfPeriods", Events, Episodes, Eras, Supplies)


@dataclass(frozen=True)
class CaseSeries:
    periods: Periods
    events: ReviewedEvents | Events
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
    run_ups: Mapping[str, RunUps] = field(default_factory=dict)
    """For each kind of unobserved span, of the events as they were before any span was left out."""
    exposure_levels: Mapping[str, ExposureLevels] = field(default_factory=dict)
    """For each exposure that has a `level`."""
    code_counts: tuple[CodeCount, ...] = ()
    background: Mapping[str, Rates] = field(default_factory=dict)
    """By time scale, the known rates whose product is each day's weight."""
    cut_short_on: Ints | None = None
    """In a risk-interval study, each period's last day of observation if that came before its
    stratum's intervals were over, and otherwise `MAX_DAY`."""

    @property
    def ended_early(self) -> Bools:
        """Which periods hold a death or censoring. None do where the data do not say."""
        return (MAX_DAY if self.early_ends is None else self.early_ends.day) <= self.periods.end

    def take(self, rows: Ints | slice) -> Self:
        """These periods, in this order and as often as they are listed, with all they hold.

        A slice needs both of its ends, and its series shares the arrays of this one.
        """

        def held(table: _OfPeriods) -> _OfPeriods:
            if isinstance(rows, slice):
                part = table[slice(*np.searchsorted(table.period, [rows.start, rows.stop]))]
                return replace(part, period=part.period - rows.start)
            period, chosen = matching(table.period, rows)
            return replace(table[chosen], period=period)

        drugs = self.other_drugs
        return replace(
            self,
            periods=self.periods[rows],
            events=held(self.events),
            exposures={name: held(episodes) for name, episodes in self.exposures.items()},
            exposure_levels={
                name: replace(levels, supplies=held(levels.supplies))
                for name, levels in self.exposure_levels.items()
            },
            other_drugs=replace(drugs, eras=held(drugs.eras)) if drugs else None,
            early_ends=None if self.early_ends is None else self.early_ends[rows],
            cut_short_on=None if self.cut_short_on is None else self.cut_short_on[rows],
            covariates={name: covariate[rows] for name, covariate in self.covariates.items()},
        )

    def keep(self, periods: Bools) -> Self:
        """The periods that are marked, with all they hold."""
        return self.take(np.flatnonzero(periods))

    def without_people_of(self, events: Events) -> Self:
        """Without anyone who had one of these events."""
        person = self.periods.person
        return self.keep(~np.isin(person, person[events.period]))

    def strata_holding(self, rows: Ints) -> Self:
        """The whole strata to which these periods belong."""
        stratum = self.periods.stratum
        return self.keep(np.isin(stratum, stratum[rows]))

    def cases(self) -> Self:
        """The strata that have an event."""
        return self.strata_holding(self.events.period)

    def sample(self, max_size: int, seed: int) -> Self:
        """A random sample of at most this many people, each with all their periods."""
        person = self.periods.person
        chosen = np.random.default_rng(seed % 2**64).permutation(np.unique(person))[:max_size]
        return self.keep(np.isin(person, chosen))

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
        return replace(self, periods=periods, events=events[inside]).keep(start <= end)


AnySeries = TypeVar("AnySeries", bound=CaseSeries)


def stockpiled_ends(supplies: Episodes) -> Ints:
    """Supplies queue up: each ends as late as any start before it, plus all days supplied since."""
    days = supplies.end - supplies.start + 1
    total = np.cumsum(days)
    return total + running_maximum(supplies.start - 1 - (total - days), supplies.period)


def episodes_of(supplies: Episodes, rule: Dispensings) -> Episodes:
    """Records of supply joined into episodes. They must be sorted by period and start."""
    end = stockpiled_ends(supplies) if rule.stockpile else supplies.end
    # Episodes that their grace periods would make touch are one episode.
    period, first, last = join_spans(
        supplies.period, supplies.start, end, max(rule.gap, rule.grace)
    )
    return Episodes(period, first, last + rule.grace, rank_in_run(period) + 1)
