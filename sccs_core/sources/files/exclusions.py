"""Faulty and unwanted records left out, one kind at a time."""

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.sources.attrition import Attrition, observed_days
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.files.event_records import FAULTS, NOT_PICKED
from sccs_core.sources.files.records import Records
from sccs_core.sources.files.sheet import NOBODY


def exclude(records: Records, attrition: Attrition) -> tuple[Ints, Ints]:
    """The rows of the main table and the event records that stay."""
    people, events, log = records.people, records.events, records.extract.log
    rows: Bools = people.person != NOBODY
    kept: Bools = np.ones(len(events.row), dtype=bool)

    def count(step: str, affected: int) -> None:
        spans = rows & (people.start <= people.end)
        start, end = people.start[spans].astype(np.int64), people.end[spans].astype(np.int64)
        persons = int(np.count_nonzero(np.bincount(people.person[rows])))
        days = observed_days(people.person[spans], start, end)
        attrition.add(step, persons, int(kept.sum()), days, affected)

    count("In the extract", len(rows))
    data = records.extract.study.data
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
