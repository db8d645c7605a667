"""Spark, on the tables of a server's catalog or on a folder.

Each table becomes a view of the session under the model's name, so no name of the user's is in a
query.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow
from pyarrow import types

from sccs_core.errors import SccsError
from sccs_core.sources.formats.table import locate
from sccs_core.sources.omop import contract
from sccs_core.sources.omop.contract import Columns, Kind, Relation
from sccs_core.sources.omop.engines.folder import BLANKS, StoredTable, plain_form, require_path
from sccs_core.sources.spark.parquet import Parts, locations
from sccs_core.sources.spark.session import Rows, Spark, condition_of, open_spark, quoted
from sccs_core.study.cdm import CONCEPT, DATES, TEXTS
from sccs_core.study.sections.data import Data
from sccs_core.study.sections.database import Database

# Spark's `timestamp` has a time zone.
_KINDS: dict[str, Kind] = {"date": "date", "timestamp_ntz": "date"}
_KINDS |= dict.fromkeys(("byte", "short", "integer", "long", "decimal", "double"), "number")
_NOT_FOUND = ("TABLE_OR_VIEW_NOT_FOUND", "SCHEMA_NOT_FOUND", "CATALOG_NOT_FOUND", "REQUIRES_SINGLE")
_NOT_PLAIN = ("FAILED_READ_FILE", "MALFORMED")
_PACKED_FOR_SPARK = (".csv", ".tsv", ".txt", ".gz", ".bz2")


class Catalog:
    dialect = "spark"

    def __init__(self, spark: Spark, database: Database) -> None:
        self._spark, self._database = spark, database
        self.engine = f"Spark {spark.version}"
        self.notes: list[str] = []

    def find(self, table: str, columns: Columns) -> Relation | None:
        from pyspark.errors import AnalysisException

        database = self._database
        name = quoted(database.catalog, database.schema_of(table), database.name_of(table))
        try:
            return self._view(table, self._spark.table(name))
        except AnalysisException as error:
            if (condition := condition_of(error)).startswith(_NOT_FOUND):
                return None
        if table == CONCEPT:
            self.notes.append("The table concept could not be read, and was left aside")
            return None
        raise SccsError(
            f"Spark could not open the table {name} ({condition}). Check that the user may read "
            "it, and that its files are there."
        )

    def _view(self, table: str, rows: Rows) -> Relation:
        kinds = {field.name: field.dataType.typeName() for field in rows.schema}
        rows.createOrReplaceTempView(view := f"sccs_{table}")
        columns = {name: _KINDS.get(kind, "other") for name, kind in kinds.items()}
        return Relation(contract.quoted(view), columns)

    def batches(self, sql: str) -> Iterator[Sequence[Sequence[Any]]]:
        rows = self._spark.sql(sql)
        # Two columns can have one name, which Arrow does not take.
        for batch in _numbered(rows).toArrow().to_batches():
            yield batch.columns


class Folder(Catalog):
    def __init__(self, spark: Spark, database: Database, data: Data) -> None:
        super().__init__(spark, database)
        self._data = data

    def find(self, table: str, columns: Columns) -> Relation | None:
        if not (stored := StoredTable.find(self._database, table, columns)):
            return None
        rows = self._parquet(stored) if stored.is_parquet else self._text(stored)
        return self._view(table, self._by_the_reader(stored) if rows is None else rows)

    def _parquet(self, stored: StoredTable) -> Rows | None:
        in_utc, parts = stored.check_parts(), Parts.of(stored.path, stored.files)
        try:
            places = locate(list(stored.columns.values()), parts.header, str(stored.path))
            names = [parts.header[place] for place in places.values()]
            kinds = dict(zip(stored.columns, map(parts.type_of, names), strict=True))
        except SccsError:
            # The parts differ in their types or in the letter case of their names.
            return None
        for alias, kind in kinds.items():
            has_zone = types.is_timestamp(kind) and kind.tz and stored.columns[alias] not in in_utc
            if has_zone or types.is_duration(kind) or getattr(kind, "unit", "") == "ns":
                return None
        values = {alias: _typed(alias, kind) for alias, kind in kinds.items()}
        return _checked(parts.read(self._spark, names).toDF(*kinds), stored.columns, values)

    def _text(self, stored: StoredTable) -> Rows | None:
        from py4j.protocol import Py4JJavaError
        from pyspark.errors import PySparkException

        if not all(file.name.endswith(_PACKED_FOR_SPARK) for file in stored.files):
            return None
        blanks = ", ".join(f"r'{text}'" for text in BLANKS)
        for header, separator, quote in stored.text_layouts():
            rows = self._spark.read.csv(
                locations(stored.files),
                ", ".join(f"c{place} string" for place in range(len(header))),
                separator,
                quote=quote,
                escape=quote,
                header=True,
                multiLine=True,
                mode="FAILFAST",
                unescapedQuoteHandling="RAISE_ERROR",
                recursiveFileLookup=True,
            )
            cells = {alias: f"c{header.index(name)}" for alias, name in stored.columns.items()}
            texts = (f"IF({cell} IN ({blanks}), NULL, {cell})" for cell in cells.values())
            values = {alias: _from_text(alias, alias) for alias in cells}
            try:
                return _checked(rows.selectExpr(*texts).toDF(*cells), stored.columns, values)
            except (PySparkException, Py4JJavaError) as error:
                if not condition_of(error).startswith(_NOT_PLAIN):
                    raise
        return None

    def _by_the_reader(self, stored: StoredTable) -> Rows:
        frame = stored.read(self._data, self.notes)
        table = pyarrow.Table.from_pandas(frame, preserve_index=False)
        columns = [
            cells.cast(pyarrow.date32()) if types.is_timestamp(cells.type) else cells
            for cells in table.columns
        ]
        return self._spark.createDataFrame(pyarrow.table(columns, names=table.column_names))


_Value = tuple[str, str | None]
"""A column's SQL in the model's type, and the condition under which a value is plain, if any."""


def _typed(alias: str, kind: Any) -> _Value:
    is_day = types.is_date(kind) or (types.is_timestamp(kind) and not kind.tz)
    if alias not in TEXTS and (is_day if alias in DATES else types.is_signed_integer(kind)):
        return alias, None
    if types.is_float64(kind) and alias not in (*TEXTS, *DATES):
        # R and pandas write whole numbers so, where one is missing.
        number = f"try_cast({alias} AS {plain_form(alias)[1]})"
        return number, f"{number} = {alias} AND abs({alias}) < {2**53}"
    return _from_text(alias, f"CAST({alias} AS STRING)")


def _from_text(alias: str, text: str) -> _Value:
    if alias in TEXTS:
        # Spark puts this character for bytes that are not UTF-8.
        return text, f"NOT contains({text}, '\\uFFFD')"
    form, kind = plain_form(alias)
    value = f"try_cast({text} AS {kind})"
    return value, f"{text} RLIKE r'\\A{form}\\z' AND {value} IS NOT NULL"


def _checked(rows: Rows, columns: Columns, values: dict[str, _Value]) -> Rows | None:
    """The rows under the model's names, or None if any value is not plain."""
    tests = {alias: test for alias, (_, test) in values.items() if test}
    doubts = (f"({alias} IS NOT NULL AND ({test}) IS NOT TRUE)" for alias, test in tests.items())
    # A filter would let Spark pass over the other fields of a row, and so miss a ragged one.
    if tests and rows.selectExpr(f"count_if({' OR '.join(doubts)})").first()[0]:
        return None
    return rows.selectExpr(*(value for value, _ in values.values())).toDF(*columns.values())


def _numbered(rows: Rows) -> Rows:
    return rows.toDF(*(f"c{place}" for place in range(len(rows.columns))))


@contextmanager
def connect(database: Database, data: Data) -> Iterator[Catalog]:
    if path := database.path:
        require_path(path)
        if not path.is_dir():
            raise SccsError(f"{path}: Spark reads a folder of tables. Name one, or remove engine.")
    with open_spark(database.connection_variable) as spark:
        yield Folder(spark, database, data) if path else Catalog(spark, database)
