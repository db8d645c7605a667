"""The processes of a run: one command works on a study at a time, and none outlives its launcher.

The system frees a study's results when the process that holds them is killed.
"""

import os
import platform
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import psutil

from sccs_core.audit.runs.ledger import user_name
from sccs_core.audit.storage import Record
from sccs_core.errors import SccsError

# This environment variable tells a process who started it, so that it can end when that one does.
_LAUNCHER = "_SCCS_LAUNCHER"
# Snakemake needs a moment to cancel the jobs that it gave to a cluster.
_SECONDS_TO_STOP = 10
_POLLING_SECONDS = 0.1
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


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
    note = work / "in-use.json"
    try:
        guard = FileLock(work / "in-use", timeout=0).acquire()
    except Timeout:
        raise SccsError(_refusal(folder, note)) from None
    with guard:
        note.write_text(Holder.this_process().model_dump_json(), "utf-8")
        yield


def ledger_turn(work: Path) -> AbstractContextManager[object]:
    """The rules of one run take turns at its ledger. They all run on the leader's host."""
    from filelock import FileLock

    return FileLock(work / "ledger-turn")


def _start(process: psutil.Process) -> float:
    """On Linux the time since the boot, which does not move when the clock is set."""
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def _refusal(folder: Path, note: Path) -> str:
    busy = f"Another command is working on the results of {folder.name}"
    try:
        holder = Holder.model_validate_json(note.read_bytes())
    except (OSError, ValueError):
        return f"{busy}. Wait until it has ended."
    who = f"process {holder.pid} of {holder.user} on {holder.host}"
    return f"{busy}: {who}. Wait until it has ended, or end that process."


class Stopped(SystemExit):
    """A signal ended the command. As in a shell, the exit code is 128 plus its number."""


@contextmanager
def supervised(
    command: Sequence[str], environment: Mapping[str, str] | None = None, **options: Any
) -> Iterator["subprocess.Popen[str]"]:
    """A process that has ended when the block is left, for whatever reason."""
    launcher = {_LAUNCHER: Holder.this_process().model_dump_json()}
    variables = {**(os.environ if environment is None else environment), **launcher}
    with _stopping_on_signals(), subprocess.Popen(command, env=variables, **options) as process:
        try:
            yield process
            process.wait()
        except BaseException as error:
            # A terminal sends Ctrl+C to Snakemake too, and a second one would cut its work short.
            has_signal = isinstance(error, Stopped) and error.code == 128 + signal.SIGINT
            with suppress(psutil.Error):
                _stop(psutil.Process(process.pid), has_signal and _is_in_foreground())
            raise


def end_with_launcher() -> None:
    """A launcher that is killed outright cannot end this process, so this one watches it."""
    if described := os.environ.pop(_LAUNCHER, None):
        launcher = Holder.model_validate_json(described)
        _when(lambda: not launcher.is_alive(), lambda: _stop(psutil.Process()))


def die_when(condition: Callable[[], bool]) -> None:
    """Kill this process and all that it started, as soon as the condition holds."""
    _when(condition, lambda: kill_tree(psutil.Process()))


def _stop(process: psutil.Process, has_signal: bool = False) -> None:
    """Let Snakemake cancel its jobs and end the ledger's run, and then kill whatever is left."""
    descendants: set[psutil.Process] = set()
    with suppress(psutil.Error):
        jobs = process.children(recursive=True)
        if not has_signal:
            # After SIGTERM, Snakemake would wait for its jobs to finish.
            process.send_signal(signal.SIGINT if psutil.POSIX else signal.SIGTERM)
        for job in jobs:
            kill_tree(job)
        deadline = time.monotonic() + _SECONDS_TO_STOP
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            descendants.update(process.children(recursive=True))
            time.sleep(_POLLING_SECONDS)
    for survivor in (*descendants, process):
        kill_tree(survivor)


def kill_tree(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        if process.pid != os.getpid():
            # Once it is suspended, it starts no child that would be missed.
            process.suspend()
        for child in process.children():
            kill_tree(child)
        process.kill()


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """The first signal raises Stopped. Later ones must not interrupt the stopping."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
    ignored = {number for number, handler in earlier.items() if handler == signal.SIG_IGN}

    def stop_once(number: int, _: object) -> None:
        if number not in ignored:
            ignored.update(earlier)
            raise Stopped(128 + number)

    # A child inherits an ignored signal. That is right under nohup, but it has to hear SIGINT.
    for number in earlier.keys() - (ignored - {signal.SIGINT}):
        signal.signal(number, stop_once)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _is_in_foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except (AttributeError, OSError):
        return False


def _when(condition: Callable[[], bool], action: Callable[[], None]) -> None:
    def watch() -> None:
        while not condition():
            time.sleep(_POLLING_SECONDS)
        action()

    threading.Thread(target=watch, daemon=True).start()
