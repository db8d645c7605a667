"""A Parquet file or a folder of parts, with the types that the files themselves state."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pyarrow
from pyarrow import parquet, types

from sccs_core.errors import SccsError
from sccs_core.sources.formats.arrow import columns_in_utc, partition_values
from sccs_core.sources.spark.session import Rows, Spark, quoted


def locations(files: Sequence[Path]) -> list[str]:
    """Spark takes a path for a pattern, and without a scheme for one on the cluster's own disks."""
    return [re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", _location(file)) for file in files]


def _location(path: Path) -> str:
    # Spark would take `..` off the text, wherever a link before it leads.
    return f"file://{full_path(path).as_posix()}"


def full_path(path: Path) -> Path:
    parts = path.absolute().parts
    above = max((place + 1 for place, part in enumerate(parts) if part == ".."), default=1)
    return Path(*parts[:above]).resolve().joinpath(*parts[above:])


@dataclass(frozen=True)
class Parts:
    path: Path
    """The file, or the folder."""
    rows: dict[Path, int]
    """How many each part has, in their order."""
    schemas: list[tuple[tuple[str, Any], ...]]
    """Each distinct list of names and Arrow types that a part has, with its folders' columns."""

    @classmethod
    def of(cls, path: Path, files: Sequence[Path]) -> Self:
        rows: dict[Path, int] = {}
        schemas: dict[tuple[tuple[str, Any], ...], None] = {}
        for file in files:
            try:
                metadata = parquet.read_metadata(file)
                fields = {field.name: field.type for field in metadata.schema.to_arrow_schema()}
            except (OSError, ValueError) as error:
                raise SccsError(
                    f"{file}: it is damaged, cut short, or not Parquet ({type(error).__name__}). "
                    "Export it again."
                ) from None
            fields |= dict.fromkeys(columns_in_utc(metadata.schema), pyarrow.timestamp("us", "UTC"))
            fields |= dict.fromkeys(partition_values(file, path), pyarrow.string())
            # A part without rows often has no types either.
            if metadata.num_rows or (file == files[-1] and not rows):
                rows[file] = metadata.num_rows
                schemas[tuple((name, _plain(kind)) for name, kind in fields.items())] = None
        return cls(path, rows, list(schemas))

    @property
    def header(self) -> list[str]:
        return list(dict.fromkeys(name for schema in self.schemas for name, _ in schema))

    def type_of(self, name: str) -> Any:
        """Spark would fill a column that one part lacks with blanks."""
        kind, *others = {dict(schema).get(name) for schema in self.schemas}
        if others:
            raise SccsError(
                f"{self.path}: the column {name!r} is not in every part, or not of one type in "
                "all. Export the table again, with one schema."
            )
        if _spark_type(kind) is None:
            raise SccsError(
                f"{self.path}: the column {name!r} has the type {kind}, which is not read through "
                "Spark. Export it as text, numbers or dates."
            )
        return kind

    def read(self, spark: Spark, names: Sequence[str], *further: str) -> Rows:
        """These columns, and then `further` ones of Spark's own."""
        from pyspark.sql.types import StructField, StructType

        kinds = {name: self.type_of(name) for name in names}
        stored = [StructField(name, _spark_type(kind)) for name, kind in kinds.items()]
        reader = spark.read.schema(StructType(stored))
        if self.path.is_dir():
            reader = reader.option("basePath", _location(self.path))
        rows = reader.parquet(*locations(list(self.rows)), datetimeRebaseMode="CORRECTED")
        return rows.select(*map(quoted, names), *further)


def _plain(kind: Any) -> Any:
    """Without what only says how Arrow would hold the values in memory."""
    kind = kind.value_type if types.is_dictionary(kind) else kind
    if types.is_large_string(kind) or types.is_string_view(kind):
        return pyarrow.string()
    return pyarrow.date32() if types.is_date(kind) else kind


def _spark_type(kind: Any) -> Any:
    """The type in which Spark hands on the values unchanged, or None."""
    from pyspark.sql.pandas.types import from_arrow_type

    if types.is_unsigned_integer(kind):
        wider = {8: pyarrow.int16(), 16: pyarrow.int32(), 32: pyarrow.int64()}
        kind = wider.get(kind.bit_width, pyarrow.decimal128(20, 0))
    elif types.is_duration(kind) or (types.is_timestamp(kind) and kind.unit == "ns"):
        kind = pyarrow.int64()
    tests = [types.is_signed_integer, types.is_float32, types.is_float64, types.is_decimal128]
    tests += [types.is_boolean, types.is_string, types.is_binary, types.is_null]
    is_known = any(test(kind) for test in (*tests, types.is_date, types.is_timestamp))
    return from_arrow_type(kind, prefer_timestamp_ntz=True) if is_known else None
