"""An exposure's `level`, such as its strength, as a factor of the days in its risk windows."""

from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import run_starts
from sccs_core.design.cells import Factor, Steps, Timeline
from sccs_core.sources.series import CaseSeries


@dataclass(frozen=True)
class SupplyLevel:
    """In a risk window, the value of the latest supply that has started, from 1. Otherwise 0."""

    exposure: str
    windows: Factor
    risk_windows: tuple[int, ...]
    """The places of the risk windows among the factor's windows, from 0."""
    window_count: int
    """The number of windows of one dose."""

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        windows, values = self.windows.steps(series, timeline), self._values(series, timeline)
        positions = np.union1d(windows.positions, values.positions)
        window, value = (
            steps.levels[np.searchsorted(steps.positions, positions, "right") - 1]
            for steps in (windows, values)
        )
        at_risk = (window > 0) & np.isin((window - 1) % self.window_count, self.risk_windows)
        levels = np.where(at_risk, value, 0)
        changes = run_starts(levels)
        return Steps(positions[changes], levels[changes])

    def _values(self, series: CaseSeries, timeline: Timeline) -> Steps:
        """The first supply's value also holds before it, where [end-7, end] can reach."""
        periods, supplies = series.periods, series.exposure_levels[self.exposure].supplies
        period_start = periods.start[supplies.period]
        day = np.where(run_starts(supplies.period), period_start, supplies.start)
        day = np.maximum(day, period_start)
        observed = day <= periods.end[supplies.period]
        starts = timeline.position(supplies.period, day)[observed]
        positions = np.concatenate([timeline.period_starts, starts])
        levels = np.concatenate([np.zeros_like(periods.start), supplies.value[observed] + 1])
        order = np.argsort(positions, kind="stable")
        is_last = np.roll(run_starts(positions[order]), -1)
        return Steps(positions[order][is_last], levels[order][is_last])
