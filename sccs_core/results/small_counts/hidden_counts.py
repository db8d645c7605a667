"""One analysis's small counts, the counts that hide them, and what a reader can know of each.

A small count hides in a baseline: both are left out, so the total gives only their sum.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sccs_core.results.withholding import EFFECT
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import JOINT
from sccs_core.study.sections.report import SmallCells
from sccs_core.study.windows import BASELINE

Row = Mapping[Any, Any]
Key = tuple[str, ...]
"""A row's values in the columns of `EFFECT`."""


@dataclass(frozen=True)
class Count:
    """A count, and what a reader of the released tables can know of it."""

    exact: float
    middle: float
    """The middle of the values that those tables allow, whichever of them is the true one."""
    half_range: float
    """How far the exact count can lie from the middle."""


EstimateCounts = list[Count]
"""The two counts on which an estimate rests: its events, and those of its reference."""


def is_small(count: float, policy: SmallCells) -> bool:
    """A true zero is not small."""
    return 0 < count < policy.minimum


def has_small_count(row: Row, policy: SmallCells) -> bool:
    return is_small(row["events"], policy) or is_small(row["cases"], policy)


def leave_few(total: int, parts: Iterable[int], policy: SmallCells) -> bool:
    """Whether the total less some of the parts is a small count."""
    # Bit n of `left` is set if the total less some of the parts is n.
    left = 1 << total
    for part in parts:
        left |= left >> part
    return bool(left & ((1 << policy.minimum) - 2))


def rounded(count: float, step: int) -> float:
    """Only a true zero becomes 0."""
    return max(math.floor(count / step + 0.5), 1) * step if count else 0


def released_count(exact: float, policy: SmallCells) -> Count:
    return Count(exact, rounded(exact, policy.round_to), policy.round_to // 2 if exact else 0)


def key_of(row: Row) -> Key:
    return tuple(row[name] for name in EFFECT)


@dataclass
class _Block:
    """The windows and baselines of one type and subgroup, which add up to its events."""

    event_type: str
    subgroup: str
    rows: list[Row]
    total: int
    reference: int
    """The events against which its windows are estimated."""
    is_hidden: bool = False
    """Whether all its counts and estimates are hidden."""
    hides: list[int] = field(default_factory=list)
    """The small counts that hide in its baseline."""
    hides_a_total: bool = False

    @property
    def baselines(self) -> list[Row]:
        return [row for row in self.rows if row["kind"] == BASELINE]

    @property
    def windows(self) -> list[Row]:
        return [row for row in self.rows if row["kind"] != BASELINE]

    def exposed_share(self, baseline: Row) -> float:
        """The share of cases who were observed in a window of this baseline's exposure."""
        windows = [row for row in self.windows if row["exposure"] == baseline["exposure"]]
        return float(max((row["cases"] for row in windows), default=0) / (baseline["cases"] or 1))

    @property
    def informative_reference(self) -> float:
        """Unexposed cases add nothing to an estimate, and a reader can take them off the total."""
        if not self.hides or self.hides_a_total or len(self.baselines) != 1:
            return self.reference
        return self.reference - self.total * max(1 - self.exposed_share(self.baselines[0]), 0)


class HiddenCounts:
    """Which counts of one analysis are hidden, from its rows of `cases` and `counts`."""

    def __init__(self, cases: Iterable[Row], counts: Iterable[Row], policy: SmallCells) -> None:
        self.policy = policy
        self.cases = {row["event_type"]: row for row in cases}
        self.counts = {key_of(row): row for row in counts}
        self.totals: set[str] = set()
        """The types whose totals are hidden."""
        self.windows: set[Key] = set()
        """The rows that lose every count."""
        self.sizes: set[Key] = set()
        """The rows that lose their cases and days, from which a hidden count would follow."""
        self.types: set[str] = set()
        """The types that have any hidden count."""
        self.estimate_counts: dict[Key, EstimateCounts] = {}
        """For each window whose estimate may be shown: its events, and those of its baseline."""
        types = [label for label in self.cases if label != ALL_TYPES] or list(self.cases)
        blocks = [block for label in types for block in self._blocks(label)]
        self._hide_small_totals(blocks)
        for block in blocks:
            self._hide_windows(block)
        if ALL_TYPES in self.cases and ALL_TYPES not in types:
            self._hide_all_types(blocks)

    def estimate_counts_of(self, event_type: str) -> list[EstimateCounts]:
        return [counts for key, counts in self.estimate_counts.items() if key[0] == event_type]

    def _blocks(self, event_type: str) -> list[_Block]:
        rows = [row for row in self.counts.values() if row["event_type"] == event_type]
        total, by_subgroup = self.cases[event_type]["events"], defaultdict(list)
        for row in rows:
            by_subgroup[row["subgroup"]].append(row)
        baselines = [row for row in rows if row["kind"] == BASELINE]
        if len({row["exposure"] for row in baselines}) == 1:
            return [
                _Block(
                    event_type,
                    baseline["subgroup"],
                    by_subgroup[baseline["subgroup"]],
                    sum(row["events"] for row in by_subgroup[baseline["subgroup"]]),
                    baseline["events"],
                )
                for baseline in baselines
            ]
        # With several exposures, the reference is the time in no window at all.
        in_no_window = total - sum(row["events"] for row in rows if row["kind"] != BASELINE)
        if in_no_window < 0:
            in_no_window = min(row["events"] for row in baselines)
        # Their subgroups may cut across each other, so no one baseline can hide a count.
        is_hidden = len(by_subgroup) > 1 and any(has_small_count(row, self.policy) for row in rows)
        return [_Block(event_type, "", rows, total, in_no_window, is_hidden)]

    def _hide_small_totals(self, blocks: list[_Block]) -> None:
        """A small type or subgroup hides in the baseline of the largest other one."""
        self.totals = {
            label for label, row in self.cases.items() if has_small_count(row, self.policy)
        }
        large: list[_Block] = []
        small: list[_Block] = []
        for block in blocks:
            is_tiny = block.subgroup and is_small(block.total, self.policy)
            (small if is_tiny or block.event_type in self.totals else large).append(block)
        for block in small:
            block.is_hidden = True
            of_its_type = [other for other in large if other.event_type == block.event_type]
            largest = max(of_its_type or large, key=lambda other: other.total, default=None)
            if largest and largest.total:
                largest.hides.append(block.total)
                largest.hides_a_total = True
                if not of_its_type:
                    self.totals |= {block.event_type, largest.event_type}

    def _hide_windows(self, block: _Block) -> None:
        minimum = self.policy.minimum
        baselines, windows = block.baselines, block.windows
        small = [row for row in windows if has_small_count(row, self.policy)]
        block.hides += [row["events"] for row in small]
        # The test is whether the baseline could be small, given what is hidden in it. To test
        # whether it really is small would give the hidden counts away.
        lowest = block.reference + sum(block.hides) - len(block.hides) * (minimum - 1)
        if (
            (block.hides and lowest < minimum)
            or any(has_small_count(row, self.policy) for row in baselines)
            # A few cases with many events do not fit in the range that the baseline allows for.
            or any(count >= minimum for count in block.hides)
        ):
            block.is_hidden = True
        if block.is_hidden or block.hides:
            self.types.add(block.event_type)
        if block.is_hidden:
            self.windows |= set(map(key_of, block.rows))
            return
        interacts = any(row["kind"] == JOINT for row in windows)
        exposures = {row["exposure"] for row in (baselines if small and interacts else small)}
        hiding_baselines = [
            row for row in baselines if block.hides_a_total or row["exposure"] in exposures
        ]
        self.windows |= set(map(key_of, small + hiding_baselines))
        # With several exposures, their cases would tell on which baseline each estimate rests.
        are_mixed = len(baselines) > 1 and min(map(block.exposed_share, baselines)) < 1
        if block.hides_a_total or (small and are_mixed):
            self.sizes |= set(map(key_of, block.rows))
        for row in windows:
            if key_of(row) not in self.windows:
                self.estimate_counts[key_of(row)] = self._counts_of(row, [block])

    def _hide_all_types(self, blocks: list[_Block]) -> None:
        """A row of all types together hides whatever one of its types hides."""
        if self.types:
            self.types.add(ALL_TYPES)
        for hidden in (self.windows, self.sizes):
            hidden |= {(ALL_TYPES, *key[1:]) for key in hidden}
        for key, row in self.counts.items():
            if key[0] == ALL_TYPES and row["kind"] != BASELINE and key not in self.windows:
                parts = [block for block in blocks if block.subgroup in ("", row["subgroup"])]
                if not any(block.is_hidden for block in parts):
                    self.estimate_counts[key] = self._counts_of(row, parts)

    def _counts_of(self, row: Row, blocks: list[_Block]) -> EstimateCounts:
        reference = sum(block.informative_reference for block in blocks)
        hides = [count for block in blocks for count in block.hides]
        half_range = len(hides) * (self.policy.minimum - 1) / 2
        released = released_count(reference + sum(hides) - half_range, self.policy)
        baseline = Count(reference, released.middle, half_range + released.half_range)
        return [released_count(row["events"], self.policy), baseline]
