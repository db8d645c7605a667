"""The time since exposure, for the days on which a curve takes the place of steps."""

from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.sources.series import CaseSeries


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
