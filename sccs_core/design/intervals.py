"""The one interval builder: observation cut wherever any factor changes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Ints, sorted_distinct, steps_to
from sccs_core.design.timeline import Factor, Steps, Timeline
from sccs_core.sources.series import CaseSeries


@dataclass(frozen=True)
class Intervals:
    """Stretches of time with constant levels, sorted by period and day."""

    period: Ints
    first: Ints
    days: Ints
    levels: Mapping[str, Ints]
    of_event: Ints
    """The interval in which each of the series' events falls."""

    @property
    def last(self) -> Ints:
        return self.first + self.days - 1

    @property
    def events(self) -> Ints:
        return np.bincount(self.of_event, minlength=len(self.period))


def cut(series: CaseSeries, factors: Mapping[str, Factor]) -> Intervals:
    timeline = Timeline(series.periods)
    if not timeline.length:
        nothing = timeline.period_starts
        return Intervals(nothing, nothing, nothing, dict.fromkeys(factors, nothing), nothing)
    periods = Steps(timeline.period_starts, np.arange(len(series.periods)))
    steps = {name: factor.steps(series, timeline) for name, factor in factors.items()}
    positions = np.concatenate([factor.positions for factor in (periods, *steps.values())])
    starts, interval = sorted_distinct(positions)

    spread, offset = [], 0
    for factor in (periods, *steps.values()):
        first_intervals = interval[offset : offset + len(factor.positions)]
        spread.append(np.repeat(factor.levels, steps_to(first_intervals, len(starts))))
        offset += len(first_intervals)
    period, *levels = spread
    event_positions = timeline.position(series.events.period, series.events.day)
    return Intervals(
        period=period,
        first=timeline.day(period, starts),
        days=steps_to(starts, timeline.length),
        levels=dict(zip(steps, levels, strict=True)),
        of_event=np.searchsorted(starts, event_positions, "right") - 1,
    )
