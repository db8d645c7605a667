"""Parquet, and Arrow's files and streams, of which Feather is one."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.formats.limits import check_unpacked_size
from sccs_core.sources.formats.table import Column, Table, locate, stored_names
from sccs_core.study.sources import Source

_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_STREAM_START = b"\xff" * 4
_STREAM_END = _STREAM_START + bytes(4)


def read_parquet(source: Source, wanted: Sequence[str]) -> Table:
    from pyarrow import parquet

    # In nanoseconds, a placeholder like 9999-12-31 would wrap around to some other day.
    with parquet.ParquetFile(source.file, coerce_int96_timestamp_unit="us") as file:
        names = stored_names(source, wanted, file.schema_arrow.names)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        # A constant column takes no room in the file, and eight bytes a row in memory.
        check_unpacked_size(source.file, max(stored, 8 * file.metadata.num_rows))
        batches = file.iter_batches(columns=names)
        return _table(source, wanted, names, batches, columns_in_utc(file.schema))


def columns_in_utc(schema: Any) -> list[str]:
    """Spark and Hive turn these times to UTC, and record no zone. A day may have moved with it."""
    return [column.name for column in schema if column.physical_type == "INT96"]


def partition_values(part: Path, table: Path) -> dict[str, str]:
    """A folder named like `drug_concept_id=7` gives that value to all the rows under it."""
    folders = (name.partition("=") for name in part.relative_to(table).parts[:-1])
    return {
        name: "" if value == _BLANK_PARTITION else unquote(value)
        for name, mark, value in folders
        if mark
    }


def read_feather(source: Source, wanted: Sequence[str]) -> Table:
    """The three layouts share their endings, so the first bytes tell them apart."""
    from pyarrow import feather, ipc

    with source.file.open("rb") as file:
        head = file.read(6)
        file.seek(0)
        if head == b"ARROW1":
            reader = ipc.open_file(file)
            schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        elif head.startswith(b"FEA1"):
            with warnings.catch_warnings(action="ignore"):
                table = feather.read_table(file)
            schema, batches = table.schema, table.to_batches()
        else:
            if head.startswith(_STREAM_START):
                _require_end_of_stream(source.file)
            stream = ipc.open_stream(file)
            schema, batches = stream.schema, stream
        names = stored_names(source, wanted, schema.names)
        return _table(source, wanted, names, (batch.select(names) for batch in batches))


def _require_end_of_stream(path: Path) -> None:
    """A stream that was cut between two batches would otherwise pass for a shorter table."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(_STREAM_END)))
        if file.read() != _STREAM_END:
            raise SccsError(
                f"{path}: this Arrow stream lacks its end mark, so it may be cut short. Export it "
                "again, and close the writer."
            )


def _table(
    source: Source,
    wanted: Sequence[str],
    names: list[str],
    batches: Iterable[Any],
    in_utc: Sequence[str] = (),
) -> Table:
    import pyarrow

    chunks: dict[str, list[Any]] = {name: [] for name in names}
    size = rows = 0
    for batch in batches:
        size, rows = size + batch.nbytes, rows + batch.num_rows
        check_unpacked_size(source.file, size)
        for name in names:
            chunks[name].append(_encoded(batch[name]))
    if not rows:
        return Table.of_frame(pd.DataFrame(columns=names), str(source.file), wanted)
    columns = {}
    for name in names:
        columns[name] = _column(pyarrow.chunked_array(chunks.pop(name)), name in in_utc)
        pyarrow.default_memory_pool().release_unused()
    places = locate(wanted, names, str(source.file))
    by_wanted = {name: columns[names[place]] for name, place in places.items()}
    return Table(str(source.file), by_wanted, np.arange(1, rows + 1), np.zeros(rows, dtype=bool))


def column_of(cells: Any) -> Column:
    """Of a chunked array that an engine has read from such a file."""
    return _column(_encoded(cells), False) if len(cells) else Column(np.zeros(0, np.int32), [])


def _encoded(cells: Any) -> Any:
    """With each distinct value once, for the usual types. Arrow mishandles some of the others."""
    from pyarrow import types

    usual = [types.is_integer, types.is_float32, types.is_float64, types.is_decimal]
    usual += [types.is_date, types.is_timestamp, types.is_string, types.is_large_string]
    return cells.dictionary_encode() if any(test(cells.type) for test in usual) else cells


def _column(cells: Any, in_utc: bool) -> Column:
    """Only the distinct values become Python objects, since a column can have millions of rows."""
    import pyarrow

    if not pyarrow.types.is_dictionary(cells.type):
        return _as_text(cells, in_utc)
    try:
        encoded = cells.unify_dictionaries().combine_chunks()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
        # A file's own dictionaries can hold nulls, or outgrow the width of their indices.
        return _as_text(cells, in_utc)
    # Numbered anew, as a file can declare values that none of its rows has.
    codes, places = pd.factorize(encoded.indices.cast("int32").fill_null(-1).to_numpy())
    distinct = _as_text(encoded.dictionary.take(pyarrow.array(places, mask=places < 0)), in_utc)
    return Column(distinct.codes[codes], distinct.values)


def _as_text(cells: Any, in_utc: bool) -> Column:
    # As floats, long identifiers beside a missing one would lose digits.
    values = cells.to_pandas(integer_object_nulls=True)
    return Column.of(values.dt.tz_localize("UTC") if in_utc else values)
