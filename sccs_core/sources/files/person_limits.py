"""How much one person may have. Far more means that the column of identifiers is the wrong one."""

from collections.abc import Mapping

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.sources.faults import rows_with
from sccs_core.sources.files.event_records import SOUND, EventRecords
from sccs_core.sources.files.exposure_records import ExposureRecords
from sccs_core.sources.files.people import People
from sccs_core.sources.files.sheet import NOBODY, Sheet

MAX_RECORDS_OF_A_PERSON = 50_000
# Each of a person's records is matched with each of their periods, which takes the memory.
MAX_PERIODS_TIMES_RECORDS = 20_000_000


def require_few_records(
    people: People, events: EventRecords, exposures: Mapping[str, ExposureRecords]
) -> None:
    study = people.sheet.extract.study
    periods = _by_person(people.sheet, np.arange(len(people.sheet)))
    # With few rows a person, they serve as a bound. Under per_event, each may become a period.
    has_many_rows = periods.max(initial=0) * MAX_RECORDS_OF_A_PERSON > MAX_PERIODS_TIMES_RECORDS
    per_event = study.data.rows_disagree == "per_event"
    if has_many_rows and not per_event:
        periods = _by_person(people.sheet, people.periods(people.sound_rows())[1])
    single = np.minimum(periods, 1)
    event_rows = events.row[events.fault == SOUND]
    _require_few(
        events.sheet, event_rows, "events", single if study.data.one_event_a_row else periods
    )
    for name, records in exposures.items():
        matched = single if per_event and not study.exposures[name].table else periods
        _require_few(records.sheet, records.row, f"records of {name}", matched)


def _require_few(sheet: Sheet, rows: Ints, what: str, periods: Ints) -> None:
    """`periods` counts for each person those with which these records are matched."""
    records = _by_person(sheet, rows)
    if records.max(initial=0) > MAX_RECORDS_OF_A_PERSON:
        person = int(records.argmax())
        limit = f"One person may have {MAX_RECORDS_OF_A_PERSON:,}"
    elif (records * periods).max(initial=0) > MAX_PERIODS_TIMES_RECORDS:
        person = int((records * periods).argmax())
        limit = (
            f"That person has {periods[person]:,} observation periods, and periods times records "
            f"may come to {MAX_PERIODS_TIMES_RECORDS:,}"
        )
    else:
        return
    numbers = np.unique(sheet.table.row_numbers[rows[sheet.person[rows] == person]])
    where = rows_with(sheet.table.name, sheet.case_column, numbers, f"{what} for one person")
    raise SccsError(
        f"{where}. {limit}. Check that this column identifies people. If one value stands for "
        "unknown people, list it under data.missing_values."
    )


def _by_person(sheet: Sheet, rows: Ints) -> Ints:
    person = sheet.person[rows]
    return np.bincount(person[person != NOBODY], minlength=len(sheet.extract.identifiers))
