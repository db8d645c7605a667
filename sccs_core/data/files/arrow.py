"""Parquet and Feather."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from sccs_core.data.files.limits import check_unpacked_size
from sccs_core.data.files.table import Table, locate
from sccs_core.study.sources import Source


def read_parquet(source: Source, wanted: Sequence[str]) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(source.file) as file:
        names = _names(source, wanted, file.schema_arrow.names)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        # A constant column takes no room in the file, and eight bytes a row in memory.
        check_unpacked_size(source.file, max(stored, 8 * file.metadata.num_rows))
        batches = file.iter_batches(columns=names)
        return _table(source, wanted, names, batches, columns_in_utc(file.schema))


def columns_in_utc(schema: Any) -> list[str]:
    """Spark and Hive turn these times to UTC, and record no zone. A day may have moved with it."""
    return [column.name for column in schema if column.physical_type == "INT96"]


def read_feather(source: Source, wanted: Sequence[str]) -> Table:
    from pyarrow import ipc

    with ipc.open_file(source.file) as file:
        names = _names(source, wanted, file.schema.names)
        batches = map(file.get_batch, range(file.num_record_batches))
        return _table(source, wanted, names, (batch.select(names) for batch in batches))


def _names(source: Source, wanted: Sequence[str], header: list[str]) -> list[str]:
    places = locate(wanted, header, str(source.file)).values()
    return [header[place] for place in sorted(set(places))]


def _table(
    source: Source,
    wanted: Sequence[str],
    names: list[str],
    batches: Iterable[Any],
    in_utc: Sequence[str] = (),
) -> Table:
    frames, size = [], 0
    for batch in batches:
        size += batch.nbytes
        check_unpacked_size(source.file, size)
        # As floats, long identifiers beside a missing one would lose digits.
        frames.append(batch.to_pandas(integer_object_nulls=True, ignore_metadata=True))
    frame = pd.concat(frames) if frames else pd.DataFrame(columns=names)
    for name in {*in_utc} & {*names} if frames else ():
        frame[name] = frame[name].dt.tz_localize("UTC")
    return Table.of_frame(frame, str(source.file), wanted)
