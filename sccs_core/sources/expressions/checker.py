"""The type of each part of an expression. Nothing here knows the engine that evaluates it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date

from sqlglot import exp

from sccs_core.parsing.numbers import plain_number
from sccs_core.sources.expressions.signatures import (
    CASTS,
    DATE,
    NUMBER,
    SIGNATURES,
    TEXT,
    TRUTH,
    ColumnKind,
    Type,
)
from sccs_core.study.expressions.calls import Call, ExpressionError, call_of
from sccs_core.study.expressions.syntax import parse

EQUALITIES = ("=", "<>", "in", "is distinct from", "is not distinct from")
_ORDERINGS = ("<", "<=", ">", ">=", "between")
_EXTREMES = ("greatest", "least")
# As a number, such a code would lose its leading zeros or its last digits.
CODE_OF_DIGITS = re.compile(r"0\d+(\.\d*)?|\d{16,}")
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


def typed_tree(text: str, kind_of: Callable[[str], ColumnKind], wanted: Type | None) -> exp.Expr:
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


def branches(call: Call) -> tuple[list[exp.Expr], list[exp.Expr]]:
    """What a `case` tests, and the values among which it chooses."""
    subject = call.operands[:1] if call.name == "case of" else []
    rest = call.operands[len(subject) :]
    default = rest[-1:] if len(rest) % 2 else []
    return [*subject, *rest[: len(rest) - len(default) : 2]], [*rest[1::2], *default]


def _choices(call: Call) -> list[exp.Expr]:
    """The operands of which one is the result, unchanged."""
    if call.name in ("case", "case of"):
        return branches(call)[1]
    return {"()": call.operands, "coalesce": call.operands, "nullif": call.operands[:1]}.get(
        call.name, []
    )


def _origins(nodes: Sequence[exp.Expr]) -> Iterator[exp.Expr]:
    """The columns, values and calculations from which these nodes can take their values."""
    for node in nodes:
        choices = _choices(call_of(node))
        yield from _origins(choices) if choices else [node]


def _is_iso_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _is_code(node: exp.Expr) -> bool:
    return isinstance(node, exp.Literal) and bool(CODE_OF_DIGITS.fullmatch(node.name))


class _Checker:
    def __init__(self, kind_of: Callable[[str], ColumnKind]) -> None:
        self.kind_of = kind_of
        self._natural: dict[int, Type | None] = {}

    def is_open(self, node: exp.Expr) -> bool:
        fixed = [origin for origin in _origins([node]) if self._fixed_type(origin)]
        return not fixed and self.result_type(node) == TEXT

    def result_type(self, node: exp.Expr) -> Type:
        """Numbers that are only handed on stay text, so that 250.0 and 250.00 stay two codes."""
        natural = self._type(node)
        is_fixed = any(map(self._fixed_type, _origins([node])))
        return natural if natural and (is_fixed or natural == DATE) else TEXT

    def _file_column(self, node: exp.Expr) -> ColumnKind | None:
        kind = self.kind_of(node.name) if isinstance(node, exp.Column) else None
        return kind if kind and not kind.is_derived else None

    def _fixed_type(self, origin: exp.Expr) -> Type | None:
        return None if origin.is_string or self._file_column(origin) else self._type(origin)

    def _type(self, node: exp.Expr) -> Type | None:
        """Its type where nothing around it asks for one. None if it is always blank."""
        if id(node) not in self._natural:
            self._natural[id(node)] = self._find_type(node, call_of(node))
        return self._natural[id(node)]

    def _find_type(self, node: exp.Expr, call: Call) -> Type | None:
        match node:
            case exp.Column():
                return self.kind_of(node.name).type
            case exp.Literal():
                return TEXT if node.is_string else NUMBER
            case exp.Null():
                return None
        if choices := _choices(call):
            return self._shared_type(choices)
        if call.name in _EXTREMES:
            return self._shared_type(call.operands, is_ordered=True)
        if call.name in ("+", "-"):
            terms = [self._term_type(operand) for operand in call.operands]
            return None if None in terms else DATE if terms.count(DATE) == 1 else NUMBER
        if call.name in SIGNATURES:
            return SIGNATURES[call.name].result
        if call.name in CASTS:
            return CASTS[call.name][0]
        return TEXT if call.name in ("concat", "||") else TRUTH

    def _term_type(self, node: exp.Expr) -> Type | None:
        is_date = all(origin.is_string and _is_iso_date(origin.name) for origin in _origins([node]))
        natural = DATE if is_date else self._type(node)
        return natural and (DATE if natural == DATE else NUMBER)

    def _shared_type(self, nodes: Sequence[exp.Expr], is_ordered: bool = False) -> Type | None:
        """The type in which these are compared, or stand in for each other."""
        origins = list(_origins(nodes))
        if fixed := next(filter(None, map(self._fixed_type, origins)), None):
            return fixed
        kinds = [kind for kind in map(self._file_column, origins) if kind and kind.type]
        texts = [origin.name for origin in origins if origin.is_string]
        if dates := [kind for kind in kinds if kind.type == DATE]:
            # A column of codes can have eight digits that make dates.
            may_be_codes = all(NUMBER in kind.readable_as for kind in dates) and not is_ordered
            return TEXT if may_be_codes and not all(map(_is_iso_date, texts)) else DATE
        if texts:
            are_years = kinds and all(kind.holds_years for kind in kinds)
            return DATE if are_years and all(map(_is_iso_date, texts)) else TEXT
        if not kinds:
            return None
        if is_ordered:
            return NUMBER if all(NUMBER in kind.readable_as for kind in kinds) else TEXT
        return NUMBER if all(kind.type == NUMBER for kind in kinds) else TEXT

    def check(self, node: exp.Expr, wanted: Type) -> None:
        node.meta["type"], call = wanted.value, call_of(node)
        if isinstance(node, exp.Column):
            self._check_column(node, wanted)
        elif isinstance(node, exp.Literal):
            self._check_literal(node, wanted)
        elif choices := _choices(call):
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
        elif wanted == DATE and not _is_iso_date(node.name):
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
        elif name in _EXTREMES:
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

    def _type_as_written(self, node: exp.Expr) -> Type:
        kind = self._file_column(node)
        return TEXT if kind and NUMBER in kind.readable_as else self.result_type(node)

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
        shared, origins = self._shared_type(nodes, is_ordered) or TEXT, list(_origins(nodes))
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
            for origin in _origins([operand]):
                kind = self._file_column(origin)
                if kind and kind.holds_years and wanted == NUMBER and DATE in (first, second):
                    raise ExpressionError.at(
                        origin,
                        "the column holds years, which would count as days here. Write "
                        "cast(... as date) for a day in it, or cast(... as integer) for days",
                    )
                extreme = call_of(origin)
                for term in extreme.operands if extreme.name in _EXTREMES else [origin]:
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
