"""A case series as spans of continuous time, with the cells of its step terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import run_starts
from sccs_core.design.cells import Cells, Factor, Steps, Timeline, cut, tabulate_intervals
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.errors import SccsError
from sccs_core.follow_up import EventTimes, FollowUp, Spans
from sccs_core.sources.series import CaseSeries

# No factor of a study or a formula has an empty name.
_CLOCK = ""


@dataclass(frozen=True)
class ExposureClock:
    """A factor whose level is the episode, from 1, whose risk window holds the day, or else 0.

    The exposure's own factor decides between episodes, so a curve covers exactly the days that
    the risk windows cover in the standard model.
    """

    exposure: ExposureFactor

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        name, episodes = self.exposure.name, series.exposures[self.exposure.name]
        # As doses with effects of their own, the episodes can be read back from the levels.
        numbered = replace(episodes, dose=np.arange(1, len(episodes) + 1))
        # Each level is doubled, and is then odd for a risk window.
        odd_if_risk = tuple(
            replace(level, number=2 * level.number + (level.window.kind == "risk"))
            for level in self.exposure.levels
        )
        width = 2 * max(level.number for level in self.exposure.levels) + 2
        marked = replace(self.exposure, levels=odd_if_risk, levels_per_dose=width)
        steps = marked.steps(replace(series, exposures={name: numbered}), timeline)
        return Steps(steps.positions, np.where(steps.levels % 2, steps.levels // width + 1, 0))


def follow_up_of(
    series: CaseSeries,
    factors: Mapping[str, Factor],
    curve: str | None = None,
    whole_days: bool = True,
) -> tuple[FollowUp, Cells]:
    """`curve` is the key of the exposure whose risk windows become a curve.

    In the cells, those windows are at baseline, so only its other windows make step terms.
    Day t lasts from t - 1/2 to t + 1/2. Without `whole_days` it lasts from t - 1 to t, as in R,
    where a period's first day therefore has no length.
    """
    if curve:
        exposure = _curved_exposure(factors, curve)
        intervals = cut(series, {**factors, _CLOCK: ExposureClock(exposure)})
        levels = dict(intervals.levels)
        episode = levels.pop(_CLOCK)
        origin = np.append(np.nan, series.exposures[exposure.name].start)[episode]
        levels[curve] = np.where(episode, 0, levels[curve])
        intervals = replace(intervals, levels=levels)
    else:
        intervals = cut(series, factors)
        origin = np.full(len(intervals.period), np.nan)
    cell, _ = intervals.cells
    stratum = (np.cumsum(run_starts(series.periods.stratum)) - 1)[intervals.period]

    start, stop = intervals.first.astype(float) - 0.5, intervals.last.astype(float) + 0.5
    if not whole_days:
        start, stop = np.maximum(start - 0.5, series.periods.start[intervals.period]), stop - 0.5
    spans = Spans(stratum, cell, origin, start, stop)
    row = intervals.of_event
    events = EventTimes(stratum[row], cell[row], origin[row], series.events.day.astype(float))
    return FollowUp.of(spans[spans.start < spans.stop], events), tabulate_intervals(
        series, intervals
    )


def _curved_exposure(factors: Mapping[str, Factor], curve: str) -> ExposureFactor:
    exposure = factors.get(curve)
    if not isinstance(exposure, ExposureFactor):
        raise SccsError(f"{curve!r} is not an exposure, so it has no curve. Name an exposure.")
    if exposure.levels_per_dose:
        raise SccsError(f"The doses of {exposure.name} share one curve. Give them shared effects.")
    return exposure
