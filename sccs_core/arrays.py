"""Array types, and the few index operations that several packages need."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Rows:
    """Columns of one length, of which rows can be picked."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one part after those of another."""
        names = [column.name for column in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def expand_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every index of every range `first[i]:stop[i]`, as (i, index)."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(counts) - counts))[owner]


def matching(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with `wanted[i] == sorted_keys[j]`, in order."""
    if len(wanted) and (np.diff(wanted) == 1).all():
        first, stop = np.searchsorted(sorted_keys, [wanted[0], wanted[-1] + 1])
        return sorted_keys[first:stop] - wanted[0], np.arange(first, stop)
    if len(sorted_keys) and (np.diff(sorted_keys) == 1).all():
        known = np.flatnonzero((sorted_keys[0] <= wanted) & (wanted <= sorted_keys[-1]))
        return known, wanted[known].astype(np.int64, copy=False) - sorted_keys[0]
    return expand_ranges(
        np.searchsorted(sorted_keys, wanted, "left"), np.searchsorted(sorted_keys, wanted, "right")
    )


def run_starts(values: Ints) -> Bools:
    """True where a value differs from the one before it."""
    starts = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def sorted_distinct(values: Ints) -> tuple[Ints, Ints]:
    """The same as `np.unique` with its inverse, but faster for values that come in sorted runs."""
    order = np.argsort(values, kind="stable")
    values = values[order]
    is_new, place = run_starts(values), np.empty_like(order)
    ranks = is_new.astype(np.int64)
    ranks[:1] = 0
    place[order] = np.cumsum(ranks, out=ranks)
    return values.compress(is_new), place


def narrowed(values: Ints) -> Ints:
    """In the smallest type that holds them, for keeping many. Arithmetic on them may overflow."""
    if values.min(initial=0) < 0:
        return values
    return values.astype(np.min_scalar_type(-int(values.max(initial=0)) - 1))


def steps_to(values: Ints, end: int) -> Ints:
    """The difference from each value to the next, and from the last to `end`."""
    steps = np.empty_like(values)
    np.subtract(values[1:], values[:-1], out=steps[:-1])
    steps[-1:] = end - values[-1:]
    return steps


def rank_in_run(values: Ints) -> Ints:
    """Each value's place, from 0, in its run of equal values."""
    index = np.arange(len(values))
    return index - np.maximum.accumulate(np.where(run_starts(values), index, 0))


def ordered_code(columns: Sequence[Ints]) -> tuple[Ints, int]:
    """One number for each row that sorts as the rows do, and a bound above those numbers."""
    code, size = np.zeros(len(columns[0]), dtype=np.int64), 1
    for column in columns if len(code) else ():
        low = int(column.min())
        width = int(column.max()) - low + 1
        if size * width >= 2**62:
            code, size = _renumber(code, size)
        if width > 1:
            code *= width
            code += column - low
            size *= width
    return code, size


def distinct_rows(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Number the distinct rows of integer columns in sorted order.

    Returns each row's number, and for each number its first row.
    """
    # Tables mostly come in the order of their people, and often have one row for each.
    if (columns[0][1:] > columns[0][:-1]).all():
        return np.arange(len(columns[0])), np.arange(len(columns[0]))
    code, size = _renumber(*ordered_code(columns))
    first = np.full(size, len(code))
    np.minimum.at(first, code, np.arange(len(code)))
    return code, first


def _renumber(code: Ints, size: int) -> tuple[Ints, int]:
    if size > 4 * len(code):
        values, code = sorted_distinct(code)
        return code, len(values)
    # With few possible codes, a lookup table saves the sort.
    used = np.zeros(size, dtype=bool)
    used[code] = True
    return (np.cumsum(used) - 1)[code], int(used.sum())


def running_maximum(values: Ints, group: Ints) -> Ints:
    """The largest value so far within each group. Groups must be sorted."""
    if not len(values):
        return values
    offset = group * (int(values.max()) - int(values.min()) + 1)
    return np.maximum.accumulate(values + offset) - offset


def join_spans(group: Ints, first: Ints, last: Ints, gap: int = 0) -> tuple[Ints, Ints, Ints]:
    """Join each group's spans that have at most `gap` days between them: (group, first, last)."""
    if (group[1:] > group[:-1]).all():
        return group.copy(), first.copy(), last.copy()
    order = np.argsort(ordered_code([group, first])[0], kind="stable")
    group, first = group[order], first[order]
    latest = running_maximum(last[order], group)
    opens = run_starts(group)
    opens[1:] |= first[1:] > latest[:-1] + gap + 1
    return group[opens], first[opens], latest[np.roll(opens, -1)]
