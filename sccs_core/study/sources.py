"""Files and code lists as the study file names them, and the files that make up one table."""

import codecs
import re
from collections.abc import Hashable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationInfo,
    model_validator,
)

from sccs_core.errors import SccsError
from sccs_core.study.base import (
    Messages,
    Name,
    Names,
    NonEmpty,
    Section,
    as_list,
    at_most,
    nested_values,
    shorthand,
)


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


MAX_DERIVED, MAX_JOINS = 100, 10


def _allowed(expression: str) -> str:
    from sccs_core.study.expressions.syntax import parse

    parse(expression)
    return expression


Expression = Annotated[Name, AfterValidator(_allowed)]
Derived = Annotated[
    dict[Name, Expression], at_most(MAX_DERIVED, "derived columns", "Derive only those in use")
]


class Source(Section):
    """A table in a file."""

    file: StudyPath
    """The file's path, relative to the study file."""
    sheet: Name | None = None
    """The worksheet or R object, where several hold the columns."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of a file that is in neither Unicode nor Windows-1252."""
    join: Annotated[tuple["Join", ...], BeforeValidator(as_list)] = ()
    """Look-up tables whose columns are added to this one."""
    derive: Derived = Field(default_factory=dict)
    """New columns, in order: for each name an SQL expression, like `greatest(crd, uts) + 365`."""
    where: Expression | None = None
    """The rows to keep, after `join` and `derive`: an SQL condition, like `qty > 0`."""

    @model_validator(mode="before")
    @classmethod
    def _expressions_are_whole(cls, settings: Any) -> Any:
        return with_whole_expressions(settings)

    @model_validator(mode="after")
    def _columns_come_before_their_use(self) -> "Source":
        """So the order of `derive` never changes a value, and the lock need not hold it."""
        if len(self.derive) < 2:
            return self
        from sccs_core.study.expressions.syntax import columns_in

        later = [name.casefold() for name in self.derive]
        for name, expression in self.derive.items():
            if later.pop(0) in later:
                raise ValueError(f"derive has {name!r} twice, apart from letter case. Rename one")
            for column in columns_in(expression):
                if column.name.casefold() in later:
                    raise ValueError(
                        f"derive.{name} uses {column.name!r}, which is derived after it. Move that "
                        "one up, or give it another name if the file's column is meant"
                    )
        return self

    @model_validator(mode="after")
    def _has_few_joins(self) -> "Source":
        if len(Source.within(self.join)) > MAX_JOINS:
            raise ValueError(
                f"a table may have {MAX_JOINS} joins, with those of its look-up tables. Join some "
                "of them beforehand"
            )
        return self

    def __hash__(self) -> int:
        return hash((self.file, self.sheet, self.where))

    @property
    def plain(self) -> "Source":
        """The table as it is stored."""
        return Source.model_construct(file=self.file, sheet=self.sheet, encoding=self.encoding)

    @property
    def steps(self) -> Hashable:
        """What is the same for all the places of a study file that can share one table."""
        return self.plain, self.join, tuple(self.derive.items()), self.where

    @property
    def has_steps(self) -> bool:
        return bool(self.join or self.derive or self.where)

    @staticmethod
    def within(settings: object) -> list["Source"]:
        return [value for value in nested_values(settings) if isinstance(value, Source)]


def with_whole_expressions(settings: Any) -> Any:
    """The settings, unless YAML has split their `where` or an entry of their `derive`."""
    if isinstance(settings, dict):
        _refuse_split_at_comma(settings, ["where"], "")
        if isinstance(derive := settings.get("derive"), dict):
            _refuse_split_at_comma(derive, list(derive), "derive.")
    return settings


def _refuse_split_at_comma(settings: dict[Any, Any], keys: list[str], prefix: str) -> None:
    """YAML takes what follows the comma for a further key, with no value."""
    for key, following in pairwise(settings):
        text = settings[key]
        is_open = isinstance(text, str) and (
            text.count("(") > text.count(")") or text.count("'") % 2
        )
        if key in keys and is_open and settings[following] is None:
            raise ValueError(
                f"{prefix}{key} ends at the comma after `{text}`. Inside YAML's {{}}, put an "
                f'expression that has a comma in quotes, like {key}: "{text}, {following}"'
            )


def _key_pairs(keys: Any) -> Any:
    is_names = isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)
    return (
        {keys: keys} if isinstance(keys, str) else {key: key for key in keys} if is_names else keys
    )


class Join(Source):
    """A look-up table, with one row for each key."""

    by: Annotated[
        NonEmpty[dict[Name, Name]],
        BeforeValidator(_key_pairs, json_schema_input_type=str | list[str] | dict[str, str]),
    ]
    """The key's column or columns. Where the look-up table has other names, `{ours: theirs}`."""
    columns: Names = ()
    """The columns to add. By default, any that the study names."""
    unmatched: Literal["stop", "blank"] = "stop"
    """A row whose key the look-up table lacks: a fault, or blank in the added columns."""


# A look-up table is a table too, so the two classes name each other.
Source.model_rebuild()


def keyed_sources(settings: object, key: str = "") -> Iterator[tuple[str, Source]]:
    """Each table in the settings, with its place in the study file."""
    if isinstance(settings, Source):
        yield key, settings
    if isinstance(settings, BaseModel | dict):
        for name, value in dict(settings).items():
            yield from keyed_sources(value, f"{key}.{name}".lstrip("."))
    elif isinstance(settings, tuple):
        for number, value in enumerate(settings, start=1):
            yield from keyed_sources(value, f"{key}[{number}]")


class LinkedTable(Source):
    """A further table, with rows that belong to the people of `data.file`."""

    case: Name | None = None
    """The column with the person's identifier. By default it is named as in `data.columns`."""


class CodeFile(Source):
    """A file with one code a row."""

    column: Name
    """The column with the codes."""


class Background(Source):
    """A table of known rates. Each holds until the next row starts, and the last one onward."""

    first: Name = Field(alias="from")
    """The column with the age, the date or the day of the year on which each rate starts. A day of
    the year is a number from 1, or is written like `15 Mar`."""
    rate: Name
    """The column with the rates, in any unit."""

    @property
    def columns(self) -> list[str]:
        return [self.first, self.rate]


def code_files(sources: list[Source]) -> list[Source]:
    """Those that are part of the plan: code lists and background rates, with their look-ups."""
    kinds = CodeFile, Background
    return Source.within([source for source in sources if isinstance(source, kinds)])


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
