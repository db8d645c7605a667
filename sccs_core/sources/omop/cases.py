"""An extract into one analysis's records, without the people who have a faulty row."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints, distinct_rows, matching
from sccs_core.errors import SccsError
from sccs_core.parsing.dates import FIRST_REAL_YEAR, day_number, last_real_year
from sccs_core.sources.faults import EXPLANATIONS, overlap_earlier, raise_problems
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.queries import ENDLESS, Frame, Record, Request, ids_by_table
from sccs_core.sources.records import (
    Attrition,
    RecordedEras,
    Records,
    Spans,
    distinct_events,
    one_type_a_day,
)
from sccs_core.sources.series import MAX_DAY, Clock, Covariate, EarlyEnds, Events, Periods
from sccs_core.study.cdm import COHORT, DRUG_ERA, OBSERVATION_PERIOD, PERSON, SEX, SEXES
from sccs_core.study.schema import Study
from sccs_core.study.sections.covariates import YEAR_OF_BIRTH
from sccs_core.study.sections.data import ALL_TYPES, Fault
from sccs_core.text import counted, listed

Selection = dict[str, pd.DataFrame]
"""By table, the rows of the people with one of the analysis's outcomes on record."""
OUTCOMES = "outcomes"
"""In a selection, the outcomes from all tables, with each record's `type` and `table`."""
ERA_TABLES = (DRUG_ERA, COHORT)

_FIRST_REAL_DAY = day_number(date(FIRST_REAL_YEAR, 1, 1))
_SYSTEMS_DAY_0 = day_number(date(1900, 1, 1))
_CAUSES = {fault: cause for fault, (cause, _) in EXPLANATIONS.items()} | {
    Fault.UNREADABLE_VALUE: "a year, month and day of birth that make no real date",
    Fault.FIXED_VALUE_DIFFERS: "a person who has another row with another sex or birth",
    Fault.PLACEHOLDER_DATE: "a placeholder such as 2099-12-31 or 1900-01-01",
    Fault.MISSING_EXPOSURE_START: "no start",
    Fault.MISSING_EXPOSURE_END: "no end",
    Fault.EXPOSURE_ENDS_BEFORE_START: "an end before its start",
}
_FURTHER_CURES = {Fault.PLACEHOLDER_DATE: " If dates after 2098 are real, set data.latest_year."}


def read_database(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Records:
    selection = _sound_selection(study, extract, attrition)
    records = _observation_periods(study, selection, extract.last_day, attrition)
    records = records.between(-MAX_DAY, MAX_DAY).cases()
    attrition.after("Outcomes within observation", records)
    records, frame = _one_event_a_day(records, study, attrition), Frame.of(study)
    return replace(
        records,
        population_size=extract.population_size(frame),
        population_registered=extract.population_size(frame, "registered"),
        population_cases=_population_cases(records, frame),
        concept_names=extract.concept_names,
        in_use=_in_use(study, extract),
    )


def _sound_selection(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Selection:
    """Raises for each fault that the study does not exclude. The others leave out the person."""
    if not extract.request.covers(Request.of([study])):
        raise ValueError("The extract was made for other analyses.")
    ids = list(dict.fromkeys([*study.outcome_ids, *study.era_ids]))
    unused, selection = _unused_ids(ids, study, extract), _select(study, extract.parts)
    periods, database_end = selection[OBSERVATION_PERIOD], extract.last_day
    first, last = periods["first_day"], periods["last_day"]
    is_open = ((last == ENDLESS) & (first <= database_end)).fillna(False)
    selection[OBSERVATION_PERIOD] = periods.assign(last_day=last.mask(is_open, database_end))
    _count("With an outcome on record", selection, len(selection[OUTCOMES]), attrition)
    step = "Periods that end at infinity, ended on the database's last day"
    attrition.note(step, int(is_open.sum()))
    for note in extract.notes:
        attrition.note(note, None)
    for table, number in unused:
        attrition.note(f"Nobody has a record of the concept {number} in {table}", None)
    on_record = len(selection[OUTCOMES])
    selection = _of_people(selection, column(selection[PERSON], "person"))
    if absent := on_record - len(selection[OUTCOMES]):
        _count("With a row in the table person", selection, absent, attrition)
    findings = []
    faulty_people: dict[Fault, list[int]] = defaultdict(list)
    for fault, table, faulty in _faults(selection, last_real_year(study.data.latest_year)):
        findings.append((fault, table, len(faulty)))
        faulty_people[fault] += faulty["person"].tolist()
    for table, number in ids:
        totals = extract.parts[f"{table}_totals"]
        rows = int(totals.loc[totals["id"] == number, "without_person"].sum())
        findings.append((Fault.MISSING_CASE, table, rows))
    raise_problems(
        f"{table}: {counted(rows, 'row')} with {_CAUSES[fault]}. Correct the database, or leave "
        f"out and count with data.exclude_faults: [{fault}].{_FURTHER_CURES.get(fault, '')}"
        for fault, table, rows in findings
        if rows and fault not in study.data.exclude_faults
    )
    for fault in dict.fromkeys(study.data.exclude_faults):
        selection = _of_people(selection, faulty_people[fault], keep=False)
        records = sum(rows for kind, _, rows in findings if kind == fault)
        _count(f"Left out: {_CAUSES[fault]} ({fault})", selection, records, attrition)
    return selection


def _unused_ids(ids: list[Record], study: Study, extract: DatabaseExtract) -> list[Record]:
    """Concepts that the vocabulary has and nobody's records do. Other unknown ids stop the run."""
    assert study.data.database is not None
    unused, problems = [], []
    for table, number in ids:
        if number in column(extract.parts[f"{table}_totals"], "id"):
            continue
        unused.append((table, number))
        if table == COHORT:
            problems.append(
                f"The cohort {number} has no entry in {study.data.database.cohort_table}. Check "
                "its number, and that it was generated."
            )
        elif number not in extract.concept_names:
            problems.append(
                f"The concept {number} is neither in {table} nor in the table concept. Check its "
                "number."
            )
    if problems:
        raise SccsError("\n".join(problems))
    return unused


def _select(study: Study, parts: Mapping[str, pd.DataFrame]) -> Selection:
    outcomes = pd.concat(
        parts[table]
        .loc[parts[table]["id"] == number, ["person", "first_day"]]
        .assign(type=kind, table=table)
        for kind, label in enumerate(study.data.outcomes)
        for table, number in study.ids_of_outcome(label)
    )
    selection = {PERSON: parts[PERSON].drop_duplicates(), OUTCOMES: outcomes}
    selection[OBSERVATION_PERIOD] = parts[OBSERVATION_PERIOD]
    for table, ids in ids_by_table(study.era_ids).items():
        selection[table] = parts[table][parts[table]["id"].isin(ids)]
    if study.other_drugs:
        selection[DRUG_ERA] = parts[DRUG_ERA]
    return _of_people(selection, column(outcomes, "person"))


def _of_people(selection: Selection, people: Ints | list[int], keep: bool = True) -> Selection:
    return {
        table: rows[np.isin(column(rows, "person"), people) == keep]
        for table, rows in selection.items()
    }


def _faults(selection: Selection, last_year: int) -> Iterator[tuple[Fault, str, pd.DataFrame]]:
    """Each kind of fault, with the name of a table and its rows that have the fault."""
    last_real_day = day_number(date(last_year, 12, 31))

    def is_placeholder(days: "pd.Series[int]") -> "pd.Series[bool]":
        return (days < _FIRST_REAL_DAY) | (days > last_real_day) | (days == _SYSTEMS_DAY_0)

    people = selection[PERSON]
    undated = people["birth_year"].isna()
    is_real = _birth_days(people)[1] & (column(people, "birth_year") <= last_year)
    yield Fault.MISSING_BIRTH, PERSON, people[undated]
    yield Fault.UNREADABLE_VALUE, PERSON, people[~undated & ~is_real]
    yield Fault.FIXED_VALUE_DIFFERS, PERSON, people[people["person"].duplicated(keep=False)]
    # A comparison with a missing day picks no row.
    table, rows = OBSERVATION_PERIOD, selection[OBSERVATION_PERIOD]
    first, last = rows["first_day"], rows["last_day"]
    yield Fault.MISSING_OBSERVATION, table, rows[first.isna() | last.isna()]
    yield Fault.PLACEHOLDER_DATE, table, rows[is_placeholder(first) | is_placeholder(last)]
    yield Fault.OBSERVATION_ENDS_BEFORE_START, table, rows[last < first]
    rows = rows[first <= last].drop_duplicates()
    yield Fault.OBSERVATION_PERIODS_OVERLAP, table, rows[overlap_earlier(*_spans(rows))]
    for name, rows in selection[OUTCOMES].groupby("table"):
        yield Fault.MISSING_EVENT, str(name), rows[rows["first_day"].isna()]
    for table, rows in selection.items():
        if table in ERA_TABLES:
            first, last = rows["first_day"], rows["last_day"]
            yield Fault.MISSING_EXPOSURE_START, table, rows[first.isna()]
            yield Fault.MISSING_EXPOSURE_END, table, rows[last.isna()]
            yield Fault.EXPOSURE_ENDS_BEFORE_START, table, rows[last < first]
            yield Fault.PLACEHOLDER_DATE, table, rows[is_placeholder(first)]


def _count(step: str, selection: Selection, records: int, attrition: Attrition) -> None:
    periods, outcomes = selection[OBSERVATION_PERIOD], selection[OUTCOMES]
    spans = _spans(periods[periods["first_day"] <= periods["last_day"]])
    attrition.add(step, pd.factorize(outcomes["person"])[0], len(outcomes), spans, records)


def _spans(periods: pd.DataFrame) -> Spans:
    person = np.unique(column(periods, "person"), return_inverse=True)[1]
    return person, column(periods, "first_day"), column(periods, "last_day")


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
    birth = _birth_days(people)[0][person]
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
        births=_birth_days(people)[0],
        recorded_eras={
            table: RecordedEras(
                person_of(eras), *(column(eras, name) for name in ("id", "first_day", "last_day"))
            )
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
    exposure = study.exposures[name]
    totals = extract.parts[f"{exposure.era_table}_totals"]
    totals = totals[totals["id"].isin(exposure.ids)].dropna()
    if totals.empty:
        raise SccsError(f"Nobody in the database had {name}. Remove population.while_in_use.")
    return int(totals["first_day"].min()), int(totals["last_day"].max())


def column(rows: pd.DataFrame, name: str, missing: int = 0) -> Ints:
    return rows[name].to_numpy(dtype=np.int64, na_value=missing)


def _birth_days(people: pd.DataFrame) -> tuple[Ints, Bools]:
    """Each date of birth, and whether there is such a day. A missing month or day is the first."""
    year, month, day = (column(people, f"birth_{part}", 1) for part in ("year", "month", "day"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = (year >= FIRST_REAL_YEAR) & (month >= 1) & (month <= 12)
    return dates.astype(np.int64), real & (dates.astype("datetime64[M]") == months)
