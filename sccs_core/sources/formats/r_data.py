"""R's .rds and .RData files. Only the wanted columns of one data frame are converted."""

import codecs
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import RObject, RObjectType

from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import without_exponents
from sccs_core.parsing.times import is_utc
from sccs_core.sources.formats.limits import chunks_within_limits, open_unpacked
from sccs_core.sources.formats.r_objects import UnknownObjectError, pairs_of, parse_r
from sccs_core.sources.formats.statistical import times_as_text
from sccs_core.sources.formats.table import Column, Table, as_text, choose_sheet, locate, matches
from sccs_core.study.sources import Source

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}
_PLAIN_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _ColumnError(Exception):
    """What is the matter with a column, and the cure."""


class _Value:
    """An R object with its attributes."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self._parsed, self._encoding = parsed, encoding
        self.type = parsed.info.type
        self._attributes = {self._text(name): value for name, value in pairs_of(parsed.attributes)}

    def attribute(self, name: str) -> "_Value | None":
        attribute = self._attributes.get(name)
        return None if attribute is None else _Value(attribute, self._encoding)

    def listed(self, name: str) -> list[Any]:
        """An attribute's values, or none where it is absent."""
        attribute = self.attribute(name)
        return attribute.cells().tolist() if attribute else []

    def members(self) -> list[tuple[str, "_Value"]]:
        """Those of a workspace or a list, with their names. A name can stand twice."""
        if self.type is RObjectType.LIST:
            named = [(self._text(name), value) for name, value in pairs_of(self._parsed)]
        elif self.type is RObjectType.VEC:
            named = list(zip(self.listed("names"), self._parsed.value, strict=False))
        else:
            named = []
        return [(as_text(name), _Value(value, self._encoding)) for name, value in named]

    def cells(self) -> "pd.Series[Any]":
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
    for column, place in locate(wanted, _header(frame), name).items():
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
    with open_unpacked(source.file) as stream:
        raw = b"".join(chunks_within_limits(source.file, stream))
    try:
        parsed = parse_r(raw)
    except UnknownObjectError:
        raise SccsError(
            f"{source.file}: it holds an R object of a kind that cannot be read outside R, or "
            "several hundred objects. Save the data frame alone, with saveRDS(as.data.frame(...))."
        ) from None
    content = _Value(parsed.object, source.encoding or _native_encoding(parsed.extra.encoding))
    objects = [(source.sheet or "", content)] if content.is_frame else content.members()
    frames = {name: value for name, value in objects if value.is_frame}
    if not frames:
        raise SccsError(
            f"{source.file}: the file holds no table, as none of its objects is a data frame. Save "
            "one, with saveRDS(as.data.frame(...))."
        )
    matched = {name: matches(wanted, _header(frame)) for name, frame in frames.items()}
    return frames[choose_sheet(source, matched)]


def _native_encoding(stated: str | None) -> str:
    """That of the R which wrote the file. Under the C locale it says ASCII, whatever the text."""
    with suppress(LookupError):
        if stated and codecs.lookup(stated).name != "ascii":
            return stated
    return "utf-8"


def _header(frame: _Value) -> list[str]:
    return list(map(as_text, frame.listed("names")))


def _column(vector: _Value) -> Column:
    if np.prod(vector.listed("dim")[1:]) > 1:
        raise _ColumnError("is a matrix. Make each of its columns one of the data frame")
    for name in vector.listed("class"):
        if name in _CLASSES:
            return _CLASSES[name](vector)
    return _plain(vector.cells())


def _plain(cells: "pd.Series[Any]", labels: dict[Any, Any] | None = None) -> Column:
    column = Column.of(cells, labels)
    # R turns the number 100000 into the text 1e+05.
    return replace(column, values=without_exponents(column.values))


def _factor(vector: _Value) -> Column:
    levels = np.array([None, *vector.listed("levels")], dtype=object)
    return _plain(pd.Series(levels[vector.numbers().fillna(0).to_numpy().astype(np.int64)]))


def _labelled(vector: _Value) -> Column:
    """A column from the package haven, with value labels and SPSS's codes for missing."""
    named, values = vector.attribute("labels"), vector.cells()
    labels = dict(zip(named.cells(), named.listed("names"), strict=False)) if named else {}
    missing = values.isin(vector.listed("na_values"))
    if limits := vector.listed("na_range"):
        missing |= vector.numbers().between(*limits)
    return _plain(values.mask(missing), labels)


def _instants(vector: _Value) -> Column:
    """POSIXct. Without a zone, R shows the times in that of the computer, which is not stored."""
    name = _zone_of(vector) or "UTC"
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

    codes, distinct = pd.factorize(vector.numbers())
    return Column.of(np.array([*map(as_local_text, distinct), ""], dtype=object)[codes])


def _clock_times(vector: _Value) -> Column:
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
    return Column.of(times_as_text(seconds, "1970-01-01", "s", in_utc=is_utc(_zone_of(vector))))


def _zone_of(vector: _Value) -> str:
    return as_text(next(iter(vector.listed("tzone")), ""))


def _integer64(vector: _Value) -> Column:
    """The package bit64 keeps its integers in the bits of doubles, and NA as the lowest."""
    integers = vector.cells().to_numpy().view(np.int64)
    missing = integers == np.iinfo(np.int64).min
    return Column.of(pd.Series(pd.arrays.IntegerArray(integers.copy(), missing)))


def _period(_: _Value) -> Column:
    raise _ColumnError("is a period, whose months and years have no fixed days. Store it as days")


_CLASSES: dict[str, Callable[[_Value], Column]] = {
    "factor": _factor,
    "Date": lambda vector: Column.of(times_as_text(vector.numbers(), "1970-01-01", "D")),
    "POSIXct": _instants,
    "POSIXlt": _clock_times,
    "difftime": lambda vector: Column.of(vector.numbers() * _DAYS_IN[vector.listed("units")[0]]),
    "Duration": lambda vector: Column.of(vector.numbers() / 86_400),
    "Period": _period,
    "haven_labelled": _labelled,
    "integer64": _integer64,
}
