"""One design, fitted many times to its events with other weights."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats, Ints
from sccs_core.matrices import Matrix, in_quicker_form
from sccs_core.models.conditional.fit import ITERATIONS_BEFORE_SEPARATION_CHECK, ConditionalFit
from sccs_core.models.conditional.identification import identified_basis, separation_limit
from sccs_core.models.conditional.likelihood import ConditionalPoisson, FirthPenalised, Point
from sccs_core.models.conditional.newton import NotConvergedError, maximise

# Against the information of all events, less than this share may be only rounding error.
_LEAST_INFORMATION = 1e-8


class Refits:
    """Each fit starts from that of all events, and keeps what that one found to be identified.

    Taking events away can make a finite estimate infinite, but never the reverse. So a fit that
    converges quickly needs no search for aliasing or separation. Any other is done afresh.
    """

    def __init__(
        self,
        days: csr_array,
        design: Matrix,
        stratum: Ints,
        cell: Ints,
        contrasts: Floats,
        firth: bool = False,
    ) -> None:
        """`stratum` and `cell` give each event's row and column of `days`."""
        strata, row = np.unique(stratum, return_inverse=True)
        self._days, self._design = days[strata], in_quicker_form(design)
        cells = design.shape[0]
        self._contrasts, self._firth = contrasts, firth
        entries, self._entry = np.unique(row * cells + cell, return_inverse=True)
        rows, columns = np.divmod(entries, max(cells, 1))
        pointers = np.searchsorted(rows, np.arange(len(strata) + 1))
        self._places = columns.astype(np.int32), pointers.astype(np.int32)
        self._is_finite = np.full(len(contrasts), len(strata) > 0)
        self._start: Point | None = None
        if len(strata):
            with suppress(NotConvergedError):
                self._fit_all_events(self._events(np.ones(len(cell))))

    def _fit_all_events(self, events: csr_array) -> None:
        days, design = self._days, self._design
        self._limit = days if self._firth else separation_limit(days, events, design)[0]
        self._basis = basis = identified_basis(self._limit, events, design)
        self._is_finite = np.array(list(map(basis.identifies, self._contrasts)), dtype=bool)
        self._rows = self._contrasts[self._is_finite] @ basis.to_terms
        if self._is_finite.any():
            objective = self._objective(self._limit, events)
            self._start = maximise(objective, objective.start())
            self._floor = _LEAST_INFORMATION * np.linalg.eigvalsh(self._start.information)[-1]

    def estimates(self, weights: Floats, day_factors: Floats | None = None) -> Floats:
        """The contrasts in the first row, and their variances in the second, or else NaN.

        `weights` has a value for each event, and `day_factors` one above 0 for each cell.
        """
        result = np.full((2, len(self._contrasts)), np.nan)
        if not (self._is_finite.any() and weights.any()):
            return result
        events = self._events(weights)
        if point := self._from_start(events, day_factors):
            shared = np.linalg.solve(point.information, self._rows.T)
            variances = np.einsum("ct,tc->c", self._rows, shared)
            result[:, self._is_finite] = self._rows @ point.parameters, variances
            return result
        cases = np.flatnonzero(events.sum(axis=1))
        days, events = _scaled(self._days, day_factors)[cases], events[cases]
        events.eliminate_zeros()
        fit = ConditionalFit(days, events, self._design, self._firth)
        for place, contrast in enumerate(self._contrasts):
            if fit.is_finite(contrast):
                estimate = fit.estimate(contrast)
                result[:, place] = estimate.value, estimate.se**2
        return result

    def _from_start(self, events: csr_array, day_factors: Floats | None) -> Point | None:
        if self._start is None:
            return None
        objective = self._objective(_scaled(self._limit, day_factors), events)
        try:
            start = self._start.parameters
            point = maximise(objective, start, max_steps=ITERATIONS_BEFORE_SEPARATION_CHECK)
        except NotConvergedError:
            return None
        return point if np.linalg.eigvalsh(point.information)[0] > self._floor else None

    def _objective(self, days: csr_array, events: csr_array) -> ConditionalPoisson:
        likelihood = FirthPenalised if self._firth else ConditionalPoisson
        return likelihood(days, events, self._basis.directions)

    def _events(self, weights: Floats) -> csr_array:
        return csr_array((np.bincount(self._entry, weights), *self._places), shape=self._days.shape)


def _scaled(days: csr_array, factors: Floats | None) -> csr_array:
    if factors is None:
        return days
    values = days.data * factors[days.indices]
    return csr_array((values, days.indices.copy(), days.indptr), shape=days.shape)
