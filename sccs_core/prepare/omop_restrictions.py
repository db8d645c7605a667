"""The population steps of a database study that follow its cases' formation, in OHDSI's order."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.prepare.early_ends import without_last_days_of_life
from sccs_core.prepare.event_rules import with_redrawn_dates, without_early_deaths
from sccs_core.prepare.population import MAX_DAY, study_limits
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.omop.cases import Cases, with_events
from sccs_core.sources.series import EARLY_END, FIRST_EVENT, OBSERVED_FROM, CaseSeries
from sccs_core.study.cdm import SEX, SEXES
from sccs_core.study.schema import Study
from sccs_core.study.units import amount_and_unit, in_days
from sccs_core.text import counted, listed


def restrict_cases(cases: Cases, study: Study, attrition: Attrition) -> CaseSeries:
    series, population = cases.series, study.population
    if study.events == "first":
        events, first = series.events, series.covariates[FIRST_EVENT].codes
        series = with_events(replace(series, events=events[events.day == first[events.period]]))
        attrition.after("First events", series)
    if (days := population.exclude_deaths_within) is not None:
        series = without_early_deaths(series, series.covariates[EARLY_END].codes, days)
        step = f"Without those who ended early within {counted(days, 'day')} of an event"
        attrition.after(step, series)
    if (days := population.exclude_last_days_of_life) is not None:
        series = without_last_days_of_life(series, series.covariates[EARLY_END].codes, days)
        series = with_events(series)
        attrition.after(f"Without the {counted(days, 'day')} before an early end", series)
    if study.data.heaped_dates == "redraw":
        series = with_redrawn_dates(series, study.seed, attrition)
    if naive := population.naive_period:
        if days := in_days(*amount_and_unit(naive)):
            series = _between(series, series.covariates[OBSERVED_FROM].codes + days, MAX_DAY)
        attrition.after(f"After a naive period of {naive}", series)
    for step, limit in study_limits(population, series.clock).items():
        if not limit.on_calendar:
            last = MAX_DAY if limit.last_day is None else limit.last_day
            series = attrition.after(step, _between(series, limit.first_day or 0, last))
    if isinstance(wanted := population.subgroup.get(SEX), tuple):
        labels = [SEXES.get(int(one), str(int(one))) if one.isdecimal() else one for one in wanted]
        sex = series.covariates[SEX]
        chosen = np.array([label in labels for label in sex.labels], dtype=bool)[sex.codes]
        series = series.take(np.flatnonzero(chosen))
        attrition.after(f"With {SEX} {listed(labels, 'or')}", series)
    if cases.in_use:
        series = _between(series, *(day - series.periods.origin for day in cases.in_use))
        attrition.after(f"While {population.while_in_use} was in use", series)
    return series


def _between(series: CaseSeries, first: Ints | int, last: Ints | int) -> CaseSeries:
    """A case of one day has nothing to compare."""
    series = series.between(first, last)
    periods = series.periods
    days = np.bincount(periods.stratum, periods.end - periods.start + 1)[periods.stratum]
    return with_events(series.take(np.flatnonzero(days > 1)))
