"""`data.database.deaths`: how the table `death` ends the observation periods."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.sources.records import Attrition, Records
from sccs_core.sources.series import MAX_DAY, EarlyEnds
from sccs_core.study.cdm import COHORT
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.text import counted


def with_deaths(
    records: Records, died_on: Ints, database_end: int, study: Study, attrition: Attrition
) -> Records:
    """`died_on` is each person's date of death, or `MAX_DAY`.

    A period that holds the death ends by it, and any other early end is censoring.
    """
    periods = records.periods
    date = died_on[periods.person]
    death = np.where(date < MAX_DAY, date - periods.origin, MAX_DAY)
    has_left = (periods.origin + periods.end < database_end) & (death > periods.end)
    ends = EarlyEnds(death, np.where(has_left, periods.end, MAX_DAY))
    records = _without_events_after_death(replace(records, early_ends=ends), study, attrition)
    is_alive = records.periods.start <= records.early_ends.death
    if not is_alive.all():
        records = attrition.after("Without periods that start after death", records.keep(is_alive))
    if study.population.follow_up != "planned":
        return records
    records = _run_on(records, died_on, database_end, study)
    return attrition.after("Past a death, to the database's last day", records)


def _without_events_after_death(records: Records, study: Study, attrition: Attrition) -> Records:
    """Only the event goes. To leave out the person would pick the cases by their death."""
    events, fault = records.events, Fault.EVENT_AFTER_DEATH
    is_late = events.day > records.early_ends.death[events.period]
    if is_late.any() and fault not in study.data.exclude_faults:
        raise SccsError(
            f"death: {counted(is_late.sum(), 'record')} of an outcome after the day of death. "
            f"Correct the database, or leave out and count with data.exclude_faults: [{fault}]."
        )
    if fault not in study.data.exclude_faults:
        return records
    kept = replace(records, events=events[~is_late]).cases()
    return attrition.after(f"Left out: records of an outcome after death ({fault})", kept)


def _run_on(records: Records, died_on: Ints, database_end: int, study: Study) -> Records:
    """The model records no planned end, so that of someone who died is the database's last day."""
    periods, eras = records.periods, dict(records.recorded_eras)
    ends_by_death = records.early_ends.death <= periods.end
    end = np.where(ends_by_death, database_end - periods.origin, periods.end)
    if nesting := study.population.nesting_cohort:
        # An entry that the death closed would otherwise stop observation there after all.
        entries, death = eras[COHORT], died_on[eras[COHORT].person]
        is_closed = (entries.id == nesting) & (entries.first_day <= death)
        is_closed &= death <= entries.last_day
        last_day = np.where(is_closed, database_end, entries.last_day)
        eras[COHORT] = replace(entries, last_day=last_day)
    return replace(records, periods=replace(periods, end=end), recorded_eras=eras)
