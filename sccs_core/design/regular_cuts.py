"""Turns the rules for groups of time, such as `every` and `quantiles`, into cuts."""

import math
from datetime import date, timedelta

import numpy as np

from sccs_core.design.time_bases import extent
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import EPOCH
from sccs_core.sources.series import CaseSeries
from sccs_core.study.base import FEWER_CUTS, MAX_CUTS
from sccs_core.study.schema import Study
from sccs_core.study.sections.time import Age, Calendar, age_steps, calendar_steps
from sccs_core.study.units import DAYS_IN, TimeUnit
from sccs_core.text import counted


def with_listed_cuts(study: Study, series: CaseSeries) -> Study:
    """The study with the cuts of its age groups and calendar periods written out."""
    age, calendar = study.age, study.calendar
    if age and not age.curve and age.quantiles:
        study = study.replace(age=_at_quantiles(age, age.quantiles, series, study.unit))
    if age and not age.curve and age.every:
        series.clock.require_ages("age")
        ages = _regular_ages(age, age.every, series, study.unit)
        reference = _checked_reference("age", age.reference, len(ages), series)
        study = study.replace(age=Age(cuts=ages, unit=age.unit, reference=reference, by=age.by))
    if calendar and not calendar.curve and calendar.every:
        days = _regular_days(study, calendar, series)
        reference = _checked_reference("calendar", calendar.reference, len(days), series)
        cuts = [EPOCH + timedelta(day) for day in days] if series.clock.dated else days
        listed = Calendar(cuts=(), by=calendar.by).replace(cuts=tuple(cuts), reference=reference)
        study = study.replace(calendar=listed)
    return study


def _at_quantiles(age: Age, quantiles: int, series: CaseSeries, time_unit: TimeUnit) -> Age:
    """Tied quantiles of the age at the events make one cut."""
    days, cuts = series.events.day, []
    if len(days):
        shares = np.arange(1, quantiles) / quantiles
        cuts = np.unique(np.ceil(np.quantile(days, shares))).tolist()
    reference = age.reference and min(age.reference, len(cuts) + 1)
    return Age(cuts=tuple(cuts), unit=time_unit.value, reference=reference, by=age.by)


def _regular_ages(
    age: Age, every: float, series: CaseSeries, time_unit: TimeUnit
) -> tuple[float, ...]:
    """An end that is not stated reaches as far as the cases were observed."""
    youngest, oldest = extent(series, "age")
    # A day to spare on each side, since a cut is rounded to its day.
    low, high = (day * time_unit.days / DAYS_IN[age.unit] for day in (youngest - 1, oldest + 1))
    first = math.floor(low / every) * every if age.first is None else age.first
    last = high if age.last is None else age.last
    _require_few("age", int((last - first) / every))
    cuts = tuple(
        cut
        for cut in age_steps(first, last, every)
        if (age.first is not None or time_unit.steps(cut, age.unit) > youngest)
        and (age.last is not None or time_unit.steps(cut, age.unit) <= oldest)
    )
    # With a cut beyond the data, the user is warned that all time falls into one group.
    return cuts or (float(math.ceil(high)),)


def _regular_days(study: Study, calendar: Calendar, series: CaseSeries) -> list[int]:
    clock, population = series.clock, study.population
    earliest, latest = extent(series, "calendar")
    if calendar.steps_by_month:
        clock.require_dates(f"calendar.every: {calendar.every}")
    starts = {
        "calendar.from": calendar.first,
        "population.study_start": population.study_start,
        "population.study_periods": next((start for start, _ in population.study_periods), None),
    }
    stated = [clock.calendar_day(day, key) for key, day in starts.items() if day is not None]
    if stated:
        origin = stated[0]
    elif calendar.steps_by_month:
        origin = (date((EPOCH + timedelta(earliest)).year, 1, 1) - EPOCH).days
    else:
        origin = earliest
    first = earliest + 1 if calendar.first is None else origin
    last = latest if calendar.last is None else clock.calendar_day(calendar.last, "calendar.to")
    days = calendar_steps(calendar, origin, first, last)
    _require_few("calendar", len(days))
    return list(days) or [latest + 1]


def _require_few(scale: str, cuts: int) -> None:
    if cuts > MAX_CUTS:
        raise SccsError(
            f"{scale}.every makes about {cuts:,} cuts over these data, and the limit is "
            f"{MAX_CUTS:,}. {FEWER_CUTS}."
        )


def _checked_reference(
    scale: str, reference: int | None, cuts: int, series: CaseSeries
) -> int | None:
    if not reference or reference <= cuts + 1:
        return reference
    if not len(series.events):
        return None
    raise SccsError(
        f"{scale}.reference is {reference}, but {scale}.every makes {counted(cuts + 1, 'group')} "
        "of these data. Give a group's number, from 1, or fix the groups with from and to."
    )
