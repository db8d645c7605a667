"""The compiled loops of the Laplace prior's fit. Numba is slow to import, so import this late."""

import numba
import numpy as np

from sccs_core.arrays import Floats, Ints

_MOST_SWEEPS = 10_000

Sparse = tuple[Ints, Ints, Floats]
"""The row pointers, the columns and the values of a matrix."""


@numba.njit(cache=True, error_model="numpy")
def information(
    days: Sparse, terms: Sparse, place: Ints, rate: Floats, expected: Floats, events: Floats
) -> Floats:
    """Of the terms that have a `place`, which is -1 for the others.

    `days` is strata by cells, and `terms` is cells by terms. `events` is by stratum.
    """
    (day_rows, cells, lengths), (term_rows, columns, values) = days, terms
    size = 0
    for own in place:
        size = max(size, own + 1)
    result = np.zeros((size, size))
    for cell in range(len(rate)):
        for one in range(term_rows[cell], term_rows[cell + 1]):
            if place[columns[one]] >= 0:
                for other in range(term_rows[cell], term_rows[cell + 1]):
                    if place[columns[other]] >= 0:
                        product = expected[cell] * values[one] * values[other]
                        result[place[columns[one]], place[columns[other]]] += product
    sums, touched, seen_in = np.zeros(size), np.zeros(size, np.int64), np.full(size, -1)
    for stratum in range(len(events)):
        total, count = 0.0, 0
        for entry in range(day_rows[stratum], day_rows[stratum + 1]):
            cell = cells[entry]
            mass = lengths[entry] * rate[cell]
            total += mass
            for one in range(term_rows[cell], term_rows[cell + 1]):
                own = place[columns[one]]
                if own >= 0:
                    if seen_in[own] != stratum:
                        seen_in[own], sums[own], touched[count] = stratum, 0.0, own
                        count += 1
                    sums[own] += mass * values[one]
        for one in range(count):
            weight = events[stratum] * (sums[touched[one]] / total)
            for other in range(count):
                result[touched[one], touched[other]] -= weight * (sums[touched[other]] / total)
    return result


@numba.njit(cache=True, error_model="numpy")
def descend(
    curvature: Floats, gradient: Floats, start: Floats, weight: float, tolerance: float
) -> Floats:
    """Coordinate descent to the maximum of a quadratic, less `weight` times the sum of sizes.

    `gradient` is the quadratic's at `start`. It ends when no slope changes by `tolerance`.
    """
    point, slope = start.copy(), gradient.copy()
    for _ in range(_MOST_SWEEPS):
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
