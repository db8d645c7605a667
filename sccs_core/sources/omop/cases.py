"""An extract into cases: observation periods, cut to the study periods and the nesting cohort."""

from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, join_spans, matching
from sccs_core.errors import SccsError
from sccs_core.prepare.event_rules import as_episodes
from sccs_core.prepare.population import MAX_DAY, study_limits
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.clock import Clock
from sccs_core.sources.omop.eras import with_eras
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.request import Frame
from sccs_core.sources.omop.selection import Selection, birth_days, column
from sccs_core.sources.omop.soundness import sound_selection
from sccs_core.sources.same_day import one_type_a_day
from sccs_core.sources.series import (
    EARLY_END,
    FIRST_EVENT,
    OBSERVED_FROM,
    CaseSeries,
    Covariate,
    Events,
    Periods,
)
from sccs_core.study.cdm import COHORT, SEX, SEXES
from sccs_core.study.faults import Fault
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.text import counted


@dataclass(frozen=True)
class Cases:
    series: CaseSeries
    in_use: tuple[int, int] | None = None
    """The first and last date on which anyone had the exposure of `while_in_use`."""


def observed_cases(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Cases:
    selection = sound_selection(study, extract, attrition)
    database_end = int(column(extract.parts["database_end"], "last_day")[0])
    series = _observation(study, selection, database_end, attrition)
    framed = _within_frame(series, study, selection, Attrition())
    series = replace(
        series,
        population_size=extract.population_size(Frame.of(study)),
        population_registered=extract.population_size(Frame.of(study), "registered"),
        population_cases=_people_by_type(framed),
    )
    if gap := study.episode_gap:
        step = f"Events fewer than {gap} days apart made one episode"
        series = attrition.after(step, as_episodes(series, gap))
    if study.method.contract.first_event_of_each_type:
        series = attrition.after("First event of each type", series.first_of_each_type())
    series = _within_frame(with_history(series), study, selection, attrition)
    series = _sampled(series, study, attrition)
    return Cases(with_eras(series, study, selection, extract, attrition), _in_use(study, extract))


def with_history(series: CaseSeries) -> CaseSeries:
    """For a series of whole observation periods."""
    first = np.full(len(series.periods), MAX_DAY)
    np.minimum.at(first, series.events.period, series.events.day)
    days = {OBSERVED_FROM: series.periods.start, FIRST_EVENT: first}
    history = {name: Covariate(codes, ()) for name, codes in days.items()}
    return replace(series, covariates={**series.covariates, **history})


def with_events(series: CaseSeries) -> CaseSeries:
    return series.strata_holding(series.events.period)


def _observation(
    study: Study, selection: Selection, database_end: int, attrition: Attrition
) -> CaseSeries:
    identifiers, rows = column(selection.people, "person"), selection.periods.drop_duplicates()
    attrition.note("Repeated observation periods counted once", len(selection.periods) - len(rows))
    person = np.searchsorted(identifiers, column(rows, "person"))
    first, last = column(rows, "first_day"), column(rows, "last_day")
    birth = birth_days(selection.people)[0][person]
    origin = np.minimum(birth, first)
    attrition.note("Periods that start before birth, begun at age 0", int((birth > first).sum()))
    stratum = person if study.population.periods == "pooled" else np.arange(len(person))
    periods = Periods(person, stratum, first - origin, last - origin, origin)
    sexes, sex = np.unique(column(selection.people, "sex")[person], return_inverse=True)
    owner = np.searchsorted(identifiers, column(selection.outcomes, "person"))
    record, period = matching(person, owner)
    day = column(selection.outcomes, "first_day")[record] - origin[period]
    events = Events(period, day, column(selection.outcomes, "type")[record])
    series = CaseSeries(
        periods,
        events[np.lexsort([day, period])],
        {},
        identifiers,
        study.data.type_labels,
        {
            SEX: Covariate(sex, tuple(SEXES.get(one, str(one)) for one in sexes.tolist())),
            EARLY_END: Covariate(np.where(last < database_end, periods.end, MAX_DAY), ()),
        },
        Clock("age", dated=True),
    )
    series = attrition.after(
        "Outcomes within observation", with_events(series.between(-MAX_DAY, MAX_DAY))
    )
    return _one_event_a_day(series, study, attrition)


def _one_event_a_day(series: CaseSeries, study: Study, attrition: Attrition) -> CaseSeries:
    data, events = study.data, series.events
    events = events[distinct_rows([events.period, events.day, events.type])[1]]
    attrition.events_fall_to(len(events), "Records of the same event counted once")
    occasion, first = distinct_rows([events.period, events.day])
    shared: Bools = np.bincount(occasion)[occasion] > 1
    if data.same_day_types == "stop" and shared.any():
        fault = Fault.TWO_TYPES_ON_ONE_DAY
        if fault not in data.exclude_faults:
            raise SccsError(
                f"{counted(shared.sum(), 'event')} share their day with one of another type. Set "
                "data.same_day_types to precedence or own_type. Or leave out and count with "
                f"data.exclude_faults: [{fault}]."
            )
        # The whole person goes, so that a later event does not pass for the first.
        person = series.periods.person
        others = np.flatnonzero(~np.isin(person, person[events.period[shared]]))
        step = f"Left out: people with events of two types on one day ({fault})"
        return attrition.after(step, replace(series, events=events).take(others))
    own_type = data.same_day_types == "own_type"
    kind, types = one_type_a_day(occasion, events.type, series.types, own_type)
    rule = "a type of their own" if own_type else "the type listed first"
    attrition.events_fall_to(len(first), f"Two types on one day made one event, of {rule}")
    return replace(series, events=replace(events[first], type=kind), types=types)


def _within_frame(
    series: CaseSeries, study: Study, selection: Selection, attrition: Attrition
) -> CaseSeries:
    population = study.population
    limits = study_limits(population, series.clock).values()
    if population.study_periods or any(limit.on_calendar for limit in limits):
        spans = np.array(population.calendar_spans)
        period, span = np.divmod(np.arange(len(series.periods) * len(spans)), len(spans))
        series = _cut(series, study, period, *spans[span].T)
        attrition.after(f"Within the study period{'s' * (len(spans) > 1)}", series)
    if cohort := population.nesting_cohort:
        entries = selection.eras[COHORT][selection.eras[COHORT]["id"] == cohort]
        person = np.searchsorted(series.identifiers, column(entries, "person"))
        days = column(entries, "first_day"), column(entries, "last_day")
        person, first, last = join_spans(person, *days, gap=-1)
        period, entry = matching(person, series.periods.person)
        series = _cut(series, study, period, first[entry], last[entry])
        attrition.after(f"Within the cohort {cohort}", series)
        attrition.note("Overlapping entries of that cohort joined", len(entries) - len(person))
    return series


def _cut(series: CaseSeries, study: Study, period: Ints, first: Ints, last: Ints) -> CaseSeries:
    """A case for each of these periods that has an event between these dates."""
    series = series.take(period)
    if study.population.periods != "pooled":
        series = replace(series, periods=replace(series.periods, stratum=np.arange(len(period))))
    origin = series.periods.origin
    return with_events(series.between(first - origin, last - origin))


def _people_by_type(series: CaseSeries) -> dict[str, int]:
    person, kind = series.periods.person[series.events.period], series.events.type
    by_type = {label: person[kind == code] for code, label in enumerate(series.types)}
    return {label: len(np.unique(own)) for label, own in (by_type | {ALL_TYPES: person}).items()}


def _sampled(series: CaseSeries, study: Study, attrition: Attrition) -> CaseSeries:
    if not (most := study.population.sample):
        return series
    stratum = series.periods.stratum
    chosen = np.random.default_rng(study.seed % 2**64).permutation(np.unique(stratum))[:most]
    step = f"A random sample of at most {counted(most, 'case')}"
    return attrition.after(step, series.take(np.flatnonzero(np.isin(stratum, chosen))))


def _in_use(study: Study, extract: DatabaseExtract) -> tuple[int, int] | None:
    if not (name := study.population.while_in_use):
        return None
    exposure = study.exposures[name]
    totals = extract.parts[f"{exposure.era_table}_totals"]
    own = totals[totals["id"].isin(exposure.ids)].dropna()
    if own.empty:
        raise SccsError(f"Nobody in the database had {name}. Remove population.while_in_use.")
    return int(own["first_day"].min()), int(own["last_day"].max())
