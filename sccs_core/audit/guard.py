"""One writer at a time for a study's results. The system frees it when a process is killed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sccs_core.errors import SccsError


@contextmanager
def exclusive(folder: Path, work: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    work.mkdir(parents=True, exist_ok=True)
    guard = FileLock(work / "in-use", timeout=0)
    try:
        guard.acquire()
    except Timeout:
        raise SccsError(
            f"Another command is working on the results of {folder.name}. Wait until it has ended."
        ) from None
    try:
        yield
    finally:
        guard.release()
