"""The study's dates and ages as days. An end that the study leaves open is at `MAX_DAY`."""

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.sources.clock import Clock
from sccs_core.sources.series import MAX_DAY
from sccs_core.study.sections.population import Population


def calendar_limits(population: Population, clock: Clock) -> tuple[int, int]:
    """On the scale of a period's origin plus its days."""
    first, last = population.study_start, population.study_end
    return (
        -MAX_DAY if first is None else clock.calendar_day(first, "population.study_start"),
        MAX_DAY if last is None else clock.calendar_day(last, "population.study_end"),
    )


def age_limits(population: Population, clock: Clock) -> tuple[int, int]:
    if population.min_age or population.max_age:
        clock.require_ages("An age limit")
    first, last = population.youngest_day, population.oldest_day
    return -MAX_DAY if first is None else first, MAX_DAY if last is None else last


def study_span(
    population: Population, clock: Clock, origin: Floats | Ints
) -> tuple[Floats, Floats]:
    """The first and last day within both, on the time scale that starts at each origin."""
    first, last = (day - origin.astype(float) for day in calendar_limits(population, clock))
    youngest, oldest = age_limits(population, clock)
    return np.maximum(first, youngest), np.minimum(last, oldest)
