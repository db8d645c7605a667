"""Stata, SAS and SPSS files, with their dates and value labels."""

import mmap
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.formats.limits import check_unpacked_size
from sccs_core.sources.formats.table import Table, as_text, stored_names
from sccs_core.study.sources import Source

# The display formats that make a number a time: (pattern, its day 0, its unit).
_STATA = (
    (r"%-?(td|d)", "1960-01-01", "D"),
    (r"%-?tc", "1960-01-01", "ms"),
    (r"%-?tm", "1960-01", "M"),
)
# Weeks, quarters, half years, business days, and times with leap seconds.
_OTHER_STATA_TIMES = r"%-?t[wqhbC]"
_SAS_TIMES_IN_UTC = r"(?i)(E|B|IS)8601DZ"
_SIGN_AND_EXPONENT_BITS = 12
_RECORD_BYTES, _DATA_SET = 80, b"HEADER RECORD*******MEMB"
_SAS = (
    (r"(?i)DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(E|B|IS)8601(DT|DN|DZ)", "1960-01-01", "s"),
    (
        r"(?i)DATE|YYMM|MMDDYY|DDMMYY|MMYY|MONYY|YYMON|WORDDAT|WEEKDAT|JULIAN|NLDATE|EURDFD[DE]"
        r"|(E|B|IS)8601DA",
        "1960-01-01",
        "D",
    ),
)
_SPSS = ((r"(?i)[AEJS]?DATE|YMDHMS|MOYR", "1582-10-14", "s"),)
READERS = {
    ".dta": ("read_dta", _STATA),
    ".sas7bdat": ("read_sas7bdat", _SAS),
    ".xpt": ("read_xport", _SAS),
    ".sav": ("read_sav", _SPSS),
    ".zsav": ("read_sav", _SPSS),
}
"""By the file's ending, the function of pyreadstat and the display formats of times."""


def read_statistical(source: Source, wanted: Sequence[str]) -> Table:
    import pyreadstat

    reader, time_formats = READERS[source.file.suffix.lower()]
    read, name = getattr(pyreadstat, reader), str(source.file)
    if reader == "read_xport":
        _require_one_whole_data_set(source.file)
    _, about = read(name, metadataonly=True, encoding=source.encoding)
    names = stored_names(source, wanted, about.column_names)
    check_unpacked_size(source.file, 8 * (about.number_rows or 0))
    # The library's own conversion knows few of the formats, and fails on far placeholders.
    frame, about = read(
        name, usecols=names, encoding=source.encoding, disable_datetime_conversion=True
    )
    for column in frame:
        display = about.original_variable_types.get(column) or ""
        if reader == "read_dta" and re.match(_OTHER_STATA_TIMES, display):
            raise SccsError(
                f"{name}: the column {column!r} has the format {display}, which does not count "
                "days. Convert it to a daily date, of the format %td."
            )
        for pattern, origin, unit in time_formats:
            if re.match(pattern, display):
                in_utc = bool(re.match(_SAS_TIMES_IN_UTC, display))
                frame[column] = times_as_text(frame[column], origin, unit, in_utc)
                break
        else:
            stored_as = about.readstat_variable_types[column]
            width = about.variable_storage_width[column]
            if stored_as == "float":
                frame[column] = frame[column].astype(np.float32)
            elif stored_as == "double" and time_formats is _SAS and 0 < width < 8:
                frame[column] = _before_truncation(frame[column], width)
    return Table.of_frame(frame, name, wanted, about.variable_value_labels)


def _require_one_whole_data_set(file: Path) -> None:
    """The format states no count of rows, so the library reads to the end of the file."""
    if file.stat().st_size % _RECORD_BYTES:
        raise SccsError(f"{file}: it is cut short, or no SAS transport file. Export it again.")
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        if raw.find(_DATA_SET, raw.find(_DATA_SET) + 1) > 0:
            raise SccsError(f"{file}: it holds several data sets. Export each to its own file.")


def _before_truncation(numbers: "pd.Series[float]", width: int) -> "pd.Series[str]":
    """SAS drops the last bytes of a number whose length is under 8, so 410.1 becomes 410.09998."""
    bits = 8 * width - _SIGN_AND_EXPONENT_BITS

    def shortest(stored: float) -> str:
        if abs(stored) > 2 ** (bits + 1):
            return f"{stored:.15e}"
        if stored == int(stored):
            return as_text(stored)
        candidates = (float(f"{stored:.{digits}g}") for digits in range(1, 18))
        lost = abs(stored) * 2.0**-bits
        return as_text(next(near for near in candidates if 0 <= abs(near) - abs(stored) < lost))

    return each_distinct(numbers, shortest)


def each_distinct(numbers: "pd.Series[float]", spell: Callable[[float], str]) -> "pd.Series[str]":
    """Spell each distinct number once. A missing one stays missing."""
    return numbers.map({number: spell(number) for number in numbers.dropna().unique().tolist()})


def times_as_text(
    numbers: "pd.Series[float]", origin: str, unit: str, in_utc: bool = False
) -> "pd.Series[str]":
    """Counts of a unit since an origin, in ISO form."""
    codes, values = pd.factorize(numbers.astype(float))
    counts = values.to_numpy()
    steps = np.floor(np.clip(counts, -1e15, 1e15)).astype(np.int64)
    texts = (np.datetime64(origin) + steps.astype(f"timedelta64[{unit}]")).astype(str)
    texts = np.char.add(texts, "Z") if in_utc else texts
    texts = np.where(np.isinf(counts), np.where(counts > 0, "Inf", "-Inf"), texts)
    return pd.Series(np.append(texts, "")[codes], index=numbers.index, dtype=str)
