"""A bundle or a results folder as files to read. Nothing in either is trusted."""

import hashlib
import lzma
import shutil
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

from sccs_core.audit.storage import Inside, Sha256, Stored, files_under, stays_inside
from sccs_core.errors import SccsError

CONTENTS, METADATA, GUIDE = "contents.json", "ro-crate-metadata.json", "README.md"
REQUIREMENTS = "requirements.txt"
RESULTS, STUDY, CODE, EXTRACT, TRANSPORT = "results/", "study/", "code/", "extract/", "xpt/"
PATIENT_LEVEL = "_patient-level"

_MAX_RECORD = 256 << 20
# An encrypted member gives a RuntimeError, and an unknown packing a NotImplementedError.
_UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)
_DAMAGE = (*_UNPACKING_ERRORS, OSError, ValueError)


class Contents(Stored):
    """The hash of each file of a bundle, apart from this list and the ledger, which hashes it."""

    files: dict[Inside, Sha256]


@dataclass
class Files:
    openers: dict[str, Callable[[], IO[bytes]]] = field(default_factory=dict)
    refused: list[str] = field(default_factory=list)
    """What is wrong with the members that are never opened."""
    size: int = 0

    def __contains__(self, name: str) -> bool:
        return name in self.openers

    def under(self, *starts: str) -> list[str]:
        """The names that start in one of these ways."""
        return [name for name in self.openers if name.startswith(starts)]

    def read(self, name: str) -> bytes | None:
        """None for a file that is missing, damaged, or larger than any record."""
        try:
            with self.openers[name]() as file:
                content = file.read(_MAX_RECORD + 1)
        except (KeyError, *_DAMAGE):
            return None
        return content if len(content) <= _MAX_RECORD else None

    def sha256(self, name: str) -> str | None:
        try:
            with self.openers[name]() as file:
                return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        except (KeyError, *_DAMAGE):
            return None

    def unpack(self, folder: Path, *names: str) -> None:
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with self.openers[name]() as file, (folder / name).open("xb") as copy:
                shutil.copyfileobj(file, copy)


@contextmanager
def opened(path: Path) -> Iterator[Files]:
    if path.is_dir():
        yield _folder_files(path)
        return
    if not path.is_file():
        raise SccsError(f"{path}: there is no such folder or file. Check the path.")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise SccsError(f"{path} is not a bundle. Give the file that `sccs bundle` wrote.")
        try:
            archive = zipfile.ZipFile(file)
        except _DAMAGE:
            yield Files(refused=[f"{path.name} is damaged or cut short"])
            return
        with archive:
            yield _archive_files(archive)


def _folder_files(folder: Path) -> Files:
    files = Files()
    for name, path in files_under(folder).items():
        if path.is_symlink() or not path.is_file():
            files.refused.append(f"{name} is a link or a device, and not a file")
        else:
            files.openers[name] = partial(_open, path)
            files.size += path.stat().st_size
    return files


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _archive_files(archive: zipfile.ZipFile) -> Files:
    files = Files()
    for member in archive.infolist():
        name, kind = member.filename, stat.S_IFMT(member.external_attr >> 16)
        if not stays_inside(name.removesuffix("/")):
            files.refused.append(f"{name} leads out of the bundle")
        elif kind not in (0, stat.S_IFREG, stat.S_IFDIR):
            files.refused.append(f"{name} is a link or a device, and not a file")
        elif name in files:
            files.refused.append(f"{name} stands twice in the bundle")
        elif not member.is_dir():
            files.openers[name] = partial(archive.open, member)
            files.size += member.file_size
    return files
