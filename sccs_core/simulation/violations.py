"""What events bring about, followed from each person's first event to their last."""

from collections.abc import Callable

import numpy as np

from sccs_core.arrays import Bools, Ints, run_starts
from sccs_core.simulation.cohort import Cohort
from sccs_core.simulation.time_scale import draw_days
from sccs_core.sources.series import MAX_DAY, Events
from sccs_core.study.sections.simulation import Sequel, Violations

Redraw = Callable[[Ints, Ints], Events]
"""New events of these people from these days on, at the rates of their present exposures."""


def joined(*parts: Events, types_share_days: bool = False) -> Events:
    """Merge and sort by person and day. Of two events on one day, the earlier part's stays."""
    person, day, kind = np.hstack([(part.period, part.day, part.type) for part in parts])
    events = Events(person, day, kind)[np.lexsort([day, person])]
    kept = run_starts(events.period) | run_starts(events.day)
    return events[kept | run_starts(events.type) if types_share_days else kept]


def follow_events(
    cohort: Cohort, due: Events, last: Ints, redraw: Redraw, generator: np.random.Generator
) -> tuple[Events, Ints]:
    """The events that occur up to each person's `last` day, and each day of death or `MAX_DAY`.

    Where an event changes later exposures, the rest of that person's time is drawn again. A Poisson
    process has no memory, so this is exact.
    """
    violations = cohort.scenario.settings.violations
    death, reached = np.full(len(cohort), MAX_DAY), np.full(len(cohort), -MAX_DAY)
    if violations == Violations(competing_event=violations.competing_event):
        return due[due.day <= last[due.period]], death
    recurrences = due[np.arange(0)]
    occurred = [recurrences]
    while True:
        until = np.minimum(last, death)
        due, recurrences = (
            events[(reached[events.period] < events.day) & (events.day <= until[events.period])]
            for events in (due, recurrences)
        )
        waiting = joined(due, recurrences)
        if not len(waiting):
            return joined(*occurred), np.where(death <= cohort.end, death, MAX_DAY)
        now = waiting[run_starts(waiting.period)]
        occurred.append(now)
        reached[now.period] = now.day
        if violations.death:
            fatal, days = _draw_sequels(now, violations.death, generator)
            death[fatal.period] = np.minimum(death[fatal.period], fatal.day + days)
        if violations.recurrence:
            again, days = _draw_sequels(now, violations.recurrence, generator)
            recurrences = joined(recurrences, Events(again.period, again.day + days, again.type))
        changed = _change_exposures(cohort, now, generator)
        if changed.any():
            people = np.flatnonzero(changed)
            due = joined(due[~changed[due.period]], redraw(people, reached[people] + 1))


def _draw_sequels(
    events: Events, by: Sequel, generator: np.random.Generator
) -> tuple[Events, Ints]:
    chosen = events[generator.random(len(events)) < by.share]
    return chosen, draw_days(by.days, len(chosen), generator)


def _change_exposures(cohort: Cohort, now: Events, generator: np.random.Generator) -> Bools:
    """Cancel or delay episodes after the events' own days, and mark the people affected."""
    violations = cohort.scenario.settings.violations
    changed = np.zeros(len(cohort), dtype=bool)
    if violations.contraindication:
        barred = now[generator.random(len(now)) < violations.contraindication]
        for courses in cohort.courses.values():
            later = courses.start[barred.period] > barred.day[:, None]
            changed[barred.period] |= (later & courses.given[barred.period]).any(axis=1)
            courses.given[barred.period] &= ~later
    if violations.delayed_exposure:
        ill, days = _draw_sequels(now, violations.delayed_exposure, generator)
        for courses in cohort.courses.values():
            wait = courses.start[ill.period] - ill.day[:, None]
            too_soon = courses.given[ill.period] & (wait > 0) & (wait <= days[:, None])
            changed[ill.period] |= too_soon.any(axis=1)
            courses.start[ill.period] += np.logical_or.accumulate(too_soon, axis=1) * days[:, None]
    return changed
