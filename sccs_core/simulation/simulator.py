"""One replicate of a study: its people, their events and their extract."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.simulation.cohort import Cohort
from sccs_core.simulation.database_tables import database_tables
from sccs_core.simulation.extract import Extract
from sccs_core.simulation.process import Process, poisson
from sccs_core.simulation.scenario import USUAL_CASES, Scenario
from sccs_core.simulation.violations import follow_events, joined
from sccs_core.sources.series import MAX_DAY, CaseSeries, Events
from sccs_core.sources.tables import Frames
from sccs_core.study.plan import Plan
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.simulation import MAX_PEOPLE

# With this many candidates, the likeliest kind of case is among them.
_MIN_CANDIDATES = 1_000


class Simulator:
    def __init__(self, plan: Plan) -> None:
        scenario = self.scenario = Scenario.of(plan)
        self._types = [Process(scenario, risk, label) for label, risk in scenario.risks.items()]
        competing = scenario.settings.violations.competing_event
        self._competing = Process(scenario, competing, ALL_TYPES) if competing else None

    def tables(self, replicate: int = 1) -> Frames:
        """The extract, by the study's file names. Only the seed and this number decide it."""
        generator = np.random.default_rng([self.scenario.study.seed % 2**64, replicate])
        settings = self.scenario.settings
        if settings.people:
            cohort = Cohort.draw(self.scenario, settings.people, generator)
            series = cohort.series()
            counts = [process.counts(series, generator) for process in self._types]
        else:
            cohort, counts = self._cases(settings.cases or USUAL_CASES, generator)
            series = cohort.series()
        due = self._events(series, counts, generator)
        last = self._last_days_at_risk(series, due, generator)
        redraw = partial(self._redraw, cohort, generator)
        events, death = follow_events(cohort, due, last, redraw, generator)
        if self.scenario.study.data.database:
            return database_tables(cohort, events, death, generator)
        return Extract(cohort, events, death, generator).tables()

    def _cases(self, count: int, generator: Generator) -> tuple[Cohort, list[Ints]]:
        """The cases of a large cohort, with their events of each type, without drawing it all."""
        size = max(2 * count, _MIN_CANDIDATES)
        while True:
            candidates = Cohort.draw(self.scenario, size, generator)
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
        rows = np.sort(np.argsort(generator.random(size) / chance, kind="stable")[:count])
        total = expected[:, rows].sum(axis=0)
        # Given that there is a first event, the rest of the expected events are still to come.
        used = -np.log1p(-generator.random(count) * chance[rows])
        events = 1 + poisson(np.maximum(total - used, 0), generator)
        by_type = generator.multinomial(events, (expected[:, rows] / total).T)
        return candidates.take(rows), list(by_type.T)

    def _events(self, series: CaseSeries, counts: list[Ints], generator: Generator) -> Events:
        parts = []
        for kind, (process, count) in enumerate(zip(self._types, counts, strict=True)):
            period, day = process.rates.draw(series, count, generator)
            parts.append(Events(series.periods.person[period], day, np.full(len(day), kind)))
        # Many outcomes would crowd each other out, and most where the rates are raised.
        return joined(*parts, types_share_days=bool(self.scenario.study.pairs))

    def _redraw(self, cohort: Cohort, generator: Generator, people: Ints, first: Ints) -> Events:
        series = cohort.take(people).series().between(first, MAX_DAY)
        counts = [process.counts(series, generator) for process in self._types]
        events = self._events(series, counts, generator)
        return Events(people[events.period], events.day, events.type)

    def _last_days_at_risk(self, series: CaseSeries, due: Events, generator: Generator) -> Ints:
        last = series.periods.end.copy()
        if self._competing:
            counts = self._competing.counts(series, generator)
            # It matters only to those who have an event to lose.
            counts *= np.bincount(due.period, minlength=len(counts)) > 0
            np.minimum.at(last, *self._competing.rates.draw(series, counts, generator))
        return last
