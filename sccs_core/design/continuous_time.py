"""A case series as spans of continuous time, with the cells of its step terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats, Ints, distinct_rows, run_starts
from sccs_core.design.cells import Cells
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.design.intervals import cut
from sccs_core.design.timeline import Factor, Steps, Timeline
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
        odd_if_risk = tuple(
            replace(level, number=2 * level.number + (level.window.kind == "risk"))
            for level in self.exposure.levels
        )
        width = 2 * max(level.number for level in self.exposure.levels) + 2
        marked = replace(self.exposure, levels=odd_if_risk, levels_per_dose=width)
        steps = marked.steps(replace(series, exposures={name: numbered}), timeline)
        return Steps(steps.positions, np.where(steps.levels % 2, steps.levels // width + 1, 0))

    def origins(self, series: CaseSeries, levels: Ints) -> Floats:
        """The day on which each level's episode starts, or NaN for level 0."""
        return np.append(np.nan, series.exposures[self.exposure.name].start)[levels]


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
    clock = None if curve is None else _clock(factors, curve)
    intervals = cut(series, {**factors, _CLOCK: clock} if clock else factors)
    levels = {name: intervals.levels[name] for name in factors}
    origin = np.full(len(intervals.period), np.nan)
    if curve is not None and clock:
        origin = clock.origins(series, intervals.levels[_CLOCK])
        levels[curve] = np.where(np.isnan(origin), levels[curve], 0)
    cell, first = distinct_rows([np.zeros_like(intervals.period), *levels.values()])
    opens_stratum = run_starts(series.periods.stratum)
    stratum = (np.cumsum(opens_stratum) - 1)[intervals.period]

    start, stop = intervals.first.astype(float) - 0.5, intervals.last.astype(float) + 0.5
    if not whole_days:
        start, stop = np.maximum(start - 0.5, series.periods.start[intervals.period]), stop - 0.5
    spans = Spans(stratum, cell, origin, start, stop)
    row = intervals.of_event
    events = EventTimes(stratum[row], cell[row], origin[row], series.events.day.astype(float))
    shape = int(opens_stratum.sum()), len(first)
    cells = Cells(
        days=sparse.csr_array((intervals.days.astype(float), (stratum, cell)), shape=shape),
        events=events.counts(*shape),
        levels={name: values[first] for name, values in levels.items()},
        person=series.periods.person[opens_stratum],
    )
    return FollowUp.of(spans[spans.start < spans.stop], events), cells


def _clock(factors: Mapping[str, Factor], curve: str) -> ExposureClock:
    exposure = factors.get(curve)
    if not isinstance(exposure, ExposureFactor):
        raise SccsError(f"{curve!r} is not an exposure, so it has no curve. Name an exposure.")
    if exposure.levels_per_dose:
        raise SccsError(f"The doses of {exposure.name} share one curve. Give them shared effects.")
    return ExposureClock(exposure)
