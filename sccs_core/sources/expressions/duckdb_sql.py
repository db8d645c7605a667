"""Each typed operation in DuckDB's SQL, with the conditions under which it has no value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp

from sccs_core.sources.expressions.checker import type_of
from sccs_core.sources.expressions.signatures import DATE, NUMBER, TEXT, TRUTH, Type
from sccs_core.study.expressions.calls import DATE_PARTS, Call

MAX_TEXT_LENGTH = 1_000
"""Of text that an operation makes longer."""
SQL_TYPES = {NUMBER: "DOUBLE", DATE: "DATE", TEXT: "VARCHAR", TRUTH: "BOOLEAN"}


@dataclass(frozen=True)
class Failure:
    cause: str
    cure: str


_SPARE = "Keep such rows from it with case, or leave them out with where"
_BY_ZERO = Failure("a division by zero", "For a blank there, divide by nullif(..., 0)")
_UNDEFINED = Failure("a result that is no number, or is too large", _SPARE)
_NO_COUNT = Failure("a count or position that is not a whole number in range", _SPARE)
_NO_DATE = Failure("a result that is no date of the calendar", _SPARE)
_NO_NUMBER = Failure("text that is not a number", _SPARE)
_FRACTION = Failure(
    "a number that is not whole, or has more than 15 digits",
    "Say how to round it, with floor, ceil or round. Keep a long code as text",
)
_NO_TRUTH = Failure("a number that is neither 0 nor 1", "Write a comparison, like x > 0")
_TOO_LONG = Failure(
    f"text of more than {MAX_TEXT_LENGTH:,} characters, which is the limit", "Make it shorter"
)

Guard = tuple[str, Failure]
"""A condition on the operands, under which the operation is not tried."""
_MONTHS_IN, _DAYS_IN = {"year": 12, "quarter": 3, "month": 1}, {"week": 7, "day": 1}
_FIRST_DAY, _LAST_DAY = "DATE '1000-01-01'", "DATE '9999-12-31'"
_PLAIN_NUMBER = r"'[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?'"
# The arguments that count something, with their lowest and highest values.
_COUNTS: dict[str, dict[int, tuple[float, float]]] = {
    "round": {1: (-15, 15)},
    "left": {1: (0, 1e6)},
    "right": {1: (0, 1e6)},
    "substr": {1: (1, 1e6), 2: (0, 1e6)},
    "split_part": {2: (-1e6, 1e6)},
    "lpad": {1: (0, MAX_TEXT_LENGTH)},
    "rpad": {1: (0, MAX_TEXT_LENGTH)},
    "make_date": {0: (1000, 9999), 1: (1, 12), 2: (1, 31)},
    "+ interval": {1: (-90_000, 90_000)},
    "- interval": {1: (-90_000, 90_000)},
}
_OPERATORS = (
    *("and", "or", "=", "<>", "<", "<=", ">", ">=", "*", "||"),
    *("is distinct from", "is not distinct from"),
)


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def constant(node: exp.Expr, text: str) -> str:
    """A value that is written out, in the type that its place calls for."""
    written = "NULL" if isinstance(node, exp.Null) else quoted(text)
    return f"CAST({written} AS {SQL_TYPES[type_of(node)]})"


def operation(call: Call, result: Type, values: Sequence[str]) -> tuple[str, list[Guard]]:
    """The SQL of the operation on these operands, and its guards in the order to test them."""
    guards: list[Guard] = []
    arguments = list(values)
    for place, (lowest, highest) in _COUNTS.get(call.name, {}).items():
        if place < len(values):
            count = values[place]
            outside = f"{count} <> floor({count}) OR {count} NOT BETWEEN {lowest} AND {highest}"
            guards.append((outside, _NO_COUNT))
            arguments[place] = f"CAST({count} AS INTEGER)"
    sql, further = _unchecked(call, arguments)
    guards += further
    if result == NUMBER:
        sql = f"CAST({sql} AS DOUBLE)"
        if call.name in ("+", "-", "*", "/", "power", "exp", "round"):
            guards.append((f"NOT isfinite({sql})", _UNDEFINED))
    elif result == DATE:
        sql = f"CAST({sql} AS DATE)"
        guards.append((f"{sql} NOT BETWEEN {_FIRST_DAY} AND {_LAST_DAY}", _NO_DATE))
    return sql, guards


def _unchecked(call: Call, arguments: list[str]) -> tuple[str, list[Guard]]:
    name, types = call.name, list(map(type_of, call.operands))
    first, last = arguments[0], arguments[-1]
    match name:
        case "()":
            return first, []
        case "not" | "minus":
            return f"({'NOT' if name == 'not' else '-'} {first})", []
        case "in":
            return f"({first} IN ({', '.join(arguments[1:])}))", []
        case "between":
            return f"({first} BETWEEN {arguments[1]} AND {last})", []
        case "case" | "case of":
            tests, values = case_parts(call, arguments)
            whens = (
                f"WHEN {test} THEN {value}" for test, value in zip(tests, values, strict=False)
            )
            return f"CASE {' '.join(whens)} ELSE {values[-1]} END", []
        case "/" | "mod":
            sign = "/" if name == "/" else "%"
            return f"({first} {sign} {last})", [(f"{last} = 0 AND {first} IS NOT NULL", _BY_ZERO)]
        case "+" | "-":
            return _sum(name, arguments, types)
        case "+ interval" | "- interval":
            if call.unit in _DAYS_IN:
                return f"({first} {name[0]} {last} * {_DAYS_IN[call.unit]})", []
            return f"({first} {name[0]} to_months({last} * {_MONTHS_IN[call.unit]}))", []
        case "sqrt":
            return f"sqrt({first})", [(f"{first} < 0", _UNDEFINED)]
        case "ln" | "log10":
            return f"{name}({first})", [(f"{first} <= 0", _UNDEFINED)]
        case "power":
            return f"power({first}, {last})", [(f"{first} = 0 AND {last} < 0", _BY_ZERO)]
        case "concat" | "||":
            texts = list(map(_as_text, arguments, types))
            length = " + ".join(f"coalesce(length({text}), 0)" for text in texts)
            sql = f"concat({', '.join(texts)})" if name == "concat" else f"({' || '.join(texts)})"
            return sql, [(f"{length} > {MAX_TEXT_LENGTH}", _TOO_LONG)]
        case "replace":
            return _replace(first, *(operand.name for operand in call.operands[1:]))
        case "lpad" | "rpad":
            # SQL would cut a longer text short, and so make one code of two.
            padded = f"{name}({first}, {arguments[1]}, {last})"
            return f"CASE WHEN length({first}) >= {arguments[1]} THEN {first} ELSE {padded} END", []
        case "like" | "not like" | "ilike" | "not ilike":
            return _like(name, first, call.operands[1].name), []
        case "regexp_extract":
            group = call.operands[2].name if len(arguments) > 2 else "0"
            return f"regexp_extract({first}, {arguments[1]}, CAST({quoted(group)} AS INTEGER))", []
        case "make_date":
            end_of_month = f"day(last_day(make_date({first}, {arguments[1]}, 1)))"
            return f"make_date({', '.join(arguments)})", [(f"{last} > {end_of_month}", _NO_DATE)]
        case "strptime":
            return _parsed_date(first, last)
        case "date_diff" | "date_sub" | "date_trunc":
            return f"{name}('{call.unit}', {', '.join(arguments)})", []
    if name in _OPERATORS:
        return f"({first} {name} {last})", []
    if name.startswith("is "):
        return f"({first} {name})", []
    if name.startswith("cast as "):
        return _cast(name.removeprefix("cast as "), first, types[0])
    if name in DATE_PARTS:
        return f"date_part('{name}', {first})", []
    return f"{name}({', '.join(arguments)})", []


def case_parts(call: Call, arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The condition of each branch, and the values, of which the last is the default."""
    subject = f"{arguments[0]} = " if call.name == "case of" else ""
    rest = list(arguments[bool(subject) :])
    default = rest.pop() if len(rest) % 2 else "NULL"
    return [subject + test for test in rest[::2]], [*rest[1::2], default]


def _sum(sign: str, terms: list[str], types: list[Type]) -> tuple[str, list[Guard]]:
    if types.count(DATE) != 1:
        return f"({terms[0]} {sign} {terms[1]})", []
    day, days = terms if types[0] == DATE else terms[::-1]
    # A fraction gives the day in which that moment falls. Rounding keeps 0.1 * 30 at 3 days.
    whole_days = f"CAST(floor(round({sign} {days}, 6)) AS INTEGER)"
    return f"({day} + {whole_days})", [(f"abs({days}) > 4e6 AND {day} IS NOT NULL", _NO_DATE)]


def _replace(text: str, old: str, new: str) -> tuple[str, list[Guard]]:
    sql = f"replace({text}, {quoted(old)}, {quoted(new)})"
    if not old or len(new) <= len(old):
        return sql, []
    times = f"(length({text}) - length(replace({text}, {quoted(old)}, ''))) / {len(old)}"
    length = f"length({text}) + {times} * {len(new) - len(old)}"
    return sql, [(f"{length} > {MAX_TEXT_LENGTH}", _TOO_LONG)]


def _like(name: str, text: str, pattern: str) -> str:
    """As a regular expression, since DuckDB's own `like` can take very long over many `%`."""
    wildcards = {"%": ".*", "_": "."}
    letters = re.sub("%+", "%", pattern)
    regex = "".join(wildcards.get(letter) or f"\\x{{{ord(letter):x}}}" for letter in letters)
    options = "'si'" if name.endswith("ilike") else "'s'"
    negation = "NOT " if name.startswith("not") else ""
    return f"({negation}regexp_full_match({text}, '{regex}', {options}))"


def _parsed_date(text: str, date_format: str) -> tuple[str, list[Guard]]:
    parsed = f"try_strptime({text}, {date_format})"
    return parsed, [(f"{text} IS NOT NULL AND {parsed} IS NULL", _NO_DATE)]


def _as_text(value: str, given: Type) -> str:
    text = f"CAST({value} AS VARCHAR)"
    return f"regexp_replace(CAST({value} + 0 AS VARCHAR), '\\.0$', '')" if given == NUMBER else text


def _cast(target: str, value: str, given: Type) -> tuple[str, list[Guard]]:
    if target == "text":
        return _as_text(value, given), []
    if target == "date":
        return _parsed_date(value, "'%Y-%m-%d'") if given == TEXT else (value, [])
    if target == "boolean":
        guards = [(f"{value} NOT IN (0, 1)", _NO_TRUTH)] if given == NUMBER else []
        return f"CAST({value} AS BOOLEAN)", guards
    number, guards = f"CAST({value} AS DOUBLE)", []
    if given == TEXT:
        guards.append((f"NOT regexp_full_match({value}, {_PLAIN_NUMBER})", _NO_NUMBER))
        guards.append((f"NOT isfinite({number})", _UNDEFINED))
    if target == "integer":
        # Engines disagree on whether a cast rounds a fraction or cuts it off.
        guards.append((f"{number} <> floor({number}) OR abs({number}) >= 1e15", _FRACTION))
    return number, guards
