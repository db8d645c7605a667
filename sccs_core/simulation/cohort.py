"""Simulated people with their exposures, before any event."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Ints, Rows
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import day_number
from sccs_core.prepare.steps.exposures.counted_episodes import counted_episodes
from sccs_core.simulation.scenario import Scenario
from sccs_core.sources.series import CaseSeries, Covariate, Episodes, Events, Periods, episodes_of
from sccs_core.study.sections.exposure import Dispensings, Exposure
from sccs_core.study.sections.simulation import Days
from sccs_core.study.windows import MAX_DAY_NUMBER

_USUAL_SUPPLY = 28


def draw_days(days: Days, count: int, generator: np.random.Generator) -> Ints:
    first = day_number(days.min)
    last = first + MAX_DAY_NUMBER if days.max is None else day_number(days.max)
    if days.mean_wait is None:
        return generator.integers(first, last + 1, count)
    wait = generator.gamma(days.shape, days.mean_wait / days.shape, count)
    return first + np.minimum(wait, last - first).astype(np.int64)


def supply_days(rule: Dispensings) -> int:
    return rule.assumed_days or _USUAL_SUPPLY


@dataclass(frozen=True)
class Courses(Rows):
    """One exposure's planned episodes, people by doses. Violations change them in place."""

    start: Ints
    days: Ints
    given: Bools

    @classmethod
    def draw(
        cls, scenario: Scenario, name: str, first: Ints, generator: np.random.Generator
    ) -> Self:
        """The courses that start on each person's `first` day."""
        schedule, shape = scenario.schedules[name], (len(first), scenario.doses(name))
        days = np.ones(shape, dtype=np.int64)
        if schedule.duration:
            days = draw_days(schedule.duration, days.size, generator).reshape(shape)
        if rule := scenario.study.exposures[name].dispensings:
            days += -days % supply_days(rule)
        to_next = days - 1 + draw_days(schedule.gap, days.size, generator).reshape(shape)
        shares = np.pad(schedule.share, (0, shape[1] - len(schedule.share)), constant_values=1)
        given = generator.random((len(first), 1)) < np.cumprod(shares)
        return cls(first[:, None] + np.cumsum(to_next, axis=1) - to_next, days, given)

    def until(self, last: Ints, exposure: Exposure) -> Episodes:
        """The episodes, or their whole supplies, that start by each person's last day."""
        person, place = np.nonzero(self.given & (self.start <= last[:, None]))
        start, days = self.start[person, place], self.days[person, place]
        if exposure.dispensings:
            supply = supply_days(exposure.dispensings)
            days = np.minimum(days, ((last[person] - start) // supply + 1) * supply)
        return Episodes(person, start, start + days - 1, place + 1)


@dataclass(frozen=True)
class Cohort:
    scenario: Scenario
    origin: Ints
    start: Ints
    end: Ints
    covariates: dict[str, Ints]
    courses: dict[str, Courses]

    @classmethod
    def draw(cls, scenario: Scenario, count: int, generator: np.random.Generator) -> Self:
        birth, observation = scenario.birth, scenario.observation
        origin = draw_days(birth, count, generator) if birth else np.zeros(count, dtype=np.int64)

        def since_origin(days: Days) -> Ints:
            return draw_days(days, count, generator) - (origin if days.dated else 0)

        start, end = since_origin(observation.start), since_origin(observation.end)
        if birth:
            start = np.maximum(start, 0)
        if (end < start).any():
            raise SccsError(
                "simulation.observation: someone's end is before their start or birth. "
                "Give ranges in which the earliest end follows the latest start."
            )
        covariates, courses = {}, {}
        for name, shares in scenario.covariates.items():
            chances = np.array(list(shares.values()))
            covariates[name] = generator.choice(len(shares), count, p=chances / chances.sum())
        for name, schedule in scenario.schedules.items():
            first = (
                since_origin(schedule.start)
                if schedule.start
                else generator.integers(start, end + 1)
            )
            courses[name] = Courses.draw(scenario, name, first, generator)
        return cls(scenario, origin, start, end, covariates, courses)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Ints) -> Self:
        return type(self)(
            self.scenario,
            self.origin[rows],
            self.start[rows],
            self.end[rows],
            {name: codes[rows] for name, codes in self.covariates.items()},
            {name: courses[rows] for name, courses in self.courses.items()},
        )

    def series(self) -> CaseSeries:
        """A period for each person, with the episodes that the study will read."""
        person, exposures = np.arange(len(self)), {}
        for name, exposure in self.scenario.study.exposures.items():
            episodes, rule = self.courses[name].until(self.end, exposure), exposure.dispensings
            joined = episodes_of(episodes, rule) if rule else episodes
            exposures[name] = counted_episodes(joined, exposure)
        return CaseSeries(
            Periods(person, person, self.start, self.end, self.origin),
            Events(person[:0], person[:0], person[:0]),
            exposures,
            person,
            covariates={
                name: Covariate(codes, tuple(self.scenario.covariates[name]))
                for name, codes in self.covariates.items()
            },
        )
