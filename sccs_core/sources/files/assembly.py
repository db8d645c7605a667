"""Sound records into a case series."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints, distinct_rows, matching, rank_in_run
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.dispensings import episodes_of
from sccs_core.sources.files.exposure_records import UNNUMBERED
from sccs_core.sources.files.records import Records
from sccs_core.sources.same_day import one_type_a_day
from sccs_core.sources.series import CaseSeries, Episodes, Events, Periods

_UNUSED = -1


def assemble(
    records: Records, rows: Ints, kept: Ints, attrition: Attrition
) -> tuple[CaseSeries, Ints]:
    """The series of these rows and event records, and a row of the main table for each period."""
    people, study = records.people, records.extract.study
    period_of_row, row_of_period = _number_periods(records, rows, kept)
    person = people.person[row_of_period]
    events, types = _events(records, kept, period_of_row, attrition)
    periods = Periods(
        person,
        person if study.population.periods == "pooled" else np.arange(len(person)),
        *(
            days[row_of_period].astype(np.int64)
            for days in (people.start, people.end, people.origin)
        ),
    )
    _note_histories(records, rows, attrition)
    series = CaseSeries(
        periods,
        events,
        {
            name: _episodes(records, name, period_of_row, person, attrition)
            for name in study.exposures
        },
        records.extract.identifiers.to_numpy(),
        types,
        {
            name: replace(
                people.covariates[name], codes=people.covariates[name].codes[row_of_period]
            )
            for name in study.covariates
        },
        people.clock,
        records.measurements,
    )
    return series, row_of_period


def _number_periods(records: Records, rows: Ints, kept: Ints) -> tuple[Ints, Ints]:
    """The period of each row of the main table, and the first row of each period."""
    people, data = records.people, records.extract.study.data
    period, _ = people.periods(rows)
    if data.one_event_a_row:
        # The row of an event that was left out takes its episodes with it.
        has_event = np.isin(rows, kept)
        used = has_event | ~np.isin(period, period[has_event])
        rows, period = rows[used], period[used]
    own_history = np.zeros(len(rows), dtype=np.int64)
    if data.rows_disagree == "per_event":
        split = np.isin(rows, records.disagreeing)
        own_history[split] = records.events.day[rows[split]]
    period, first = distinct_rows([period, own_history])
    period_of_row = np.full(len(people.person), _UNUSED)
    period_of_row[rows] = period
    return period_of_row, rows[first]


def _events(
    records: Records, kept: Ints, period_of_row: Ints, attrition: Attrition
) -> tuple[Events, tuple[str, ...]]:
    period = period_of_row[records.home[kept]]
    day, kind = records.events.day[kept].astype(np.int64), records.events.type[kept]
    attrition.events_fall_to(
        len(distinct_rows([period, day, kind])[1]), "Rows of the same event counted once"
    )
    occasion, first = distinct_rows([period, day])
    own_type = records.extract.study.data.same_day_types == "own_type"
    kind, types = one_type_a_day(occasion, kind, records.events.types, own_type)
    rule = "a type of their own" if own_type else "the type listed first"
    attrition.events_fall_to(len(first), f"Two types on one day made one event, of {rule}")
    return Events(period[first], day[first], kind), types


def _note_histories(records: Records, rows: Ints, attrition: Attrition) -> None:
    merged = records.extract.study.data.rows_disagree == "merge"
    rule = "merged" if merged else "each kept with its own event"
    disagreeing = int(np.isin(records.disagreeing, rows).sum())
    attrition.note(f"Exposure histories that differ within a case, {rule}", disagreeing)


def _episodes(
    records: Records, name: str, period_of_row: Ints, person: Ints, attrition: Attrition
) -> Episodes:
    study, found = records.extract.study, records.exposures[name]
    exposure, owner = study.exposures[name], found.sheet.person[found.row]
    used = (
        np.ones(len(owner), dtype=bool) if exposure.table else period_of_row[found.row] != _UNUSED
    )
    # A person has one history, on whichever period's rows its episodes stand.
    if exposure.table or study.data.rows_disagree != "per_event":
        index, period = matching(person, owner[used])
        record = np.flatnonzero(used)[index]
    else:
        record = np.flatnonzero(used)
        period = period_of_row[found.row[record]]
    dose = found.dose[record] * (exposure.dispensings is None)
    episodes = Episodes(period, found.start[record], found.end[record], dose)
    each_counts = bool(exposure.dispensings and exposure.dispensings.repeats == "each")
    keys = [episodes.period, episodes.start, episodes.end, dose, record * each_counts]
    distinct = distinct_rows(keys)[1]
    episodes = episodes[distinct]
    # Beside events, episodes are repeated by design, once for each event.
    if exposure.table or not study.data.one_event_a_row:
        repeated = len(np.unique(record)) - len(np.unique(record[distinct]))
        attrition.note(f"Repeated records of {name} counted once", repeated)
    if exposure.dispensings:
        joined = episodes_of(episodes, exposure.dispensings)
        attrition.note(f"Supplies of {name} joined to an earlier one", len(episodes) - len(joined))
        return joined
    by_day = rank_in_run(episodes.period) + 1
    return replace(episodes, dose=np.where(episodes.dose == UNNUMBERED, by_day, episodes.dose))
