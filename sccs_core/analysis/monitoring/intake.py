"""Which of the events are new at a look, given those that earlier looks have counted."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

from sccs_core.analysis.monitoring.events import SeenEvent


@dataclass(frozen=True)
class Intake:
    new: list[SeenEvent]
    waiting: int
    """Events in the risk or control window of someone whose windows or lag have not ended."""
    left_out: int
    """Events that say nothing, since their stratum lacks risk time or control time."""
    vanished: list[SeenEvent]
    moved: list[SeenEvent]
    """Counted events that are now in another window."""


def intake(counted: Sequence[SeenEvent], seen: Sequence[SeenEvent]) -> Intake:
    """A counted event keeps its weight. Its day may be corrected, as long as its window stays."""
    lost, others = _unmatched(counted, seen, lambda event: (event.person, event.day, event.window))
    relabelled, lost, others = _matched(lost, others, lambda event: (event.person, event.day))
    lost, others = _unmatched(lost, others, lambda event: (event.person, event.window))
    moved, vanished, others = _matched(lost, others, lambda event: event.person)
    compared = [event for event in others if event.window != "other"]
    closed = [event for event in compared if event.is_closed]
    new = sorted(event for event in closed if event.z)
    waiting, left_out = len(compared) - len(closed), len(closed) - len(new)
    return Intake(new, waiting, left_out, vanished, relabelled + moved)


def by_weight(events: Iterable[SeenEvent]) -> list[tuple[float, int]]:
    """Each z with its number of events, which is all that a boundary needs."""
    return sorted(Counter(event.z for event in events).items())


_Events = list[SeenEvent]
_Key = Callable[[SeenEvent], Hashable]


def _unmatched(
    counted: Sequence[SeenEvent], seen: Sequence[SeenEvent], key: _Key
) -> tuple[_Events, _Events]:
    return _matched(counted, seen, key)[1:]


def _matched(
    counted: Sequence[SeenEvent], seen: Sequence[SeenEvent], key: _Key
) -> tuple[_Events, _Events, _Events]:
    """The counted events that have a partner, those that have none, and the rest of the seen."""
    partners: dict[Hashable, _Events] = defaultdict(list)
    for event in seen:
        partners[key(event)].append(event)
    paired, alone = [], []
    for event in counted:
        if partners[key(event)]:
            partners[key(event)].pop(0)
            paired.append(event)
        else:
            alone.append(event)
    return paired, alone, [event for events in partners.values() for event in events]
