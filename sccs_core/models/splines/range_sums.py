"""Sums over many ranges of one vector, without subtraction.

A difference of cumulative sums loses a small range beside large ones, and age effects can span
more orders of magnitude than a float has digits. So at each level the vector is cut into blocks of
a power of two and summed outwards from each block's middle. Any range is two entries of one level.
"""

import numpy as np
from scipy.sparse import csr_array

from sccs_core.arrays import Floats, Ints


class RangeSums:
    """Sums over the ranges `first:stop`, none of them empty, in a vector of this length."""

    def __init__(self, first: Ints, stop: Ints, length: int) -> None:
        self._length, self._padded = length, 1 << max(length - 1, 1).bit_length()
        last = stop - 1
        # The highest bit in which the ends differ tells the block whose middle lies between them.
        power = np.frexp((first ^ last) | 1)[1].astype(np.int64) - 1
        powers, level = np.unique(power, return_inverse=True)
        self._halves = [1 << power for power in powers.tolist()]
        entries = level[:, None] * self._padded + np.column_stack([first, last])
        weights = np.column_stack([np.ones(len(first)), first != last])
        self._ends = csr_array(
            (weights.ravel(), entries.ravel(), 2 * np.arange(len(first) + 1)),
            shape=(len(first), len(powers) * self._padded),
        )

    def over_ranges(self, values: Floats) -> Floats:
        """Each range's sum of the values that it holds."""
        padded = np.pad(values, (0, self._padded - self._length))
        table = np.empty((len(self._halves), self._padded))
        for half, row in zip(self._halves, table, strict=True):
            blocks, sums = padded.reshape(-1, 2, half), row.reshape(-1, 2, half)
            np.cumsum(blocks[:, 0, ::-1], axis=1, out=sums[:, 0, ::-1])
            np.cumsum(blocks[:, 1], axis=1, out=sums[:, 1])
        return self._ends @ table.ravel()

    def over_places(self, values: Floats) -> Floats:
        """Each place's sum of the values of the ranges that hold it."""
        table, total = (self._ends.T @ values).reshape(-1, self._padded), np.zeros(self._padded)
        for half, row in zip(self._halves, table, strict=True):
            blocks, sums = row.reshape(-1, 2, half), total.reshape(-1, 2, half)
            sums[:, 0] += np.cumsum(blocks[:, 0], axis=1)
            sums[:, 1, ::-1] += np.cumsum(blocks[:, 1, ::-1], axis=1)
        return total[: self._length]
