"""A study's ledger: one line for each entry, each holding the hash of the one before it.

Its head can be signed, by OpenSSH's `ssh-keygen -Y` and the user's own key.
"""

import getpass
import json
import platform
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from sccs_core.audit.storage import FORMAT, Record, Sha256, value_sha256, write_whole
from sccs_core.errors import SccsError

LEDGER = "audit/ledger.jsonl"
# A signature that the same key made for another purpose does not count.
NAMESPACE = "sccs-ledger"


class Action(StrEnum):
    """What an entry records."""

    LOCK, AMEND, UNBLIND = "lock", "amend", "unblind"
    START, STEP, REFUSE = "start", "step", "refuse"
    FINISH, FAIL, INTERRUPT = "finish", "fail", "interrupt"
    BUNDLE, SIGN, CORRECT = "bundle", "sign", "correct"
    LOOK = "look"


LOCK_ACTIONS = (Action.LOCK, Action.AMEND, Action.UNBLIND)
RUN_ACTIONS = (Action.START, Action.FINISH, Action.FAIL, Action.INTERRUPT)
"""The start of a run, and the ways in which it can end."""


class Event(Record):
    """Who did what, when and why. Its details hold no patient data or error text.

    Nor do they hold a result, but for what a look of sequential monitoring may release.
    """

    time: str
    user: str
    host: str
    action: str
    reason: str
    details: dict[str, Any]

    @classmethod
    def now(cls, action: str, reason: str = "", **details: Any) -> Self:
        time = datetime.now(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
        user, host = user_name(), platform.node()
        return cls(time=time, user=user, host=host, action=action, reason=reason, details=details)


class Entry(Event):
    format: int
    number: int
    previous: Sha256 | None
    sha256: Sha256

    @property
    def line(self) -> bytes:
        return json.dumps(self.model_dump(), separators=(",", ":")).encode()


class Ledger:
    """The ledger of a study's results folder. Only the holder of `exclusive` may append."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / LEDGER
        self.entries, faults = read_chain(self.path.read_bytes() if self.path.exists() else b"")
        if faults:
            raise SccsError(
                f"{self.path} is broken: {faults[0]}. Restore it from a copy, or keep this folder "
                "as it is and use another one for the results."
            )

    @property
    def head(self) -> str:
        return self.entries[-1].sha256

    def followed_by(self, events: Iterable[Event]) -> list[Entry]:
        entries = list(self.entries)
        for event in events:
            previous = entries[-1].sha256 if entries else None
            fields = dict(
                event.model_dump(), format=FORMAT, number=len(entries) + 1, previous=previous
            )
            entries.append(Entry(**fields, sha256=value_sha256(fields)))
        return entries

    def append(self, *events: Event) -> None:
        # A file opened for appending could be left with half a line.
        entries = self.followed_by(events)
        write_whole(self.path, as_lines(entries))
        self.entries = entries

    def enter(self, action: Action, reason: str = "", **details: Any) -> None:
        self.append(Event.now(action, reason, **details))

    def latest(self, *actions: str) -> Entry | None:
        return latest(self.entries, *actions)

    def last_detail(self, detail: str, *actions: str) -> Any:
        """What the latest entry of these actions has for a detail, or else None."""
        last = self.latest(*actions)
        return last.details.get(detail) if last else None

    def recorded(self, detail: str) -> list[Any]:
        """The values of a detail, from the entries that have it."""
        return [entry.details[detail] for entry in self.entries if detail in entry.details]


def as_lines(entries: Iterable[Entry]) -> bytes:
    return b"".join(entry.line + b"\n" for entry in entries)


def latest(entries: Sequence[Entry], *actions: str) -> Entry | None:
    return next((entry for entry in reversed(entries) if entry.action in actions), None)


def last_results(entries: Sequence[Entry]) -> Entry | None:
    """The end of the last run that wrote a manifest."""
    return latest([entry for entry in entries if "manifest" in entry.details], Action.FINISH)


def read_chain(content: bytes) -> tuple[list[Entry], list[str]]:
    """The entries that can be read, and what is wrong with the chain."""
    entries, faults, edited = [], [], set()
    for place, line in enumerate(content.splitlines(), start=1):
        try:
            entry = Entry.model_validate(json.loads(line))
        except (ValueError, RecursionError):
            faults.append(f"the ledger entry on line {place} cannot be read")
            continue
        has_its_hash = entry.sha256 == entry.digest("sha256")
        if entry.format > FORMAT and has_its_hash:
            raise SccsError("The ledger is from a later release of sccs-core. Install that one.")
        if not has_its_hash or entry.line != line:
            faults.append(f"ledger entry {entry.number} was edited")
            edited.add(entry.number)
        entries.append(entry)
    return entries, [*faults, *_gaps(entries), *_broken_links(entries, edited)]


def _gaps(entries: Sequence[Entry]) -> Iterator[str]:
    numbers = [entry.number for entry in entries]
    for before, number in pairwise([0, *sorted(set(numbers))]):
        if number == before + 2:
            yield f"ledger entry {before + 1} is missing"
        elif number != before + 1:
            yield f"ledger entries {before + 1} to {number - 1} are missing"
    for number, count in Counter(numbers).items():
        if count > 1:
            yield f"ledger entry {number} stands twice"
    for before, number in pairwise(numbers):
        if number < before:
            yield f"ledger entry {number} is out of order, after entry {before}"


def _broken_links(entries: Sequence[Entry], edited: set[int]) -> Iterator[str]:
    hashes = {0: None} | {entry.number: entry.sha256 for entry in entries}
    for entry in entries:
        before = entry.number - 1
        is_reported = before not in hashes or edited & {before, entry.number}
        if not is_reported and entry.previous != hashes[before]:
            yield f"ledger entry {before} is not the one that entry {entry.number} followed"


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # A container's user can lack a name.
        return "unknown"


def signed(ledger: Ledger, event: Event, key: Path | None) -> list[Event]:
    """The event, and with a key the signature of the head that it will make."""
    if not key:
        return [event]
    head = ledger.followed_by([event])[-1].sha256
    done = _ssh_keygen("sign", "-f", key.absolute(), "-n", NAMESPACE, message=head)
    if done.returncode:
        raise SccsError(
            f"ssh-keygen could not sign with {key}, and nothing was written. Give the path of an "
            f"SSH key, which `ssh-keygen -t ed25519` makes. It said: {done.stderr.strip()}"
        )
    return [event, Event.now(Action.SIGN, signature=done.stdout)]


def signer_of(entry: Entry, signers: Path) -> str | None:
    """The name of the allowed signer who signed the entry before this one, if any did."""
    with tempfile.TemporaryDirectory() as scratch:
        signature = Path(scratch) / "signature"
        signature.write_text(str(entry.details.get("signature")), "utf-8")
        files = ("-f", signers.absolute(), "-s", signature)
        for name in _ssh_keygen("find-principals", *files).stdout.splitlines():
            check = ("verify", *files, "-I", name, "-n", NAMESPACE)
            if not _ssh_keygen(*check, message=entry.previous or "").returncode:
                return name
    return None


def _ssh_keygen(*arguments: str | Path, message: str = "") -> subprocess.CompletedProcess[str]:
    if not (program := shutil.which("ssh-keygen")):
        raise SccsError("Signatures need ssh-keygen. Install the client of OpenSSH 8.2 or later.")
    command = [program, "-Y", *map(str, arguments)]
    return subprocess.run(command, input=message, capture_output=True, text=True, errors="replace")
