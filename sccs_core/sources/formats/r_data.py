"""R's .rds and .RData files, of which nothing is run. Only the wanted columns are converted."""

import codecs
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import without_exponents
from sccs_core.parsing.times import is_utc
from sccs_core.sources.formats.limits import unpacked_chunks
from sccs_core.sources.formats.statistical import each_distinct, times_as_text
from sccs_core.sources.formats.table import Column, Table, as_text, choose_sheet, locate, matches
from sccs_core.study.sources import Source

_WORKSPACE_MARKS = (b"RDX2\n", b"RDX3\n")
_XDR_MARK = b"X\n"
# R's numbers for the types that the library lacks. Fitted models and functions hold them.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_SKIPPED_TYPES = {_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND}
_HAS_ATTRIBUTES = 1 << 9
_BYTECODE_TYPES = {
    RObjectType[name].value
    for name in ("BCODE", "BCREPDEF", "BCREPREF", "LANG", "LIST", "ATTRLANG", "ATTRLIST")
}
_unwrap = DEFAULT_ALTREP_MAP[b"wrap_real"]
# Numbers that wait to become text stay numbers, since the library would spell NA as a value.
_COMPACT_FORMS = {**DEFAULT_ALTREP_MAP, b"deferred_string": _unwrap, b"wrap_list": _unwrap}
_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}
_PLAIN_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
Cells: TypeAlias = "pd.Series[Any]"


class _WorkspaceParser(ParserXDR):
    """Steps over the objects that the library lacks, none of which can be a table."""

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int in _BYTECODE_TYPES:
            # ATTRLIST is laid out like ATTRLANG, so the library can read it as that.
            kind = (
                RObjectType.ATTRLANG.value if info_int == RObjectType.ATTRLIST.value else info_int
            )
            return super().parse_R_object(references, bytecode_rep_list, kind)
        flags = int.from_bytes(self._take(4))
        if flags & 0xFF in _SKIPPED_TYPES:
            return self._skip(flags, references)
        self.file.seek(-4, io.SEEK_CUR)
        return super().parse_R_object(references)

    def _skip(self, flags: int, references: list[RObject]) -> RObject:
        kind = flags & 0xFF
        skipped = RObject(RObjectInfo(RObjectType.ANY, False, False, False, 0, 0), None, None)
        if kind == _RAW:
            self._take(self.parse_int())
        if kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
            references.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return skipped

    def _take(self, count: int) -> bytes:
        if len(taken := self.file.read(count)) < count:
            raise EOFError
        return taken


def _parse(path: Path) -> RData:
    raw = b"".join(unpacked_chunks(path))
    body = memoryview(raw)[len(_WORKSPACE_MARKS[0]) if raw.startswith(_WORKSPACE_MARKS) else 0 :]
    with warnings.catch_warnings(action="ignore"):
        if body[: len(_XDR_MARK)] != _XDR_MARK:
            return parse_data(raw, altrep_constructor_dict=_COMPACT_FORMS)
        parser = _WorkspaceParser(
            body[len(_XDR_MARK) :], expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS
        )
        try:
            parsed = parser.parse_all()
        except (NotImplementedError, KeyError, RecursionError):
            raise SccsError(
                f"{path}: it holds an R object of a kind that cannot be read outside R, or several "
                "hundred objects. Save the data frame alone, with saveRDS(as.data.frame(...))."
            ) from None
        parser.check_complete()
        return parsed


def _pairs_of(pairlist: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The name and the value of each of a workspace's objects, or of an object's attributes."""
    while pairlist is not None and pairlist.info.type is RObjectType.LIST:
        value, rest = pairlist.value
        if pairlist.tag is not None:
            symbol: Any = pairlist.tag.referenced_object or pairlist.tag
            yield symbol.value, value
        pairlist = rest


class _ColumnError(Exception):
    """What is the matter with a column, and the cure."""


class _Value:
    """An R object with its attributes."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self._parsed, self._encoding = parsed, encoding
        self.type = parsed.info.type
        self._attributes = {self._text(name): value for name, value in _pairs_of(parsed.attributes)}

    def attribute(self, name: str) -> "_Value | None":
        attribute = self._attributes.get(name)
        return None if attribute is None else _Value(attribute, self._encoding)

    def listed(self, name: str) -> list[Any]:
        """An attribute's values, or none where it is absent."""
        attribute = self.attribute(name)
        return attribute.cells().tolist() if attribute else []

    @property
    def names(self) -> list[str]:
        return list(map(as_text, self.listed("names")))

    @property
    def zone(self) -> str:
        return as_text(next(iter(self.listed("tzone")), ""))

    def members(self) -> list[tuple[str, "_Value"]]:
        """Those of a workspace or a list, with their names. A name can stand twice."""
        if self.type is RObjectType.LIST:
            named = [(as_text(self._text(name)), value) for name, value in _pairs_of(self._parsed)]
        elif self.type is RObjectType.VEC:
            named = list(zip(self.names, self._parsed.value, strict=False))
        else:
            return []
        return [(name, _Value(value, self._encoding)) for name, value in named]

    def cells(self) -> Cells:
        if self.type not in _PLAIN_VECTORS:
            raise _ColumnError("is a list or another object, and no plain vector. Flatten it in R")
        values = self._parsed.value
        if self.type is RObjectType.STR:
            return pd.Series(list(map(self._text, values)), dtype=object)
        if np.ma.isMaskedArray(values):
            return pd.Series(values.tolist(), dtype=object)
        return pd.Series(values)

    def numbers(self) -> "pd.Series[float]":
        return self.cells().astype(float)

    @property
    def is_frame(self) -> bool:
        return self.type is RObjectType.VEC and "data.frame" in self.listed("class")

    def _text(self, characters: RObject) -> str | bytes | None:
        return convert_char(characters, default_encoding=self._encoding)


def read_r(source: Source, wanted: Sequence[str]) -> Table:
    name, frame = str(source.file), _chosen_frame(source, wanted)
    members, columns = frame.members(), {}
    for column, place in locate(wanted, frame.names, name).items():
        try:
            # The library's warnings quote a patient's values.
            with warnings.catch_warnings(action="ignore"):
                columns[column] = _column(members[place][1])
        except _ColumnError as error:
            if wanted:
                raise SccsError(f"{name}: the column {column!r} {error}.") from None
    rows = max((len(column.codes) for column in columns.values()), default=0)
    return Table(name, columns, np.arange(1, rows + 1), np.zeros(rows, dtype=bool))


def _chosen_frame(source: Source, wanted: Sequence[str]) -> _Value:
    parsed = _parse(source.file)
    content = _Value(parsed.object, source.encoding or _native_encoding(parsed.extra.encoding))
    objects = [(source.sheet or "", content)] if content.is_frame else content.members()
    frames = {name: value for name, value in objects if value.is_frame}
    if not frames:
        raise SccsError(
            f"{source.file}: the file holds no table, as none of its objects is a data frame. Save "
            "one, with saveRDS(as.data.frame(...))."
        )
    matched = {name: matches(wanted, frame.names) for name, frame in frames.items()}
    return frames[choose_sheet(source, matched)]


def _native_encoding(stated: str | None) -> str:
    """That of the R which wrote the file. Under the C locale it says ASCII, whatever the text."""
    with suppress(LookupError):
        if stated and codecs.lookup(stated).name != "ascii":
            return stated
    return "utf-8"


def _column(vector: _Value) -> Column:
    if np.prod(vector.listed("dim")[1:]) > 1:
        raise _ColumnError("is a matrix. Make each of its columns one of the data frame")
    known_classes = (_CLASSES[name] for name in vector.listed("class") if name in _CLASSES)
    convert = next(known_classes, _Value.cells)
    named = vector.attribute("labels") if convert is _labelled else None
    labels = dict(zip(named.cells(), named.listed("names"), strict=False)) if named else {}
    column = Column.of(convert(vector), labels)
    # R turns the number 100000 into the text 1e+05.
    return replace(column, values=without_exponents(column.values))


def _factor(vector: _Value) -> Cells:
    levels = np.array([None, *vector.listed("levels")], dtype=object)
    return pd.Series(levels[vector.numbers().fillna(0).to_numpy().astype(np.int64)])


def _labelled(vector: _Value) -> Cells:
    """A column from the package haven, with value labels and SPSS's codes for missing."""
    values = vector.cells()
    missing = values.isin(vector.listed("na_values"))
    if limits := vector.listed("na_range"):
        missing |= vector.numbers().between(*limits)
    return values.mask(missing)


def _instants(vector: _Value) -> Cells:
    """POSIXct. Without a zone, R shows the times in that of the computer, which is not stored."""
    name = vector.zone or "UTC"
    try:
        zone = UTC if is_utc(name) else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise _ColumnError(
            f"has the time zone {name!r}, which is not known. Store dates with as.Date()"
        ) from None

    def as_local_text(seconds: float) -> str:
        try:
            return as_text((_EPOCH + timedelta(seconds=seconds)).astimezone(zone))
        except OverflowError:
            return "9999-12-31" if seconds > 0 else "0001-01-01"

    return each_distinct(vector.numbers(), as_local_text)


def _clock_times(vector: _Value) -> Cells:
    """POSIXlt, a list of fields. Arithmetic can leave one beyond its range, like the 40th day."""
    fields = dict(vector.members())
    names = ("year", "mon", "mday", "hour", "min", "sec")
    year, month, day, hour, minute, second = np.broadcast_arrays(
        *(fields[name].numbers().to_numpy() for name in names)
    )
    months = (year - 70) * 12 + month
    first_days = np.nan_to_num(months).astype(np.int64).astype("M8[M]").astype("M8[D]")
    days = np.where(np.isnan(months), np.nan, first_days.astype(np.int64)) + day - 1
    seconds = pd.Series(((days * 24 + hour) * 60 + minute) * 60 + second)
    return times_as_text(seconds, "1970-01-01", "s", in_utc=is_utc(vector.zone))


def _integer64(vector: _Value) -> Cells:
    """The package bit64 keeps its integers in the bits of doubles, and NA as the lowest."""
    integers = vector.cells().to_numpy().view(np.int64)
    missing = integers == np.iinfo(np.int64).min
    return pd.Series(pd.arrays.IntegerArray(integers.copy(), missing))


def _period(_: _Value) -> Cells:
    raise _ColumnError("is a period, whose months and years have no fixed days. Store it as days")


_CLASSES: dict[str, Callable[[_Value], Cells]] = {
    "factor": _factor,
    "Date": lambda vector: times_as_text(vector.numbers(), "1970-01-01", "D"),
    "POSIXct": _instants,
    "POSIXlt": _clock_times,
    "difftime": lambda vector: vector.numbers() * _DAYS_IN[vector.listed("units")[0]],
    "Duration": lambda vector: vector.numbers() / 86_400,
    "Period": _period,
    "haven_labelled": _labelled,
    "integer64": _integer64,
}
