"""Compressed files, told by their first bytes and not by their name."""

import bz2
import gzip
import io
import lzma
from pathlib import Path
from typing import IO, cast


def open_unpacked(path: Path) -> IO[bytes]:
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
