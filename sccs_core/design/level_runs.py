"""The levels of many intervals, and the distinct patterns among them, which are the cells."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints, distinct_rows, steps_to

# Up to this size, a table with a place for every possible number is quicker than hashing.
_MAX_TABLE_PER_NUMBER = 32


class LevelRuns(Mapping[str, Ints]):
    """Each factor's level in each interval, held as the intervals at which it changes.

    An exposure changes at few of a case's intervals, so finding the cells costs far less than
    intervals times factors. A factor's levels are written out only when they are asked for.
    """

    def __init__(self, runs: Mapping[str, tuple[Ints, Ints]], count: int) -> None:
        """For each factor, `runs` has the first interval of each run, and its level."""
        self._runs, self._count = runs, count
        self._written: dict[str, Ints] = {}

    def __getitem__(self, name: str) -> Ints:
        if name not in self._written:
            first, levels = self._runs[name]
            self._written[name] = np.repeat(levels, steps_to(first, self._count))
        return self._written[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def distinct(self) -> tuple[Ints, dict[str, Ints]] | None:
        """As `distinct_levels`, or None if there are too many patterns to give each a number."""
        lowest = {name: int(levels.min()) for name, (_, levels) in self._runs.items()}
        widths = {name: int(run[1].max()) - lowest[name] + 1 for name, run in self._runs.items()}
        if (size := math.prod(widths.values())) >= 2**62:
            return None
        # A pattern's number has a digit for each factor. It is the running sum of their changes.
        number, unit, units = np.zeros(self._count, dtype=np.int64), size, {}
        for name, (first, levels) in self._runs.items():
            units[name] = unit = unit // widths[name]
            if widths[name] > 1:
                changes = levels.astype(np.int64)
                changes[1:] -= levels[:-1]
                changes[0] -= lowest[name]
                np.add.at(number, first, changes * unit)
        cell, numbers = _ranks(np.cumsum(number, out=number), size)
        by_factor = {}
        for name, unit in units.items():
            digit = numbers // unit
            by_factor[name], numbers = digit + lowest[name], numbers - digit * unit
        return cell, by_factor


def distinct_levels(levels: Mapping[str, Ints], count: int) -> tuple[Ints, dict[str, Ints]]:
    """Number the distinct patterns of these `count` rows in sorted order.

    Returns each row's number, and each factor's level in each pattern.
    """
    if isinstance(levels, LevelRuns) and (distinct := levels.distinct()):
        return distinct
    number, first = distinct_rows(list(levels.values()) or [np.zeros(count, dtype=np.int64)])
    return number, {name: values[first].astype(np.int64) for name, values in levels.items()}


def _ranks(numbers: Ints, size: int) -> tuple[Ints, Ints]:
    """The same as the inverse and the values of `np.unique`, for numbers below `size`."""
    if size > _MAX_TABLE_PER_NUMBER * len(numbers):
        ranks, values = pd.factorize(numbers, sort=True)
        return ranks.astype(np.int64, copy=False), np.asarray(values)
    used = np.zeros(size, dtype=bool)
    used[numbers] = True
    values, rank = np.flatnonzero(used), np.empty(size, dtype=np.int32)
    rank[values] = np.arange(len(values))
    return rank.take(numbers).astype(np.int64), values
