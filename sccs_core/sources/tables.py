"""The tables that a study names, each read once and with only the columns that it needs."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.errors import SccsError
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.formats.reading import read_table
from sccs_core.sources.formats.table import Column, MissingColumnsError, Table, header_key
from sccs_core.sources.table_extract import Fetched, TableExtract
from sccs_core.sources.values import ROUNDED_NUMBER, as_typed, blanked, could_be_any
from sccs_core.sources.views import Stored, View
from sccs_core.study.schema import Study
from sccs_core.study.sections.data import EVERY_COLUMN, Data
from sccs_core.study.sources import CodeFile, Codes, LinkedTable, Source, keyed_sources
from sccs_core.study.spark_tables import spark_files
from sccs_core.study.validation import suggestion

Frames = Mapping[Path, pd.DataFrame]
"""Tables in memory, which stand in for the files of these names."""
FILTERED_PEOPLE = "People left out beforehand, with all their rows (data.where)"
PEOPLE_WITHOUT_EVENTS = "People with no event on record, not fetched (data.only_cases)"
_KEEP_DIGITS = "Go back to the source of the file, and store the codes as text"


class Tables:
    def __init__(self, study: Study, frames: Frames | TableExtract) -> None:
        uses = _uses(study)
        self._views: dict[Hashable, View] = {}
        self.shaped: list[View] = []
        """The tables that have a join, derived columns or a filter, with their look-up tables."""
        required, optional = _columns_to_read(uses)
        problems = list(_stray_settings(study, [*chain(*required.values(), *optional.values())]))
        try:
            stored = _read_files(required, optional, _at_hand(study, frames))
        except SccsError as error:
            raise SccsError("\n".join([*problems, str(error)])) from None
        self.by_source = {source: table for source, (table, _) in stored.items()}
        """The files as they are stored."""
        for source, names in uses:
            try:
                view, *look_ups = _views(source, names, study, stored)
            except SccsError as error:
                problems.append(str(error))
                continue
            if view.table.count() != len(view.table.row_numbers):
                problems.append(
                    f"{source.file}: Spark has left out rows that this analysis keeps. Say with "
                    "cast(... as ...) what type each derived column in its where has."
                )
            self._views[source.steps] = view
            self.shaped += [view, *look_ups] if source.has_steps else []
        if not problems:
            problems += self._times_without_digits(study)
            for source, name, lists in _code_columns(study):
                problems += self._restore_codes(source, name, lists)
        if problems:
            raise SccsError("\n".join(dict.fromkeys(problems)))
        if self.shaped:
            from sccs_core.sources.expressions.cautions import check_use_of_event_days

            check_use_of_event_days(study, self.view, self.shaped, event_columns(study.data))
        self._left_out = self.view(study.data).people_left_out
        self._of_people: dict[Hashable, View] = {}
        self._data = study.data.steps
        self._not_fetched = None
        if study.data.only_cases and isinstance(frames, TableExtract):
            self._not_fetched = frames.tables[study.data.file.name].other_people
        self.rows_of_others: dict[str, int] = {}
        """By file, the most rows that one of its uses has of people whom `data.where` left out."""
        self._deciding = {name for _, name, _ in _code_columns(study)}

    def _times_without_digits(self, study: Study) -> Iterator[str]:
        """Such a column is a mistake in its expression, and no fault of the rows."""
        for source, names in _time_columns(study):
            times = {header_key(name) for name in names if name}
            for derived in self.view(source).derived:
                values = derived.column.values
                if header_key(derived.name) not in times or not any(values):
                    continue
                if not any(re.search(r"\d|inf", value) for value in values):
                    yield (
                        f"{derived.key}.{derived.name} gives {derived.type}, and the study uses it "
                        "as a time. Make the expression give a date or a number."
                    )

    def _restore_codes(self, source: Source, name: str, lists: Iterable[Codes]) -> Iterator[str]:
        """Undo what single precision made of codes, and yield a problem where digits are lost."""
        table = self.view(source).table
        codes = [code for listed in lists for code in self.codes(listed)]
        column = table.columns[name]
        values = list(map(as_typed, column.values))
        labels = {as_typed(value): label for value, label in column.labels.items()}
        table.columns[name] = Column(column.codes, values, labels)
        lost = np.array([could_be_any(value, codes) for value in values], dtype=bool)
        if lost[column.codes].any():
            cause = "a code that has lost digits, and may have been one of the study's"
            yield table.message(name, lost[column.codes], cause, _KEEP_DIGITS)

    def view(self, source: Source) -> View:
        return self._views[source.steps]

    def __getitem__(self, source: Source) -> Table:
        """A table whose rows belong to nobody, so that any fault of its steps stops the run."""
        return self.view(source).without_faults()

    def of_people(self, source: Source, case: str | None) -> View:
        """Without the people whom `data.where` left out, who would pass for unknown ones."""
        view, use = self.view(source), (source.steps, case)
        if use not in self._of_people:
            # Whether a row is used can depend on these columns, so their faults count in any row.
            view = view.with_doubt_about({case, *self._deciding})
            if self._left_out and case and source.steps != self._data:
                column = view.table.columns[case]
                names = map(without_zero_fraction, column.values)
                is_out = np.array([name in self._left_out for name in names], bool)[column.codes]
                view = view.take(~is_out)
                rows = max(int(is_out.sum()), self.rows_of_others.get(source.file.name, 0))
                self.rows_of_others[source.file.name] = rows
            self._of_people[use] = view
        return self._of_people[use]

    def steps(self) -> Iterator[tuple[str, int | None]]:
        """The attrition's row for each join, derivation and filter, with its records."""
        if self._not_fetched is not None:
            yield PEOPLE_WITHOUT_EVENTS, self._not_fetched
        yield from dict.fromkeys(step for view in self.shaped for step in view.steps())
        if self._left_out:
            yield FILTERED_PEOPLE, len(self._left_out)
        for file, rows in self.rows_of_others.items():
            if rows:
                yield f"Rows of {file} left out with those people", rows

    def changes(self) -> dict[str, int]:
        """What was changed in the values that expressions read, with the number of records."""
        return {change: rows for view in self.shaped for change, rows in view.changes.items()}

    def codes(self, codes: Codes) -> list[str]:
        in_file = codes_in(self[codes.table], codes.table.column) if codes.table else []
        return list(map(as_typed, [*codes.values, *in_file]))


def read_alone(source: Source, wanted: list[str], study: Study) -> Table:
    """One table whose rows belong to nobody, after its steps."""
    return view_alone(source, wanted, study).without_faults()


def view_alone(
    source: Source, wanted: list[str], study: Study, extract: TableExtract | None = None
) -> View:
    """One table after its steps. A value is blank where a step met a fault."""
    return views_alone(source, wanted, study, extract)[0]


def views_alone(
    source: Source, wanted: list[str], study: Study, extract: TableExtract | None = None
) -> list[View]:
    """That view, and then those of its look-up tables."""
    return list(_views(source, wanted, study, stored_for(source, wanted, study, extract)))


def stored_for(
    source: Source, wanted: list[str], study: Study, extract: TableExtract | None
) -> Stored:
    """What the table's steps and these columns need of its file, and of its look-up tables."""
    return _read_files(*_columns_to_read([(source, wanted)]), _at_hand(study, extract or {}))


def columns_used(study: Study, described: Sequence[str]) -> dict[Source, list[str]]:
    """The names that are looked for in each file. `described` are further columns of `data`."""
    required, optional = _columns_to_read([*_uses(study), (study.data, list(described))])
    return {file: [*required[file], *optional[file]] for file in {*required, *optional}}


def _uses(study: Study) -> list[tuple[Source, list[str]]]:
    uses: dict[Hashable, tuple[Source, list[str]]] = {}
    for source, columns in _wanted(study):
        uses.setdefault(source.steps, (source, []))[1].extend(filter(None, columns))
    return list(uses.values())


_ByFile = dict[Source, list[str]]
_AtHand = Mapping[Path, pd.DataFrame | Fetched]


def _columns_to_read(uses: list[tuple[Source, list[str]]]) -> tuple[_ByFile, _ByFile]:
    """Those that each file must have, and those that a join or an expression looks for in it."""
    required: _ByFile = defaultdict(list)
    optional: _ByFile = defaultdict(list)
    for source, names in uses:
        if source.has_steps:
            from sccs_core.sources.expressions.shaping import columns_to_read

            for file, columns in columns_to_read(source, names):
                optional[file] += columns
        else:
            required[source.plain] += names
    return required, optional


def _at_hand(study: Study, frames: Frames | TableExtract) -> _AtHand:
    if not isinstance(frames, TableExtract):
        return frames
    fetched = frames.tables
    return {path: fetched[path.name] for path in spark_files(study) if path.name in fetched}


def _read_files(required: _ByFile, optional: _ByFile, frames: _AtHand) -> Stored:
    stored: Stored = {}
    problems = []
    for file in dict.fromkeys([*required, *optional]):
        try:
            stored[file] = _read_file(file, required.get(file, []), optional.get(file, []), frames)
        except SccsError as error:
            problems.append(str(error))
    if problems:
        raise SccsError("\n".join(problems))
    return stored


def _read_file(
    source: Source, required: list[str], optional: list[str], frames: _AtHand
) -> tuple[Table, Sequence[str]]:
    def read(names: list[str]) -> Table:
        names = list(dict.fromkeys(names))
        if isinstance(at_hand := frames.get(source.file), Fetched):
            return at_hand.with_columns(names, source.file)
        if at_hand is not None:
            return Table.of_frame(at_hand, str(source.file), names)
        return read_table(source, names)

    try:
        return read([*required, *optional]), ()
    except MissingColumnsError as error:
        # A reader stops at the header, so the rows are still read only once.
        names = [*required, *(name for name in optional if name not in error.missing)]
        if not optional or not names:
            raise
        return read(names), error.header


def _views(source: Source, wanted: list[str], study: Study, stored: Stored) -> Iterator[View]:
    """The table as the study uses it, and then its look-up tables."""
    if not source.has_steps:
        table = stored[source.plain][0]
        return iter([View(table)])
    from sccs_core.sources.expressions.shaping import Shaper

    keys = (key for key, other in keyed_sources(study) if other.steps == source.steps)
    case = getattr(source, "case", None)
    if isinstance(source, Data | LinkedTable):
        case = case or study.data.columns.case
    return Shaper(source, next(keys, "table"), case, study, stored).views(wanted)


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


def _wanted(study: Study) -> Iterator[tuple[Source, Iterable[str | None]]]:
    data, columns = study.data, study.data.columns
    yield data, [columns.case, columns.start, columns.end, columns.birth]
    yield data, [columns.death, columns.censor, columns.ended_early]
    yield data, [*study.covariate_columns, *study.banded_columns]
    for spans in study.population.unobserved.values():
        yield spans.table or data, [case_column(study, spans.table), *spans.columns]
    events = [case_column(study, data.event_table), *event_columns(data), *columns.type_columns]
    review = study.misclassification and study.misclassification.review
    yield data.event_table or data, [*events, review.column if review else None]
    for exposure in study.exposures.values():
        table = exposure.table or data
        yield table, [case_column(study, exposure.table), exposure.dose_number]
        yield table, list(chain(*exposure.dose_columns.values()))
    for quantity in study.quantities.values():
        yield quantity, [quantity.case, quantity.day, quantity.value]
    for background in study.backgrounds.values():
        yield background, background.columns
    for source in study.sources:
        if isinstance(source, CodeFile):
            yield source, [source.column]


def _time_columns(study: Study) -> Iterator[tuple[Source, Iterable[str | None]]]:
    data, columns = study.data, study.data.columns
    yield data, [columns.start, columns.end, columns.birth, columns.death, columns.censor]
    yield data.event_table or data, event_columns(data)
    for spans in study.population.unobserved.values():
        yield spans.table or data, spans.columns
    for exposure in study.exposures.values():
        yield exposure.table or data, [*exposure.start, *exposure.dose_columns.get("end", ())]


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
