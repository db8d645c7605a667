"""The compiled loops of the Laplace prior's fit. Numba is slow to import, so import this late."""

import numba
import numpy as np

from sccs_core.arrays import Floats, Ints

_MAX_SWEEPS = 10_000

Sparse = tuple[Ints, Ints, Floats]
"""The row pointers, the columns and the values of a matrix."""


@numba.njit(cache=True, error_model="numpy")
def information(
    days: Sparse, terms: Sparse, place: Ints, rate: Floats, expected: Floats, events: Floats
) -> Floats:
    """The information of the terms that have a `place`, which is -1 for the others.

    `days` is strata by cells, and `terms` is cells by terms. `events` is by stratum.
    """
    (day_rows, cells, lengths), (term_rows, places, values) = days, _chosen_columns(terms, place)
    size = int((place >= 0).sum())
    # Each pair of terms is visited once, so this is half of the result.
    half = np.zeros((size, size))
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
    return half + half.T


@numba.njit(cache=True)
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


@numba.njit(cache=True, error_model="numpy")
def descend(
    curvature: Floats, gradient: Floats, start: Floats, weight: float, tolerance: float
) -> Floats:
    """Coordinate descent to the maximum of a quadratic, less `weight` times the L1 norm.

    `gradient` is the quadratic's at `start`. It ends when no slope changes by `tolerance`.
    """
    point, slope = start.copy(), gradient.copy()
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for term in range(len(point)):
            pull = slope[term] + curvature[term, term] * point[term]
            best = np.sign(pull) * max(abs(pull) - weight, 0.0) / curvature[term, term]
            change, point[term] = best - point[term], best
            if change != 0.0:
                largest = max(largest, abs(change) * curvature[term, term])
                for other in range(len(point)):
                    slope[other] -= curvature[term, other] * change
        if largest < tolerance:
            break
    return point
