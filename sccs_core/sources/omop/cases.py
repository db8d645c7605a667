"""An extract into one analysis's records."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints, distinct_rows, matching
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.sources.omop.concepts import concept_counts
from sccs_core.sources.omop.deaths import with_deaths
from sccs_core.sources.omop.extract import INGREDIENTS, DatabaseExtract
from sccs_core.sources.omop.request import Frame
from sccs_core.sources.omop.rows import birth_days, column
from sccs_core.sources.omop.selection import (
    ERA_TABLES,
    OUTCOMES,
    Selection,
    sound_selection,
    supplies_key,
)
from sccs_core.sources.omop.supplies import level_of_records
from sccs_core.sources.records import (
    Attrition,
    RecordedEras,
    Records,
    distinct_events,
    one_type_a_day,
)
from sccs_core.sources.series import MAX_DAY, Clock, Covariate, EarlyEnds, Events, Periods
from sccs_core.study.cdm import (
    COHORT,
    DEATH,
    DRUG_ERA,
    DRUG_EXPOSURE,
    OBSERVATION_PERIOD,
    PERSON,
    SEX,
    SEXES,
)
from sccs_core.study.concept_sets import ConceptSet
from sccs_core.study.schema import Study
from sccs_core.study.sections.covariates import YEAR_OF_BIRTH
from sccs_core.study.sections.data import ALL_TYPES, Fault
from sccs_core.text import counted, listed


def read_database(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Records:
    selection = sound_selection(study, extract, attrition)
    records = _observation_periods(study, selection, extract.last_day, attrition)
    records = records.between(-MAX_DAY, MAX_DAY).cases()
    attrition.after("Outcomes within observation", records)
    identifiers = column(selection[PERSON], "person")
    if DEATH in selection:
        died_on, rows = np.full(len(identifiers), MAX_DAY), selection[DEATH]
        died_on[np.searchsorted(identifiers, column(rows, "person"))] = column(rows, "first_day")
        records = with_deaths(records, died_on, extract.last_day, study, attrition)
    records, frame = _one_event_a_day(records, study, attrition), Frame.of(study)
    return replace(
        records,
        population_size=extract.population_size(frame),
        population_registered=extract.population_size(frame, "registered"),
        population_cases=_population_cases(records, frame),
        recorded_exposures={
            name: _recorded(_exposure_rows(name, study, selection, extract), identifiers)
            for name in study.exposures
        },
        supply_levels={
            name: level_of_records(name, selection[supplies_key(name)])
            for name, exposure in study.exposures.items()
            if exposure.level
        },
        code_counts=concept_counts(study, extract),
        concept_names=extract.concept_names,
        not_other_drugs=_not_other_drugs(study, extract) if study.other_drugs else (),
        in_use=_in_use(study, extract),
    )


def _exposure_rows(
    name: str, study: Study, selection: Selection, extract: DatabaseExtract
) -> pd.DataFrame:
    chosen = extract.exposure_set(study, name)
    if chosen.table == DRUG_EXPOSURE:
        return selection[supplies_key(name)]
    rows = selection[chosen.table]
    return rows[rows["id"].isin(extract.members(chosen))]


def _recorded(rows: pd.DataFrame, identifiers: Ints) -> RecordedEras:
    person = np.searchsorted(identifiers, column(rows, "person"))
    return RecordedEras(person, *(column(rows, name) for name in ("id", "first_day", "last_day")))


def _not_other_drugs(study: Study, extract: DatabaseExtract) -> tuple[int, ...]:
    """The study's own drugs, with the ingredients of its products, and those that it excludes."""
    settings = study.other_drugs
    assert settings is not None
    concepts = extract.members(ConceptSet(DRUG_ERA, settings.exclude, settings.descendants))
    for name in study.exposures:
        chosen = extract.exposure_set(study, name)
        concepts += extract.members(chosen) if chosen.table != COHORT else []
        if chosen.table != DRUG_EXPOSURE:
            continue
        if (pairs := extract.parts.get(INGREDIENTS)) is not None:
            concepts += pairs.loc[pairs["id"].isin(chosen.ids), "ancestor"].tolist()
        elif not settings.exclude:
            warnings.warn(
                f"Without concept_ancestor the ingredients of {name} are not known, so their eras "
                "are among the other drugs, and can take a part of its effect. List them under "
                "other_drugs.exclude.",
                SccsWarning,
                stacklevel=2,
            )
    return tuple(concepts)


def _observation_periods(
    study: Study, selection: Selection, database_end: int, attrition: Attrition
) -> Records:
    """Each period has all the events of its person, whether or not they lie within it."""
    people, outcomes = selection[PERSON], selection[OUTCOMES]
    observed = selection[OBSERVATION_PERIOD]
    identifiers, rows = column(people, "person"), observed.drop_duplicates()

    def person_of(table: pd.DataFrame) -> Ints:
        return np.searchsorted(identifiers, column(table, "person"))

    attrition.note("Repeated observation periods counted once", len(observed) - len(rows))
    person, first, last = person_of(rows), column(rows, "first_day"), column(rows, "last_day")
    birth = birth_days(people)[0][person]
    origin = np.minimum(birth, first)
    attrition.note("Periods that start before birth, begun at age 0", int((birth > first).sum()))
    stratum = person if study.population.periods == "pooled" else np.arange(len(person))
    periods = Periods(person, stratum, first - origin, last - origin, origin)
    outcome, period = matching(person, person_of(outcomes))
    day = column(outcomes, "first_day")[outcome] - origin[period]
    events = Events(period, day, column(outcomes, "type")[outcome])
    sex = sex_covariate(column(people, "sex")[person])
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
        numbers={YEAR_OF_BIRTH: column(people, "birth_year")[person].astype(float)},
        births=birth_days(people)[0],
        recorded_eras={
            table: _recorded(eras, identifiers)
            for table, eras in selection.items()
            if table in ERA_TABLES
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
    shared = events[np.bincount(occasion)[occasion] > 1]
    if data.same_day_types == "stop" and shared:
        fault = Fault.TWO_TYPES_ON_ONE_DAY
        if fault not in data.exclude_faults:
            raise SccsError(
                f"{counted(len(shared), 'event')} share their day with one of another type. Set "
                "data.same_day_types to precedence or own_type. Or leave out and count with "
                f"data.exclude_faults: [{fault}]."
            )
        # The whole person goes, so that a later event does not pass for the first.
        step = f"Left out: people with events of two types on one day ({fault})"
        return attrition.after(step, replace(records, events=events).without_people_of(shared))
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
        entries, dates = entries[entry], date[event]
        nested = event[(entries.first_day <= dates) & (dates <= entries.last_day)]
        inside &= np.isin(np.arange(len(events)), nested)
    by_type = {label: inside & (events.type == code) for code, label in enumerate(records.types)}
    by_type[ALL_TYPES] = inside
    return {label: len(np.unique(person[chosen])) for label, chosen in by_type.items()}


def _in_use(study: Study, extract: DatabaseExtract) -> tuple[int, int]:
    """The first and last date on which anyone had the exposure of `while_in_use`."""
    if not (name := study.population.while_in_use):
        return -MAX_DAY, MAX_DAY
    chosen = extract.exposure_set(study, name)
    totals = extract.parts[f"{chosen.table}_totals"]
    totals = totals[totals["id"].isin(extract.members(chosen))].dropna()
    if totals.empty:
        raise SccsError(f"Nobody in the database had {name}. Remove population.while_in_use.")
    last = totals["last_start" if study.exposures[name].single_days else "last_day"]
    return int(totals["first_day"].min()), int(last.max())
