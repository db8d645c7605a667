"""The rows of an extract that one analysis uses, without the people who have a faulty row."""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints
from sccs_core.errors import SccsWarning
from sccs_core.parsing.dates import last_real_year
from sccs_core.sources.faults import EXPLANATIONS, overlap_earlier, raise_problems
from sccs_core.sources.omop.concepts import sets_by_key, unused_concepts
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.queries import ENDLESS
from sccs_core.sources.omop.request import Request, ids_by_table
from sccs_core.sources.omop.rows import birth_days, column, is_placeholder
from sccs_core.sources.omop.supplies import supplies_of
from sccs_core.sources.records import Attrition, Spans
from sccs_core.sources.views import View
from sccs_core.study.cdm import (
    COHORT,
    DEATH,
    DRUG_ERA,
    DRUG_EXPOSURE,
    OBSERVATION_PERIOD,
    PERSON,
    VISIT,
)
from sccs_core.study.concept_sets import fallback_note, outcome_set, stated_table
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.text import counted

Selection = dict[str, pd.DataFrame]
"""By table, the rows of the people with one of the analysis's outcomes on record."""
OUTCOMES = "outcomes"
"""In a selection, the outcomes from all tables, with each record's `type` and `table`."""
ERA_TABLES = (DRUG_ERA, COHORT, VISIT)

_CAUSES = {fault: cause for fault, (cause, _) in EXPLANATIONS.items()} | {
    Fault.UNREADABLE_VALUE: "a year, month and day of birth that make no real date",
    Fault.FIXED_VALUE_DIFFERS: "a person who has another row with another sex or birth",
    Fault.PLACEHOLDER_DATE: "a placeholder such as 2099-12-31 or 1900-01-01",
    Fault.MISSING_EXPOSURE_START: "no start",
    Fault.MISSING_EXPOSURE_END: "no end",
    Fault.EXPOSURE_ENDS_BEFORE_START: "an end before its start",
}
_CAUSES_IN_DEATH = {
    Fault.MISSING_OBSERVATION: "no date of death",
    Fault.FIXED_VALUE_DIFFERS: "a person who has another row with another date of death",
}
_FURTHER_CURES = {Fault.PLACEHOLDER_DATE: " If dates after 2098 are real, set data.latest_year."}
_OF_A_VACCINE = "For a vaccine, set single_days: true."
_CURES_OF_SUPPLIES = {
    Fault.MISSING_EXPOSURE_END: "declare its dispensings.when_missing",
    Fault.EXPOSURE_ENDS_BEFORE_START: "name a column of lengths in its dispensings.duration",
}


def supplies_key(name: str) -> str:
    """Each exposure ends its rows of `drug_exposure` by its own rules, so it has its own entry."""
    return f"{DRUG_EXPOSURE}, for {name}"


def sound_selection(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Selection:
    """Raises for each fault that the study does not exclude. The others leave out the person."""
    if not extract.request.covers(Request.of([study])):
        raise ValueError("The extract was made for other analyses.")
    unused, selection = unused_concepts(study, extract), _select(study, extract)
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
    selection, findings = _with_supplies(selection, study, attrition), []
    faulty_people: dict[Fault, list[int]] = defaultdict(list)
    for fault, table, faulty in _faults(selection, study):
        findings.append((fault, table, len(faulty)))
        faulty_people[fault] += faulty["person"].tolist()
    findings += _without_person(study, extract)
    raise_problems(
        f"{table}: {counted(rows, 'row')} with {_cause(fault, table)}. Correct the database, or "
        f"leave out and count with data.exclude_faults: [{fault}].{_further_cure(fault, table)}"
        for fault, table, rows in findings
        if rows and fault not in study.data.exclude_faults
    )
    for fault in dict.fromkeys(study.data.exclude_faults):
        if fault == Fault.EVENT_AFTER_DEATH and DEATH in selection:
            continue
        selection = _of_people(selection, faulty_people[fault], keep=False)
        records = sum(rows for kind, _, rows in findings if kind == fault)
        tables = [table for kind, table, rows in findings if kind == fault and rows] or [PERSON]
        causes = ", or ".join(dict.fromkeys(_cause(fault, table) for table in tables))
        _count(f"Left out: {causes} ({fault})", selection, records, attrition)
    return selection


def record_views(study: Study, extract: DatabaseExtract) -> Iterator[View]:
    """What each exposure's `derive` and `where` do to the records of the people with an outcome."""
    names = [name for name, entry in study.exposures.items() if entry.derive or entry.where]
    if not names:
        return
    # Its libraries are slow to import.
    from sccs_core.sources.omop.record_expressions import RecordExpressions

    selection, unused = _select(study, extract), Attrition()
    selection = _of_people(selection, column(selection[PERSON], "person"))
    _count("With an outcome on record", selection, 0, unused)
    for name in names:
        expressions = RecordExpressions(name, selection[supplies_key(name)], study)
        expressions.evaluate(unused)
        yield expressions.view()


def _cause(fault: Fault, table: str) -> str:
    return (_CAUSES_IN_DEATH if table == DEATH else _CAUSES).get(fault, _CAUSES[fault])


def _further_cure(fault: Fault, table: str) -> str:
    if table.startswith(DRUG_EXPOSURE) and fault in _CURES_OF_SUPPLIES:
        return (
            f" To keep these people, give the exposure drug_table: {DRUG_EXPOSURE} and "
            f"{_CURES_OF_SUPPLIES[fault]}. {_OF_A_VACCINE}"
        )
    return _FURTHER_CURES.get(fault, "")


def _select(study: Study, extract: DatabaseExtract) -> Selection:
    parts, outcomes = extract.parts, []
    for kind, label in enumerate(study.data.outcomes):
        chosen = outcome_set(study, label)
        rows = extract.rows_of(chosen)[["person", "first_day"]]
        outcomes.append(rows.assign(type=kind, table=chosen.table))
    selection = {PERSON: parts[PERSON].drop_duplicates(), OUTCOMES: pd.concat(outcomes)}
    selection[OBSERVATION_PERIOD], eras = parts[OBSERVATION_PERIOD], []
    for name in study.exposures:
        chosen = extract.exposure_set(study, name)
        if chosen.table == DRUG_EXPOSURE:
            selection[supplies_key(name)] = extract.rows_of(chosen)
        else:
            eras += [(chosen.table, number) for number in extract.members(chosen)]
    for table, ids in ids_by_table([*eras, *study.span_ids]).items():
        selection[table] = parts[table][parts[table]["id"].isin(ids)]
    if study.other_drugs:
        selection[DRUG_ERA] = parts[DRUG_ERA]
    if study.data.database and study.data.database.deaths:
        selection[DEATH] = parts[DEATH].drop_duplicates()
    return _of_people(selection, column(selection[OUTCOMES], "person"))


def _with_supplies(selection: Selection, study: Study, attrition: Attrition) -> Selection:
    supplies = {}
    for name in study.exposures:
        if (key := supplies_key(name)) not in selection:
            continue
        if not stated_table(study, name):
            attrition.note(fallback_note(name), None)
            cure = f"To state that in the plan, set exposures.{name}.drug_table: {DRUG_EXPOSURE}."
            warnings.warn(f"The exposure {fallback_note(name)}. {cure}", SccsWarning, stacklevel=2)
        supplies[key] = supplies_of(name, selection[key], study, attrition)
    return selection | supplies


def _without_person(study: Study, extract: DatabaseExtract) -> Iterator[tuple[Fault, str, int]]:
    sets = sets_by_key(study, extract).values()
    records = [(chosen.table, number) for chosen in sets for number in extract.members(chosen)]
    for table, ids in ids_by_table([*records, *study.span_ids]).items():
        totals = extract.parts[f"{table}_totals"]
        rows = totals.loc[totals["id"].isin(ids), "without_person"]
        yield Fault.MISSING_CASE, table, int(rows.sum())


def _of_people(selection: Selection, people: Ints | list[int], keep: bool = True) -> Selection:
    return {
        table: rows[np.isin(column(rows, "person"), people) == keep]
        for table, rows in selection.items()
    }


def _faults(selection: Selection, study: Study) -> Iterator[tuple[Fault, str, pd.DataFrame]]:
    """Each kind of fault, with the name of a table and its rows that have the fault."""
    people, last_year = selection[PERSON], last_real_year(study.data.latest_year)
    undated = people["birth_year"].isna()
    is_real = birth_days(people)[1] & (column(people, "birth_year") <= last_year)
    yield Fault.MISSING_BIRTH, PERSON, people[undated]
    yield Fault.UNREADABLE_VALUE, PERSON, people[~undated & ~is_real]
    yield Fault.FIXED_VALUE_DIFFERS, PERSON, people[people["person"].duplicated(keep=False)]
    # A comparison with a missing day picks no row.
    table, rows = OBSERVATION_PERIOD, selection[OBSERVATION_PERIOD]
    first, last = rows["first_day"], rows["last_day"]
    yield Fault.MISSING_OBSERVATION, table, rows[first.isna() | last.isna()]
    yield (
        Fault.PLACEHOLDER_DATE,
        table,
        rows[is_placeholder(first, study) | is_placeholder(last, study)],
    )
    yield Fault.OBSERVATION_ENDS_BEFORE_START, table, rows[last < first]
    rows = rows[first <= last].drop_duplicates()
    yield Fault.OBSERVATION_PERIODS_OVERLAP, table, rows[overlap_earlier(*_spans(rows))]
    for name, rows in selection[OUTCOMES].groupby("table"):
        yield Fault.MISSING_EVENT, str(name), rows[rows["first_day"].isna()]
    for table, rows in selection.items():
        if table in ERA_TABLES or table.startswith(DRUG_EXPOSURE):
            if "failed" in rows:
                yield Fault.FAILED_EXPRESSION, table, rows[rows["failed"]]
                rows = rows[~rows["failed"]]
            first, last = rows["first_day"], rows["last_day"]
            yield Fault.MISSING_EXPOSURE_START, table, rows[first.isna()]
            yield Fault.MISSING_EXPOSURE_END, table, rows[last.isna()]
            yield Fault.EXPOSURE_ENDS_BEFORE_START, table, rows[last < first]
            # An era can be open, but a supply cannot last for ever.
            is_endless = is_placeholder(last, study) & (table not in ERA_TABLES)
            yield Fault.PLACEHOLDER_DATE, table, rows[is_placeholder(first, study) | is_endless]
    if DEATH in selection:
        rows, day = selection[DEATH], selection[DEATH]["first_day"]
        yield Fault.MISSING_OBSERVATION, DEATH, rows[day.isna()]
        yield Fault.PLACEHOLDER_DATE, DEATH, rows[is_placeholder(day, study)]
        yield Fault.FIXED_VALUE_DIFFERS, DEATH, rows[rows["person"].duplicated(keep=False)]


def _count(step: str, selection: Selection, records: int, attrition: Attrition) -> None:
    periods, outcomes = selection[OBSERVATION_PERIOD], selection[OUTCOMES]
    spans = _spans(periods[periods["first_day"] <= periods["last_day"]])
    attrition.add(step, pd.factorize(outcomes["person"])[0], len(outcomes), spans, records)


def _spans(periods: pd.DataFrame) -> Spans:
    person = np.unique(column(periods, "person"), return_inverse=True)[1]
    return person, column(periods, "first_day"), column(periods, "last_day")
