"""A table as text. All formats end here, so that one set of rules reads their values."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timezone
from decimal import Decimal
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sccs_core.arrays import Bools, Ints, run_starts
from sccs_core.errors import SccsError
from sccs_core.parsing.times import is_utc
from sccs_core.study.sources import Source
from sccs_core.study.validation import suggestion

BLANKS = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"
ROWS_ABOVE_HEADER = 100
_ROWS_AT_ONCE = 256
_ROWS_LISTED = 5
_LIKE_AN_EXPRESSION = re.compile(r"[+*]|\|\|| [-/] |^\w+\(.*\)$|^case when ")

Row = tuple[int, Sequence[Any]]
"""A row's number and its cells."""


class MissingColumnsError(SccsError):
    missing: Sequence[str] = ()
    header: Sequence[str] = ()
    """Empty where the row may be a patient's and no header."""


@dataclass(frozen=True)
class Column:
    """Each distinct value stands once, so rules run on values and not on rows."""

    codes: Ints
    """Each row's place among the values. A reader gives 32 bits, so widen them to multiply."""
    values: Sequence[str]
    labels: Mapping[str, str] = field(default_factory=dict)
    """The file's own label of a value, where it has one."""
    counts: Ints | None = None
    """Where only some rows were fetched, how many rows of the whole table have each value."""

    @property
    def blank(self) -> Bools:
        """Which rows are empty."""
        return np.array([not value for value in self.values], dtype=bool)[self.codes]

    @classmethod
    def of(
        cls, cells: "pd.Series[Any] | NDArray[Any]", labels: Mapping[Any, Any] | None = None
    ) -> Self:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        if narrow := _narrow_float_type(cells.dtype):
            numbers = pd.Series(values).to_numpy(dtype=narrow, na_value=np.nan)
            values = np.array(list(map(as_text, numbers)), dtype=object)
        return cls(
            _narrowed(codes),
            _as_texts(values),
            {as_text(value): as_text(label) for value, label in (labels or {}).items()},
        )


@dataclass(frozen=True)
class Table:
    name: str
    columns: dict[str, Column]
    """By the name under which each was asked for."""
    row_numbers: Ints
    """Where the user finds each row: its line or its worksheet row, or else its place from 1."""
    ragged: Bools
    """Rows with another number of fields than the header."""
    guessed_encoding: str | None = None
    stands_for: Ints | None = None
    """Where only some rows were fetched, how many rows each one stands for, itself included."""

    def count(self, rows: Bools | bool = True) -> int:
        """How many rows of the stored table these are."""
        weights = 1 if self.stands_for is None else self.stands_for
        return int(np.sum(np.broadcast_to(weights, len(self.row_numbers)), where=rows))

    def message(self, column: str | None, rows: Bools | Ints, cause: str, cure: str) -> str:
        """Tell of faulty rows by their numbers, and without a patient's values."""
        numbers = np.sort(self.row_numbers[rows])
        numbers = numbers[run_starts(numbers)]
        where = f"{self.name}, column {column!r}" if column else self.name
        first = ", ".join(map(str, numbers[:_ROWS_LISTED]))
        first += ", ..." if len(numbers) > _ROWS_LISTED else ""
        noun = "rows" if len(numbers) > 1 else "row"
        return f"{where}: {len(numbers):,} {noun} with {cause} ({noun} {first}). {cure}."

    @classmethod
    def of_frame(
        cls,
        frame: pd.DataFrame,
        name: str,
        wanted: Sequence[str],
        labels: Mapping[str, Mapping[Any, Any]] | None = None,
    ) -> Self:
        header = [str(column) for column in frame.columns]
        columns = {
            column: Column.of(frame.iloc[:, place], (labels or {}).get(header[place]))
            for column, place in locate(wanted, header, name).items()
        }
        return cls(name, columns, np.arange(1, len(frame) + 1), np.zeros(len(frame), dtype=bool))


def _as_texts(values: Any) -> list[str]:
    """As `as_text` of each, and quicker for whole numbers and for dates without a time."""
    kind = values.dtype.kind if isinstance(values.dtype, np.dtype) else ""
    if kind == "M":
        moments = np.asarray(values)
        days, missing = moments.astype("datetime64[D]"), np.isnat(moments)
        if (missing | (days == moments)).all():
            return np.where(missing, "", np.datetime_as_string(days)).tolist()
    return list(map(str if kind in ("i", "u") else as_text, values.tolist()))


def _narrowed(codes: Any) -> Any:
    """Half the memory, and no table has so many distinct values that they would not fit."""
    return np.asarray(codes, dtype=np.int32)


def encoding_notes(tables: Iterable[Table]) -> list[str]:
    return [
        f"{Path(table.name).name} is not Unicode, and was read as {table.guessed_encoding}"
        for table in tables
        if table.guessed_encoding
    ]


def as_text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        text = value.strip(BLANKS)
        return text if text.isascii() else unicodedata.normalize("NFC", text)
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, pd.Timedelta):
        value = value / pd.Timedelta(days=1)
    if isinstance(value, float | np.floating):
        # Beyond this a float has lost digits, and its exponent then gives it away.
        bits = 53 if isinstance(value, float) else np.finfo(value.dtype).nmant + 1
        if abs(float(value)) >= 2**bits:
            return f"{value:.15e}"
        # In single precision, str gives 410.1 where the same number as a double is 410.1000061.
        return str(int(value) if value == int(value) else value)
    if isinstance(value, Decimal):
        return str(int(value)) if value.is_finite() and value == int(value) else f"{value:f}"
    if isinstance(value, datetime) and _is_in_named_zone(value):
        value = value.replace(tzinfo=None)
    if isinstance(value, datetime | date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def _narrow_float_type(dtype: Any) -> "np.dtype[Any] | None":
    """NumPy's type for a column of floats of less than double precision, however it is held."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    is_narrow = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return dtype if is_narrow else None


def _is_in_named_zone(moment: datetime) -> bool:
    """Such a time is local, even where its offset from UTC is zero."""
    zone = moment.tzinfo
    return zone is not None and not isinstance(zone, timezone) and not is_utc(zone)


def header_key(name: str) -> str:
    return " ".join(as_text(name).split()).casefold()


def matches(wanted: Iterable[str], header: Iterable[str]) -> int:
    return len(set(map(header_key, wanted)) & set(map(header_key, header)))


def locate(wanted: Sequence[str], header: Sequence[str], table: str) -> dict[str, int]:
    """Each wanted column's place, whatever its letter case. With none wanted, every column's."""
    header = [as_text(name) for name in header]
    places, problems = {}, []
    for name in wanted or filter(None, header):
        matching = [place for place, other in enumerate(header) if other == name] or [
            place for place, other in enumerate(header) if header_key(other) == header_key(name)
        ]
        if len(matching) == 1:
            places[name] = matching[0]
        elif matching:
            problems.append(
                f"{table}: the column {name!r} stands {len(matching)} times. Rename all but one."
            )
        else:
            problems.append(
                f"{table}: there is no column {name!r}. {_advice(name, header, wanted)}"
            )
    if problems:
        error = MissingColumnsError("\n".join(problems))
        error.missing = [name for name in wanted if not matches([name], header)]
        error.header = list(filter(None, header)) if _is_header(header, wanted) else []
        raise error
    return places


def stored_names(source: Source, wanted: Sequence[str], header: list[str]) -> list[str]:
    """The wanted columns as the file spells them, for a library that reads those alone."""
    places = locate(wanted, header, str(source.file)).values()
    return [header[place] for place in sorted(set(places))]


def _is_header(header: Sequence[str], wanted: Sequence[str]) -> bool:
    """In a file without a header, the names would be a patient's values."""
    has_number = any(re.search(r"(^|[\s,;|])-?\d", name) for name in header)
    return bool(matches(wanted, header)) and not has_number


def _advice(name: str, header: Sequence[str], wanted: Sequence[str]) -> str:
    names = list(filter(None, header))
    if advice := derive_instead(name):
        return f"{advice}."
    if not _is_header(header, wanted):
        return "Check the name, and that the file has a header row."
    column_list = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    without_role = [other for other in names if not matches(wanted, [other])]
    return f"{suggestion(name, without_role)} Its columns are: {column_list}.".lstrip()


def derive_instead(name: str) -> str:
    """The cure, if a column's name looks like an expression."""
    cure = f'To work it out, add derive: {{new_name: "{name}"}} beside file, and use that name here'
    return cure if _LIKE_AN_EXPRESSION.search(name) else ""


def choose_sheet(source: Source, found_columns: Mapping[str, int]) -> str:
    """The one that is named, or else the one with most of the wanted columns."""
    names = ", ".join(found_columns)
    if not found_columns:
        raise SccsError(f"{source.file}: the file holds no table. Check the export.")
    if source.sheet:
        if source.sheet not in found_columns:
            raise SccsError(
                f"{source.file}: there is no {source.sheet!r}. Set sheet to one of: {names}."
            )
        return source.sheet
    best = [name for name, count in found_columns.items() if count == max(found_columns.values())]
    if len(best) > 1:
        raise SccsError(
            f"{source.file}: more than one table could be meant. Beside file, set sheet to one "
            f"of: {', '.join(best)}."
        )
    return best[0]


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its index: most wanted names, then the widest."""
    texts = [[as_text(cell) for cell in cells] for _, cells in rows[:ROWS_ABOVE_HEADER]]
    scores = [(matches(wanted, cells), _width_as_header(cells)) for cells in texts]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _width_as_header(cells: list[str]) -> int:
    names = list(filter(None, cells))
    return 0 if any(name[0].isdigit() for name in names) else len(names)


def table_of_rows(
    name: str, header: Sequence[Any], rows: Iterator[Row], wanted: Sequence[str], same_width: bool
) -> Table:
    """`same_width` marks rows whose fields may have slipped, as they can in a text file."""
    places = locate(wanted, header, name)
    named = max((place + 1 for place, cell in enumerate(header) if as_text(cell)), default=0)
    width, numbers, ragged = len(header), array("q"), array("q")
    # Each distinct cell gets the next number as it is first seen.
    seen = {place: defaultdict[Any, int](count().__next__) for place in places.values()}
    codes = {place: array("i") for place in seen}
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        full = list(map(itemgetter(1), chunk))
        # Most chunks have no short, long or empty row, and need no look at each.
        if set(map(len, full)) == {width} and all(map(as_text, set(map(itemgetter(0), full)))):
            numbers.extend(map(itemgetter(0), chunk))
        else:
            full = []
            for number, cells in chunk:
                if not any(map(as_text, cells)):
                    continue
                if same_width and (len(cells) < named or any(map(as_text, cells[width:]))):
                    ragged.append(len(numbers))
                numbers.append(number)
                full.append([*cells, *[None] * (width - len(cells))])
        for place, known in seen.items():
            codes[place].extend(map(known.__getitem__, map(itemgetter(place), full)))
    columns = {
        column: Column(_narrowed(codes[place]), list(map(as_text, seen[place])))
        for column, place in places.items()
    }
    is_ragged = np.zeros(len(numbers), dtype=bool)
    is_ragged[np.asarray(ragged)] = True
    return Table(name, columns, np.asarray(numbers), is_ragged)
