"""A study's files into its records: faulty rows are left out, and the rest become periods."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Ints, distinct_rows, matching, rank_in_run
from sccs_core.errors import SccsError
from sccs_core.sources.attrition import Attrition, observed_days
from sccs_core.sources.dispensings import episodes_of
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.files.event_records import FAULTS, NOT_PICKED, EventRecords
from sccs_core.sources.files.exposure_records import UNNUMBERED
from sccs_core.sources.files.people import People
from sccs_core.sources.files.rows import FileRows, read_rows
from sccs_core.sources.files.sheet import NOBODY
from sccs_core.sources.records import RecordedEvents, Records
from sccs_core.sources.same_day import distinct_events, one_type_a_day
from sccs_core.sources.series import MAX_DAY, EarlyEnds, Episodes, Events, Periods
from sccs_core.sources.tables import Tables
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.study.sections.population import in_words

_UNUSED = -1


def read_files(study: Study, tables: Tables, attrition: Attrition) -> Records:
    files = read_rows(study, tables)
    rows, kept = _exclude_faults(files, attrition)
    for name, encoding in tables.guessed_encodings():
        attrition.note(f"{name} is not Unicode, and was read as {encoding}", None)
    for change, count in files.extract.notes.items():
        attrition.note(change, count)
    records = _assemble(files, rows, kept, attrition)
    if study.method.contract.needs_planned_end:
        _require_planned_ends(records)
    return records


def _assemble(files: FileRows, rows: Ints, kept: Ints, attrition: Attrition) -> Records:
    """The records of these rows of the main table, and of the `kept` events."""
    people, study = files.people, files.study
    period_of_row, first_row = _number_periods(files, rows, kept)
    person = people.person[first_row]
    stratum = person if study.population.periods == "pooled" else np.arange(len(person))
    start, end, origin = (
        days[first_row].astype(np.int64) for days in (people.start, people.end, people.origin)
    )
    period, day = period_of_row[files.period_row[kept]], files.events.day[kept].astype(np.int64)
    events = distinct_events(Events(period, day, files.events.type[kept]), "Rows", attrition)
    events, types = one_type_a_day(events, files.events.types, study.data.same_day_types, attrition)
    rule = "merged" if study.data.rows_disagree == "merge" else "each kept with its own event"
    disagreeing = int(np.isin(files.disagreeing, rows).sum())
    attrition.note(f"Exposure histories that differ within a case, {rule}", disagreeing)
    return Records(
        Periods(person, stratum, start, end, origin),
        events,
        {
            name: _episodes(files, name, period_of_row, person, attrition)
            for name in study.exposures
        },
        files.extract.identifiers.to_numpy(),
        types,
        {
            name: replace(covariate, codes=covariate.codes[first_row])
            for name, covariate in people.covariates.items()
        },
        people.clock,
        files.measurements,
        early_ends=_early_ends(people, first_row),
        observed_from=start,
        in_subgroup={
            f"{name} {in_words(wanted)}": people.in_subgroup[name][first_row]
            for name, wanted in study.population.subgroup.items()
        },
        recorded_events=_recorded_events(files.events),
    )


def _exclude_faults(files: FileRows, attrition: Attrition) -> tuple[Ints, Ints]:
    """The rows of the main table and the event records that stay."""
    people, events, log = files.people, files.events, files.extract.log
    rows: Bools = people.person != NOBODY
    kept: Bools = np.ones(len(events.row), dtype=bool)

    def count(step: str, affected: int) -> None:
        spans = rows & (people.start <= people.end)
        start, end = people.start[spans].astype(np.int64), people.end[spans].astype(np.int64)
        persons = int(np.count_nonzero(np.bincount(people.person[rows])))
        days = observed_days(people.person[spans], start, end)
        attrition.add(step, persons, int(kept.sum()), days, affected)

    count("In the extract", len(rows))
    data = files.study.data
    if data.event_codes or data.only_type:
        kept &= events.fault != NOT_PICKED
        picked = f"of the type {data.only_type}" if data.only_type else "picked by the code lists"
        count(f"Events {picked}", int((~kept).sum()))
    for place, fault in enumerate(FAULTS):
        if fault in data.exclude_faults:
            faulty = log.people_with(fault)
            faulty = faulty[faulty != NOBODY]
            rows &= ~np.isin(people.person, faulty)
            kept &= ~np.isin(events.person, faulty) & (events.fault != place)
            count(f"Left out: {EXPLANATIONS[fault][0]} ({fault})", log.rows_with(fault))
    return np.flatnonzero(rows), np.flatnonzero(kept)


def _number_periods(files: FileRows, rows: Ints, kept: Ints) -> tuple[Ints, Ints]:
    """The period of each row of the main table, and the first row of each period."""
    people, data = files.people, files.study.data
    period, _ = people.periods(rows)
    if data.one_event_a_row:
        # The row of an event that was left out takes its episodes with it.
        has_event = np.isin(rows, kept)
        used = has_event | ~np.isin(period, period[has_event])
        rows, period = rows[used], period[used]
    history_of_event = np.zeros(len(rows), dtype=np.int64)
    if data.rows_disagree == "per_event":
        split = np.isin(rows, files.disagreeing)
        history_of_event[split] = files.events.day[rows[split]]
    period, first = distinct_rows([period, history_of_event])
    period_of_row = np.full(len(people.person), _UNUSED)
    period_of_row[rows] = period
    return period_of_row, rows[first]


def _early_ends(people: People, rows: Ints) -> EarlyEnds:
    # An early end of no stated cause counts as a death.
    death = np.fmin(people.death, np.where(people.ended_early, people.end, MAX_DAY))
    censor = np.fmin(people.censor, MAX_DAY)
    return EarlyEnds(death[rows].astype(np.int64), censor[rows].astype(np.int64))


def _recorded_events(events: EventRecords) -> RecordedEvents:
    known = (events.fault != NOT_PICKED) & (events.fault != FAULTS.index(Fault.MISSING_EVENT))
    day = np.nan_to_num(events.day, nan=-MAX_DAY).astype(np.int64)
    return RecordedEvents(events.person, day, events.type)[known & (events.person != NOBODY)]


def _require_planned_ends(records: Records) -> None:
    cases = np.unique(records.events.period)
    early_end, end = records.early_ends.day[cases], records.periods.end[cases]
    if (early_end == end).sum() > max((early_end < end).sum(), 1):
        raise SccsError(
            "For most cases whose observation ended early, data.columns.end is that very day, so "
            "it is not the planned end. Name a column with the end that was planned for each case."
        )


def _episodes(
    files: FileRows, name: str, period_of_row: Ints, person: Ints, attrition: Attrition
) -> Episodes:
    study, records = files.study, files.exposures[name]
    exposure, owner = study.exposures[name], records.sheet.person[records.row]
    used = (
        np.ones(len(owner), dtype=bool) if exposure.table else period_of_row[records.row] != _UNUSED
    )
    # A person has one history, on whichever period's rows its episodes stand.
    if exposure.table or study.data.rows_disagree != "per_event":
        index, period = matching(person, owner[used])
        record = np.flatnonzero(used)[index]
    else:
        record = np.flatnonzero(used)
        period = period_of_row[records.row[record]]
    dose = np.zeros_like(record) if exposure.dispensings else records.dose[record]
    episodes = Episodes(period, records.start[record], records.end[record], dose)
    keys = [episodes.period, episodes.start, episodes.end, dose]
    if exposure.dispensings and exposure.dispensings.repeats == "each":
        keys.append(record)
    distinct = distinct_rows(keys)[1]
    episodes = episodes[distinct]
    # On the rows of events, an episode stands once for each event, so repeats are expected.
    if exposure.table or not study.data.one_event_a_row:
        repeated = len(np.unique(record)) - len(np.unique(record[distinct]))
        attrition.note(f"Repeated records of {name} counted once", repeated)
    if exposure.dispensings:
        joined = episodes_of(episodes, exposure.dispensings)
        attrition.note(f"Supplies of {name} joined to an earlier one", len(episodes) - len(joined))
        return joined
    by_day = rank_in_run(episodes.period) + 1
    return replace(episodes, dose=np.where(episodes.dose == UNNUMBERED, by_day, episodes.dose))
