"""Notices a file that changes while it is read, even if its bytes are put back afterwards.

A hash before and a hash after would miss that. But every write and every move sets a file's change
time, which no program can set back.
"""

import os
from collections.abc import Iterable
from pathlib import Path

_State = tuple[int, int, int, int] | None


class FileWatch:
    def __init__(self, files: Iterable[Path], folders: Iterable[Path] = ()) -> None:
        """`folders` are those in which a further file would be read too."""
        self._files = list(dict.fromkeys([*files, *folders]))
        self._before = {
            path: _state(path)
            for file in self._files
            for form in _both_paths(file)
            for path in (form, *form.parents)
        }

    def disturbed(self) -> list[Path]:
        return [file for file in self._files if any(map(self._is_disturbed, _both_paths(file)))]

    def _is_disturbed(self, path: Path) -> bool:
        return _state(path) != self._before.get(path) or any(map(self._was_moved, path.parents))

    def _was_moved(self, folder: Path) -> bool:
        """A new file in a folder sets both its times. A move sets its change time alone."""
        before, now = self._before.get(folder), _state(folder)
        if before is None or now is None or folder.is_symlink():
            return before != now
        (inode, _, modified, changed), (inode_now, _, modified_now, changed_now) = before, now
        return inode != inode_now or (changed != changed_now and modified == modified_now)


def _both_paths(path: Path) -> tuple[Path, Path]:
    """The path as it is written, and where its links lead."""
    return path.absolute(), Path(os.path.realpath(path))


def _state(path: Path) -> _State:
    try:
        state = path.lstat()
    except OSError:
        return None
    return state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
