"""A condition on a table's rows, which Spark applies with the very meaning that it has for a file.

No expression is translated, since engines differ in their numbers, patterns and dates, and Spark
knows nothing of the reader's rules. Spark finds the distinct values that each part of a condition
reads. The evaluator of all expressions answers for each, and Spark looks the answers up and
combines them. So a query holds nothing that a user wrote.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import partial

import numpy as np
from sqlglot import exp

from sccs_core.arrays import Bools, Ints
from sccs_core.parsing.numbers import without_zero_fraction
from sccs_core.sources.expressions.fields import Field
from sccs_core.sources.expressions.shaping import Shaper
from sccs_core.sources.formats.table import Column, header_key
from sccs_core.sources.spark.request import Use
from sccs_core.sources.spark.table import COMBINATIONS_TO_JUDGE, SparkTable
from sccs_core.sources.table_extract import TableExtract
from sccs_core.sources.tables import codes_in, event_columns, read_alone, stored_for
from sccs_core.sources.values import ROUNDED_NUMBER, as_typed, picked_by, picked_loosely
from sccs_core.study.expressions.syntax import columns_in, parse
from sccs_core.study.schema import Study
from sccs_core.study.sources import Source
from sccs_core.study.spark_tables import spark_files


class Answer(IntEnum):
    """In this order, `and` gives the least of its operands' answers."""

    FALSE = 0
    IN_DOUBT = 1
    """The row has a fault, or was not judged. It is fetched, and the reader decides."""
    BLANK = 2
    TRUE = 3


def all_of(answers: Iterable[str]) -> str:
    return f"least({', '.join([str(Answer.TRUE), *answers, str(Answer.TRUE)])})"


def negation(answer: str) -> str:
    swapped = (Answer.TRUE, Answer.IN_DOUBT, Answer.BLANK, Answer.FALSE)
    return f"array({', '.join(map(str, swapped))})[{answer}]"


def any_of(answers: Iterable[str]) -> str:
    return negation(all_of(map(negation, answers)))


def may_hold(answer: str) -> str:
    return f"{answer} IN ({Answer.IN_DOUBT}, {Answer.TRUE})"


class Conditions:
    """Each method gives SQL for an `Answer`, on the rows of `source`."""

    def __init__(self, table: SparkTable) -> None:
        self._table = table
        self._answers: dict[tuple[str, ...], dict[str, Ints]] = defaultdict(dict)
        """For some columns, each named list of answers to the combinations of their values."""

    def source(self, view: str) -> str:
        """The rows of the view as `t`, with the answers of all conditions so far."""
        sql = f"{view} AS t"
        for names, answers in self._answers.items():
            known, cells = self._table.with_answers(names, answers), self._table.cells(names)
            same = " AND ".join(f"t.{cell} <=> {known}.{cell}" for cell in cells)
            sql += f" LEFT JOIN {known} ON {same}"
        return sql

    def where(self, use: Use) -> str:
        where = use.source.where
        return self._of_tree(use, parse(where)) if where else str(Answer.TRUE)

    def event(self, use: Use) -> str:
        """Whether a row of the table of events can be an event."""
        data, tests = use.study.data, []
        if data.event_codes:
            has_code, names = partial(_has_code, _event_codes(use.study)), data.columns.type_columns
            blanks = all_of(self._of_column(use, name, _is_blank) for name in names)
            # A row without a code is a fault, which is then told.
            tests = [blanks, *(self._of_column(use, name, has_code) for name in names)]
        elif data.event_columns:
            tests = [negation(self._of_column(use, n, _is_blank)) for n in event_columns(data)]
        return all_of([self.where(use), *([any_of(tests)] if tests else [])])

    def _of_tree(self, use: Use, node: exp.Expr) -> str:
        """In parts, a condition on days and codes needs each day and code, and not each pair."""
        names = [column.name for column in columns_in(node)]
        if len(set(map(header_key, names))) > 1:
            match node:
                case exp.Paren():
                    return self._of_tree(use, node.this)
                case exp.Not():
                    return negation(self._of_tree(use, node.this))
                case exp.And() | exp.Or():
                    parts = [self._of_tree(use, part) for part in node.flatten()]
                    return all_of(parts) if isinstance(node, exp.And) else any_of(parts)

        def answers(shaper: Shaper) -> Ints:
            field = shaper.condition(node, f"{use.key}.where")
            is_true = np.array(field.column.values, dtype=object) == "true"
            return _answers(field, is_true, np.array(field.column.values, dtype=object) == "")

        return self._judged(use, names, answers)

    def _of_column(self, use: Use, name: str, test: Callable[[Field], Bools]) -> str:
        def answers(shaper: Shaper) -> Ints:
            field = shaper.require(name, use.key)
            return _answers(field, test(field), False)

        return self._judged(use, [name], answers)

    def _judged(self, use: Use, names: list[str], answers: Callable[[Shaper], Ints]) -> str:
        table = self._table
        source, stored = self._needed(use.source, names)
        has_large_look_up = spark_files(use.study) & {s.file for s in Source.within(source.join)}
        if not stored or has_large_look_up:
            return str(Answer.IN_DOUBT)
        if not 0 < len(table.combinations(stored)) <= COMBINATIONS_TO_JUDGE:
            return str(Answer.IN_DOUBT)
        extract = TableExtract("", {table.path.name: table.of_combinations(stored)}, "")
        study = _without_random_days(use.study)
        files = stored_for(source, names, study, extract)
        given = answers(Shaper(source, use.key, None, study, files))
        name = f"answer_{sum(map(len, self._answers.values()))}"
        for earlier, others in self._answers[tuple(stored)].items():
            name = earlier if np.array_equal(others, given) else name
        self._answers[tuple(stored)][name] = given
        return f"coalesce({name}, {Answer.IN_DOUBT})"

    def _needed(self, source: Source, names: list[str]) -> tuple[Source, list[str]]:
        """The table with only the steps that lead to these columns, and the stored ones read."""
        needed, derive = {header_key(name): name for name in names}, {}
        for name, text in reversed(source.derive.items()):
            if needed.pop(header_key(name), None):
                derive[name] = text
                needed |= {header_key(column.name): column.name for column in columns_in(text)}
        read = list(needed.values())
        joins = () if len(self._table.stored(read)) == len(read) else source.join
        read += [name for join in joins for name in join.by]
        steps = {"join": joins, "derive": dict(reversed(derive.items())), "where": None}
        return source.model_copy(update=steps), self._table.stored(read)


def _answers(field: Field, is_true: Bools, is_blank: Bools | bool) -> Ints:
    """For each row, from what holds of each value."""
    answers = np.where(is_true, Answer.TRUE, np.where(is_blank, Answer.BLANK, Answer.FALSE))
    return np.where(field.faults > 0, Answer.IN_DOUBT, answers)[field.column.codes]


def _without_random_days(study: Study) -> Study:
    """Such a day depends on the person. As a fault, it has the row fetched and judged there."""
    if study.data.partial_dates != "random":
        return study
    data = study.data.model_copy(update={"partial_dates": "stop"})
    return study.model_copy(update={"data": data})


def _event_codes(study: Study) -> list[str]:
    codes: list[str] = []
    for listed in (study.data.event_codes or {}).values():
        codes += listed.values
        if file := listed.table:
            codes += codes_in(read_alone(file, [file.column], study), file.column)
    return list(map(as_typed, codes))


def _is_blank(field: Field) -> Bools:
    return np.array(field.identifiers(), dtype=object) == ""


def _has_code(codes: list[str], field: Field) -> Bools:
    """Also where the reader would tell of a near miss, or of a code that has lost digits."""
    values = list(map(as_typed, field.column.values))
    picked = np.array([bool(ROUNDED_NUMBER.fullmatch(value)) for value in values], dtype=bool)
    for spelt in (values, list(map(without_zero_fraction, values))):
        column = Column(np.arange(len(values)), spelt)
        picked |= picked_by(codes, column) | picked_loosely(codes, column)
    return picked
