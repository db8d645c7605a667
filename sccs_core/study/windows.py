"""Windows: periods that are placed relative to an exposure episode."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, PlainSerializer, PlainValidator, SerializationInfo

from sccs_core.study.base import MAX_WINDOWS, Name, NonEmpty, Section, at_most
from sccs_core.text import listed

BASELINE = "baseline"
Anchor = Literal["start", "end", "open"]
Kind = Literal["risk", "pre_exposure", "washout", "set_apart"]
KINDS: tuple[Kind, ...] = get_args(Kind)
# Where the windows of two episodes overlap, the higher rank takes the day.
RANKS: dict[Kind, int] = {"pre_exposure": 0, "washout": 1, "risk": 2, "set_apart": 2}

# Beyond any study's span, and below any date that is written as eight digits.
MAX_DAY_NUMBER = 1_000_000


@dataclass(frozen=True)
class Bound:
    """A day counted from the episode's start or end; `open` is the end of observation."""

    anchor: Anchor
    offset: int = 0

    @classmethod
    def parse(cls, written: object) -> Self:
        # Papers, like our own report, print a true minus sign.
        text = str(written).strip().lower().replace("\u2212", "-")
        text = re.sub(r"\s*([+-])\s*", r"\1", text)
        if text == "open":
            return cls("open")
        match = re.fullmatch(r"(end)([+-]\d+)?|([+-]?\d+)(?:\.0*)?", text)
        if not match:
            raise ValueError(
                f"{written!r} is not a day of a window. "
                "Write a whole number of days from the start, end, end+30, end-7 or open"
            )
        offset = int(match[2] or match[3] or 0)
        if abs(offset) > MAX_DAY_NUMBER:
            raise ValueError(f"{offset} days is too far. For the end of observation, write open")
        return cls("end" if match[1] else "start", offset)

    @property
    def written(self) -> int | str:
        if self.anchor == "start":
            return self.offset
        return f"{self.anchor}{self.offset:+d}" if self.offset else self.anchor

    @property
    def day_in_long_episode(self) -> int:
        """Its day in an episode so long that no offset reaches from one anchor to the next."""
        return {"start": 0, "end": 3, "open": 6}[self.anchor] * MAX_DAY_NUMBER + self.offset

    def __add__(self, days: int) -> "Bound":
        return Bound(self.anchor, self.offset + days)


DAY_0 = Bound("start")


@dataclass(frozen=True)
class Window:
    """From `first` to `last`, both included."""

    first: Bound
    last: Bound
    stated_kind: Kind | None = None
    """Kept only where the days imply another kind, so that one meaning has one hash."""

    def __post_init__(self) -> None:
        if self.stated_kind == self.implied_kind:
            object.__setattr__(self, "stated_kind", None)

    @classmethod
    def parse(cls, written: object) -> Self:
        """Read `[0, 42]` or `{days: [0, 0], kind: set_apart}`."""
        if not isinstance(written, Mapping):
            return cls.parse_days(written)
        if "days" not in written or written.keys() - {"days", "kind"}:
            raise ValueError(
                "a window has the keys days and kind, and needs days. Write it like [0, 42] or "
                "{days: [0, 0], kind: set_apart}"
            )
        days, kind = cls.parse_days(written["days"]), written.get("kind")
        if kind is not None and kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind of window. Use {listed(list(KINDS), 'or')}")
        from_start = days.first.anchor == days.last.anchor == "start"
        if kind == "pre_exposure" and not (from_start and days.first.offset <= 0):
            raise ValueError(
                "a pre-exposure window starts by day 0, and both its days count from the start. "
                "For other days that are no finding, use kind: set_apart"
            )
        return cls(days.first, days.last, kind)

    @classmethod
    def parse_days(cls, written: object) -> Self:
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
    def written_days(self) -> tuple[int | str, int | str]:
        return self.first.written, self.last.written

    @property
    def written(self) -> list[int | str] | dict[str, Any]:
        """As the study file has it."""
        days = list(self.written_days)
        return {"days": days, "kind": self.stated_kind} if self.stated_kind else days

    @property
    def kind(self) -> Kind:
        return self.stated_kind or self.implied_kind

    @property
    def implied_kind(self) -> Kind:
        if self.leads_up_to_day_0 or (self.last.anchor == "start" and self.last.offset < 0):
            return "pre_exposure"
        if self.first.anchor == "end" and self.first.offset > 0:
            return "washout"
        return "risk"

    @property
    def leads_up_to_day_0(self) -> bool:
        """Whether it starts before day 0 and ends on it, as `[-13, 0]` does."""
        return self.first.anchor == "start" and self.first.offset < 0 and self.last == DAY_0

    @property
    def is_day_0(self) -> bool:
        return self.first == self.last == DAY_0

    def with_days(self, first: Bound, last: Bound) -> "Window":
        """A window of the same kind on other days."""
        return Window(first, last, self.kind)

    @property
    def uses_end(self) -> bool:
        return "end" in (self.first.anchor, self.last.anchor)

    def overlaps(self, other: "Window") -> bool:
        """Whether the two share a day in every episode that is long enough for both."""
        first = max(self.first.day_in_long_episode, other.first.day_in_long_episode)
        return first <= min(self.last.day_in_long_episode, other.last.day_in_long_episode)


_WrittenDays = tuple[int | str, int | str]


class StatedWindow(Section):
    """A window that states its kind. A plain `[first, last]` has the kind that its days imply."""

    days: _WrittenDays
    """The first and the last day."""
    kind: Kind | None = None
    """Only `risk` is a finding. By default `pre_exposure` if it starts before day 0 and ends by
    day 0, `washout` if it starts after the episode's end, and otherwise `risk`."""


def _dumped(window: Window, info: SerializationInfo) -> Any:
    """A stored plan spells out the kind of a window like `[-13, 0]`, and a lock does not.

    The first release took it for a risk window. So its stored plans can be told from later ones,
    and its locks keep their hash.
    """
    if info.mode_is_json() and window.leads_up_to_day_0:
        return {"days": list(window.written_days), "kind": window.kind}
    return window.written


WrittenWindow = Annotated[
    Window,
    PlainValidator(Window.parse_days, json_schema_input_type=_WrittenDays),
    PlainSerializer(lambda window: window.written_days, _WrittenDays),
]
"""Days alone, for a window whose kind plays no part."""
_WindowOfAKind = Annotated[
    Window,
    PlainValidator(Window.parse, json_schema_input_type=_WrittenDays | StatedWindow),
    PlainSerializer(_dumped),
]


def _require_no_overlap(windows: dict[str, Window]) -> dict[str, Window]:
    if BASELINE in windows:
        raise ValueError(f"{BASELINE!r} is the time outside all windows. Choose another name")
    for (name, window), (other_name, other) in combinations(windows.items(), 2):
        if window.overlaps(other):
            raise ValueError(
                f"{name!r} and {other_name!r} share days. Both ends of a window are included, "
                "so start each window the day after the one before it ends"
            )
    return windows


_NO_OVERLAP = AfterValidator(_require_no_overlap)
_FEW = at_most(MAX_WINDOWS, "windows", "Use fewer and longer ones, or curve: smooth")
Windows = Annotated[NonEmpty[dict[Name, _WindowOfAKind]], _NO_OVERLAP, _FEW]
PlainWindows = Annotated[NonEmpty[dict[Name, WrittenWindow]], _NO_OVERLAP, _FEW]
