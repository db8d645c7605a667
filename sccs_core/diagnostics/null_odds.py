"""The odds that an event falls in a window if exposure has no effect, under a model of time.

The model is fitted within windows, so it never estimates an effect. Where two such models expect
different odds, they would give estimates that differ by about as much.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sccs_core.arrays import Bools, Floats, distinct_rows
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import window_key
from sccs_core.design.model_design import ModelDesign
from sccs_core.diagnostics.strata import Strata
from sccs_core.estimation.status import OK


@dataclass(frozen=True)
class Odds:
    log: float
    influence: Floats
    """The influence of each case on `log`."""
    slope: float
    """The rise in `log` for each unit of a log relative incidence."""


class TimeModel:
    def __init__(self, data: AnalysisData, cells: Cells, *further_terms: Bools) -> None:
        study = data.study.replace(exposures={}, interactions=())
        design = ModelDesign(replace(data, study=study), cells, "common").matrix
        windows = [levels for key, levels in cells.levels.items() if key.startswith(window_key(""))]
        self._cells, self._design = cells, np.hstack([design, *further_terms])
        self._baseline = ~np.any(windows, axis=0)
        self._strata = Strata(cells, distinct_rows(windows)[0])
        self._fit = self._strata.fit(self._design)

    def odds(self, window: Bools) -> Odds | None:
        """The odds of these cells against the baseline, or None if their rates are unknown."""
        if not self._fit.converged:
            return None
        days, rates = self._cells.days, self._fit.rates()
        inside, outside = days @ (rates * window), days @ (rates * self._baseline)
        cases = np.flatnonzero((inside > 0) & (outside > 0))
        if not len(cases):
            return None
        days, inside, outside = days[cases], inside[cases], outside[cases]
        events, share = self._cells.events.sum(axis=1)[cases], inside / (inside + outside)
        exposed, unexposed = events @ share, events @ (1 - share)
        weight = events * share * (1 - share) * (1 / exposed + 1 / unexposed)
        by_cell = window * ((weight / inside) @ days) - self._baseline * ((weight / outside) @ days)
        gradient, influence = (rates * by_cell) @ self._design, np.zeros(self._cells.days.shape[0])
        # A model without terms, or with none that tell the window from the baseline, is exact.
        if np.abs(gradient).max(initial=0) > 1e-12:
            if self._fit.estimate(gradient).status != OK:
                return None
            influence = self._strata.influence(self._fit, gradient)
        return Odds(math.log(exposed / unexposed), influence, float(weight.sum()))
