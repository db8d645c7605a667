"""Files and code lists as the study file names them, and the files that make up one table."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from sccs_core.errors import SccsError
from sccs_core.study.base import Messages, Name, Names, Section, nested_values, shorthand


def from_folder(path: Path, folder: Path) -> Path:
    # A study file written on Windows has to work elsewhere too.
    return folder / Path(str(path).replace("\\", "/")).expanduser()


def _from_study_folder(path: Path, info: ValidationInfo) -> Path:
    return from_folder(path, Path(info.context or ""))


StudyPath = Annotated[Path, AfterValidator(_from_study_folder)]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding. Name one like cp1250 or utf-8") from None
    return codecs.lookup(name).name


class Source(Section):
    """A table in a file."""

    file: StudyPath
    """The file's path, relative to the study file."""
    sheet: Name | None = None
    """The worksheet or R object, where several hold the columns."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of a file that is in neither Unicode nor Windows-1252."""

    @staticmethod
    def within(settings: object) -> list["Source"]:
        return [value for value in nested_values(settings) if isinstance(value, Source)]


class LinkedTable(Source):
    """A further table, with rows that belong to the people of `data.file`."""

    case: Name | None = None
    """The column with the person's identifier. By default it is named as in `data.columns`."""


class CodeFile(Source):
    """A file with one code a row."""

    column: Name
    """The column with the codes."""


class Codes(Section):
    """A code list. In a code, * stands for any characters, as in `I21*` or `*ZOLAM*`."""

    values: Names = ()
    """The codes themselves. A plain list in place of this section means the same."""
    table: CodeFile | None = None

    def unmet_conditions(self) -> Messages:
        if not self.values and not self.table:
            yield "the code list is empty. List at least one code"


CodeList = Annotated[Codes, shorthand("values", str | int | list | tuple, Codes | Names)]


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
