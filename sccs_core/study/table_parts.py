"""Which files of a folder together hold one table."""

import re
from collections.abc import Iterator
from pathlib import Path

from sccs_core.errors import SccsError

PARQUET_ENDINGS = (".parquet", ".pq")
TEXT_ENDINGS = tuple(
    ending + packing
    for ending in (".csv", ".tsv", ".txt")
    for packing in ("", ".gz", ".bz2", ".xz", ".zst")
)
ENDINGS = (*PARQUET_ENDINGS, *TEXT_ENDINGS)

# These formats keep the files of earlier versions, and a log that says which of them count.
_VERSIONED_TABLES = {
    "a Delta table": "_delta_log",
    "an Iceberg table": "metadata/*.metadata.json*",
    "a Hudi table": ".hoodie",
    "a Paimon table": "snapshot/snapshot-*",
    "a DuckLake table": "ducklake-*.parquet",
}
_NO_DATA = re.compile(
    r"(readme|licen[cs]e)(\..*)?|.*manifest(\.\w+)?|thumbs\.db|desktop\.ini|.*_\$folder\$"
    r"|.*\.(crc|md5|sha256|json|ya?ml|xml|md|html|pdf|log|sql|metadata)",
    re.IGNORECASE,
)


def parts_in(folder: Path) -> list[Path]:
    """No file that could hold rows is passed over, since the table would then lack them."""
    files = list(_files_under(folder, frozenset()))
    for file in files:
        if not file.name.lower().endswith(ENDINGS):
            raise SccsError(
                f"{file} lies among the parts of a table, and does not end in .parquet, .csv, "
                ".tsv or .txt. If it is a part, give it its ending. If not, move it away."
            )
    if len({is_parquet(file) for file in files}) > 1:
        raise SccsError(
            f"{folder} holds both Parquet and text files, which could be parts of the table or "
            "copies of it. Keep the parts in one format, and move the other files away."
        )
    return files


def is_parquet(file: Path) -> bool:
    return file.name.lower().endswith(PARQUET_ENDINGS)


def _files_under(folder: Path, ancestors: frozenset[Path]) -> Iterator[Path]:
    """As Spark and Hive read it: what starts with `_` or `.` is unfinished, or no data."""
    for kind, mark in _VERSIONED_TABLES.items():
        if any(folder.glob(mark)):
            raise SccsError(
                f"{folder} is {kind}, whose files include rows that were replaced. Export it as "
                "plain Parquet."
            )
    ancestors |= {folder.resolve()}
    for path in sorted(folder.iterdir()):
        if path.name.startswith(("_", ".")):
            continue
        if not path.is_dir():
            if not _NO_DATA.fullmatch(path.name):
                yield path
        elif path.resolve() not in ancestors:
            yield from _files_under(path, ancestors)
