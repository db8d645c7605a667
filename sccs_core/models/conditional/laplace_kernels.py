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
    """Of the terms that have a `place`, which is -1 for the others.

    `days` is strata by cells, and `terms` is cells by terms. `events` is by stratum.
    """
    (day_rows, cells, lengths), (term_rows, places, values) = days, _chosen(terms, place)
    size = 0
    for own in place:
        size = max(size, own + 1)
    # Each pair of terms is visited once, so this is half of the result.
    half = np.zeros((size, size))
    for cell in range(len(rate)):
        for one in range(term_rows[cell], term_rows[cell + 1]):
            weight = expected[cell] * values[one]
            half[places[one], places[one]] += weight * values[one] / 2
            for other in range(term_rows[cell], one):
                half[places[one], places[other]] += weight * values[other]
    sums, touched, seen_in = np.zeros(size), np.zeros(size, np.int64), np.full(size, -1)
    for stratum in range(len(events)):
        total, count = 0.0, 0
        for entry in range(day_rows[stratum], day_rows[stratum + 1]):
            cell = cells[entry]
            mass = lengths[entry] * rate[cell]
            total += mass
            for one in range(term_rows[cell], term_rows[cell + 1]):
                own = places[one]
                if seen_in[own] != stratum:
                    seen_in[own], sums[own], touched[count] = stratum, 0.0, own
                    count += 1
                sums[own] += mass * values[one]
        for one in range(count):
            own = touched[one]
            sums[own] /= total
            weight = events[stratum] * sums[own]
            half[own, own] -= weight * sums[own] / 2
            for other in range(one):
                half[own, touched[other]] -= weight * sums[touched[other]]
    return half + half.T


@numba.njit(cache=True)
def _chosen(terms: Sparse, place: Ints) -> Sparse:
    """Only the columns that have a place, and by that place."""
    rows, columns, values = terms
    kept_rows, places, kept = np.zeros_like(rows), np.empty_like(columns), np.empty_like(values)
    count = 0
    for cell in range(len(rows) - 1):
        for one in range(rows[cell], rows[cell + 1]):
            places[count], kept[count] = place[columns[one]], values[one]
            count += place[columns[one]] >= 0
        kept_rows[cell + 1] = count
    return kept_rows, places, kept


@numba.njit(cache=True, error_model="numpy")
def descend(
    curvature: Floats, gradient: Floats, start: Floats, weight: float, tolerance: float
) -> Floats:
    """Coordinate descent to the maximum of a quadratic, less `weight` times the sum of sizes.

    `gradient` is the quadratic's at `start`. It ends when no slope changes by `tolerance`.
    """
    point, slope = start.copy(), gradient.copy()
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for one in range(len(point)):
            pull = slope[one] + curvature[one, one] * point[one]
            best = np.sign(pull) * max(abs(pull) - weight, 0.0) / curvature[one, one]
            change, point[one] = best - point[one], best
            if change != 0.0:
                largest = max(largest, abs(change) * curvature[one, one])
                for other in range(len(point)):
                    slope[other] -= curvature[one, other] * change
        if largest < tolerance:
            break
    return point
