"""One replicate of a study: its people, their events and their extract."""

import math
from dataclasses import replace

import numpy as np

from sccs_core.arrays import Bools, Ints, run_starts
from sccs_core.errors import SccsError
from sccs_core.simulation.cohort import Cohort, draw_days
from sccs_core.simulation.extract import Extract
from sccs_core.simulation.process import Process, at_least_one
from sccs_core.simulation.scenario import USUAL_CASES, Scenario
from sccs_core.sources.series import MAX_DAY, CaseSeries, Events
from sccs_core.sources.tables import Frames
from sccs_core.study.plan import Plan
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.simulation import MAX_PEOPLE, Sequel, Violations

# With this many candidates, the likeliest kind of case is among them.
_MIN_CANDIDATES = 1_000


class Simulator:
    def __init__(self, plan: Plan) -> None:
        scenario = self.scenario = Scenario(plan)
        self._violations = scenario.settings.violations
        self._types = [Process(scenario, risk, label) for label, risk in scenario.risks.items()]
        competing = self._violations.competing_event
        self._competing = Process(scenario, competing, ALL_TYPES) if competing else None

    def tables(self, replicate: int = 1) -> Frames:
        """The extract, by the study's file names. Only the seed and this number decide it."""
        scenario, settings = self.scenario, self.scenario.settings
        self._generator = np.random.default_rng([scenario.study.seed % 2**64, replicate])
        counts = None
        if settings.people:
            cohort = Cohort.draw(scenario, settings.people, self._generator)
        else:
            cohort, counts = self._cases(settings.cases or USUAL_CASES)
        events, death = self._follow_events(cohort, counts)
        return Extract(cohort, events, death, self._generator).tables()

    def _cases(self, count: int) -> tuple[Cohort, list[Ints]]:
        """The cases of a large cohort, with their events of each type, without drawing it all."""
        size = max(2 * count, _MIN_CANDIDATES)
        while True:
            candidates = Cohort.draw(self.scenario, size, self._generator)
            series = candidates.series()
            expected = np.array([process.expected(series) for process in self._types])
            chance = -np.expm1(-expected.sum(axis=0))
            needed = count * chance.max() / chance.mean()
            if needed <= size:
                break
            size = math.ceil(1.3 * needed)
            if size > 2 * MAX_PEOPLE:
                raise SccsError(
                    "simulation: a few people have nearly all of the risk, so this many cases "
                    "cannot be drawn. Ask for fewer, or for smaller effects."
                )
        # Rejection sampling, with the threshold at which exactly `count` are accepted.
        rows = np.sort(np.argsort(self._generator.random(size) / chance, kind="stable")[:count])
        total = expected[:, rows].sum(axis=0)
        by_type = self._generator.multinomial(
            at_least_one(total, self._generator), (expected[:, rows] / total).T
        )
        return candidates.take(rows), list(by_type.T)

    def _events(self, series: CaseSeries, counts: list[Ints] | None = None) -> Events:
        """The events that are due. `counts` are of each type, and are drawn unless given."""
        counts, parts = (
            counts or [process.counts(series, self._generator) for process in self._types],
            [],
        )
        for kind, (process, count) in enumerate(zip(self._types, counts, strict=True)):
            period, day = process.rates.draw(series, count, self._generator)
            parts.append(Events(series.periods.person[period], day, np.full(len(day), kind)))
        # Many outcomes would crowd each other out, and most where the rates are raised.
        return _joined(*parts, types_share_days=bool(self.scenario.study.pairs))

    def _last_days_at_risk(self, series: CaseSeries, due: Events) -> Ints:
        last = series.periods.end.copy()
        if self._competing:
            counts = self._competing.counts(series, self._generator)
            # It matters only to those who have an event to lose.
            counts *= np.bincount(due.period, minlength=len(counts)) > 0
            np.minimum.at(last, *self._competing.rates.draw(series, counts, self._generator))
        return last

    def _follow_events(self, cohort: Cohort, counts: list[Ints] | None) -> tuple[Events, Ints]:
        """The events that occur, and each person's day of death or `MAX_DAY`.

        What events bring about is followed from each person's first event to their last. Where one
        changes later exposures, the rest of that person's time is drawn again. A Poisson process
        has no memory, so this is exact.
        """
        series, violations = cohort.series(), self._violations
        due = self._events(series, counts)
        last = self._last_days_at_risk(series, due)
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
            waiting = _joined(due, recurrences)
            if not len(waiting):
                return _joined(*occurred), np.where(death <= cohort.end, death, MAX_DAY)
            now = waiting[run_starts(waiting.period)]
            occurred.append(now)
            reached[now.period] = now.day
            if violations.death:
                fatal, days = self._sequels(now, violations.death)
                death[fatal.period] = np.minimum(death[fatal.period], fatal.day + days)
            if violations.recurrence:
                again, days = self._sequels(now, violations.recurrence)
                recurrences = _joined(recurrences, replace(again, day=again.day + days))
            changed = self._change_exposures(cohort, now)
            if changed.any():
                people = np.flatnonzero(changed)
                new = self._events(
                    cohort.take(people).series().between(reached[people] + 1, MAX_DAY)
                )
                due = _joined(due[~changed[due.period]], replace(new, period=people[new.period]))

    def _sequels(self, events: Events, sequel: Sequel) -> tuple[Events, Ints]:
        """The events that have the sequel, and the days until it."""
        chosen = events[self._generator.random(len(events)) < sequel.share]
        return chosen, draw_days(sequel.days, len(chosen), self._generator)

    def _change_exposures(self, cohort: Cohort, now: Events) -> Bools:
        """Cancel or delay episodes after the events' own days, and mark the people affected."""
        changed = np.zeros(len(cohort), dtype=bool)
        if share := self._violations.contraindication:
            barred = now[self._generator.random(len(now)) < share]
            for courses in cohort.courses.values():
                later = courses.start[barred.period] > barred.day[:, None]
                changed[barred.period] |= (later & courses.given[barred.period]).any(axis=1)
                courses.given[barred.period] &= ~later
        if delay := self._violations.delayed_exposure:
            ill, days = self._sequels(now, delay)
            for courses in cohort.courses.values():
                wait = courses.start[ill.period] - ill.day[:, None]
                too_soon = courses.given[ill.period] & (wait > 0) & (wait <= days[:, None])
                changed[ill.period] |= too_soon.any(axis=1)
                courses.start[ill.period] += (
                    np.logical_or.accumulate(too_soon, axis=1) * days[:, None]
                )
        return changed


def _joined(*parts: Events, types_share_days: bool = False) -> Events:
    """Merge and sort by person and day. Of two events on one day, the earlier part's stays."""
    person, day, kind = np.hstack([(part.period, part.day, part.type) for part in parts])
    events = Events(person, day, kind)[np.lexsort([day, person])]
    kept = run_starts(events.period) | run_starts(events.day)
    return events[kept | run_starts(events.type) if types_share_days else kept]
