"""How the audit trail's files are hashed, watched, written and read."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

from sccs_core.errors import SccsError

FORMAT = 1
UNFINISHED = ".unfinished"

Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]


def stays_inside(name: str) -> bool:
    """Whether a path from an archive leads to a place within its folder, on any system."""
    is_unsafe = re.search(r"[\\\x00-\x1f]|^[A-Za-z]:", name)
    return not is_unsafe and not {"", ".", ".."} & set(name.split("/"))


def _inside(name: str) -> str:
    if not stays_inside(name):
        raise ValueError("the path leaves its folder")
    return name


Inside = Annotated[str, AfterValidator(_inside)]
"""A relative path that cannot lead out of its folder."""


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def digest(self, *left_out: str) -> str:
        """The hash of its fields, but for those that are named."""
        return value_sha256(self.model_dump(exclude=set(left_out)))


class Stored(Record):
    """The content of a file, with the version of its format."""

    cure: ClassVar[str] = "Restore it from a copy."
    latest_format: ClassVar[int] = FORMAT
    format: int = FORMAT

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.parse(path.read_bytes(), str(path))

    @classmethod
    def read_or_none(cls, path: Path) -> Self | None:
        """None if the file is missing, damaged or from a later release."""
        with suppress(SccsError, OSError):
            return cls.read(path)
        return None

    @classmethod
    def parse(cls, written: bytes, path: str) -> Self:
        try:
            content = json.loads(written)
            if content["format"] <= cls.latest_format:
                return cls.model_validate(content)
        except (ValueError, KeyError, TypeError, RecursionError):
            raise SccsError(f"{path} is damaged. {cls.cure}") from None
        raise SccsError(f"{path} is from a later release of sccs-core. Install that release.")

    @property
    def content(self) -> bytes:
        return self.model_dump_json(indent=1).encode() + b"\n"


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def value_sha256(value: object) -> str:
    return sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode())


def differing_names(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    """The names that only one of two sets of hashes has, or whose hashes differ."""
    return sorted({name for name, _ in first.items() ^ second.items()})


def files_under(folder: Path) -> dict[str, Path]:
    """The files by their path from the folder. A link counts as a file, and is not followed."""
    files = [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]
    # Snakemake dates a folder by an empty file within it.
    stamps = [path for path in files if path.name == ".snakemake_timestamp" and path.is_file()]
    files = [path for path in files if path not in stamps or path.stat().st_size]
    return dict(sorted((path.relative_to(folder).as_posix(), path) for path in files))


def write_whole(path: Path, content: bytes) -> None:
    """Write so that a kill or a full disk leaves the old content or the new, and never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + UNFINISHED)
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class FileWatch:
    """Notices a file that changes while it is read, even if its bytes are put back afterwards.

    A hash before and a hash after would miss that. But every write and every move sets a file's
    change time, which no program can set back.
    """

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


def _state(path: Path) -> tuple[int, int, int, int] | None:
    try:
        state = path.lstat()
    except OSError:
        return None
    return state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
