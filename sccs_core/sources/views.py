"""A table as one place of the study file uses it, after its joins, new columns and filter."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.errors import SccsError
from sccs_core.sources.formats.table import Column, Table, header_key
from sccs_core.sources.values import holds_dates
from sccs_core.study.sections.data import Fault
from sccs_core.study.sources import Source
from sccs_core.text import listed

Stored = dict[Source, tuple[Table, Sequence[str]]]
"""For each file, the columns that were asked of it and that it has, and its header if some lack."""
Origin = tuple[str, str]
"""A column of a file, or one that is derived there: the file, and the column's `header_key`."""


@dataclass(frozen=True)
class Cause:
    """Why a row has no value in a joined or derived column."""

    fault: Fault
    column: str | None
    """The file's column that is at fault, if any is."""
    cause: str
    cure: str


@dataclass(frozen=True)
class RowFault:
    cause: Cause
    rows: Bools
    spoils: str | None
    """The column that is left without a value. None where the row as a whole is in doubt."""


@dataclass(frozen=True)
class Joined:
    key: str
    file: str
    rows: int
    matched: int


@dataclass(frozen=True)
class Derived:
    key: str
    name: str
    type: str
    column: Column
    """In the rows that are kept."""
    values: Floats | None
    """Each distinct value as a number, or NaN. None for text."""
    faulty: Bools
    reads: frozenset[Origin]
    """The columns on which it depends, also through joins and other derived columns."""


@dataclass(frozen=True)
class Filtered:
    key: str
    rows: int
    false: int
    blank: int
    """The rows that were left out because the condition has no answer for them."""
    reads: frozenset[Origin]


@dataclass(frozen=True)
class Lineage:
    origin: Origin
    reads: frozenset[Origin] = frozenset()
    """What it is worked out from, at any remove."""


@dataclass(frozen=True)
class View:
    table: Table
    faults: tuple[RowFault, ...] = ()
    joined: tuple[Joined, ...] = ()
    derived: tuple[Derived, ...] = ()
    filtered: Filtered | None = None
    changes: Mapping[str, int] = field(default_factory=dict)
    """What reading the expressions' columns changed, with the number of records of each."""
    case: Column | None = None
    """The identifiers of the rows that are kept, where the rows are of people."""
    people_left_out: frozenset[str] = frozenset()
    """Those who had rows, of which the filter kept none."""
    key: str = ""
    """Its place in the study file, if it has steps."""
    lineages: Mapping[str, Lineage] = field(default_factory=dict)
    """For each column that the study uses, if the table has steps."""

    @property
    def file(self) -> str:
        return Path(self.table.name).name

    def lineage(self, column: str) -> Lineage:
        return self.lineages.get(column) or Lineage((self.table.name, header_key(column)))

    def without_faults(self) -> Table:
        """For a table whose rows belong to nobody, and so cannot be left out."""
        messages = [
            self.table.message(fault.cause.column, fault.rows, fault.cause.cause, fault.cause.cure)
            for fault in self.faults
        ]
        if messages:
            raise SccsError("\n".join(dict.fromkeys(messages)))
        return self.table

    def with_doubt_about(self, columns: Collection[str | None]) -> Self:
        """With the faults of these columns as faults of the whole row."""
        faults = (replace(f, spoils=None) if f.spoils in columns else f for f in self.faults)
        return replace(self, faults=tuple(faults))

    def steps(self) -> Iterator[tuple[str, int | None]]:
        """The rows of the attrition, with the records that each step left blank or left out."""
        for join in self.joined:
            unmatched = ", with records that match none" if join.matched < join.rows else ""
            yield (
                f"Look-up table {join.file} joined{unmatched} ({join.key})",
                join.rows - join.matched or None,
            )
        if self.derived:
            names = listed(column.name for column in self.derived)
            yield f"Columns derived: {names} ({self.derived[0].key})", None
        if filtered := self.filtered:
            yield (
                f"Rows of {self.file} left out beforehand ({filtered.key})",
                filtered.false + filtered.blank,
            )

    def take(self, kept: Bools) -> Self:
        rows, table = np.flatnonzero(kept), self.table
        columns = {name: rows_of(column, rows) for name, column in table.columns.items()}
        table = replace(
            table,
            columns=columns,
            row_numbers=table.row_numbers[rows],
            ragged=table.ragged[rows],
            stands_for=None if table.stands_for is None else table.stands_for[rows],
        )
        faults = (replace(fault, rows=fault.rows[rows]) for fault in self.faults)
        return replace(self, table=table, faults=tuple(each for each in faults if each.rows.any()))


def rows_of(column: Column, rows: Ints) -> Column:
    """Without the values that only other rows have, which would pass for types or levels."""
    codes = column.codes[rows]
    # The other dates stay, since they may be what shows the order of day and month.
    if holds_dates(column) and not any(value.isdecimal() for value in column.values):
        return replace(column, codes=codes)
    in_use = np.bincount(codes, minlength=len(column.values)) > 0
    values = list(compress(column.values, in_use))
    return Column((np.cumsum(in_use) - 1)[codes], values, column.labels)
