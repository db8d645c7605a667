"""`episode_gap`: events of one type that follow each other closely make one episode."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import distinct_rows, run_starts
from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.sources.series import AnySeries


def as_episodes(series: AnySeries, gap: int) -> AnySeries:
    """Without each event that follows one of the person's, of its type, by less than `gap` days."""
    events = series.events
    owner, _ = distinct_rows([series.periods.person[events.period], events.type])
    order = np.lexsort([events.day, owner])
    starts = run_starts(owner[order]) | (np.diff(events.day[order], prepend=0) >= gap)
    return replace(series, events=events[np.sort(order[starts])])


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    gap = study.episode_gap or 0
    step = f"Events fewer than {gap} {study.unit} apart made one episode"
    return attrition.after(step, as_episodes(records, gap))


def _sentence(study: Study) -> str:
    gap = study.episode_gap
    return f"Events of a type that were fewer than {gap} {study.unit} apart counted as one episode."


STEP = Step(lambda study: study.episode_gap, _change, _sentence, "events")
