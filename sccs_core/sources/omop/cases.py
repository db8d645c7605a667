"""A database's extract into records: whole observation periods, with their events and eras."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints, distinct_rows, matching
from sccs_core.errors import SccsError
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.clock import Clock
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.request import Frame
from sccs_core.sources.omop.selection import Selection, birth_days, column, sound_selection
from sccs_core.sources.records import RecordedEras, Records
from sccs_core.sources.same_day import distinct_events, one_type_a_day
from sccs_core.sources.series import MAX_DAY, Covariate, EarlyEnds, Events, Periods
from sccs_core.study.cdm import COHORT, CONCEPT, SEX, SEXES
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import ALL_TYPES, Fault
from sccs_core.text import counted, listed


def read_database(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Records:
    selection = sound_selection(study, extract, attrition)
    database_end = int(column(extract.parts["database_end"], "last_day")[0])
    records = _observation_periods(study, selection, database_end, attrition)
    records = records.between(-MAX_DAY, MAX_DAY).cases()
    records = _one_event_a_day(
        attrition.after("Outcomes within observation", records), study, attrition
    )
    concepts = extract.parts.get(CONCEPT, pd.DataFrame({"id": [], "name": []}))
    return replace(
        records,
        population_size=extract.population_size(Frame.of(study)),
        population_registered=extract.population_size(Frame.of(study), "registered"),
        population_cases=_population_cases(records, Frame.of(study)),
        concept_names=dict(zip(concepts["id"], concepts["name"].fillna(""), strict=True)),
        in_use=_in_use(study, extract),
    )


def _observation_periods(
    study: Study, selection: Selection, database_end: int, attrition: Attrition
) -> Records:
    """Each period has all the events of its person, whether or not they lie within it."""
    identifiers, rows = column(selection.people, "person"), selection.periods.drop_duplicates()

    def person_of(table: pd.DataFrame) -> Ints:
        return np.searchsorted(identifiers, column(table, "person"))

    attrition.note("Repeated observation periods counted once", len(selection.periods) - len(rows))
    person, first, last = person_of(rows), column(rows, "first_day"), column(rows, "last_day")
    birth = birth_days(selection.people)[0][person]
    origin = np.minimum(birth, first)
    attrition.note("Periods that start before birth, begun at age 0", int((birth > first).sum()))
    stratum = person if study.population.periods == "pooled" else np.arange(len(person))
    periods = Periods(person, stratum, first - origin, last - origin, origin)
    outcome, period = matching(person, person_of(selection.outcomes))
    day = column(selection.outcomes, "first_day")[outcome] - origin[period]
    events = Events(period, day, column(selection.outcomes, "type")[outcome])
    sex = sex_covariate(column(selection.people, "sex")[person])
    death = np.where(last < database_end, periods.end, MAX_DAY)
    return Records(
        periods,
        events[np.lexsort([day, period])],
        {},
        identifiers,
        study.data.type_labels,
        {SEX: sex},
        Clock("age", dated=True),
        early_ends=EarlyEnds(death, np.full_like(death, MAX_DAY)),
        observed_from=periods.start,
        in_subgroup=sex_subgroup(study, sex),
        recorded_eras={
            table: RecordedEras(
                person_of(eras), *(column(eras, name) for name in ("id", "first_day", "last_day"))
            )
            for table, eras in selection.eras.items()
        },
    )


def sex_covariate(concepts: Ints) -> Covariate:
    distinct, codes = np.unique(concepts, return_inverse=True)
    return Covariate(codes, tuple(map(_sex_label, distinct.tolist())))


def sex_subgroup(study: Study, sex: Covariate) -> dict[str, Bools]:
    wanted = study.population.subgroup.get(SEX)
    if not isinstance(wanted, tuple):
        return {}
    labels = [_sex_label(int(value)) if value.isdecimal() else value for value in wanted]
    return {f"{SEX} {listed(labels, 'or')}": np.isin(sex.labels, labels)[sex.codes]}


def _sex_label(concept: int) -> str:
    return SEXES.get(concept, str(concept))


def _one_event_a_day(records: Records, study: Study, attrition: Attrition) -> Records:
    data, events = study.data, distinct_events(records.events, "Records", attrition)
    occasion, _ = distinct_rows([events.period, events.day])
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
        person = records.periods.person
        others = np.flatnonzero(~np.isin(person, person[events.period[shared]]))
        step = f"Left out: people with events of two types on one day ({fault})"
        return attrition.after(step, replace(records, events=events).take(others))
    events, types = one_type_a_day(events, records.types, data.same_day_types, attrition)
    return replace(records, events=events, types=types)


def _population_cases(records: Records, frame: Frame) -> dict[str, int]:
    """By type and for all, the people with an event in the time of the source population."""
    events, periods = records.events, records.periods
    person, date = periods.person[events.period], periods.origin[events.period] + events.day
    inside = np.any([(first <= date) & (date <= last) for first, last in frame.spans], axis=0)
    if frame.nesting_cohort:
        entries = records.recorded_eras[COHORT]
        entries = entries[entries.id == frame.nesting_cohort]
        event, entry = matching(entries.person, person)
        nested = (entries.first_day[entry] <= date[event]) & (
            date[event] <= entries.last_day[entry]
        )
        inside &= np.isin(np.arange(len(events)), event[nested])
    by_type = {label: inside & (events.type == code) for code, label in enumerate(records.types)}
    return {
        label: len(np.unique(person[chosen]))
        for label, chosen in (by_type | {ALL_TYPES: inside}).items()
    }


def _in_use(study: Study, extract: DatabaseExtract) -> tuple[int, int]:
    if not (name := study.population.while_in_use):
        return -MAX_DAY, MAX_DAY
    exposure = study.exposures[name]
    totals = extract.parts[f"{exposure.era_table}_totals"]
    totals = totals[totals["id"].isin(exposure.ids)].dropna()
    if totals.empty:
        raise SccsError(f"Nobody in the database had {name}. Remove population.while_in_use.")
    return int(totals["first_day"].min()), int(totals["last_day"].max())
