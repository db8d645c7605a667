"""R's .rds and .RData files. They are parsed, never run."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.data.files.choice import choose_sheet
from sccs_core.data.files.limits import chunks_within_limits
from sccs_core.data.files.packing import open_unpacked
from sccs_core.data.files.statistical import times_as_text
from sccs_core.data.files.table import Column, Table, locate, matches
from sccs_core.errors import SccsError
from sccs_core.study.sources import Source

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}


class _Frame(dict[str, Any]):
    """A data frame's columns, each still with its R class."""

    def __init__(self, columns: Mapping[Any, Any], attributes: Mapping[str, Any]) -> None:
        super().__init__({str(name): one for name, one in columns.items()})
        # A name can stand twice here, and only once among the keys.
        self.header = list(map(str, attributes.get("names", self)))


def read_r(source: Source, wanted: Sequence[str]) -> Table:
    import rdata

    with open_unpacked(source.file) as stream:
        raw = b"".join(chunks_within_limits(source.file, stream))
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(raw, extension=source.file.suffix.lower())
        content = rdata.conversion.convert(
            parsed, _CLASSES, default_encoding=source.encoding or "utf-8"
        )
    objects = content if type(content) is dict else {source.sheet or "": content}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, _Frame)}
    frame = frames[choose_sheet(source, {name: matches(wanted, frames[name]) for name in frames})]
    name = str(source.file)
    columns = {
        column: _column(frame[frame.header[place]])
        for column, place in locate(wanted, frame.header, name).items()
    }
    rows = len(next(iter(columns.values())).codes)
    return Table(name, columns, np.arange(1, rows + 1), np.zeros(rows, dtype=bool))


def _column(vector: Any) -> Column:
    if isinstance(vector, Column):
        return vector
    if np.ma.isMaskedArray(vector):
        vector = np.array(vector.tolist(), dtype=object)
    return Column.of(pd.Series(vector))


def _numbers(vector: Any) -> "pd.Series[float]":
    return pd.Series(np.ma.filled(np.ma.asarray(vector).astype(float), np.nan))


def _factor(vector: Any, attributes: Mapping[str, Any]) -> Column:
    levels = np.array([None, *map(str, attributes["levels"])], dtype=object)
    return Column.of(levels[_numbers(vector).fillna(0).to_numpy().astype(np.int64)])


def _labelled(vector: Any, attributes: Mapping[str, Any]) -> Column:
    """A column from the package haven, with value labels and SPSS's codes for missing."""
    named = attributes.get("labels")
    labels = (
        {} if named is None else dict(zip(named.values, named.coords["dim_0"].values, strict=True))
    )
    values = pd.Series(vector)
    missing = values.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= values.between(*attributes["na_range"])
    return Column.of(values.mask(missing), labels)


def _timestamps(vector: Any, attributes: Mapping[str, Any]) -> Column:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    moments = pd.to_datetime(_numbers(vector), unit="s", utc=True)
    try:
        return Column.of(moments.dt.tz_convert(zone))
    except KeyError:
        raise SccsError(
            f"the time zone {zone!r} is not known. Store dates with as.Date()."
        ) from None


_CLASSES: dict[str | bytes, Any] = {
    "data.frame": _Frame,
    "factor": _factor,
    "Date": lambda vector, _: Column.of(times_as_text(_numbers(vector), "1970-01-01", "D")),
    "POSIXct": _timestamps,
    "difftime": lambda vector, attributes: Column.of(
        _numbers(vector) * _DAYS_IN[str(attributes["units"][0])]
    ),
    "haven_labelled": _labelled,
    # The package bit64 keeps its integers in the bits of doubles, and NA as the lowest.
    "integer64": lambda vector, _: _column(
        np.ma.masked_equal(np.asarray(vector).view(np.int64), np.iinfo(np.int64).min)
    ),
}
