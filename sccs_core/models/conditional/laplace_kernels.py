"""The inner loops of the Laplace prior's fit, which are compiled where many terms move.

Numba takes half a second to load, and seconds to compile, so a fit of few terms does without it.
The number of terms alone decides, so a result never depends on what has been compiled before.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.matrices import dense, with_rows_scaled
from sccs_core.models.conditional.moments import sum_of_squares

_MAX_SWEEPS = 10_000
MIN_TERMS_TO_COMPILE = 50

Sparse = tuple[Ints, Ints, Floats]
"""The row pointers, the columns and the values of a matrix."""


def sparse_information(
    days: csr_array, terms: csr_array, chosen: Bools, rate: Floats, expected: Floats, events: Floats
) -> Floats:
    """The information of the chosen terms.

    `days` is strata by cells, and `terms` is cells by terms. `events` is by stratum.
    """
    if (size := int(chosen.sum())) >= MIN_TERMS_TO_COMPILE:
        place = np.where(chosen, np.cumsum(chosen) - 1, -1)
        kept = _compiled(_chosen_columns)(_arrays(terms), place)
        half = np.zeros((size, size))
        _compiled(_add_half_information)(half, _arrays(days), kept, rate, expected, events)
        return half + half.T
    terms = terms[:, np.flatnonzero(chosen)]
    sums: Any = days @ with_rows_scaled(terms, rate)
    between = sum_of_squares(with_rows_scaled(sums, np.sqrt(events) / (days @ rate)))
    return dense(terms.T @ with_rows_scaled(terms, expected)) - between


def descend(
    curvature: Floats, gradient: Floats, start: Floats, weight: float, tolerance: float
) -> Floats:
    """The maximum of a quadratic, less `weight` times the L1 norm.

    `gradient` is the quadratic's at `start`. It ends when no slope changes by `tolerance`.
    """
    sweep = _compiled(_sweep) if len(start) >= MIN_TERMS_TO_COMPILE else _sweep
    curvature, point, slope = np.ascontiguousarray(curvature), start.copy(), gradient.copy()
    for _ in range(_MAX_SWEEPS):
        if not sweep(curvature, point, slope, weight) >= tolerance:
            break
    return point


def _sweep(curvature: Floats, point: Floats, slope: Floats, weight: float) -> float:
    """Move each coordinate in turn, in place, and give the largest change in its own slope."""
    largest = 0.0
    for term in range(len(point)):
        steepness = curvature[term, term]
        pull = slope[term] + steepness * point[term]
        best = (pull - min(max(pull, -weight), weight)) / steepness
        change, point[term] = best - point[term], best
        if change != 0.0:
            largest = max(largest, abs(change) * steepness)
            slope -= curvature[term] * change
    return largest


def _add_half_information(
    half: Floats, days: Sparse, terms: Sparse, rate: Floats, expected: Floats, events: Floats
) -> None:
    """Each pair of terms is visited once, so the information is this plus its transpose."""
    (day_rows, cells, lengths), (term_rows, places, values), size = days, terms, len(half)
    for cell in range(len(rate)):
        for first in range(term_rows[cell], term_rows[cell + 1]):
            weight = expected[cell] * values[first]
            half[places[first], places[first]] += weight * values[first] / 2
            for second in range(term_rows[cell], first):
                half[places[first], places[second]] += weight * values[second]
    sums, touched, seen_in = np.zeros(size), np.zeros(size, np.int64), np.full(size, -1)
    for stratum in range(len(events)):
        total, count = 0.0, 0
        for entry in range(day_rows[stratum], day_rows[stratum + 1]):
            cell = cells[entry]
            mass = lengths[entry] * rate[cell]
            total += mass
            for first in range(term_rows[cell], term_rows[cell + 1]):
                term = places[first]
                if seen_in[term] != stratum:
                    seen_in[term], sums[term], touched[count] = stratum, 0.0, term
                    count += 1
                sums[term] += mass * values[first]
        for first in range(count):
            term = touched[first]
            sums[term] /= total
            weight = events[stratum] * sums[term]
            half[term, term] -= weight * sums[term] / 2
            for second in range(first):
                half[term, touched[second]] -= weight * sums[touched[second]]


def _chosen_columns(terms: Sparse, place: Ints) -> Sparse:
    """The columns that have a place, each moved to that place."""
    rows, columns, values = terms
    kept_rows, places, kept = np.zeros_like(rows), np.empty_like(columns), np.empty_like(values)
    count = 0
    for cell in range(len(rows) - 1):
        for entry in range(rows[cell], rows[cell + 1]):
            places[count], kept[count] = place[columns[entry]], values[entry]
            count += place[columns[entry]] >= 0
        kept_rows[cell + 1] = count
    return kept_rows, places, kept


def _arrays(matrix: csr_array) -> Sparse:
    """Always of the same types, since each set of types is compiled apart."""
    return (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data.astype(float),
    )


@cache
def _compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Numba keeps the code beside this file, or in the user's cache if that folder is read-only."""
    import numba

    try:
        return numba.njit(cache=True, error_model="numpy")(loop)
    except RuntimeError:
        # It found no folder to write to, so each process compiles for itself.
        return numba.njit(error_model="numpy")(loop)
