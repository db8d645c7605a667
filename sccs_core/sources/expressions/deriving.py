"""One expression on a table's fields. It is evaluated once for each combination of values."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow
from sqlglot import exp

from sccs_core.arrays import Ints
from sccs_core.parsing.numbers import AmbiguousError
from sccs_core.sources.expressions import engine
from sccs_core.sources.expressions.checker import EQUALITIES, is_added, is_open, type_of, typed_tree
from sccs_core.sources.expressions.duckdb_sql import Failure
from sccs_core.sources.expressions.fields import Field, Reading, combinations
from sccs_core.sources.expressions.signatures import DATE, NUMBER, TEXT, Type
from sccs_core.sources.faults import EXPLANATIONS
from sccs_core.sources.formats.table import Column, as_text
from sccs_core.sources.views import Cause, Derived, Origin
from sccs_core.study.expressions.calls import ExpressionError, call_of, place_of
from sccs_core.study.expressions.syntax import Written
from sccs_core.study.sections.data import Data, Fault

MAX_DERIVED_BYTES = 4 << 30
# A column has a code for each row. Each distinct value is a Python string, with its readings.
_BYTES_A_ROW, _BYTES_A_VALUE = 8, 100
_COULD_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


class Deriver:
    """Evaluates the expressions of one table, and keeps what they find."""

    def __init__(
        self,
        data: Data,
        rows: int,
        field_named: Callable[[str], Field],
        seeds: Callable[[str, Ints], list[str]],
        causes: list[Cause],
    ) -> None:
        """A fault's number is its place in `causes`, from 1. `seeds` serve a random day."""
        self.data, self.rows, self.field_named = data, rows, field_named
        self.seeds, self.causes = seeds, causes
        self.readings: dict[tuple[int, Type, bool], Reading] = {}
        self._bytes = 0

    def derive(self, name: str, text: Written, key: str, wanted: Type | None = None) -> Field:
        """Raises `ExpressionError`. `key` names the expression in the faults of its rows."""
        self._reserve(self.rows * _BYTES_A_ROW)
        tree = typed_tree(text, lambda column: self.field_named(column).kind, wanted)
        columns = [node for node in tree.find_all(exp.Column) if "type" in node.meta]
        readings = [self._reading(node) for node in columns]
        codes = {id(reading.codes): reading.codes for reading in readings}
        combination, example = combinations(list(codes.values()), self.rows)
        inputs: dict[int, engine.Input] = {}

        def read(node: exp.Column) -> engine.Input:
            reading = self._reading(node)
            if id(reading) not in inputs:
                inputs[id(reading)] = self._input(node, reading, reading.codes[example], key)
            return inputs[id(reading)]

        def number_fault(node: exp.Expr, failure: Failure) -> int:
            cause = f"{failure.cause} in {key}, {place_of(node)}"
            return self._number(Cause(Fault.FAILED_EXPRESSION, None, cause, failure.cure))

        values, faults = engine.evaluate(tree, len(example), read, number_fault, self._spelling)
        encoded = values.combine_chunks().dictionary_encode(null_encoding="encode")
        self._reserve(encoded.dictionary.nbytes + len(encoded.dictionary) * _BYTES_A_VALUE)
        result = _field_of(name, encoded, faults, self.data)
        has_type = not is_open(tree) and not tree.meta.get("is_always_blank")
        return replace(
            result,
            column=replace(result.column, codes=result.column.codes[combination]),
            fixed_type=type_of(tree) if has_type else None,
        )

    def _reserve(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MAX_DERIVED_BYTES:
            raise ExpressionError(
                f"it needs more memory than the limit, which is {MAX_DERIVED_BYTES >> 30} GiB for "
                "the derived columns and the filter of one table. Derive fewer columns, or extract "
                "only the cases"
            )

    def _number(self, cause: Cause) -> int:
        if cause not in self.causes:
            self.causes.append(cause)
        return self.causes.index(cause) + 1

    def _reading(self, node: exp.Expr) -> Reading:
        field, wanted = self.field_named(node.name), type_of(node)
        use = id(field), wanted, wanted == NUMBER and is_added(node)
        if use not in self.readings:
            try:
                self.readings[use] = field.read(*use[1:], lambda rows: self.seeds(field.name, rows))
            except AmbiguousError as error:
                raise ExpressionError.at(node, str(error)) from None
        return self.readings[use]

    def _input(self, node: exp.Expr, reading: Reading, codes: Ints, key: str) -> engine.Input:
        faults, wanted = reading.inherited.copy(), type_of(node)
        for fault, values in reading.faults.items():
            if values.any():
                faults[values] = self._number(_cause(fault, node.name, wanted, key))
        blank = reading.blank | (faults > 0)
        if wanted == DATE:
            days = np.where(blank, 0, reading.values).astype(np.int32)
            return engine.Input(
                pyarrow.array(days, pyarrow.date32(), blank).take(codes), faults[codes]
            )
        if wanted == TEXT:
            # Each long text stands once, in however many combinations it is.
            places = pyarrow.array(codes.astype(np.int32), mask=blank[codes])
            texts = pyarrow.array(reading.values, pyarrow.large_string())
            return engine.Input(pyarrow.DictionaryArray.from_arrays(places, texts), faults[codes])
        return engine.Input(pyarrow.array(reading.values, mask=blank).take(codes), faults[codes])

    def _spelling(self, literal: exp.Expr) -> str:
        """A column with labels is read as its labels, and a value stands for its label too."""
        parent = literal.parent
        if isinstance(parent, exp.If) and parent.this is literal:
            parent = parent.parent if isinstance(parent.parent, exp.Case) else parent
        is_test = isinstance(parent, exp.Case) and parent is not literal.parent
        if parent is None or type_of(literal) != TEXT:
            return literal.name
        if isinstance(parent, exp.Predicate) and call_of(parent).name in EQUALITIES:
            others = call_of(parent).operands
        else:
            others = [parent.this] if is_test else []
        for other in others:
            if isinstance(other, exp.Column):
                return self.field_named(other.name).column.labels.get(literal.name, literal.name)
        return literal.name


def summary(
    key: str, field: Field, rows: Ints, reads: frozenset[Origin], is_identifier: bool = False
) -> Derived:
    """A derived column in the rows that are kept. An identifier has no range."""
    codes = field.column.codes
    codes = codes if len(rows) == len(codes) else codes[rows]
    kind, values = field.kind.type, None
    if kind and kind != TEXT and not is_identifier:
        with suppress(AmbiguousError):
            reading = field.read(kind, False, lambda rows: [""] * len(rows))
            values = np.where(reading.blank, np.nan, reading.values.astype(float))
    column, faulty = replace(field.column, codes=codes), (field.faults > 0)[codes]
    return Derived(key, field.name, kind or "blank", column, values, faulty, reads)


def _cause(fault: Fault, column: str, wanted: Type, key: str) -> Cause:
    cause, cure = EXPLANATIONS[fault]
    if fault == Fault.UNREADABLE_VALUE:
        cause += f" as {'a code, as it has lost digits' if wanted == TEXT else wanted.noun}"
    if fault == Fault.UNREADABLE_VALUE and wanted == NUMBER:
        cure += ". To compare codes as text, put them in single quotes"
    if fault == Fault.PLACEHOLDER_DATE and wanted == NUMBER:
        cure = f"List it under data.missing_values. If it is real, write cast({column} as double)"
    return Cause(fault, column, f"{cause}, which {key} needs", cure)


def _field_of(name: str, encoded: pyarrow.DictionaryArray, faults: Ints, data: Data) -> Field:
    """As text that the reader's rules take for the same value, whatever the study's settings."""
    texts = list(map(as_text, encoded.dictionary.to_pylist()))
    if pyarrow.types.is_floating(encoded.dictionary.type):
        texts = [f"{text}0" if _COULD_BE_THOUSANDS.fullmatch(text) else text for text in texts]
    elif pyarrow.types.is_boolean(encoded.dictionary.type):
        texts = [text.lower() for text in texts]
    places = encoded.indices.to_numpy()
    codes, example = combinations([places, faults], len(faults))
    column = Column(codes, [texts[place] for place in places[example]])
    return Field(name, column, data, faults[example], is_derived=True)
