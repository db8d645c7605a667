"""A table's joins, then its derived columns, and then its filter."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.errors import SccsError
from sccs_core.sources.expressions.deriving import Deriver, summary
from sccs_core.sources.expressions.fields import Field
from sccs_core.sources.expressions.joining import NO_MATCH, matching_rows
from sccs_core.sources.expressions.signatures import TRUTH
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.formats.table import Column, derive_instead, header_key
from sccs_core.sources.views import (
    Cause,
    Derived,
    Filtered,
    Joined,
    Lineage,
    Origin,
    RowFault,
    Stored,
    View,
    rows_of,
)
from sccs_core.study.expressions.calls import ExpressionError
from sccs_core.study.expressions.syntax import Written, columns_in
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import Fault
from sccs_core.study.sources import Join, Source
from sccs_core.study.validation import suggestion


def columns_to_read(source: Source, wanted: Iterable[str]) -> Iterator[tuple[Source, list[str]]]:
    """The names to look for in the table's file, and in that of each look-up table."""
    names = [name for join in source.join for name in join.by]
    derived: set[str] = set()
    for name, text in source.derive.items():
        names += _not_among(_names_in(text), derived)
        derived.add(header_key(name))
    names += _not_among([*wanted, *_names_in(source.where)], derived)
    yield source.plain, names
    for join in source.join:
        yield from columns_to_read(join, [*join.by.values(), *(join.columns or names)])


def _names_in(text: str | None) -> list[str]:
    return [column.name for column in columns_in(text)] if text else []


def _not_among(names: Iterable[str], keys: set[str]) -> list[str]:
    return [name for name in names if header_key(name) not in keys]


def _offers(join: Join, name: str) -> bool:
    is_listed = not join.columns or header_key(name) in map(header_key, join.columns)
    return is_listed and header_key(name) not in map(header_key, join.by)


@contextmanager
def _told_under(key: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise SccsError(f"{key}: {error}.") from None


class Shaper:
    """Takes one table through its steps. `key` is its place in the study file."""

    def __init__(
        self, source: Source, key: str, case: str | None, study: Study, stored: Stored
    ) -> None:
        """`case` is the column that says whose a row is, if there is one."""
        self.source, self.key, self.case, self.study, self.stored = source, key, case, study, stored
        self.data = study.data
        self.table, self.header = stored[source.plain]
        self.rows = len(self.table.row_numbers)
        self.causes: list[Cause] = []
        self.deriver = Deriver(self.data, self.rows, self.field, self._seeds, self.causes)
        self.derived: dict[str, Field] = {}
        self.reads: dict[str, frozenset[Origin]] = {}
        self.stored_fields: dict[str, Field | None] = {}
        self.joins: list[tuple[Join, Shaper, Ints, Ints]] = []
        """Each with the look-up table's row that each row takes, and each row's fault or 0."""
        self.joined: list[Joined] = []
        self.filtered: Filtered | None = None
        self.kept = np.ones(self.rows, dtype=bool)
        self.doubts: list[Ints] = []
        """For each step that can leave a row as a whole in doubt, each row's fault or 0."""
        for number, join in enumerate(source.join, start=1):
            self._join(join, f"{key}.join[{number}]")
        for name, text in source.derive.items():
            with _told_under(f"{key}.derive.{name}"):
                reads = self._columns_read(text)
                field = self.deriver.derive(name, text, f"{key}.derive.{name}")
            self.derived[header_key(name)], self.reads[header_key(name)] = field, reads
        if source.where:
            self._filter(source.where, f"{key}.where")

    def find(self, name: str) -> Field | None:
        if field := self.derived.get(header_key(name)):
            return field
        if name not in self.stored_fields or not self.stored_fields[name]:
            self.stored_fields[name] = self._from_files(name)
        return self.stored_fields[name]

    def field(self, name: str) -> Field:
        """One that is known to exist."""
        field = self.find(name)
        assert field
        return field

    def require(self, name: str, key: str) -> Field:
        if field := self.find(name):
            return field
        raise SccsError(f"{key}: {self._lacks(name)}.")

    def _from_files(self, name: str) -> Field | None:
        column = self.table.columns.get(name)
        fields = [(self.table.name, Field.of(name, column, self.data))] if column else []
        for join, look_up, rows, faults in self.joins:
            if _offers(join, name) and (field := look_up.find(name)):
                fields.append((look_up.table.name, look_up._taken(field, rows, faults)))
        if len(fields) > 1:
            raise SccsError(
                f"{self.key}: both {fields[0][0]} and {fields[1][0]} have a column {name!r}. List "
                "the look-up table's columns to add, like columns: [uts, lcd]. To add this one "
                "under another name, derive it there."
            )
        return fields[0][1] if fields else None

    def _taken(self, field: Field, rows: Ints, faults: Ints) -> Field:
        """This look-up table's field in the rows of another table, which have these faults."""
        self._refuse_faults([field], np.isin(np.arange(self.rows), rows))
        column, values = field.column, len(field.column.values)
        further = np.arange(faults.max(initial=0) + 1)
        codes = np.where(rows == NO_MATCH, values + faults, column.codes[rows])
        column = Column(codes, [*column.values, *[""] * len(further)], column.labels)
        return replace(field, column=column, faults=np.append(np.zeros(values, int), further))

    def _refuse_faults(self, fields: list[Field], used: Bools) -> None:
        faults = (replace(each, rows=each.rows & used) for each in self._row_faults(fields))
        View(self.table, tuple(fault for fault in faults if fault.rows.any())).without_faults()

    def _names(self) -> list[str]:
        names = [*self.header, *self.table.columns, *self.source.derive]
        for join, look_up, _, _ in self.joins:
            names += join.columns or look_up._names()
        return list(dict.fromkeys(names))

    def _lacks(self, name: str) -> str:
        tables = " or ".join([self.table.name, *(step[1].table.name for step in self.joins)])
        names = [other for other in self._names() if header_key(other) != header_key(name)]
        if header_key(name) in map(header_key, self.source.derive):
            cure = "It is derived only after the joins, and from other columns. Name one of those"
        elif advice := derive_instead(name):
            cure = advice
        elif spaced := [
            other for other in names if header_key(name) in header_key(other).split("-")[:-1]
        ]:
            cure = f'A name with a sign takes double quotes, like "{spaced[0]}"'
        elif self.header:
            listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
            cure = f"{suggestion(name, names)} The columns are: {listed}"
        else:
            cure = "Check the name, and that the file has a header row"
        return f"there is no column {name!r} in {tables}. {cure}"

    def _columns_read(self, text: Written) -> frozenset[Origin]:
        reads: set[Origin] = set()
        for column in columns_in(text):
            if not self.find(column.name):
                hint = ". Text takes single quotes" if column.this.quoted else ""
                raise ExpressionError.at(column, self._lacks(column.name) + hint)
            lineage = self._lineage(column.name)
            reads |= {lineage.origin, *lineage.reads}
        return frozenset(reads)

    def _lineage(self, name: str) -> Lineage:
        """Of a column that is known to exist."""
        key = header_key(name)
        if key in self.derived or name in self.table.columns:
            return Lineage((self.table.name, key), self.reads.get(key, frozenset()))
        return next(
            look_up._lineage(name)
            for join, look_up, _, _ in self.joins
            if _offers(join, name) and look_up.find(name)
        )

    def _join(self, join: Join, key: str) -> None:
        look_up = Shaper(join, key, next(iter(join.by.values())), self.study, self.stored)
        table, kept = look_up.table, np.flatnonzero(look_up.kept)
        if table.ragged.any():
            cause, cure = EXPLANATIONS[Fault.RAGGED_ROW]
            raise SccsError(table.message(None, table.ragged, cause, cure))
        for name in join.columns:
            look_up.require(name, f"{key}.columns")
        ours = [self.require(name, f"{key}.by") for name in join.by]
        theirs = [look_up.require(name, f"{key}.by") for name in join.by.values()]
        look_up._refuse_faults(theirs, look_up.kept)
        theirs = [replace(f, column=replace(f.column, codes=f.column.codes[kept])) for f in theirs]
        rows = matching_rows(ours, theirs, replace(table, row_numbers=table.row_numbers[kept]), key)
        matched = rows != NO_MATCH
        if self.rows and not matched.any():
            raise SccsError(
                f"{key}: no row of {self.table.name} has a key that is in {table.name}. Check by, "
                "and that both files write their keys alike, leading zeros included."
            )
        rows[matched] = kept[rows[matched]]
        faults = np.zeros(self.rows, dtype=np.int64)
        if join.unmatched == "stop":
            cause = f"a key that is blank or is not in {table.name}, which {key} needs"
            cure = EXPLANATIONS[Fault.UNMATCHED_KEY][1]
            self.causes.append(Cause(Fault.UNMATCHED_KEY, ours[0].name, cause, cure))
            faults[~matched] = len(self.causes)
        for field in ours:
            inherited = field.faults[field.column.codes]
            faults = np.where(inherited > 0, inherited, faults)
        self.doubts.append(faults)
        self.joins.append((join, look_up, rows, faults))
        self.joined.append(
            Joined(key, join.file.name, self.table.count(), self.table.count(matched))
        )
        self.stored_fields.clear()

    def condition(self, text: Written, key: str) -> Field:
        """Its values are `true`, `false` and blank."""
        with _told_under(key):
            self._columns_read(text)
            return self.deriver.derive("where", text, key, TRUTH)

    def _filter(self, text: str, key: str) -> None:
        answer, count = self.condition(text, key), self.table.count
        column, faults = answer.column, answer.faults[answer.column.codes]
        # A row in doubt stays, so that its fault is told.
        in_doubt = (faults > 0) | self.table.ragged
        self.kept = (np.array(column.values, dtype=object) == "true")[column.codes] | in_doubt
        self.doubts.append(faults)
        blank, reads = count(column.blank & ~in_doubt), self._columns_read(text)
        self.filtered = Filtered(key, count(), count(~self.kept) - blank, blank, reads)
        if self.rows and not self.kept.any():
            why = "blank" if blank == count() else "false or blank" if blank else "false"
            raise SccsError(
                f"{key} leaves no row of {self.table.name}, since `{text}` is {why} in each. Check "
                "its values against the file, with their letter case and leading zeros."
            )

    def _seeds(self, column: str, rows: Ints) -> list[str]:
        """As the reader seeds a random day, so that a column has one day however it is used."""
        if self.case and (case := self.find(self.case)):
            people = np.array(case.identifiers(), dtype=object)[case.column.codes[rows]]
        else:
            people = self.table.row_numbers[rows]
        seed, role = self.study.seed, _role(column, self.study)
        return [f"{seed}|{role}|{person}" for person in people]

    def _row_faults(self, fields: list[Field]) -> Iterator[RowFault]:
        spoilt = [(f.faults[f.column.codes], f.name) for f in fields if f.faults.any()]
        for faults, name in [*((faults, None) for faults in self.doubts), *spoilt]:
            for number in np.flatnonzero(np.bincount(faults)[1:]):
                yield RowFault(
                    self.causes[number], (faults == number + 1) & ~self.table.ragged, name
                )

    def views(self, wanted: Sequence[str]) -> Iterator[View]:
        """The table with the wanted columns, and then each look-up table for its own steps."""
        fields = {name: replace(self.require(name, self.key), name=name) for name in wanted}
        columns = {name: field.column for name, field in fields.items()}
        rows = np.flatnonzero(self.kept)
        case = self.find(self.case) if self.case and not isinstance(self.source, Join) else None
        view = View(
            replace(self.table, columns=columns),
            tuple(self._row_faults(list(fields.values()))),
            tuple(self.joined),
            tuple(self._summary(field, rows) for field in self.derived.values()),
            self.filtered,
            self._changes(rows),
            rows_of(case.column, rows) if case else None,
            _people_without_rows(case, rows) if case and self.filtered else frozenset(),
            self.key,
            {name: self._lineage(name) for name in wanted},
        )
        yield view.take(self.kept) if self.filtered or self.joins else view
        for _, look_up, _, _ in self.joins:
            yield from look_up.views([])

    def _summary(self, field: Field, rows: Ints) -> Derived:
        key = header_key(field.name)
        is_identifier = key == header_key(self.case or "")
        return summary(f"{self.key}.derive", field, rows, self.reads[key], is_identifier)

    def _changes(self, rows: Ints) -> dict[str, int]:
        return {
            change: int(values[reading.codes[rows]].sum())
            for reading in self.deriver.readings.values()
            for change, values in reading.changes.items()
            if values.any()
        }


def _people_without_rows(case: Field, kept: Ints) -> frozenset[str]:
    names = case.identifiers()
    has_row = np.bincount(case.column.codes[kept], minlength=len(names)) > 0
    return frozenset(names) - {"", *compress(names, has_row)}


def _role(column: str, study: Study) -> str:
    """The name under which the reader would draw a random day for this column."""
    roles = [(role, name) for role, name in study.data.columns if isinstance(name, str)]
    for label, exposure in study.exposures.items():
        for role in ("start", "end"):
            roles += [(f"{role} of {label}", name) for name in exposure.dose_columns.get(role, ())]
    return next((role for role, name in roles if header_key(name) == header_key(column)), column)
