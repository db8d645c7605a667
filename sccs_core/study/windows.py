"""Windows: periods that are placed relative to an exposure episode."""

import re
from dataclasses import dataclass
from typing import Literal, Self

Anchor = Literal["start", "end", "open"]
Kind = Literal["pre_exposure", "washout", "risk"]

# Beyond any study's span, and below any date that is written as eight digits.
LONGEST_DAY = 1_000_000


@dataclass(frozen=True)
class Bound:
    """A day counted from the episode's start or end; `open` is the end of observation."""

    anchor: Anchor
    offset: int = 0

    @classmethod
    def parse(cls, written: object) -> Self:
        text = re.sub(r"\s*([+-])\s*", r"\1", str(written).strip().lower())
        if text == "open":
            return cls("open")
        match = re.fullmatch(r"(end)([+-]\d+)?|([+-]?\d+)(?:\.0*)?", text)
        if not match:
            raise ValueError(
                f"{written!r} is not a day of a window. "
                "Write a whole number of days from the start, end, end+30, end-7 or open"
            )
        offset = int(match[2] or match[3] or 0)
        if abs(offset) > LONGEST_DAY:
            raise ValueError(f"{offset} days is too far. For the end of observation, write open")
        return cls("end" if match[1] else "start", offset)

    @property
    def written(self) -> int | str:
        if self.anchor == "start":
            return self.offset
        return f"{self.anchor}{self.offset:+d}" if self.offset else self.anchor


@dataclass(frozen=True)
class Window:
    """From `first` to `last`, both included."""

    first: Bound
    last: Bound

    @classmethod
    def parse(cls, written: object) -> Self:
        if not isinstance(written, list | tuple) or len(written) != 2:
            raise ValueError("a window is its first and last day. Write it like [0, 42]")
        first, last = map(Bound.parse, written)
        if first.anchor == "open":
            raise ValueError("only a window's last day can be open. Write it like [365, open]")
        if first.anchor == last.anchor and first.offset > last.offset:
            raise ValueError(
                f"the window ends before it starts. Write [{last.written}, {first.written}]"
            )
        return cls(first, last)

    @property
    def kind(self) -> Kind:
        if self.last.anchor == "start" and self.last.offset < 0:
            return "pre_exposure"
        if self.first.anchor == "end" and self.first.offset > 0:
            return "washout"
        return "risk"

    @property
    def uses_end(self) -> bool:
        return "end" in (self.first.anchor, self.last.anchor)

    def overlaps(self, other: "Window") -> bool:
        """Whether the two share a day in every episode that is long enough for both."""
        first, last = self._days_in_long_episode()
        other_first, other_last = other._days_in_long_episode()
        return max(first, other_first) <= min(last, other_last)

    def _days_in_long_episode(self) -> tuple[int, int]:
        anchors = {"start": 0, "end": 3 * LONGEST_DAY, "open": 6 * LONGEST_DAY}
        return (
            anchors[self.first.anchor] + self.first.offset,
            anchors[self.last.anchor] + self.last.offset,
        )
