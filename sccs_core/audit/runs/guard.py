"""One command at a time for a study's results. The system frees them when a process is killed."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import psutil

from sccs_core.audit.runs.ledger import user_name
from sccs_core.audit.storage import Record
from sccs_core.errors import SccsError


class Holder(Record):
    """A process. Its start time tells it apart from a later one with the same number."""

    pid: int
    started: float
    host: str
    user: str

    @classmethod
    def this_process(cls) -> Self:
        process = psutil.Process()
        return cls(pid=process.pid, started=_start(process), host=platform.node(), user=user_name())

    def is_alive(self) -> bool:
        """False for a process on another host, which cannot be seen."""
        try:
            process = psutil.Process(self.pid)
            return (
                self.host == platform.node()
                and abs(_start(process) - self.started) < 2
                and process.status() != psutil.STATUS_ZOMBIE
            )
        except psutil.Error:
            return False


@contextmanager
def exclusive(folder: Path, work: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    work.mkdir(parents=True, exist_ok=True)
    guard, note = FileLock(work / "in-use", timeout=0), work / "in-use.json"
    try:
        guard.acquire()
    except Timeout:
        raise SccsError(_refusal(folder, note)) from None
    try:
        note.write_text(Holder.this_process().model_dump_json(), "utf-8")
        yield
    finally:
        guard.release()


@contextmanager
def ledger_turn(work: Path) -> Iterator[None]:
    """The rules of one run take turns at its ledger. They all run on the leader's host."""
    from filelock import FileLock

    with FileLock(work / "ledger-turn"):
        yield


def _start(process: psutil.Process) -> float:
    """On Linux the time since the boot, which does not move when the clock is set."""
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def _refusal(folder: Path, note: Path) -> str:
    busy = f"Another command is working on the results of {folder.name}"
    with suppress(OSError, ValueError):
        holder = Holder.model_validate_json(note.read_bytes())
        return (
            f"{busy}: process {holder.pid} of {holder.user} on {holder.host}. Wait until it has "
            "ended, or end that process."
        )
    return f"{busy}. Wait until it has ended."
