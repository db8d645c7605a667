"""The strata of a diagnostic's likelihood: each case, or each case within each window.

Given how many of a case's events fall in a window, their days no longer depend on its effect. So a
stratum for each case and window conditions the effect out, just as a stratum for each case does
their own rate. The checks of a blinded study then never estimate it, and are not misled by it.
"""

from typing import Self

import numpy as np
from scipy import sparse

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.design.cells import Cells
from sccs_core.design.factors import window_key, window_level
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.study.schema import Study


class Strata:
    def __init__(self, cells: Cells, part: Ints | None = None) -> None:
        """`part` numbers the cells, from 0. Those with one number share a stratum of each case."""
        self._shape = cells.days.shape
        self._part = np.zeros(cells.count, dtype=np.int64) if part is None else part
        self._parts = int(self._part.max(initial=0)) + 1
        self._days, self._events = cells.days, cells.events
        if self._parts > 1:
            case, cell, _ = _entries(cells.events)
            self._with_events = np.unique(self.number(case, cell))
            self._days, self._events = self._divided(cells.days), self._divided(cells.events)

    @classmethod
    def by_window(cls, cells: Cells, study: Study, event_type: str) -> Self:
        """The time before exposure stays with the baseline, since one check compares the two."""
        in_windows = [np.zeros(cells.count, dtype=np.int64)]
        for name, exposure in study.exposures.items():
            for label, window in exposure.windows_of(event_type).items():
                if window.kind != "pre_exposure":
                    carrier, level = window_level(name, exposure, label)
                    in_windows.append(cells.where({window_key(carrier): level}).astype(np.int64))
        return cls(cells, distinct_rows(in_windows)[0])

    def number(self, case: Ints, cell: Ints) -> Ints:
        """The number of the stratum that holds each of these cases' time in each of these cells."""
        return case * self._parts + self._part[cell]

    def fit(self, design: Floats) -> ConditionalFit:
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
