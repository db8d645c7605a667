"""The rows of a study's files, in any layout, as people, events and exposures with their faults."""

from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.sources.files.event_checks import (
    check_same_day_types,
    disagreeing_rows,
    place_events,
    require_few_records,
)
from sccs_core.sources.files.event_records import EventRecords, read_events
from sccs_core.sources.files.exposure_records import ExposureRecords, read_exposure
from sccs_core.sources.files.measurements import read_measurements
from sccs_core.sources.files.people import People, check_periods, read_people
from sccs_core.sources.files.sheet import Extract, Sheet, is_blank
from sccs_core.sources.formats.table import Table
from sccs_core.sources.series import Measurements
from sccs_core.sources.study_limits import study_span
from sccs_core.sources.tables import Tables, case_column
from sccs_core.sources.values.days import holds_dates
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.study.sources import LinkedTable


@dataclass(frozen=True)
class FileRows:
    study: Study
    extract: Extract
    people: People
    events: EventRecords
    exposures: dict[str, ExposureRecords]
    measurements: dict[str, Measurements]
    period_row: Ints
    """For each sound event, a row of the main table whose period holds it."""
    disagreeing: Ints
    """The rows of periods whose events come with different exposure histories."""


def read_rows(study: Study, tables: Tables) -> FileRows:
    """Raises one error that lists every problem which the study does not exclude."""
    data, extract = study.data, Extract(study)
    main = Sheet(_with_rows(tables[data]), data.columns.case, extract)

    def sheet_of(table: LinkedTable | None) -> Sheet:
        return Sheet(tables[table], case_column(study, table), extract) if table else main

    if extract.identifiers.empty:
        raise SccsError(
            f"{main.table.name}: the column {data.columns.case!r} is empty. Fill it in."
        )
    event_sheet = sheet_of(data.event_table)
    extract.dates = _time_is_dates(main, event_sheet)
    people, events = read_people(main), read_events(event_sheet, tables)
    exposures = {
        name: read_exposure(sheet_of(exposure.table), name, tables)
        for name, exposure in study.exposures.items()
    }
    measurements = {
        name: read_measurements(name, extract, tables, people.clock) for name in study.quantities
    }
    _close_open_periods(people, events)
    check_periods(people)
    require_few_records(people, events, exposures)
    _note_unlikely_episodes(people, exposures)
    period_row = place_events(events, people)
    if data.same_day_types == "stop":
        check_same_day_types(events, period_row)
    disagreeing = disagreeing_rows(events, period_row, people, exposures)
    if data.rows_disagree == "stop":
        for name, rows in disagreeing.items():
            main.flag_people(Fault.HISTORIES_DISAGREE, study.exposures[name].start[0], rows)
    extract.log.raise_unless(data.exclude_faults)
    all_disagreeing = np.unique(np.concatenate([period_row[:0], *disagreeing.values()]))
    return FileRows(
        study, extract, people, events, exposures, measurements, period_row, all_disagreeing
    )


def _note_unlikely_episodes(people: People, exposures: dict[str, ExposureRecords]) -> None:
    """Such episodes are kept, as they can be true: a mother's exposure, or a late record."""
    death = np.full(len(people.sheet.extract.identifiers) + 1, np.nan)
    death[people.person] = people.death
    for name, records in exposures.items():
        unborn = (records.start < 0) & (people.clock.scale == "age")
        dead = records.start > death[records.sheet.person[records.row]]
        records.sheet.note(
            f"Records of {name} from before birth or after death, kept", unborn | dead
        )


def _with_rows(table: Table) -> Table:
    if not len(table.row_numbers):
        raise SccsError(f"{table.name}: it has a header and no rows. Check the export.")
    return table


def _time_is_dates(main: Sheet, events: Sheet) -> bool:
    data = main.study.data
    outcomes = [name for names in (data.event_columns or {}).values() for name in names]
    columns = [(main, data.columns.start), (main, data.columns.end), (events, data.columns.event)]
    columns += [(events, name) for name in outcomes]
    return any(holds_dates(sheet.column(name, numeric=True)) for sheet, name in columns if name)


def _close_open_periods(people: People, events: EventRecords) -> None:
    """Where the data give no start or end, observe the study's span and the person's events.

    The study's limits then take those events off in a step of their own.
    """
    sheet, study = people.sheet, people.sheet.study
    columns = study.data.columns
    if columns.start and columns.end and study.data.blank_end == "stop":
        return
    first, last = study_span(study.population, people.clock, people.origin)
    known = ~np.isnan(events.day)
    earliest, latest = np.full((2, len(sheet.extract.identifiers)), np.nan)
    np.fmin.at(earliest, events.person[known], events.day[known])
    np.fmax.at(latest, events.person[known], events.day[known])
    if not columns.start:
        if people.clock.scale == "age":
            first = np.maximum(first, 0)
        people.start = np.fmin(np.fmin(first, earliest[people.person]), people.end)
    is_open = is_blank(sheet.column(columns.end, numeric=True)) if columns.end else sheet.sound
    people.end[is_open] = np.fmax(np.fmax(last, latest[people.person]), people.start)[is_open]
