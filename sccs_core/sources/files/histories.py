"""An exposure's records into the episodes of each period, for some of the people at a time.

Sorting and joining take many times the room of the records, which can be tens of millions.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Ints, distinct_rows, matching, rank_in_run
from sccs_core.sources.files.exposures import UNNUMBERED, ExposureRecords
from sccs_core.sources.files.levels import levels_of
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import Episodes, ExposureLevels, Supplies, episodes_of

UNUSED = -1
"""The period of a row that was left out."""
RECORDS_AT_ONCE = 250_000


def history_of(
    name: str,
    records: ExposureRecords,
    period_of_row: Ints,
    person: Ints,
    has_event: Bools,
    attrition: Attrition,
) -> tuple[Episodes, ExposureLevels | None]:
    """`person` and `has_event`, which is about that person, have an entry for each period.

    No step of the attrition looks at levels, so only those of people with an event are kept.
    """
    notes: Counter[str] = Counter()
    episodes, supplies = [], []
    for chosen in _by_blocks_of_people(records.person):
        part, levels = _episodes(name, records, chosen, period_of_row, person, notes)
        episodes.append(part)
        if levels:
            supplies.append(levels.supplies[has_event[levels.supplies.period]])
    for change, count in notes.items():
        attrition.note(change, count)
    if not records.level:
        return Episodes.joined(episodes), None
    levels = ExposureLevels(Supplies.joined(supplies), records.level.labels)
    return Episodes.joined(episodes), levels


def _by_blocks_of_people(person: Ints) -> list[Ints]:
    """The records of each block. The blocks follow the order of the people, as the periods do."""
    if len(person) <= RECORDS_AT_ONCE:
        return [np.arange(len(person))]
    block_of_person = np.cumsum(np.bincount(person)) // RECORDS_AT_ONCE
    block = block_of_person.astype(np.min_scalar_type(block_of_person[-1]))[person]
    return np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])


def _episodes(
    name: str,
    records: ExposureRecords,
    record: Ints,
    period_of_row: Ints,
    person: Ints,
    notes: Counter[str],
) -> tuple[Episodes, ExposureLevels | None]:
    study, exposure = records.sheet.study, records.sheet.study.exposures[name]
    if not exposure.table:
        record = record[period_of_row[records.row[record]] != UNUSED]
    # A person has one history, on whichever period's rows its episodes stand.
    if exposure.table or study.data.rows_disagree != "per_event":
        index, period = matching(person, records.person[record])
        record = record[index]
    else:
        period = period_of_row[records.row[record]]
    dose = np.zeros_like(record) if exposure.dispensings else records.dose[record]
    episodes = Episodes(period, records.start[record], records.end[record], dose)
    keys = [episodes.period, episodes.start, episodes.end, dose]
    if exposure.dispensings and exposure.dispensings.repeats == "each":
        keys.append(record)
    supply, distinct = distinct_rows(keys)
    episodes, levels = episodes[distinct], None
    if records.level:
        levels = levels_of(name, exposure, episodes, supply, records.level[record], notes)
    # On the rows of events, an episode stands once for each event, so repeats are expected.
    if exposure.table or not study.data.one_event_a_row:
        repeated = len(pd.unique(record)) - len(pd.unique(record[distinct]))
        notes[f"Repeated records of {name} counted once"] += repeated
    if exposure.dispensings:
        joined = episodes_of(episodes, exposure.dispensings)
        notes[f"Supplies of {name} joined to an earlier one"] += len(episodes) - len(joined)
        return joined, levels
    by_day = rank_in_run(episodes.period) + 1
    dose = np.where(episodes.dose == UNNUMBERED, by_day, episodes.dose)
    return replace(episodes, dose=dose), levels
