"""One raw table as a view of Spark's, and its rows as the reader of files would give them.

The view's columns are `c0`, `c1` and so on, so no name or value of the user's is in a query.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, count
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import pyarrow
from pyarrow import types

from sccs_core.arrays import Ints
from sccs_core.errors import SccsError
from sccs_core.sources.formats.arrow import column_of
from sccs_core.sources.formats.table import BLANKS, Column, Table, locate, matches
from sccs_core.sources.spark.parquet import Parts, full_path
from sccs_core.sources.spark.session import Rows, Spark
from sccs_core.sources.table_extract import Fetched
from sccs_core.study.sources import is_parquet
from sccs_core.study.spark_tables import files_of

COMBINATIONS_TO_JUDGE = 1_000_000
"""Of the values that one part of a condition reads. With more, that part leaves no row behind."""
_VALUES_TO_KNOW = 100_000
_PADDING = "[" + "".join(f"\\x{{{ord(blank):x}}}" for blank in BLANKS) + "]+"
_VIEW_NUMBERS = count()


def as_view(rows: Rows) -> str:
    rows.createOrReplaceTempView(name := f"sccs_{next(_VIEW_NUMBERS)}")
    return name


def parts_of(path: Path) -> Parts:
    if not path.exists():
        raise SccsError(
            f"{path}: there is no such file or folder. Paths start from the study file's folder."
        )
    files = files_of(path)
    if path.is_dir() and (files == [path] or not is_parquet(files[0])):
        raise SccsError(f"{path}: this folder holds no Parquet files. Check the export.")
    return Parts.of(path, files)


class SparkTable:
    def __init__(self, spark: Spark, parts: Parts, wanted: Sequence[str], case: str) -> None:
        """A wanted column may be a look-up table's. The reader says later if one is nowhere."""
        self.spark, self.parts, self.path = spark, parts, parts.path
        self.names = self.stored(wanted)
        if not self.names:
            locate(wanted, parts.header, str(self.path))
        self.case = next(iter(self.stored([case])), None)
        self.view = self._numbered()
        """With `place`, which is each row's number from 1, counted through the parts in order."""
        self._combinations: dict[tuple[str, ...], Any] = {}

    def stored(self, names: Sequence[str]) -> list[str]:
        """Those of the columns that the table has, as it spells and orders them."""
        header = self.parts.header
        present = [name for name in names if matches([name], header)]
        places = locate(present, header, str(self.path)).values() if present else []
        return [header[place] for place in sorted(set(places))]

    def cells(self, names: Sequence[str]) -> list[str]:
        """The view's names for these stored ones."""
        return [f"c{self.names.index(name)}" for name in names]

    def _numbered(self) -> str:
        cells, rows = self.cells(self.names), self.parts.rows
        read = self.parts.read(self.spark, self.names, "_metadata.file_path", "_metadata.row_index")
        view = as_view(read.toDF(*cells, "file", "index"))
        seen = dict(self.spark.sql(f"SELECT file, count(*) FROM {view} GROUP BY file").collect())
        addresses = {Path(unquote(urlsplit(address).path)): address for address in seen}
        if {path: seen[address] for path, address in addresses.items()} != {
            full_path(file): number for file, number in rows.items() if number
        }:
            raise SccsError(
                f"{self.path}: Spark does not see the rows that its files hold here. Check that "
                "each of Spark's machines has them at this path, and that no name starts with _."
            )
        columns = ", ".join(cells)
        if len(rows) == 1:
            return as_view(self.spark.sql(f"SELECT {columns}, index + 1 AS place FROM {view}"))
        first_rows = {
            "file": [addresses[full_path(file)] for file in rows],
            "first": list(accumulate(rows.values(), initial=1))[:-1],
        }
        parts = as_view(self.spark.createDataFrame(pyarrow.table(first_rows)))
        sql = f"SELECT /*+ BROADCAST(p) */ {columns}, index + first AS place FROM {view}"
        return as_view(self.spark.sql(f"{sql} JOIN {parts} AS p USING (file)"))

    @property
    def person(self) -> str:
        """SQL that is equal wherever the reader takes two identifiers for one, in any table.

        It is null where that is not sure, as the reader unifies the spellings of accented letters.
        """
        assert self.case
        kind, (cell,) = self.parts.type_of(self.case), self.cells([self.case])
        text = f"CAST({cell} AS STRING)"
        if types.is_integer(kind):
            return text
        if types.is_floating(kind):
            text = f"CAST(try_cast({text} AS DECIMAL(38, 10)) AS STRING)"
        text = f"regexp_replace({text}, r'\\A{_PADDING}|{_PADDING}\\z', '')"
        text = f"regexp_replace({text}, r'[.,]0*\\z|([.,]\\d*[1-9])0+\\z', '$1')"
        return f"nullif(regexp_extract({text}, r'\\A\\p{{ASCII}}*\\z', 0), '')"

    def combinations(self, names: Sequence[str]) -> Any:
        """These columns' values in the whole table, with their `rows` and their `first` one."""
        if (cells := tuple(self.cells(names))) not in self._combinations:
            self._combinations[cells] = self.spark.sql(
                f"SELECT {', '.join(cells)}, count(*) AS rows, min(place) AS first "
                f"FROM {self.view} GROUP BY ALL ORDER BY first LIMIT {COMBINATIONS_TO_JUDGE + 1}"
            ).toArrow()
        return self._combinations[cells]

    def with_answers(self, names: Sequence[str], answers: Mapping[str, Ints]) -> str:
        """A view of those combinations, with a further column for each list of answers."""
        from pyspark.sql.types import LongType

        table = self.combinations(names).select(self.cells(names))
        schema = self.spark.table(self.view).select(*table.column_names).schema
        for name, column in answers.items():
            table, schema = table.append_column(name, [column]), schema.add(name, LongType())
        return as_view(self.spark.createDataFrame(table, schema))

    def of_combinations(self, names: Sequence[str]) -> Fetched:
        """A table with a row for each, in which a value weighs as it does in the whole table."""
        rows = self.combinations(names)
        stands_for = rows["rows"].to_numpy()
        columns = {
            name: _counted(self._column(name, rows[cell]), stands_for)
            for name, cell in zip(names, self.cells(names), strict=True)
        }
        return self._fetched(columns, rows["first"].to_numpy(), stands_for)

    def of_rows(self, rows: Any, is_whole: bool) -> Fetched:
        """`rows` have the view's columns and `stands_for`."""
        rows, columns = rows.sort_by("place"), {}
        for name, cell in zip(self.names, self.cells(self.names), strict=True):
            has_others = not is_whole and name != self.case
            columns[name] = (self._among_all if has_others else self._column)(name, rows[cell])
        return self._fetched(columns, rows["place"].to_numpy(), rows["stands_for"].to_numpy())

    def _among_all(self, name: str, cells: Any) -> Column:
        """The values of the rows that stay behind help to tell the type, or the order of a date."""
        values = self.combinations([name]).slice(0, _VALUES_TO_KNOW)
        column = self._column(name, pyarrow.chunked_array([*values[0].chunks, *cells.chunks]))
        known = _counted(
            replace(column, codes=column.codes[: len(values)]), values["rows"].to_numpy()
        )
        return replace(known, codes=column.codes[len(values) :])

    def _column(self, name: str, cells: Any) -> Column:
        try:
            return column_of(cells.cast(self.parts.type_of(name)))
        except (ValueError, OverflowError) as error:
            # Its text can quote a patient's values.
            raise SccsError(
                f"{self.path}: the column {name!r} is damaged ({type(error).__name__}). Export it "
                "again."
            ) from None

    def _fetched(self, columns: dict[str, Column], numbers: Ints, stands_for: Ints) -> Fetched:
        sound = np.zeros(len(numbers), dtype=bool)
        table = Table(self.path.name, columns, numbers, sound, stands_for=stands_for)
        return Fetched(table, self.parts.header)


def _counted(column: Column, rows: Ints) -> Column:
    counts = np.bincount(column.codes, rows, minlength=len(column.values))
    return replace(column, counts=counts.astype(np.int64))
