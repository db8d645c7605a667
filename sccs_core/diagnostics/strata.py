"""The strata of a diagnostic's likelihood: each case, or each case within each window.

Given how many of a case's events fall in a window, their days no longer depend on its effect. So a
stratum for each case and window conditions the effect out, just as a stratum for each case does
their own rate. The checks of a blinded study then never estimate it, and are not misled by it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sccs_core.arrays import Bools, Floats, Ints, distinct_rows
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import window_key
from sccs_core.design.model_design import ModelDesign
from sccs_core.estimation.status import OK
from sccs_core.matrices import Matrix, with_columns
from sccs_core.models.conditional.fit import ConditionalFit


class Strata:
    def __init__(self, cells: Cells, part: Ints | None = None) -> None:
        """`part` numbers the cells, from 0. Those with one number share a stratum of each case."""
        self._shape = cells.days.shape
        self._part = np.zeros(cells.count, dtype=np.int64) if part is None else part
        self._parts = int(self._part.max(initial=0)) + 1
        self._days, self._events = cells.weights, cells.events
        if self._parts > 1:
            case, cell, _ = _entries(cells.events)
            self._with_events = np.unique(self.number(case, cell))
            self._days, self._events = self._divided(cells.weights), self._divided(cells.events)

    def number(self, case: Ints, cell: Ints) -> Ints:
        """The number of the stratum that holds each of these cases' time in each of these cells."""
        return case * self._parts + self._part[cell]

    def fit(self, design: Matrix) -> ConditionalFit:
        return ConditionalFit(self._days, self._events, design)

    def fitted(self, fit: ConditionalFit) -> sparse.csr_array:
        """The expected events by case and cell."""
        if self._parts == 1:
            return fit.fitted()
        stratum, cell, expected = _entries(fit.fitted())
        case = self._with_events[stratum] // self._parts
        return sparse.csr_array((expected, (case, cell)), shape=self._shape)

    def influence(self, fit: ConditionalFit, contrast: Floats) -> Floats:
        """The influence of each case on the contrast, summed over their strata."""
        if self._parts == 1:
            return fit.influence(contrast)
        case = self._with_events // self._parts
        return np.bincount(case, fit.influence(contrast), self._shape[0]).astype(float)

    def _divided(self, by_case: sparse.csr_array) -> sparse.csr_array:
        """A stratum without an event says nothing, and is left out."""
        case, cell, values = _entries(by_case)
        number = self.number(case, cell)
        kept = np.isin(number, self._with_events)
        place = np.searchsorted(self._with_events, number[kept]), cell[kept]
        shape = len(self._with_events), self._shape[1]
        return sparse.csr_array((values[kept], place), shape=shape)


def _entries(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the value of each stored entry."""
    entries = matrix.tocoo()
    return entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data


@dataclass(frozen=True)
class Odds:
    log: float
    influence: Floats
    """The influence of each case on `log`."""
    slope: float
    """The rise in `log` for each unit of a log relative incidence."""


class TimeModel:
    """A model of time alone, which gives the odds of a window if exposure has no effect.

    It is fitted within windows, so it never estimates an effect. Where two such models expect
    different odds, they would give estimates that differ by about as much.
    """

    def __init__(self, data: AnalysisData, cells: Cells, *further_terms: Bools) -> None:
        design = ModelDesign(without_exposures(data), cells, "common").compact
        windows = [levels for key, levels in cells.levels.items() if key.startswith(window_key(""))]
        self._cells, self._design = cells, with_columns(design, *further_terms)
        self._baseline = ~np.any(windows, axis=0)
        self._strata = Strata(cells, distinct_rows(windows)[0])
        self._fit = self._strata.fit(self._design)

    def odds(self, window: Bools) -> Odds | None:
        """The odds of these cells against the baseline, or None if their rates are unknown."""
        if not self._fit.converged:
            return None
        days, rates = self._cells.weights, self._fit.rates()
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


def without_exposures(data: AnalysisData) -> AnalysisData:
    """Adjusters stay, since the model allows for them as it does for age."""
    return replace(data, study=data.study.replace(exposures=data.study.adjusters, interactions=()))
