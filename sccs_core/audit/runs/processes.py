"""No process of a run outlives the one that started it."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from sccs_core.audit.runs.guard import Holder

# This environment variable tells a process who started it, so that it can end when that one does.
_LAUNCHER = "_SCCS_LAUNCHER"
# Snakemake needs a moment to cancel the jobs that it gave to a cluster.
_SECONDS_TO_STOP = 10
_POLLING_SECONDS = 0.1
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Stopped(SystemExit):
    """A signal ended the command. Its exit code is the one that a shell would give."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(128 + signal_number)
        self.signal_number = signal_number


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
            has_signal = isinstance(error, Stopped) and error.signal_number == signal.SIGINT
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
    _when(condition, lambda: _kill_tree(psutil.Process()))


def _stop(process: psutil.Process, has_signal: bool = False) -> None:
    """Let Snakemake cancel its jobs and end the ledger's run, and then kill whatever is left."""
    descendants: set[psutil.Process] = set()
    with suppress(psutil.Error):
        jobs = process.children(recursive=True)
        if not has_signal:
            # After SIGTERM, Snakemake would wait for its jobs to finish.
            process.send_signal(signal.SIGINT if psutil.POSIX else signal.SIGTERM)
        for job in jobs:
            _kill_tree(job)
        deadline = time.monotonic() + _SECONDS_TO_STOP
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            descendants.update(process.children(recursive=True))
            time.sleep(_POLLING_SECONDS)
    for survivor in (*descendants, process):
        _kill_tree(survivor)


def _kill_tree(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        if process.pid != os.getpid():
            # Once it is suspended, it starts no child that would be missed.
            process.suspend()
        for child in process.children():
            _kill_tree(child)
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
            raise Stopped(number)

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
