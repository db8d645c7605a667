"""The events that each look counted. These files are patient-level data, and are never released.

The next look needs them to tell new events from old, and to notice one that has vanished. The
ledger has only each file's hash, which the file's random salt keeps from being guessed.
"""

import secrets
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from pydantic import Field

from sccs_core.analysis.monitoring.events import SeenEvent
from sccs_core.audit.runs.looks import Look
from sccs_core.audit.storage import Stored, sha256, write_whole
from sccs_core.errors import SccsError


class _Counted(Stored):
    salt: str = Field(default_factory=lambda: secrets.token_hex(32))
    events: list[SeenEvent]


def counted_path(folder: Path, number: int) -> Path:
    return folder / f"look-{number}.json"


def write_counted(folder: Path, number: int, events: list[SeenEvent]) -> str:
    """Gives the file's hash. Until the ledger has that, the file counts for nothing."""
    content = _Counted(events=events).content
    write_whole(counted_path(folder, number), content)
    return sha256(content)


def read_counted(folder: Path, looks: Sequence[Look]) -> list[list[SeenEvent]]:
    """The events that were new at each look."""
    events = []
    for look in looks:
        path = counted_path(folder, look.number)
        content = path.read_bytes() if path.is_file() else b""
        if sha256(content) != look.counted:
            raise SccsError(
                f"{path} is missing or was changed. It says which events look {look.number} "
                "counted, so monitoring cannot go on without it. Restore it from a copy."
            )
        events.append(_Counted.parse(content, str(path)).events)
    return events


def risk_events_by_look(events: Sequence[Sequence[SeenEvent]]) -> list[int]:
    """For each look, those so far."""
    return list(accumulate(sum(event.window == "risk" for event in new) for new in events))
