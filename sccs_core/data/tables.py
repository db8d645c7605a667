"""The tables that a study names, each read once and with only the columns that it needs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from sccs_core.data.files.reading import read_table
from sccs_core.data.files.table import Table
from sccs_core.data.values.missing import blanked
from sccs_core.errors import SccsError
from sccs_core.study.data_section import EVERY_COLUMN
from sccs_core.study.schema import Study
from sccs_core.study.sources import CodeFile, Codes, LinkedTable, Source
from sccs_core.study.validation import suggestion

Frames = Mapping[Path, pd.DataFrame]
"""Tables in memory, which stand in for the files of these names."""


class Tables:
    def __init__(self, study: Study, frames: Frames) -> None:
        wanted: dict[Source, list[str]] = defaultdict(list)
        for source, columns in _wanted(study):
            wanted[_plain(source)] += filter(None, columns)
        problems = list(_stray_settings(study, [name for one in wanted.values() for name in one]))
        self._tables: dict[Source, Table] = {}
        for source, names in wanted.items():
            distinct = list(dict.fromkeys(names))
            try:
                self._tables[source] = (
                    Table.of_frame(frames[source.file], str(source.file), distinct)
                    if source.file in frames
                    else read_table(source, distinct)
                )
            except SccsError as error:
                problems.append(str(error))
        if problems:
            raise SccsError("\n".join(problems))

    def __getitem__(self, source: Source) -> Table:
        return self._tables[_plain(source)]

    def codes(self, codes: Codes) -> list[str]:
        if not codes.table:
            return list(codes.values)
        return [*codes.values, *codes_in(self[codes.table], codes.table.column)]

    def guessed_encodings(self) -> Iterator[tuple[str, str]]:
        for source, table in self._tables.items():
            if table.guessed_encoding:
                yield source.file.name, table.guessed_encoding


def codes_in(table: Table, column: str) -> list[str]:
    listed = list(filter(None, blanked(table.columns[column], False).values))
    if table.ragged.any() or not listed:
        raise SccsError(
            f"{table.name}: the code list is empty, or has rows with more or fewer fields "
            "than its header. Export it again."
        )
    return listed


def case_column(study: Study, table: LinkedTable | None) -> str:
    return (table and table.case) or study.data.columns.case


def _plain(source: Source) -> Source:
    return Source.model_construct(file=source.file, sheet=source.sheet, encoding=source.encoding)


def _wanted(study: Study) -> Iterator[tuple[Source, list[str | None]]]:
    data, columns = study.data, study.data.columns
    yield data, [columns.case, columns.start, columns.end, columns.birth]
    yield data, [columns.death, columns.censor, columns.ended_early]
    yield data, [*study.covariates, *study.population.subgroup]
    events = data.event_table or data
    yield events, [case_column(study, data.event_table), columns.event, columns.event_type]
    yield events, [name for names in (data.event_columns or {}).values() for name in names]
    for exposure in study.exposures.values():
        table = exposure.table or data
        yield table, [case_column(study, exposure.table), exposure.dose_number]
        yield table, [name for names in exposure.dose_columns.values() for name in names]
    for quantity in study.quantities.values():
        yield quantity, [quantity.case, quantity.day, quantity.value]
    for source in study.sources:
        if isinstance(source, CodeFile):
            yield source, [source.column]


def _stray_settings(study: Study, columns: list[str]) -> Iterator[str]:
    """A misspelt column here would otherwise leave its setting without effect."""
    for key in ("date_order", "missing_values"):
        for name in getattr(study.data, key):
            if name != EVERY_COLUMN and name not in columns:
                yield (
                    f"data.{key} names {name!r}, which the analysis does not read. "
                    f"{suggestion(name, columns)}"
                )
