"""Files and code lists, as the study file names them."""

import codecs
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    model_validator,
)

from sccs_core.study.base import Name, Names, Section, nested_values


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

    values: Names = Field(default=())
    """The codes themselves. A plain list in place of this section means the same."""
    table: CodeFile | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.values and not self.table:
            raise ValueError("the code list is empty. List at least one code")
        return self


def _plain_list(value: Any) -> Any:
    return {"values": value} if isinstance(value, str | int | list | tuple) else value


CodeList = Annotated[Codes, BeforeValidator(_plain_list, json_schema_input_type=Codes | Names)]
