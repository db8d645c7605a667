"""Sizes past which a file is refused before it can fill the memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

from sccs_core.errors import SccsError

MAX_FILE_BYTES = 8 << 30
# Real extracts pack to between a third and a fiftieth of their size.
MAX_PACKING = 200
ALWAYS_UNPACKED = 64 << 20
# That of Python's csv module, which keeps an unclosed quote from swallowing the whole file.
MAX_FIELD_LENGTH = 131_072


def check_file_size(path: Path) -> None:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise SccsError(
            f"{path}: a data file may have {MAX_FILE_BYTES >> 30} GiB. Extract only the cases, "
            "and only the columns that the study needs."
        )


def check_unpacked_size(path: Path, size: int) -> None:
    if size > min(MAX_FILE_BYTES, max(ALWAYS_UNPACKED, MAX_PACKING * path.stat().st_size)):
        raise SccsError(
            f"{path}: it unpacks to more than {MAX_FILE_BYTES >> 30} GiB, or to more than "
            f"{MAX_PACKING} times its size. If it is sound, store it unpacked, with only the "
            "cases and columns that the study needs."
        )


def chunks_within_limits(path: Path, stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(1 << 20):
        size += len(chunk)
        check_unpacked_size(path, size)
        yield chunk
