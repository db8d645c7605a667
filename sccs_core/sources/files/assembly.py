"""A study's files into its records: faulty rows are left out, and the rest become periods."""

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows
from sccs_core.errors import SccsError
from sccs_core.sources.faults import EXPLANATIONS, raise_problems
from sccs_core.sources.files.code_counts import count_codes
from sccs_core.sources.files.events import (
    FAULTS,
    NOT_PICKED,
    EventRecords,
    disagreeing_rows,
    place_events,
    read_events,
    require_few_records,
)
from sccs_core.sources.files.exposures import (
    Exposures,
    read_exposure,
    read_measurements,
)
from sccs_core.sources.files.histories import UNUSED, history_of
from sccs_core.sources.files.people import People, check_periods
from sccs_core.sources.files.reviews import read_reviews
from sccs_core.sources.files.sheet import (
    FORMAT_AS_DATES,
    NOBODY,
    SERIAL_DATES,
    Extract,
    Sheet,
    warn,
)
from sccs_core.sources.files.unobserved import read_spans
from sccs_core.sources.formats.table import encoding_notes
from sccs_core.sources.records import Attrition, Records, distinct_events, one_type_a_day
from sccs_core.sources.series import MAX_DAY, Events, Periods, ReviewedEvents
from sccs_core.sources.tables import Tables, case_column, event_columns
from sccs_core.sources.values import holds_dates, holds_serial_dates
from sccs_core.study.schema import Study
from sccs_core.study.sources import LinkedTable


def read_files(study: Study, tables: Tables, attrition: Attrition) -> Records:
    """Raises one error that lists every problem which the study does not exclude."""
    extract = Extract(study, tables)
    people, events, exposures = _read_rows(extract)
    measurements = {
        name: read_measurements(name, extract, people.clock) for name in study.quantities
    }
    spans = {name: read_spans(name, people) for name in study.population.unobserved}
    _close_open_periods(people, events)
    check_periods(people)
    require_few_records(people, events, exposures)
    _note_unlikely_episodes(people, exposures)
    place_events(events, people)
    reviews = read_reviews(events)
    disagrees = disagreeing_rows(people, events, exposures)
    raise_problems([*extract.problems, *extract.fault_messages])

    code_counts = count_codes(events.sheet, exposures)
    rows, kept = _exclude_faults(people, events, attrition)
    if not study.data.columns.case:
        attrition.note("No identifier, so each row is a case", None)
    for note in encoding_notes(tables.by_source.values()):
        attrition.note(note, None)
    for change, count in (tables.changes() | extract.notes).items():
        attrition.note(change, count)

    period_of_row, first_row = _number_periods(people, events, rows, kept, disagrees)
    person, start, end = people.spans(first_row)
    stratum = person if study.population.periods == "pooled" else np.arange(len(person))
    period, day = period_of_row[events.period_row[kept]], events.day[kept].astype(np.int64)
    columns = period, day, events.type[kept]
    recorded = Events(*columns) if reviews is None else ReviewedEvents(*columns, reviews[kept])
    distinct = distinct_events(recorded, "Rows", attrition)
    distinct, types = one_type_a_day(distinct, events.types, study.data.same_day_types, attrition)
    rule = "merged" if study.data.rows_disagree == "merge" else "each kept with its own event"
    step = f"Exposure histories that differ within a case, {rule}"
    attrition.note(step, int(disagrees[rows].sum()))
    has_event = np.isin(person, person[distinct.period])
    histories = {
        name: history_of(name, exposure, period_of_row, person, has_event, attrition)
        for name, exposure in exposures.items()
    }
    records = Records(
        Periods(person, stratum, start, end, people.origin[first_row].astype(np.int64)),
        distinct,
        {name: episodes for name, (episodes, _) in histories.items()},
        extract.identifiers.to_numpy(),
        types,
        {name: covariate[first_row] for name, covariate in people.covariates.items()},
        people.clock,
        measurements,
        early_ends=people.early_ends()[first_row],
        exposure_levels={name: levels for name, (_, levels) in histories.items() if levels},
        code_counts=code_counts,
        observed_from=start,
        in_subgroup={words: inside[first_row] for words, inside in people.in_subgroup.items()},
        numbers={name: values[first_row] for name, values in people.numbers.items()},
        recorded_spans=spans,
        in_use=_in_use(people, exposures, rows),
        recorded_events=events.on_record(),
    )
    if study.method.contract.needs_planned_end:
        _require_planned_ends(records)
    return records


def _read_rows(extract: Extract) -> tuple[People, EventRecords, Exposures]:
    study, data = extract.study, extract.study.data
    main = Sheet(data, data.columns.case, extract)
    if not len(main):
        raise SccsError(f"{main.table.name}: it has a header and no rows. Check the export.")
    if extract.identifiers.empty:
        raise SccsError(f"{main.table.name}: the column {main.case_column!r} is empty. Fill it in.")

    def sheet_of(table: LinkedTable | None) -> Sheet:
        return Sheet(table, case_column(study, table), extract) if table else main

    event_sheet = sheet_of(data.event_table)
    times = [(main, data.columns.start), (main, data.columns.end)]
    times += [(event_sheet, name) for name in event_columns(data)]
    extract.dates = any(
        holds_dates(sheet.column(name, numeric=True)) for sheet, name in times if name
    )
    if not extract.dates:
        _warn_of_serial_dates(event_sheet)
    people, events = People(main), read_events(event_sheet)
    exposures = {
        name: read_exposure(sheet_of(exposure.table), name)
        for name, exposure in study.exposures.items()
    }
    return people, events, exposures


def _warn_of_serial_dates(sheet: Sheet) -> None:
    """They are valid day numbers too, so they are not refused."""
    for name in event_columns(sheet.study.data):
        if holds_serial_dates(sheet.column(name, numeric=True)):
            warn(
                f"The column {name!r} may hold {SERIAL_DATES}. All times are read as day numbers, "
                f"so ages and seasons would be wrong. If they are dates: {FORMAT_AS_DATES.lower()}."
            )
            return


def _note_unlikely_episodes(people: People, exposures: Exposures) -> None:
    """Such episodes are kept, as they can be true: a mother's exposure, or a late record."""
    for name, records in exposures.items():
        unborn = (records.start < 0) & (people.clock.scale == "age")
        dead = records.start > people.death[records.person]
        change = f"Records of {name} from before birth or after death, kept"
        records.sheet.note(change, unborn | dead)


def _close_open_periods(people: People, events: EventRecords) -> None:
    """Where the data give no start or end, observe the study's span and the person's events.

    The study's limits then take those events off in a step of their own.
    """
    sheet, study = people.sheet, people.study
    columns = study.data.columns
    if columns.start and columns.end and study.data.blank_end == "stop":
        return
    first, last = people.clock.study_span(study.population, people.origin)
    earliest = events.sheet.earliest(events.row, events.day)
    latest = -events.sheet.earliest(events.row, -events.day)
    if not columns.start:
        if people.clock.scale == "age":
            first = np.maximum(first, 0)
        people.start = np.fmin(np.fmin(first, earliest[people.person]), people.end)
    is_open = sheet.lacks_number(columns.end) if columns.end else sheet.sound
    people.end[is_open] = np.fmax(np.fmax(last, latest[people.person]), people.start)[is_open]


def _exclude_faults(
    people: People, events: EventRecords, attrition: Attrition
) -> tuple[Ints, Ints]:
    """The rows of the main table and the event records that stay."""
    extract, data = people.sheet.extract, people.study.data
    rows = people.person != NOBODY
    kept = np.ones(len(events.row), dtype=bool)

    def count(step: str, affected: int) -> None:
        spans = people.spans(rows & (people.start <= people.end))
        attrition.add(step, people.person[rows], int(kept.sum()), spans, affected)

    count("In the extract, after data.where" if data.where else "In the extract", len(rows))
    for step, records in extract.tables.steps():
        attrition.rows.append((step, *attrition.rows[-1][1:4], records))
    if data.event_codes or data.only_type:
        kept &= events.fault != NOT_PICKED
        picked = f"of the type {data.only_type}" if data.only_type else "picked by the code lists"
        count(f"Events {picked}", int((~kept).sum()))
    for place, fault in enumerate(FAULTS):
        if fault in data.exclude_faults:
            faulty = list(extract.faulty_people[fault])
            rows &= ~np.isin(people.person, faulty)
            kept &= ~np.isin(events.person, faulty) & (events.fault != place)
            step = f"Left out: {attrition.unit.words(EXPLANATIONS[fault][0])} ({fault})"
            count(step, extract.excluded_rows(fault))
    return np.flatnonzero(rows), np.flatnonzero(kept)


def _number_periods(
    people: People, events: EventRecords, rows: Ints, kept: Ints, disagrees: Bools
) -> tuple[Ints, Ints]:
    """The period of each row of the main table, and the first row of each period."""
    data = people.study.data
    period, _ = people.periods(rows)
    if data.one_event_a_row:
        # The row of an event that was left out takes its episodes with it.
        has_event = np.isin(rows, kept)
        used = has_event | ~np.isin(period, period[has_event])
        rows, period = rows[used], period[used]
    history_of_event = np.zeros_like(rows)
    if data.rows_disagree == "per_event":
        split = disagrees[rows]
        history_of_event[split] = events.day[rows[split]]
    period, first = distinct_rows([period, history_of_event])
    period_of_row = np.full(len(people.person), UNUSED)
    period_of_row[rows] = period
    return period_of_row, rows[first]


def _in_use(people: People, exposures: Exposures, rows: Ints) -> tuple[int, int]:
    """The first and last day on which anyone of these rows had the exposure of `while_in_use`."""
    if not (name := people.study.population.while_in_use):
        return -MAX_DAY, MAX_DAY
    records = exposures[name]
    origin = people.origin_of(records.person)
    kept = np.isin(records.person, people.person[rows])
    if not kept.any():
        raise SccsError(f"Nobody in the extract had {name}. Remove population.while_in_use.")
    return int((records.start + origin)[kept].min()), int((records.end + origin)[kept].max())


def _require_planned_ends(records: Records) -> None:
    cases = np.unique(records.events.period)
    early_end, end = records.early_ends.day[cases], records.periods.end[cases]
    if (early_end == end).sum() > max((early_end < end).sum(), 1):
        raise SccsError(
            "For most cases whose observation ended early, data.columns.end is that very day, so "
            "it is not the planned end. Name a column with the end that was planned for each case."
        )
