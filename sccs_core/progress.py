"""How far the long work of this process has come, for whoever shows it.

A note gives a task and a share. It never holds a count, a value or an estimate.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

_SECONDS_BETWEEN_UPDATES = 10
_latest = ""


def note(text: str) -> None:
    """An empty text says that the work is over."""
    global _latest
    _latest = text


def current() -> str:
    return _latest


@contextmanager
def shown(task: str, quiet_seconds: float) -> Iterator[None]:
    """Say on standard error what takes longer than this, how far it is, and for how long."""
    done, started = Event(), time.monotonic()

    def show() -> None:
        pause = quiet_seconds
        while not done.wait(pause):
            text = ": ".join(filter(None, [task, current()]))
            # In one write, since several jobs can share the terminal.
            with suppress(OSError):
                sys.stderr.write(f"{text} ({time.monotonic() - started:.0f} s) ...\n")
                sys.stderr.flush()
            pause = _SECONDS_BETWEEN_UPDATES

    Thread(target=show, daemon=True).start()
    try:
        yield
    finally:
        done.set()
