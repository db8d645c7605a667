"""Unpacking, and the sizes past which a file is refused before it can fill the memory."""

import bz2
import gzip
import io
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from sccs_core.errors import SccsError

MAX_FILE_BYTES = 8 << 30
# Real extracts pack to between a third and a fiftieth of their size.
MAX_PACKING = 200
ALWAYS_UNPACKED = 64 << 20
# The limit of Python's csv module keeps an unclosed quote from swallowing the whole file.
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


def unpacked_chunks(path: Path) -> Iterator[bytes]:
    """The file's content, for as long as it stays within the limits."""
    size = 0
    with open_unpacked(path) as stream:
        while chunk := stream.read(1 << 20):
            size += len(chunk)
            check_unpacked_size(path, size)
            yield chunk


def open_unpacked(path: Path) -> IO[bytes]:
    """A compressed file is told by its first bytes, and not by its name."""
    with path.open("rb") as file:
        head = file.read(10)
    if head.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if head.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    if head.startswith(b"BZh") and head[4:] == b"1AY&SY":
        return bz2.open(path)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return io.BufferedReader(pyarrow.input_stream(path, compression="zstd"))
    return path.open("rb")
