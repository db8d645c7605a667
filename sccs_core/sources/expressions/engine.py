"""A typed tree, evaluated by DuckDB in this process. Each value comes with its fault, if any."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Timer

import duckdb
import numpy as np
import pyarrow
from sqlglot import exp

from sccs_core.arrays import Ints
from sccs_core.sources.expressions.checker import is_always_blank, type_of
from sccs_core.sources.expressions.duckdb_sql import (
    SQL_TYPES,
    Failure,
    case_parts,
    constant,
    operation,
)
from sccs_core.study.expressions.calls import Call, ExpressionError, call_of

MAX_EXPRESSION_SECONDS = 600
MAX_ENGINE_BYTES = 1 << 30
MAX_RESULT_BYTES = 1 << 29
_ROWS_AT_ONCE = 8_192
_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "memory_limit": f"{MAX_ENGINE_BYTES >> 20}MiB",
    "threads": 1,
}
_NO_FAULT = "CAST(NULL AS INTEGER)"


@dataclass(frozen=True)
class Input:
    """A column as one place of the expression reads it, with an entry for each row to evaluate."""

    values: pyarrow.Array
    faults: Ints
    """The number of each value's fault, or 0."""


def evaluate(
    tree: exp.Expr,
    rows: int,
    read: Callable[[exp.Column], Input],
    number_fault: Callable[[exp.Expr, Failure], int],
    spelling: Callable[[exp.Expr], str],
) -> tuple[pyarrow.ChunkedArray, Ints]:
    """Each row's value, and the number of its fault or 0. A faulty value is blank."""
    query = _Query(read, number_fault, spelling)
    sql = query.sql(tree)
    columns = {"place": pyarrow.array(np.arange(rows, dtype=np.int32)), **query.inputs}
    batches, size = [], 0
    with _connection() as connection:
        connection.register("level_0", pyarrow.table(columns))
        reader: pyarrow.RecordBatchReader = connection.sql(sql).to_arrow_reader(_ROWS_AT_ONCE)
        for batch in reader:
            batches.append(batch)
            size += batch["value"].nbytes
            if size > MAX_RESULT_BYTES:
                raise _too_much_memory()
    table = pyarrow.Table.from_batches(batches, reader.schema)
    if not np.array_equal(table["place"].to_numpy(), np.arange(rows)):
        raise RuntimeError("DuckDB has changed the order of the rows.")
    return table["value"], table["fault"].to_numpy().astype(np.int64)


def _too_much_memory() -> ExpressionError:
    return ExpressionError(
        f"it needs more memory than the limit, which is {MAX_RESULT_BYTES >> 20} MiB for the "
        "values of one expression. Derive shorter text, or extract only the cases"
    )


@contextmanager
def _connection() -> Iterator[duckdb.DuckDBPyConnection]:
    with duckdb.connect(":memory:", config=_SETTINGS) as connection:
        # The optimiser may move an operation out of the branch that guards it.
        connection.execute("PRAGMA disable_optimizer")
        connection.execute("SET lock_configuration = true")
        timer = Timer(MAX_EXPRESSION_SECONDS, connection.interrupt)
        timer.start()
        try:
            yield connection
        except (duckdb.Error, OSError) as error:
            # The engine's own text can quote a patient's values.
            if timer.finished.is_set() or "interrupt" in str(error).lower():
                raise ExpressionError(
                    f"it took more than {MAX_EXPRESSION_SECONDS} seconds, which is the limit. "
                    "Simplify it, or extract only the cases"
                ) from None
            if "out of memory" in str(error).lower():
                raise _too_much_memory() from None
            raise ExpressionError(
                f"it could not be evaluated ({type(error).__name__}). Check its patterns and "
                "formats, or split it into several derived columns to find the cause"
            ) from None
        finally:
            timer.cancel()


def check_pattern(node: exp.Expr, group: float) -> None:
    """A pattern holds nothing of the data, so the engine's word on it can be shown."""
    with _connection() as connection:
        try:
            connection.execute("SELECT regexp_matches('', ?)", [node.name]).fetchall()
        except duckdb.Error as error:
            cause = str(error).partition(": ")[2].splitlines()[0]
            problem = f"the regular expression is not valid ({cause}). Correct it"
            raise ExpressionError.at(node, problem) from None
    if group not in range(min(node.name.count("("), 9) + 1):
        raise ExpressionError.at(node, "the pattern lacks that group. Count its brackets from 1")


class _Query:
    """One SELECT for each level of the tree, so that no operand's SQL is ever repeated."""

    def __init__(
        self,
        read: Callable[[exp.Column], Input],
        number_fault: Callable[[exp.Expr, Failure], int],
        spelling: Callable[[exp.Expr], str],
    ) -> None:
        self.read, self.number_fault, self.spelling = read, number_fault, spelling
        self.inputs: dict[str, pyarrow.Array] = {}
        self.names: dict[int, str] = {}
        self.levels: dict[int, list[str]] = defaultdict(list)

    def sql(self, tree: exp.Expr) -> str:
        value, fault = self._add(tree, 0)
        kept, sql = ", ".join(["place", *self.inputs]), "level_0"
        for depth in sorted(self.levels, reverse=True):
            sql = f"(SELECT {kept}, {', '.join(self.levels[depth])} FROM {sql})"
        value = f"CASE WHEN {fault} IS NULL THEN {value} END"
        return f"SELECT place, {value} AS value, coalesce({fault}, 0) AS fault FROM {sql}"

    def _add(self, node: exp.Expr, depth: int) -> tuple[str, str]:
        """The SQL by which the level above reaches the node's value and its fault."""
        if is_always_blank(node):
            return f"CAST(NULL AS {SQL_TYPES[type_of(node)]})", _NO_FAULT
        if isinstance(node, exp.Column):
            return self._input(self.read(node))
        call = call_of(node)
        if call.name == "value":
            text = str(node.this) if isinstance(node, exp.Boolean) else self.spelling(node)
            return constant(node, text), _NO_FAULT
        if call.name.startswith("regexp"):
            check_pattern(
                call.operands[1], float(call.operands[2].name) if call.operands[2:] else 0
            )
        values, faults = zip(*(self._add(part, depth + 1) for part in call.operands), strict=True)
        sql, guards = operation(call, type_of(node), values)
        fault = _inherited_fault(call, values, faults)
        if guards:
            numbered = (f"WHEN {test} THEN {self.number_fault(node, why)}" for test, why in guards)
            fault = f"coalesce({fault}, CASE {' '.join(numbered)} END)"
            sql = f"CASE {' '.join(f'WHEN {test} THEN NULL' for test, _ in guards)} ELSE {sql} END"
        name = f"{depth}_{len(self.levels[depth])}"
        self.levels[depth].append(f"{sql} AS value_{name}, {fault} AS fault_{name}")
        return f"value_{name}", f"fault_{name}"

    def _input(self, column: Input) -> tuple[str, str]:
        name = self.names.setdefault(id(column), f"input_{len(self.names)}")
        self.inputs[name] = column.values
        if not column.faults.any():
            return name, _NO_FAULT
        self.inputs[f"{name}_fault"] = pyarrow.array(column.faults.astype(np.int32))
        return name, f"nullif({name}_fault, 0)"


def _inherited_fault(call: Call, values: Sequence[str], faults: Sequence[str]) -> str:
    """An operand's fault counts only where the result depends on that operand."""
    if set(faults) == {_NO_FAULT}:
        return _NO_FAULT
    first_fault = f"coalesce({', '.join(dict.fromkeys(faults))})"
    if call.name in ("and", "or"):
        deciding = "FALSE" if call.name == "and" else "TRUE"
        pairs = zip(values, faults, strict=True)
        decided = " OR ".join(f"({value} IS {deciding} AND {own} IS NULL)" for value, own in pairs)
        return f"CASE WHEN NOT ({decided}) THEN {first_fault} END"
    if call.name == "coalesce":
        pairs = zip(values, faults, strict=True)
        whens = (
            f"WHEN {own} IS NOT NULL OR {value} IS NOT NULL THEN {own}" for value, own in pairs
        )
        return f"CASE {' '.join(whens)} END"
    if call.name in ("case", "case of"):
        return _fault_of_branch(call, values, faults)
    return first_fault


def _fault_of_branch(call: Call, values: Sequence[str], faults: Sequence[str]) -> str:
    tests = case_parts(call, values)[0]
    subject = list(faults[:1]) if call.name == "case of" else []
    rest = faults[len(subject) :]
    whens = [f"WHEN {fault} IS NOT NULL THEN {fault}" for fault in subject]
    for test, of_test, of_value in zip(tests, rest[::2], rest[1::2], strict=False):
        whens += [f"WHEN {of_test} IS NOT NULL THEN {of_test}", f"WHEN {test} THEN {of_value}"]
    return f"CASE {' '.join(whens)} ELSE {rest[-1] if len(rest) % 2 else _NO_FAULT} END"
