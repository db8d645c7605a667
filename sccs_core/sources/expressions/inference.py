"""The type that a part of an expression has by itself, where nothing around it asks for one."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

from sqlglot import exp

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
from sccs_core.study.expressions.calls import Call, call_of

EXTREMES = ("greatest", "least")


def branches(call: Call) -> tuple[list[exp.Expr], list[exp.Expr]]:
    """What a `case` tests, and the values among which it chooses."""
    subject = call.operands[:1] if call.name == "case of" else []
    rest = call.operands[len(subject) :]
    default = rest[-1:] if len(rest) % 2 else []
    return [*subject, *rest[: len(rest) - len(default) : 2]], [*rest[1::2], *default]


def choices_of(call: Call) -> list[exp.Expr]:
    """The operands of which one is the result, unchanged."""
    if call.name in ("case", "case of"):
        return branches(call)[1]
    return {"()": call.operands, "coalesce": call.operands, "nullif": call.operands[:1]}.get(
        call.name, []
    )


def origins_of(nodes: Sequence[exp.Expr]) -> Iterator[exp.Expr]:
    """The columns, values and calculations from which these nodes can take their values."""
    for node in nodes:
        choices = choices_of(call_of(node))
        yield from origins_of(choices) if choices else [node]


def is_iso_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


class Inference:
    def __init__(self, kind_of: Callable[[str], ColumnKind]) -> None:
        self.kind_of = kind_of
        self._natural: dict[int, Type | None] = {}

    def is_open(self, node: exp.Expr) -> bool:
        fixed = [origin for origin in origins_of([node]) if self._fixed_type(origin)]
        return not fixed and self.result_type(node) == TEXT

    def result_type(self, node: exp.Expr) -> Type:
        """Numbers that are only handed on stay text, so that 250.0 and 250.00 stay two codes."""
        natural = self._type(node)
        is_fixed = any(map(self._fixed_type, origins_of([node])))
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
        if choices := choices_of(call):
            return self._shared_type(choices)
        if call.name in EXTREMES:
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
        is_date = all(
            origin.is_string and is_iso_date(origin.name) for origin in origins_of([node])
        )
        natural = DATE if is_date else self._type(node)
        return natural and (DATE if natural == DATE else NUMBER)

    def _shared_type(self, nodes: Sequence[exp.Expr], is_ordered: bool = False) -> Type | None:
        """The type in which these are compared, or stand in for each other."""
        origins = list(origins_of(nodes))
        if fixed := next(filter(None, map(self._fixed_type, origins)), None):
            return fixed
        kinds = [kind for kind in map(self._file_column, origins) if kind and kind.type]
        texts = [origin.name for origin in origins if origin.is_string]
        if dates := [kind for kind in kinds if kind.type == DATE]:
            # A column of codes can have eight digits that make dates.
            may_be_codes = all(NUMBER in kind.readable_as for kind in dates) and not is_ordered
            return TEXT if may_be_codes and not all(map(is_iso_date, texts)) else DATE
        if texts:
            are_years = kinds and all(kind.holds_years for kind in kinds)
            return DATE if are_years and all(map(is_iso_date, texts)) else TEXT
        if not kinds:
            return None
        if is_ordered:
            return NUMBER if all(NUMBER in kind.readable_as for kind in kinds) else TEXT
        return NUMBER if all(kind.type == NUMBER for kind in kinds) else TEXT

    def _type_as_written(self, node: exp.Expr) -> Type:
        kind = self._file_column(node)
        return TEXT if kind and NUMBER in kind.readable_as else self.result_type(node)
