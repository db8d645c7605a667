"""One analysis's small counts, the counts that hide them, and what a reader can know of each.

A small count hides in a baseline: both are left out, so the total gives only their sum.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sccs_core.results.release.withholding import WINDOW
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.study.sections.exposure import BASELINE, JOINT
from sccs_core.study.sections.report import SmallCells

Row = Mapping[Any, Any]
Key = tuple[str, ...]
"""A row's values in the columns of `WINDOW`."""


@dataclass(frozen=True)
class Count:
    exact: float
    middle: float
    """Of the values that the released tables allow. It does not depend on which is the true one."""
    reach: float
    """How far the exact count can lie from the middle."""


def is_small(count: float, policy: SmallCells) -> bool:
    """A true zero is not small."""
    return 0 < count < policy.minimum


def has_small_count(row: Row, policy: SmallCells) -> bool:
    return is_small(row["events"], policy) or is_small(row["cases"], policy)


def leave_few(whole: int, parts: Iterable[int], policy: SmallCells) -> bool:
    """Whether the whole less some of the parts is a small count."""
    # Bit n says that some of the parts leave n.
    left = 1 << whole
    for part in parts:
        left |= left >> part
    return bool(left & ((1 << policy.minimum) - 2))


def rounded(count: float, step: int) -> float:
    """Only a true zero becomes 0."""
    return max(math.floor(count / step + 0.5), 1) * step if count else 0


def as_shown(exact: float, policy: SmallCells) -> Count:
    return Count(exact, rounded(exact, policy.round_to), policy.round_to // 2 if exact else 0)


def key_of(row: Row) -> Key:
    return tuple(row[name] for name in WINDOW)


@dataclass
class _Block:
    """The windows and baselines of one type and subgroup, which add up to its events."""

    event_type: str
    subgroup: str
    rows: list[Row]
    total: int
    reference: int
    """The events against which its windows are estimated."""
    is_closed: bool = False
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
        """Of the cases, those who were seen in a window of this baseline's exposure."""
        windows = [row for row in self.windows if row["exposure"] == baseline["exposure"]]
        return float(max((row["cases"] for row in windows), default=0) / (baseline["cases"] or 1))

    @property
    def informative_reference(self) -> float:
        """Unexposed cases add nothing to an estimate, and a reader can take them off the total."""
        if not self.hides or self.hides_a_total or len(self.baselines) != 1:
            return self.reference
        return self.reference - self.total * max(1 - self.exposed_share(self.baselines[0]), 0)


class HiddenCounts:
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
        self.behind: dict[Key, tuple[Count, Count]] = {}
        """For each window whose estimate may be shown: its events, and those of its baseline."""
        types = [label for label in self.cases if label != ALL_TYPES] or list(self.cases)
        blocks = [block for label in types for block in self._blocks(label)]
        self._hide_small_totals(blocks)
        for block in blocks:
            self._hide_windows(block)
        if ALL_TYPES in self.cases and ALL_TYPES not in types:
            self._hide_all_types(blocks)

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
        is_closed = len(by_subgroup) > 1 and any(has_small_count(row, self.policy) for row in rows)
        return [_Block(event_type, "", rows, total, in_no_window, is_closed)]

    def _hide_small_totals(self, blocks: list[_Block]) -> None:
        """A small type or subgroup hides in the baseline of the largest other one."""
        self.totals = {
            label for label, row in self.cases.items() if has_small_count(row, self.policy)
        }
        large: list[_Block] = []
        small: list[_Block] = []
        for block in blocks:
            few = block.subgroup and is_small(block.total, self.policy)
            (small if few or block.event_type in self.totals else large).append(block)
        for block in small:
            block.is_closed = True
            of_its_type = [other for other in large if other.event_type == block.event_type]
            host = max(of_its_type or large, key=lambda other: other.total, default=None)
            if host and host.total:
                host.hides.append(block.total)
                host.hides_a_total = True
                if not of_its_type:
                    self.totals |= {block.event_type, host.event_type}

    def _hide_windows(self, block: _Block) -> None:
        least = self.policy.minimum
        baselines, windows = block.baselines, block.windows
        small = [row for row in windows if has_small_count(row, self.policy)]
        block.hides += [row["events"] for row in small]
        # This asks whether the baseline could be small. Whether it is would give the others away.
        lowest = block.reference + sum(block.hides) - len(block.hides) * (least - 1)
        if (
            (block.hides and lowest < least)
            or any(has_small_count(row, self.policy) for row in baselines)
            # A few cases with many events do not fit in the range that the baseline allows for.
            or any(count >= least for count in block.hides)
        ):
            block.is_closed = True
        if block.is_closed or block.hides:
            self.types.add(block.event_type)
        if block.is_closed:
            self.windows |= set(map(key_of, block.rows))
            return
        interacts = any(row["kind"] == JOINT for row in windows)
        exposures = {row["exposure"] for row in (baselines if small and interacts else small)}
        hosts = [row for row in baselines if block.hides_a_total or row["exposure"] in exposures]
        self.windows |= set(map(key_of, small + hosts))
        # With several exposures, their cases would tell on which baseline each estimate rests.
        are_mixed = len(baselines) > 1 and min(map(block.exposed_share, baselines)) < 1
        if block.hides_a_total or (small and are_mixed):
            self.sizes |= set(map(key_of, block.rows))
        for row in windows:
            if key_of(row) not in self.windows:
                self.behind[key_of(row)] = self._behind(row, [block])

    def _hide_all_types(self, blocks: list[_Block]) -> None:
        """A row of all types together hides whatever one of its types hides."""
        if self.types:
            self.types.add(ALL_TYPES)
        for hidden in (self.windows, self.sizes):
            hidden |= {(ALL_TYPES, *key[1:]) for key in hidden}
        for key, row in self.counts.items():
            if key[0] == ALL_TYPES and row["kind"] != BASELINE and key not in self.windows:
                parts = [block for block in blocks if block.subgroup in ("", row["subgroup"])]
                if not any(block.is_closed for block in parts):
                    self.behind[key] = self._behind(row, parts)

    def _behind(self, row: Row, blocks: list[_Block]) -> tuple[Count, Count]:
        reference = sum(block.informative_reference for block in blocks)
        hides = [count for block in blocks for count in block.hides]
        reach = len(hides) * (self.policy.minimum - 1) / 2
        middle = as_shown(reference + sum(hides) - reach, self.policy)
        return as_shown(row["events"], self.policy), Count(
            reference, middle.middle, reach + middle.reach
        )
