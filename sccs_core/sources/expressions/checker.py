"""Holds each part of an expression to the type that its place needs. No engine is known here."""

import math
import re
from collections.abc import Callable, Sequence

from sqlglot import exp

from sccs_core.parsing.numbers import plain_number
from sccs_core.sources.expressions.inference import (
    EXTREMES,
    Inference,
    branches,
    choices_of,
    is_iso_date,
    origins_of,
)
from sccs_core.sources.expressions.signatures import (
    CASTS,
    CODE_OF_DIGITS,
    DATE,
    NUMBER,
    SIGNATURES,
    TEXT,
    TRUTH,
    ColumnKind,
    Type,
)
from sccs_core.study.expressions.calls import Call, ExpressionError, call_of
from sccs_core.study.expressions.syntax import Written, parse

EQUALITIES = ("=", "<>", "in", "is distinct from", "is not distinct from")
_ORDERINGS = ("<", "<=", ">", ">=", "between")
_DATE_FORMAT = re.compile(r"([^%]|%[YmdbBj])*")
_CURES = {
    (TEXT, DATE): "Check the column, or make a date with cast(... as date) or strptime",
    (NUMBER, DATE): "Write a date like '2021-03-09', or make one with make_date",
    (TEXT, NUMBER): "Put codes in single quotes, or use cast(... as double) on text of digits",
    (DATE, NUMBER): "Write a date like '2021-03-09'. For a number, subtract dates or use year(...)",
    (NUMBER, TEXT): "Put a code in single quotes, or use cast(... as text)",
    (DATE, TEXT): "Use cast(... as text)",
    (TRUTH, NUMBER): "Use cast(... as integer), which gives 1 or 0",
}


def typed_tree(
    text: Written, kind_of: Callable[[str], ColumnKind], wanted: Type | None
) -> exp.Expr:
    """The expression's tree, in which `type_of` gives each operand's type.

    A column's type says how to read it there. Without `wanted`, the values decide the result's.
    """
    tree, checker = parse(text), _Checker(kind_of)
    tree.meta["is_open"] = not wanted and checker.is_open(tree)
    checker.check(tree, wanted or checker.result_type(tree))
    return tree


def type_of(node: exp.Expr) -> Type:
    return Type(node.meta["type"])


def is_open(tree: exp.Expr) -> bool:
    """Whether it only hands on text as it was written, so that a later use decides its type."""
    return bool(tree.meta["is_open"])


def is_always_blank(node: exp.Expr) -> bool:
    """Whether it is worked out from a column that has no value. Its operands then have no type."""
    return bool(node.meta.get("is_always_blank"))


def is_added(column: exp.Expr) -> bool:
    """Whether the column is a term of a sum or a difference, as a day number would be."""
    return bool(column.meta.get("is_added"))


def _is_code(node: exp.Expr) -> bool:
    return isinstance(node, exp.Literal) and bool(CODE_OF_DIGITS.fullmatch(node.name))


class _Checker(Inference):
    def check(self, node: exp.Expr, wanted: Type) -> None:
        node.meta["type"], call = wanted.value, call_of(node)
        if isinstance(node, exp.Column):
            self._check_column(node, wanted)
        elif isinstance(node, exp.Literal):
            self._check_literal(node, wanted)
        elif choices := choices_of(call):
            self._check_choice(call, choices, wanted)
        elif (natural := self._type(node)) is None:
            node.meta["is_always_blank"] = True
        elif natural != wanted:
            raise _mismatch(node, "this is", natural, wanted)
        else:
            self._check_operands(node, call, natural)

    def _check_column(self, node: exp.Expr, wanted: Type) -> None:
        kind = self.kind_of(node.name)
        if kind.type and wanted not in kind.readable_as:
            raise _mismatch(node, "the column holds", kind.type, wanted)

    def _check_literal(self, node: exp.Expr, wanted: Type) -> None:
        if not node.is_string:
            if wanted != NUMBER:
                raise _mismatch(node, "this is", NUMBER, wanted)
        elif wanted == DATE and not is_iso_date(node.name):
            cure = "Write a date with its year first, like '2021-03-09'"
            raise ExpressionError.at(node, f"this is text, and a date is needed. {cure}")
        elif wanted == TRUTH or (wanted == NUMBER and not math.isfinite(plain_number(node.name))):
            cure = "Compare like with like"
            raise ExpressionError.at(node, f"this is text, and {wanted.noun} is needed. {cure}")

    def _check_choice(self, call: Call, choices: list[exp.Expr], wanted: Type) -> None:
        if call.name == "case of":
            self._compare(branches(call)[0], is_ordered=False)
        elif call.name == "case":
            self._check_all(branches(call)[0], TRUTH)
        # What nullif compares is read as its result is.
        choices = call.operands if call.name == "nullif" else choices
        if wanted == NUMBER:
            self._refuse_lost_zeros(choices)
        self._check_all(choices, wanted)

    def _check_all(self, nodes: Sequence[exp.Expr], wanted: Type) -> None:
        for node in nodes:
            self.check(node, wanted)

    def _check_operands(self, node: exp.Expr, call: Call, result: Type) -> None:
        name, operands = call.name, call.operands
        if name in SIGNATURES:
            self._check_arguments(node, call)
        elif name in (*EQUALITIES, *_ORDERINGS):
            if len(operands) < 2:
                raise ExpressionError.at(node, "the list is empty. List at least one value")
            self._compare(operands, is_ordered=name in _ORDERINGS)
        elif name in EXTREMES:
            self._check_all(operands, result)
        elif name in ("+", "-"):
            self._check_terms(node, call)
        elif name in CASTS:
            self._check_cast(operands[0], *CASTS[name])
        elif name.startswith("is "):
            # A date is read as one however it is spelt, or a placeholder would pass for a value.
            self.check(operands[0], self.result_type(operands[0]))
        else:
            # Joining texts takes any type.
            for operand in operands:
                self.check(operand, self._type_as_written(operand))

    def _check_arguments(self, node: exp.Expr, call: Call) -> None:
        signature, operands = SIGNATURES[call.name], call.operands
        if not 0 <= len(signature.takes) - len(operands) <= signature.optional:
            takes = ", ".join(wanted.noun for wanted in signature.takes)
            raise ExpressionError.at(node, f"{call.name} takes {takes}. Correct its arguments")
        for place, (operand, wanted) in enumerate(zip(operands, signature.takes, strict=False)):
            if place in signature.written_out and not isinstance(operand, exp.Literal):
                problem = f"{call.name} takes a fixed value here. Write it out"
                raise ExpressionError.at(operand, f"{problem}, with text in single quotes")
            # How a date is spelt depends on the program that saved the file.
            is_spelt = wanted == TEXT and call.name != "strptime"
            if is_spelt and self._file_column(operand) and self._type_as_written(operand) == DATE:
                raise _mismatch(operand, "the column holds", DATE, TEXT)
            self.check(operand, wanted)
        if call.name in ("lpad", "rpad") and not operands[2].name:
            raise ExpressionError.at(
                node, "there is nothing to pad with. Give a character, like '0'"
            )
        if call.name == "strptime" and not _is_whole_date_format(operands[1].name):
            cure = "Give %Y with %j, or with %d and one of %m, %b and %B"
            raise ExpressionError.at(operands[1], f"this is not the format of a day. {cure}")

    def _compare(self, nodes: list[exp.Expr], is_ordered: bool) -> None:
        shared, origins = self._shared_type(nodes, is_ordered) or TEXT, list(origins_of(nodes))
        if shared == NUMBER:
            for origin in origins:
                kind = self._file_column(origin)
                if is_ordered and kind and kind.type == DATE:
                    raise _mismatch(origin, "the column holds", DATE, NUMBER)
                if not is_ordered and _is_code(origin) and not origin.is_string:
                    cure = "Put each code in single quotes, and write a number without the zero"
                    problem = "as a number, this would lose its leading zeros or its last digits"
                    raise ExpressionError.at(origin, f"{problem}. {cure}")
            if not is_ordered:
                self._refuse_lost_zeros(origins)
        kinds = list(filter(None, map(self._file_column, origins)))
        if is_ordered and shared == TEXT and kinds and all(kind.type == NUMBER for kind in kinds):
            raise ExpressionError.at(
                nodes[0],
                "these could be compared as numbers or as text, in which '10' comes before '9'. "
                "Leave out the quotes for numbers, or write cast(... as text) for codes",
            )
        self._check_all(nodes, shared)

    def _refuse_lost_zeros(self, nodes: list[exp.Expr]) -> None:
        for node in nodes:
            if (kind := self._file_column(node)) and kind.has_uneven_zeros:
                raise ExpressionError.at(
                    node,
                    "the column has leading zeros, which a number would lose. Put codes in single "
                    "quotes, or write cast(... as double) if these are numbers",
                )

    def _check_terms(self, node: exp.Expr, call: Call) -> None:
        first, second = (self._term_type(operand) or NUMBER for operand in call.operands)
        if second == DATE and (first == DATE) == (call.name == "+"):
            problem = "dates cannot be added" if first == DATE else "a date is taken from a number"
            cure = "Add a number of days to a date, or subtract one date from another"
            raise ExpressionError.at(node, f"{problem}. {cure}")
        for operand, wanted in zip(call.operands, (first, second), strict=True):
            for origin in origins_of([operand]):
                kind = self._file_column(origin)
                if kind and kind.holds_years and wanted == NUMBER and DATE in (first, second):
                    raise ExpressionError.at(
                        origin,
                        "the column holds years, which would count as days here. Write "
                        "cast(... as date) for a day in it, or cast(... as integer) for days",
                    )
                extreme = call_of(origin)
                for term in extreme.operands if extreme.name in EXTREMES else [origin]:
                    term.meta["is_added"] = True
            self.check(operand, wanted)

    def _check_cast(self, operand: exp.Expr, result: Type, takes: tuple[Type, ...]) -> None:
        kind = self._file_column(operand)
        if (kind or operand.is_string) and result != TEXT:
            # The reader's rules make the value, and not the cast.
            is_unlike = kind and result not in kind.readable_as and kind.type == TEXT
            self.check(operand, TEXT if is_unlike and TEXT in takes else result)
            return
        given = self._type_as_written(operand) if result == TEXT else self._type(operand) or result
        if given not in takes:
            raise _mismatch(operand, "this is", given, result)
        self.check(operand, given)


def _is_whole_date_format(text: str) -> bool:
    fields = sorted(re.findall("%(.)", re.sub("%[bB]", "%m", text)))
    return bool(_DATE_FORMAT.fullmatch(text)) and fields in (["Y", "d", "m"], ["Y", "j"])


def _mismatch(node: exp.Expr, subject: str, given: Type, wanted: Type) -> ExpressionError:
    is_plural = subject.endswith("holds") and given in (NUMBER, DATE)
    cure = "Write a comparison, like x > 0" if wanted == TRUTH else "Use case to choose a value"
    return ExpressionError.at(
        node,
        f"{subject} {f'{given}s' if is_plural else given.noun}, and {wanted.noun} is needed. "
        f"{_CURES.get((given, wanted), cure)}",
    )
