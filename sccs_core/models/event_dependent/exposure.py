"""The estimating equations of Farrington, Whitaker and Hocine (2009), with sandwich errors.

Each stratum is a case from some day on, as if no later dose had been given. Its event counts for
the ratio of the rate that it would then have had to the rate that it had. Given those counts, the
equations are the score of the conditional Poisson likelihood.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats, Ints, Rows, distinct_rows
from sccs_core.models.conditional.fit import ConditionalFit, Contrasts, Estimate, Status, wald
from sccs_core.models.conditional.identification import identified_basis, separation_limit
from sccs_core.models.conditional.newton import TOLERANCE, NotConvergedError

MAX_ITERATIONS = 100

# Far from the root the full Jacobian can point the wrong way, so the first steps hold the counts.
_STEPS_WITH_COUNTS_HELD = 3
_MAX_STEP = 1.0
# As an effect diverges the equations round to 0, and only a nearly singular Jacobian shows it.
_MIN_SINGULAR_VALUE = 1e-11


@dataclass(frozen=True)
class _Strata(Rows):
    days: csr_array
    events: csr_array
    actual_cell: Ints
    person: Ints

    def shifts(self, design: Floats) -> tuple[Floats, Ints]:
        """The distinct changes that later doses made to an event's terms, and each stratum's."""
        cell = self.events.indices.astype(np.int64)
        pair, first = distinct_rows([cell, self.actual_cell])
        changes = design[cell[first]] - design[self.actual_cell[first]]
        shifts, shift_of_pair = np.unique(changes, axis=0, return_inverse=True)
        return shifts, shift_of_pair[pair]


class EventDependentExposureFit(Contrasts):
    """A fit to strata with one event each. There is no likelihood, so no profile and no test.

    `actual_cell` is where each stratum's event fell with all of its case's doses. Strata of one
    `person` are one cluster of the sandwich. `tolerance` is a change in a cell's log rate.
    """

    def __init__(
        self,
        days: csr_array,
        events: csr_array,
        actual_cell: Ints,
        person: Ints,
        design: Floats,
        max_iterations: int = MAX_ITERATIONS,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._observed = identified_basis(days, events, design)
        self.rank = self._observed.rank
        self.iterations: int | None = None
        self._failure: Status = "not_converged"
        with suppress(NotConvergedError, np.linalg.LinAlgError):
            strata = self._separation_limit(_Strata(days, events, actual_cell, person), design)
            self._solve(strata, design, max_iterations, tolerance)
        self.converged = self.iterations is not None

    def covariance(self, contrasts: Floats) -> Floats:
        """The covariance of the contrasts in the rows, with NaN where an estimate is not finite."""
        result = super().covariance(contrasts)
        if self.converged:
            finite = np.array([self.estimate(row).status == "ok" for row in contrasts], dtype=bool)
            rows = contrasts[finite] @ self._basis.to_terms
            result[np.ix_(finite, finite)] = rows @ self._sandwich_covariance @ rows.T
        return result

    def influence(self, contrast: Floats) -> Floats:
        """About how far a finite estimate falls when each person is left out."""
        return contrast @ self._basis.to_terms @ self._influence

    def estimate(self, contrast: Floats, level: float = 0.95) -> Estimate:
        if not self._observed.identifies(contrast):
            return Estimate("aliased")
        if not self.converged:
            return Estimate(self._failure)
        if not self._basis.identifies(contrast):
            return Estimate("separation")
        row = contrast @ self._basis.to_terms
        variance = row @ self._sandwich_covariance @ row
        # The sandwich is 0 where all rests on one person, which is no measure of precision.
        if variance < 1e-8 * (row @ np.linalg.solve(self._information, row)):
            return Estimate("aliased")
        return wald(float(row @ self._parameters), float(variance), level)

    def _separation_limit(self, strata: _Strata, design: Floats) -> _Strata:
        """The strata and days that still count once the separated effects are infinite.

        Positive counts do not change which effects those are. But an event in a window whose
        effect is infinite counts for nothing in the strata before that dose, which may set off
        further ones.
        """
        status: Status = "aliased"
        # Under overlap a window can hold no event, and yet would have held one but for a later
        # dose. That event's count vanishes with the window's rate, so it must not keep the effect
        # finite.
        empty = (design >= 0).all(axis=0) & ~design[strata.actual_cell].any(axis=0)
        strata = strata[np.flatnonzero(design[:, empty].sum(axis=1)[strata.events.indices] == 0)]
        while True:
            days, direction = separation_limit(strata.days, strata.events, design)
            if direction is None:
                break
            if days.nnz == strata.days.nnz:
                raise NotConvergedError
            status = "separation"
            shifts, shift = strata.shifts(design)
            unadjusted = ConditionalFit(strata.days, strata.events, design)
            vanishes = np.array([unadjusted.estimate(row).value == -math.inf for row in shifts])
            strata = replace(strata, days=days)[np.flatnonzero(~vanishes[shift])]
        self._basis = identified_basis(strata.days, strata.events, design)
        # Every estimate depends on the counts, so none stands if a count is unknown.
        if any(row.any() and not self._basis.identifies(row) for row in strata.shifts(design)[0]):
            self._failure = status
            raise NotConvergedError
        return strata

    def _solve(
        self, strata: _Strata, design: Floats, max_iterations: int, tolerance: float
    ) -> None:
        """Newton's method. It sets `iterations` only if it finds a root."""
        basis, (shifts, shift_of_stratum) = self._basis, strata.shifts(design)
        shift = (shifts @ basis.to_terms)[shift_of_stratum]

        parameters = np.zeros(basis.rank)
        for iteration in range(1, max_iterations + 1):
            with np.errstate(all="ignore"):
                counts = np.exp(shift @ parameters)
                scores, information = _scores(strata, basis.design, counts, parameters)
                jacobian = information - scores.T @ shift
            if not np.isfinite(jacobian).all():
                return
            slope = information if iteration <= _STEPS_WITH_COUNTS_HELD else jacobian
            step = np.linalg.solve(slope, scores.sum(axis=0))
            size = np.abs(basis.design @ step).max(initial=0)
            if size < tolerance:
                break
            parameters = parameters + step * min(1, _MAX_STEP / size)
        else:
            return
        if np.linalg.svd(jacobian, compute_uv=False).min(initial=1) >= _MIN_SINGULAR_VALUE:
            by_person = np.zeros((strata.person.max(initial=0) + 1, basis.rank))
            np.add.at(by_person, strata.person, scores)
            self._influence = np.linalg.solve(jacobian, by_person.T).astype(float)
            self._sandwich_covariance = self._influence @ self._influence.T
            self._parameters, self._information = parameters + step, information
            self.iterations = iteration


def _scores(
    strata: _Strata, design: Floats, counts: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Each stratum's term of the equations, and the information with the counts held."""
    log_rate = design @ parameters
    rate = np.exp(log_rate - log_rate.max(initial=0))
    total = strata.days @ rate
    mean = strata.days @ (design * rate[:, None]) / total[:, None]
    expected = rate * (strata.days.T @ (counts / total))
    information = (design.T * expected) @ design - (mean.T * counts) @ mean
    return counts[:, None] * (design[strata.events.indices] - mean), information
