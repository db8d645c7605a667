"""The information of the semiparametric model's age effects, as a band that is solved directly.

Two ages share information only if one stratum is at risk at both. Where follow-up is short beside
the range of ages, that makes a narrow band, and a long chain that conjugate gradients cross slowly.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import solveh_banded

from sccs_core.arrays import Floats, Ints, expand_ranges
from sccs_core.models.splines.risk_sets import RiskSets

_STRATA_IN_BLOCK = 256
_MAX_ENTRIES = 20_000_000
# Rough costs, in multiplications within a product of dense matrices.
_COST_OF_ENTRY, _COST_OF_PIECE, _COST_OF_CALL = 200, 200, 2_000_000


class AgeBand:
    def __init__(self, risk: RiskSets) -> None:
        self._risk, pieces = risk, risk.pieces
        strata, ages = int(risk.events.stratum.max()) + 1, len(risk.group)
        first, stop = np.full(strata, ages), np.zeros(strata, dtype=np.int64)
        np.minimum.at(first, pieces.stratum, pieces.first)
        np.maximum.at(stop, pieces.stratum, pieces.stop)
        self._width = int((stop - first).max())
        # Strata that start at nearby ages make a dense block that is little wider than the band.
        self._place: Ints = np.argsort(np.argsort(first, kind="stable"))[pieces.stratum]
        order = np.argsort(self._place, kind="stable")
        edges = np.searchsorted(self._place[order], np.arange(0, strata, _STRATA_IN_BLOCK))
        self._blocks = [order[start:end] for start, end in pairwise([*edges, len(order)])]

    def is_worth_forming(self, solutions: int) -> bool:
        """Whether it fits in memory, and is likely to be quicker than conjugate gradients."""
        pieces, ages, width = self._risk.pieces, len(self._risk.group), self._width
        spans = [int(pieces.stop[rows].max() - pieces.first[rows].min()) for rows in self._blocks]
        if max(ages * width, max(spans) ** 2) > _MAX_ENTRIES:
            return False
        direct = ages * width**2 + sum(span**2 for span in spans) * _STRATA_IN_BLOCK
        direct += _COST_OF_ENTRY * int((pieces.stop - pieces.first).sum())
        products = solutions * (10 + 5 * ages / width)
        return direct < products * (_COST_OF_CALL + _COST_OF_PIECE * len(pieces))

    def solve(self, weight: Floats, height: Floats, expected: Floats, targets: Floats) -> Floats:
        """The inverse of the information times the columns, each of which sums to 0 in each group.

        A piece's `weight` times an age's `height` is that age's share of the stratum, times the
        root of the stratum's events. It raises `LinAlgError` if the information is singular.
        """
        group, scale = self._risk.group, 1 / np.sqrt(expected)
        band = -self._shared(weight, height * scale)
        band[:, 0] += 1
        # A shift of a whole group changes nothing. Charging for one age makes the system regular.
        by_events = np.lexsort((-expected, group))
        band[by_events[np.unique(group[by_events], return_index=True)[1]], 0] += 1
        scaled = solveh_banded(band.T, targets * scale[:, None], lower=True, check_finite=False)
        solution = scaled * scale[:, None]
        shift = np.column_stack([np.bincount(group, expected * column) for column in solution.T])
        return np.asarray(solution - (shift / np.bincount(group, expected)[:, None])[group], float)

    def _shared(self, weight: Floats, height: Floats) -> Floats:
        """The sums over strata of products of shares, by an age and the distance to a later one."""
        pieces, width = self._risk.pieces, self._width
        band = np.zeros((len(height), width))
        for rows in self._blocks:
            piece, age = expand_ranges(pieces.first[rows], pieces.stop[rows])
            first, span = int(age.min()), int(np.ptp(age)) + 1
            entry = (self._place[rows] % _STRATA_IN_BLOCK)[piece] * span + age - first
            shares = np.bincount(entry, weight[rows][piece] * height[age], _STRATA_IN_BLOCK * span)
            block = shares.reshape(-1, span)
            for offset, products in enumerate(block.T @ block):
                later = products[offset : offset + width]
                band[first + offset, : len(later)] += later
        return band
