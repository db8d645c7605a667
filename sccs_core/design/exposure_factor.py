"""An exposure as a factor: 0 at baseline, and one level for each window."""

from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import Ints, ordered_code, run_starts, sorted_distinct
from sccs_core.design.indiv2 import type_of_period
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.sources.series import CaseSeries
from sccs_core.study.sections.exposure import Overlap
from sccs_core.study.windows import RANKS, Window


@dataclass(frozen=True)
class Level:
    """A window with its level, from 1, for one event type or for all."""

    number: int
    window: Window
    event_type: int | None = None


@dataclass(frozen=True)
class ExposureFactor:
    name: str
    levels: tuple[Level, ...]
    overlap: Overlap = "kind"
    clip_at_end: bool = False
    levels_per_dose: int = 0
    """With separate dose effects, how far each dose's levels lie beyond those of the last."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        spans = [self._spans(level, series, timeline) for level in self.levels]
        first, stop, level, *precedence = map(np.concatenate, zip(*spans, strict=True))
        edges, place = sorted_distinct(np.concatenate([[0], first, stop]))
        opens, closes = place[1 : len(first) + 1], place[len(first) + 1 :]
        levels = np.zeros_like(edges)
        levels[opens] = level
        # If any spans overlap, the precedence of each decides which one gets the shared days.
        if (closes - opens > 1).any() or np.count_nonzero(levels) < len(level):
            # The level is the last digit of a span's priority, so it can be read from the highest.
            priority, _ = ordered_code([*precedence, level])
            winner = _highest(priority, opens, closes, len(edges))
            levels = np.where(winner < 0, 0, level.min() + winner % (np.ptp(level) + 1))
        changes = run_starts(levels) & (edges < timeline.length)
        return Steps(edges[changes], levels[changes])

    def _spans(self, level: Level, series: CaseSeries, timeline: Timeline) -> list[Ints]:
        """For each observed window: its span, its level and the keys of its precedence."""
        episodes = series.exposures[self.name]
        if level.event_type is not None:
            episodes = episodes[type_of_period(series)[episodes.period] == level.event_type]
        period = episodes.period
        first, last = episodes.window_days(
            level.window, series.periods, self.clip_at_end, self.overlap == "ohdsi"
        )
        observed_first = np.maximum(first, series.periods.start[period])
        observed_last = np.minimum(last, series.periods.end[period])
        kind = 0 if self.overlap == "latest" else RANKS[level.window.kind]
        spans = [
            timeline.position(period, observed_first),
            timeline.position(period, observed_last) + 1,
            level.number + self.levels_per_dose * (episodes.dose - 1),
            np.full(len(episodes), kind),
            episodes.start,
            episodes.end - episodes.start,
            # Within one episode, the window that starts later wins.
            first - episodes.start,
        ]
        observed = observed_first <= observed_last
        return spans if observed.all() else [column[observed] for column in spans]


@dataclass(frozen=True)
class WindowAlone:
    """One window of an exposure, whatever others hold the day: its dose there, or else 0.

    Doses that share their effects all count as 1.
    """

    exposure: ExposureFactor
    number: int

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        exposure = self.exposure
        levels = tuple(
            replace(level, number=1) for level in exposure.levels if level.number == self.number
        )
        if not levels:
            return Steps(timeline.period_starts[:1], np.zeros(1, dtype=np.int64))
        alone = replace(exposure, levels=levels, levels_per_dose=min(exposure.levels_per_dose, 1))
        return alone.steps(series, timeline)


def _highest(rank: Ints, first: Ints, stop: Ints, length: int) -> Ints:
    """For each index, the highest rank among the ranges that hold it, or -1.

    Each range is two blocks of a power of two, and blocks are halved down to single indices. So
    the cost does not grow with the depth of the overlap, as it would with repeat prescriptions.
    """
    best = np.full(length, -1)
    powers = np.frexp(stop - first)[1] - 1
    for power in range(powers.max(initial=-1), -1, -1):
        block = 1 << power
        best[block:] = np.maximum(best[block:], best[:-block])
        chosen = powers == power
        np.maximum.at(best, first[chosen], rank[chosen])
        np.maximum.at(best, stop[chosen] - block, rank[chosen])
    return best
