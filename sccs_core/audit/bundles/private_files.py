"""Work on patient-level data that a kill cannot leave outside a folder `_patient-level`."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sccs_core.audit.storage import UNFINISHED

PATIENT_LEVEL = "_patient-level"


@contextmanager
def private_scratch(folder: Path) -> Iterator[Path]:
    """An empty folder, which also takes the temporary files of the readers and writers."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    usual, tempfile.tempdir = tempfile.tempdir, str(folder.absolute())
    try:
        yield folder
    finally:
        tempfile.tempdir = usual
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def delivering(draft: Path, output: Path) -> Iterator[None]:
    """The draft appears at `output`, whole and at once, if the block succeeds."""
    output.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(output.parent, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(output.parent))
    if _can_be_moved(draft, output.parent):
        yield
        draft.replace(output)
    elif (descriptor := _nameless_file(output.parent)) is not None:
        with os.fdopen(descriptor, "wb") as copy, draft.open("rb") as original:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(descriptor)
            yield
            # Only with a folder's descriptor does Python follow the link in /proc.
            os.link(f"/proc/self/fd/{descriptor}", output, src_dir_fd=descriptor)
    else:
        # The copy needs a name on that file system, so it gets a folder that says what it holds.
        folder = output.parent / PATIENT_LEVEL
        with private_scratch(folder / f"{output.name}{UNFINISHED}") as scratch:
            named_copy = shutil.copyfile(draft, scratch / output.name)
            yield
            named_copy.replace(output)
        with suppress(OSError):
            folder.rmdir()


def _can_be_moved(draft: Path, folder: Path) -> bool:
    """Tried with an empty file, since two mounts of one device allow no move either."""
    probe, moved = draft.with_name("probe"), folder / f".{os.getpid()}{UNFINISHED}"
    probe.touch()
    try:
        probe.replace(moved)
    except OSError:
        return False
    moved.unlink()
    return True


def _nameless_file(folder: Path) -> int | None:
    """Linux has files that vanish with their process, unless they were given a name."""
    if not hasattr(os, "O_TMPFILE") or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except OSError:
        return None
