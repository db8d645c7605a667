"""Which people, events and days are studied. Each step leaves its row in the attrition."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import Floats, Ints, join_spans
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.clock import Clock
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study
from sccs_core.study.sections.population import Population
from sccs_core.study.units import amount_and_unit, in_days
from sccs_core.study.windows import Window
from sccs_core.text import listed

MAX_DAY = 10**9


@dataclass(frozen=True)
class Limit:
    """A span of ages or of calendar days."""

    first_day: int | None
    last_day: int | None
    on_calendar: bool

    def first(self, origin: Floats | Ints) -> Floats:
        return self._on_own_scale(-MAX_DAY if self.first_day is None else self.first_day, origin)

    def last(self, origin: Floats | Ints) -> Floats:
        return self._on_own_scale(MAX_DAY if self.last_day is None else self.last_day, origin)

    def _on_own_scale(self, day: int, origin: Floats | Ints) -> Floats:
        return day - origin.astype(float) * self.on_calendar


def study_limits(population: Population, clock: Clock) -> dict[str, Limit]:
    """The study's dates and ages, by the name of their step."""
    limits = {}
    dates = {"study_start": population.study_start, "study_end": population.study_end}
    if any(day is not None for day in dates.values()):
        first, last = (
            None if day is None else clock.calendar_day(day, f"population.{key}")
            for key, day in dates.items()
        )
        limits[f"Within the study period{_span(*dates.values())}"] = Limit(first, last, True)
    if population.min_age or population.max_age:
        clock.require_ages("An age limit")
        step = f"Within the ages{_span(population.min_age, population.max_age)}"
        limits[step] = Limit(population.youngest_day, population.oldest_day, False)
    return limits


def _span(first: object, last: object) -> str:
    return f" from {first}" * (first is not None) + f" to {last}" * (last is not None)


def restrict_time(series: CaseSeries, study: Study, attrition: Attrition) -> CaseSeries:
    population = study.population
    if population.naive_period:
        first = series.periods.start + in_days(*amount_and_unit(population.naive_period))
        step = f"After a naive period of {population.naive_period}"
        series = attrition.after(step, series.between(first, MAX_DAY))
    for step, limit in study_limits(population, series.clock).items():
        origin = series.periods.origin
        span = limit.first(origin).astype(np.int64), limit.last(origin).astype(np.int64)
        series = attrition.after(step, series.between(*span))
    return series


def restrict_by_exposure(series: CaseSeries, study: Study, attrition: Attrition) -> CaseSeries:
    population = study.population
    if name := study.observed_from:
        series = attrition.after(f"From the first exposure to {name}", _from_first(series, name))
    if interval := population.risk_interval:
        windows = [*study.exposures[interval.exposure].windows.values(), *interval.control]
        period, first, last = join_spans(*_observed(series, study, interval.exposure, windows))
        step = f"Within the windows and control windows of {interval.exposure}"
        series = attrition.after(step, series.take(period).between(first, last))
    if population.exposed_to:
        exposed = [
            _observed(series, study, name, study.exposures[name].risk_windows)[0]
            for name in population.exposed_to
        ]
        step = f"With time at risk after {listed(list(population.exposed_to), 'or')}"
        series = attrition.after(step, series.strata_holding(np.concatenate(exposed)))
    return series


def _from_first(series: CaseSeries, name: str) -> CaseSeries:
    episodes, stratum = series.exposures[name], series.periods.stratum
    first = np.full(stratum.max(initial=0) + 1, MAX_DAY)
    np.minimum.at(first, stratum[episodes.period], episodes.start)
    return series.between(first[stratum], MAX_DAY)


def _observed(series: CaseSeries, study: Study, name: str, windows: Iterable[Window]) -> Ints:
    """The observed part of each episode's windows, as rows of period, first and last day."""
    episodes, periods, exposure = series.exposures[name], series.periods, study.exposures[name]
    until_next = exposure.overlap == "ohdsi"
    spans = [np.zeros((3, 0), dtype=np.int64)]
    for window in windows:
        first, last = episodes.window_days(window, periods, exposure.clip_at_end, until_next)
        first = np.maximum(first, periods.start[episodes.period])
        last = np.minimum(last, periods.end[episodes.period])
        spans.append(np.stack([episodes.period, first, last])[:, first <= last])
    return np.concatenate(spans, axis=1)


def first_events(series: CaseSeries, first_day: Floats) -> CaseSeries:
    """`first_day` is each person's earliest event on record, observed or not."""
    events = series.events
    return replace(
        series, events=events[events.day == first_day[series.periods.person[events.period]]]
    )


def first_events_by_type(series: CaseSeries, first_day: Floats) -> CaseSeries:
    """`first_day` is as above, with a column for each type. It is infinite where unknown."""
    events = series.first_of_each_type().events
    if not len(events):
        return series
    earliest = first_day[series.periods.person[events.period], events.type]
    return replace(series, events=events[events.day <= earliest])
