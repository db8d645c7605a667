"""The tables that a study names, each read once and with only the columns that it needs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column, Table
from sccs_core.sources.values import ROUNDED_NUMBER, as_typed, blanked, could_be_any
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import EVERY_COLUMN, Data
from sccs_core.study.sources import CodeFile, Codes, LinkedTable, Source
from sccs_core.study.validation import suggestion

Frames = Mapping[Path, pd.DataFrame]
"""Tables in memory, which stand in for the files of these names."""
_KEEP_DIGITS = "Go back to the source of the file, and store the codes as text"


class Tables:
    def __init__(self, study: Study, frames: Frames) -> None:
        wanted: dict[Source, list[str]] = defaultdict(list)
        for source, columns in _wanted(study):
            wanted[_plain(source)] += filter(None, columns)
        problems = list(_stray_settings(study, list(chain(*wanted.values()))))
        self.by_source: dict[Source, Table] = {}
        for source, names in wanted.items():
            distinct = list(dict.fromkeys(names))
            try:
                self.by_source[source] = (
                    Table.of_frame(frames[source.file], str(source.file), distinct)
                    if source.file in frames
                    else read_table(source, distinct)
                )
            except SccsError as error:
                problems.append(str(error))
        if not problems:
            for source, name, lists in _code_columns(study):
                problems += self._restore_codes(source, name, lists)
        if problems:
            raise SccsError("\n".join(dict.fromkeys(problems)))

    def _restore_codes(self, source: Source, name: str, lists: Iterable[Codes]) -> Iterator[str]:
        """Undo what single precision made of codes, and yield a problem where digits are lost."""
        table, codes = self[source], [code for listed in lists for code in self.codes(listed)]
        column = table.columns[name]
        values = list(map(as_typed, column.values))
        labels = {as_typed(value): label for value, label in column.labels.items()}
        table.columns[name] = Column(column.codes, values, labels)
        lost = np.array([could_be_any(value, codes) for value in values], dtype=bool)
        if lost.any():
            cause = "a code that has lost digits, and may have been one of the study's"
            yield table.message(name, lost[column.codes], cause, _KEEP_DIGITS)

    def __getitem__(self, source: Source) -> Table:
        return self.by_source[_plain(source)]

    def codes(self, codes: Codes) -> list[str]:
        in_file = codes_in(self[codes.table], codes.table.column) if codes.table else []
        return list(map(as_typed, [*codes.values, *in_file]))


def codes_in(table: Table, column: str) -> list[str]:
    listed = list(filter(None, blanked(table.columns[column], False).values))
    if table.ragged.any() or not listed:
        raise SccsError(
            f"{table.name}: the code list is empty, or has rows with more or fewer fields "
            "than its header. Export it again."
        )
    if any(map(ROUNDED_NUMBER.fullmatch, listed)):
        raise SccsError(f"{table.name}: some of its codes have lost digits. {_KEEP_DIGITS}.")
    return listed


def case_column(study: Study, table: LinkedTable | None) -> str | None:
    return (table and table.case) or study.data.columns.case


def event_columns(data: Data) -> list[str]:
    """The columns that hold the days of events."""
    outcomes = (data.event_columns or {}).values()
    return [data.columns.event] if data.columns.event else list(chain(*outcomes))


def _plain(source: Source) -> Source:
    return Source.model_construct(file=source.file, sheet=source.sheet, encoding=source.encoding)


def _wanted(study: Study) -> Iterator[tuple[Source, Iterable[str | None]]]:
    data, columns = study.data, study.data.columns
    yield data, [columns.case, columns.start, columns.end, columns.birth]
    yield data, [columns.death, columns.censor, columns.ended_early]
    yield data, [*study.covariate_columns, *study.banded_columns]
    for spans in study.population.unobserved.values():
        yield spans.table or data, [case_column(study, spans.table), *spans.columns]
    events = [case_column(study, data.event_table), *event_columns(data), *columns.type_columns]
    yield data.event_table or data, events
    for exposure in study.exposures.values():
        table = exposure.table or data
        yield table, [case_column(study, exposure.table), exposure.dose_number]
        yield table, list(chain(*exposure.dose_columns.values()))
    for quantity in study.quantities.values():
        yield quantity, [quantity.case, quantity.day, quantity.value]
    for source in study.sources:
        if isinstance(source, CodeFile):
            yield source, [source.column]


def _code_columns(study: Study) -> Iterator[tuple[Source, str, list[Codes]]]:
    """Each with the code lists that pick from it."""
    data = study.data
    for name in data.columns.type_columns:
        yield data.event_table or data, name, list((data.event_codes or {}).values())
    for exposure in study.exposures.values():
        for name in exposure.code or ():
            yield exposure.table or data, name, [exposure.codes] if exposure.codes else []
    for name in study.covariate_columns:
        yield data, name, []


def _stray_settings(study: Study, columns: list[str]) -> Iterator[str]:
    """A misspelt column here would otherwise leave its setting without effect."""
    for key in ("date_order", "missing_values"):
        for name in getattr(study.data, key):
            if name != EVERY_COLUMN and name not in columns:
                yield (
                    f"data.{key} names {name!r}, which the analysis does not read. "
                    f"{suggestion(name, columns)}"
                )
