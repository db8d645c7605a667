"""The temporal scan statistic: the run of days in which events cluster most, and its p-value.

Days are places in the scanned range, counted from 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.errors import SccsError

TIE = 1e-9
"""Scores that differ by less are equal, and so are a count and its expectation."""
# The replicates are drawn in blocks of about this many counts, which bounds the memory.
_BLOCK = 2**20


@dataclass(frozen=True)
class EventDays:
    """The days on which events fell, and on which they could have fallen."""

    observed: Ints
    """The number of events on each day."""
    chances: Floats
    """A row for each distinct distribution of an event's day, in sorted order."""
    events: Ints
    """How many events have each of those distributions."""

    @classmethod
    def of(cls, day: Ints, weights: Floats) -> Self:
        """`weights` has a row for each event, with 0 on the days that are not eligible."""
        if not (weights[np.arange(len(day)), day] > 0).all():
            raise SccsError(
                "An event falls on a day of weight 0, on which it could not have occurred. Check "
                "the end of its observation and its background rate."
            )
        chances = weights / weights.sum(axis=1, keepdims=True)
        observed = np.bincount(day, minlength=weights.shape[1])
        return cls(observed, *_distinct(chances, np.ones(len(day), dtype=np.int64)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        observed = np.sum([part.observed for part in parts], axis=0)
        chances = np.vstack([part.chances for part in parts])
        events = np.concatenate([part.events for part in parts])
        return cls(observed, *_distinct(chances, events))

    @property
    def total(self) -> int:
        return int(self.events.sum())

    @property
    def expected(self) -> Floats:
        """The events to expect on each day. No BLAS is used, so threads cannot change a bit."""
        return (self.events[:, None] * self.chances).sum(axis=0)

    def redrawn(self, replicates: int, rng: np.random.Generator) -> Ints:
        """The events on each day, in a column for each replicate."""
        days, column = len(self.observed), np.arange(replicates)
        counts = np.zeros((days, replicates), dtype=np.int64)
        for chances, events in zip(self.chances, self.events, strict=True):
            eligible = np.flatnonzero(chances)
            # A multinomial draw costs about as much as one event for each of its days.
            if events > len(eligible):
                counts[eligible] += rng.multinomial(events, chances[eligible], replicates).T
                continue
            edges = chances[eligible[:-1]].cumsum()
            for _ in range(events):
                counts[eligible[edges.searchsorted(rng.random(replicates), "right")], column] += 1
        return counts


def _distinct(chances: Floats, events: Ints) -> tuple[Floats, Ints]:
    """Sorted, so that the draws do not depend on the order of the events."""
    as_bytes = np.ascontiguousarray(chances, "<f8").view(f"V{8 * chances.shape[1]}").ravel()
    _, first, row = np.unique(as_bytes, return_index=True, return_inverse=True)
    return chances[first], np.bincount(row, events).astype(np.int64)


@dataclass(frozen=True)
class Cluster:
    first: int
    last: int
    events: int
    expected: float
    ratio: float
    """Observed over expected within it, divided by the same outside it."""
    llr: float
    p: float


def scores(events: Ints, expected: Floats, total: int, min_events: int) -> Floats:
    """The log likelihood ratio of each window, or 0 where it has no excess."""
    rest = total - events
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = events * np.log(events / expected)
        outside = np.where(rest > 0, rest * np.log(rest / (total - expected)), 0)
        return np.where((events > expected + TIE) & (events >= min_events), inside + outside, 0)


def find_cluster(
    days: EventDays, windows: Ints, min_events: int, replicates: int, rng: np.random.Generator
) -> Cluster | None:
    """`windows` has a row for each candidate, with its first and last day.

    There is no cluster if no window scores above 0, and the p-value is then 1.
    """
    first, last = windows[np.lexsort([windows[:, 0], windows[:, 1] - windows[:, 0]])].T
    total = days.total
    events, expected = (_within(daily, first, last) for daily in (days.observed, days.expected))
    llr = scores(events, expected, total, min_events)
    if not llr.max() > 0:
        return None
    # The windows are in order of length and then of start, which is how ties are broken.
    best = int(np.argmax((llr >= llr.max() - TIE) & (llr > 0)))
    needed = _events_to_reach(llr[best] - TIE, expected, total, min_events)
    reached, block = 0, max(_BLOCK // len(days.observed), 1)
    for done in range(0, replicates, block):
        reached += _reaching(days.redrawn(min(block, replicates - done), rng), first, last, needed)
    seen, due = int(events[best]), float(expected[best])
    ratio = seen / due * (total - due) / (total - seen) if seen < total else math.inf
    p = (1 + reached) / (1 + replicates)
    return Cluster(int(first[best]), int(last[best]), seen, due, ratio, float(llr[best]), p)


def _within(daily: np.ndarray, first: Ints, last: Ints) -> np.ndarray:
    before = np.append(0, daily.cumsum())
    return before[last + 1] - before[first]


def _events_to_reach(score: float, expected: Floats, total: int, min_events: int) -> Ints:
    """The fewest events with which each window has this score, or more than there are.

    A score rises with the count, so the replicates compare counts and need no logarithms.
    """
    low, high = np.zeros(len(expected), dtype=np.int64), np.full(len(expected), total + 1)
    while (is_open := low < high).any():
        middle = (low + high) // 2
        reaches = scores(middle, expected, total, min_events) >= score
        low = np.where(is_open & ~reaches, middle + 1, low)
        high = np.where(is_open & reaches, middle, high)
    return low


def _reaching(counts: Ints, first: Ints, last: Ints, needed: Ints) -> int:
    """The number of replicates in which some window has the events that it needs."""
    before = np.zeros((len(counts) + 1, counts.shape[1]), dtype=np.int32)
    np.cumsum(counts, axis=0, out=before[1:])
    reaches = np.zeros(counts.shape[1], dtype=bool)
    for start in range(0, len(first), len(counts)):
        some = slice(start, start + len(counts))
        within = before[last[some] + 1] - before[first[some]]
        reaches |= (within >= needed[some, None].astype(np.int32)).any(axis=0)
    return int(reaches.sum())
