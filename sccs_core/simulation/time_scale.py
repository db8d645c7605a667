"""When simulated people are born and observed, with defaults that follow the study's design."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import EPOCH, day_number
from sccs_core.sources.series import Clock
from sccs_core.study.schema import Study
from sccs_core.study.sections.simulation import Days, Observation, Simulation
from sccs_core.study.windows import MAX_DAY_NUMBER

_USUAL_DAYS, _USUAL_START = 730, date(2020, 1, 1)


def draw_days(days: Days, count: int, generator: np.random.Generator) -> Ints:
    first = day_number(days.min)
    last = first + MAX_DAY_NUMBER if days.max is None else day_number(days.max)
    if days.mean_wait is None:
        return generator.integers(first, last + 1, count)
    wait = generator.gamma(days.shape, days.mean_wait / days.shape, count)
    return first + np.minimum(wait, last - first).astype(np.int64)


@dataclass(frozen=True)
class TimeScale:
    """With a birth, days are ages, as they are in the analysis."""

    clock: Clock
    birth: Days | None
    observation: Observation

    @classmethod
    def of(cls, study: Study, simulation: Simulation) -> Self:
        has_birth = bool(study.data.columns.birth)
        if simulation.birth and not (has_birth and simulation.birth.dated):
            raise SccsError(
                "simulation.birth takes dates, and needs a column. Write it like "
                "[2010-01-01, 2014-12-31], and name the column in data.columns.birth."
            )
        observation = simulation.observation or _usual_observation(study)
        if not has_birth:
            dated = observation.start.dated
            return cls(Clock("calendar" if dated else "days", dated), None, observation)
        return cls(Clock("age", True), simulation.birth or _births(study, observation), observation)

    def draw(self, days: Days, origin: Ints, generator: np.random.Generator) -> Ints:
        return draw_days(days, len(origin), generator) - origin * days.dated

    def check(self, days: Days, key: str) -> None:
        if not self.birth and days.dated != self.clock.dated:
            kind = "dates" if self.clock.dated else "day numbers"
            raise SccsError(f"{key}: observation starts in {kind}. Use {kind} here too.")

    def draw_periods(self, count: int, generator: np.random.Generator) -> tuple[Ints, Ints, Ints]:
        """Each person's origin, first day and last day."""
        origin = np.zeros(count, dtype=np.int64)
        if self.birth:
            origin = draw_days(self.birth, count, generator)
        start = self.draw(self.observation.start, origin, generator)
        end = self.draw(self.observation.end, origin, generator)
        if self.birth:
            start = np.maximum(start, 0)
        if (end < start).any():
            raise SccsError(
                "simulation.observation: someone's end is before their start or birth. "
                "Give ranges in which the earliest end follows the latest start."
            )
        return origin, start, end


def _usual_observation(study: Study) -> Observation:
    population = study.population
    calendar = [population.study_start, population.study_end]
    if population.study_periods:
        spans = population.calendar_spans
        calendar = [_date(spans[0][0]), _date(spans[-1][1])]
    cuts = list(study.calendar.cuts) if study.calendar else []
    known = [day for day in calendar + cuts if day is not None]
    dated = any(isinstance(day, date) for day in known)
    if known:
        ends = [None if day is None else day_number(day) for day in calendar]
        span = _span(ends[0], ends[1], list(map(day_number, cuts)))
    elif study.season and not study.data.columns.birth:
        dated, span = True, _span(day_number(_USUAL_START), None, [])
    else:
        span = _ages(study)
    first, last = (_date(day) if dated else day for day in span)
    return Observation(start=Days(min=first, max=first), end=Days(min=last, max=last))


def _births(study: Study, observation: Observation) -> Days:
    """Births spread over the study's ages if all start on a date, and otherwise over one year."""
    start = observation.start
    if start.dated:
        youngest, oldest = _ages(study)
        first, last = day_number(start.min) - oldest, day_number(start.min) - youngest
    else:
        first = day_number(study.population.study_start or _USUAL_START) - day_number(start.min)
        last = first + 364
    return Days(min=_date(first), max=_date(last))


def _ages(study: Study) -> tuple[int, int]:
    cuts = list(study.age.cut_days) if study.age else []
    first, last = _span(study.population.youngest_day, study.population.oldest_day, cuts)
    return (max(first, 0) if min(cuts, default=1) > 0 else first), last


def _span(first: int | None, last: int | None, cuts: list[int]) -> tuple[int, int]:
    """The given ends, or else outer groups that are as long as the inner ones."""
    if cuts:
        width = (cuts[-1] - cuts[0]) // (len(cuts) - 1) if len(cuts) > 1 else _USUAL_DAYS // 2
        first = cuts[0] - width if first is None else first
        last = cuts[-1] + width - 1 if last is None else last
    if first is None:
        first = 1 if last is None else last - _USUAL_DAYS + 1
    return first, first + _USUAL_DAYS - 1 if last is None else last


def _date(day: int) -> date:
    return EPOCH + timedelta(day)
