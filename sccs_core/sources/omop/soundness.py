"""The first steps of a database study's attrition: from records to sound people."""

import numpy as np

from sccs_core.sources.attrition import Attrition, observed_days
from sccs_core.sources.faults import EXPLANATIONS, FaultLog
from sccs_core.sources.omop.connection import ENDLESS
from sccs_core.sources.omop.extract import DatabaseExtract
from sccs_core.sources.omop.request import Request
from sccs_core.sources.omop.selection import Selection, column, unused_ids
from sccs_core.study.faults import Fault
from sccs_core.study.schema import Study
from sccs_core.text import counted

_CAUSES = {fault: cause for fault, (cause, _) in EXPLANATIONS.items()} | {
    Fault.UNREADABLE_VALUE: "a year, month and day of birth that make no real date",
    Fault.FIXED_VALUE_DIFFERS: "a person who has another row with another sex or birth",
    Fault.PLACEHOLDER_DATE: "a placeholder such as 2099-12-31 or 1900-01-01",
    Fault.MISSING_EXPOSURE_START: "no start",
    Fault.MISSING_EXPOSURE_END: "no end",
    Fault.EXPOSURE_ENDS_BEFORE_START: "an end before its start",
}
_FURTHER_CURES = {
    Fault.PLACEHOLDER_DATE: " If dates after 2098 are real, set data.latest_year.",
}


def sound_selection(study: Study, extract: DatabaseExtract, attrition: Attrition) -> Selection:
    """Stops with every fault that the study does not exclude. A person with one goes whole."""
    if not extract.request.covers(Request.of([study])):
        raise ValueError("The extract was made for other analyses.")
    unused, selection = unused_ids(study, extract), Selection.of(study, extract)
    database_end = column(extract.parts["database_end"], "last_day", missing=-ENDLESS)[0]
    selection, still_open = selection.closed_on(int(database_end))
    _count("With an outcome on record", selection, len(selection.outcomes), attrition)
    attrition.note("Periods that end at infinity, ended on the database's last day", still_open)
    for note in extract.notes:
        attrition.note(note, None)
    for table, one in unused:
        attrition.note(f"Nobody has a record of the concept {one} in {table}", None)
    registered = selection.of_people(column(selection.people, "person"))
    if absent := len(selection.outcomes) - len(registered.outcomes):
        _count("With a row in the table person", registered, absent, attrition)
    selection = registered
    found = [(fault, table, people, len(people)) for fault, table, people in selection.faults()]
    nobody = np.zeros(0, dtype=np.int64)
    for table, one in dict.fromkeys([*study.outcome_ids, *study.era_ids]):
        totals = extract.parts[f"{table}_totals"]
        rows = int(totals.loc[totals["id"] == one, "without_person"].sum())
        found.append((Fault.MISSING_CASE, table, nobody, rows))
    FaultLog(
        problems=[
            f"{table}: {counted(rows, 'row')} with {_CAUSES[fault]}. Correct the database, or "
            f"leave out and count with data.exclude_faults: [{fault}]."
            f"{_FURTHER_CURES.get(fault, '')}"
            for fault, table, _, rows in found
            if rows and fault not in study.data.exclude_faults
        ]
    ).raise_unless(())
    for fault in dict.fromkeys(study.data.exclude_faults):
        own = [(people, rows) for kind, _, people, rows in found if kind == fault]
        faulty = np.concatenate([nobody, *(people for people, _ in own)])
        selection = selection.of_people(faulty, keep=False)
        step = f"Left out: {_CAUSES[fault]} ({fault})"
        _count(step, selection, sum(rows for _, rows in own), attrition)
    return selection


def _count(step: str, selection: Selection, records: int, attrition: Attrition) -> None:
    periods = selection.periods.dropna()
    periods = periods[periods["first_day"] <= periods["last_day"]]
    person = np.unique(column(periods, "person"), return_inverse=True)[1]
    days = observed_days(person, column(periods, "first_day"), column(periods, "last_day"))
    outcomes = selection.outcomes
    attrition.add(step, outcomes["person"].nunique(), len(outcomes), days, records)
