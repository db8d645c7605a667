"""An expression's text into a sqlglot tree, which holds nothing but what is allowed."""

import math
import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import lru_cache
from itertools import pairwise

from sqlglot import Dialect, ParseError, TokenError, exp
from sqlglot.tokenizer_core import Token, TokenType

from sccs_core.study.expressions.calls import FUNCTIONS, ExpressionError, call_of

MAX_EXPRESSION_LENGTH = 4_000
MAX_BRACKETS = 15
"""Of brackets and of `case`."""
MAX_OPERATIONS_DEEP = 100
"""Of operations within each other, as in a chain of `or`."""

_DIALECT = Dialect.get_or_raise("duckdb")
_QUOTES = "A column's name with a space, a sign or a reserved word takes double quotes"
_BEFORE_BRACKETS = (
    *("and", "or", "not", "in", "between", "like", "ilike", "is", "from", "for"),
    *("case", "when", "then", "else", "interval"),
)
_SIGNS = ("(", ")", ",", ".", "::", "||", *"+-*/%=<>", "//", "==", "<>", "!=", "<=", ">=")
_QUERY_WORDS = (TokenType.SELECT, TokenType.WITH, TokenType.PIVOT, TokenType.UNPIVOT)
_INSTEAD = {
    "try_cast": "It would hide a failure as a blank. Use cast, within case where some values fail",
    "log": "Use ln or log10",
    **dict.fromkeys(("dateadd", "date_add"), "Write onset + 30, or onset + interval 1 year"),
    **dict.fromkeys(("min", "max"), "Use least or greatest, which compare the columns of a row"),
    **dict.fromkeys(("date", "to_date"), "Use cast(... as date), make_date or strptime"),
    "age": "For whole years, write date_sub('year', birth, day)",
}
_UNQUOTED_DATE = re.compile(r"\d{4}-\d\d-\d\d\b|\d\d?/\d\d?/(19|20)\d\d\b")


Written = str | exp.Expr
"""An expression, or a part of one that `parse` has given."""


def parse(written: Written) -> exp.Expr:
    """A tree of the caller's own, which it may annotate."""
    return _tree(written).copy()


def columns_in(written: Written) -> list[exp.Column]:
    return list(_tree(written).find_all(exp.Column, bfs=False))


def _tree(written: Written) -> exp.Expr:
    return _parsed(written) if isinstance(written, str) else written


@lru_cache(maxsize=256)
def _parsed(text: str) -> exp.Expr:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ExpressionError(
            f"it has {len(text):,} characters, and an expression may have "
            f"{MAX_EXPRESSION_LENGTH:,}. Split it into several derived columns, and keep "
            "long lists of codes in a file"
        )
    tokens = _tokens(text)
    for token, problem in _problems(tokens, text):
        raise ExpressionError(f"at character {token.start + 1}, {problem}")
    try:
        (tree,) = _DIALECT.parser().parse_into(exp.Condition, tokens, text) if tokens else [None]
    except ParseError as error:
        raise ExpressionError(_unparsed(error, text)) from None
    except (RecursionError, ValueError, TypeError, AttributeError, IndexError):
        # The parser has no error of its own for some functions with the wrong arguments.
        tree = None
    if tree is None:
        raise ExpressionError("it cannot be read as one SQL expression. Simplify it")
    _check(tree, 1)
    return tree


def _tokens(text: str) -> list[Token]:
    if control := re.search(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]", text):
        raise ExpressionError(
            f"at character {control.start() + 1}, there is a control character. Remove it"
        )
    try:
        return _DIALECT.tokenize(text)
    except TokenError:
        outside = re.sub(r"'[^']*'|\"[^\"]*\"", lambda quoted: " " * len(quoted[0]), text)
        opening = re.search(r"['\"$]|/\*", outside)
        raise ExpressionError(
            f"at character {opening.start() + 1 if opening else 1}, a quote or a comment is not "
            "closed. Close it. Text takes single quotes, and a column's name double ones"
        ) from None


def _problems(tokens: list[Token], text: str) -> Iterator[tuple[Token, str]]:
    """Found before parsing, since the parser takes long over some text that nests."""
    opened: list[Token] = []
    for token, following in pairwise([*tokens, None]):
        assert token
        kind, word = token.token_type, token.text.lower()
        next_kind = following and following.token_type
        if kind == next_kind == TokenType.STRING:
            yield token, "two texts stand side by side. Put a comma or || between them"
        if kind in (TokenType.STRING, TokenType.IDENTIFIER):
            if next_kind == TokenType.L_PAREN:
                yield token, "a bracket follows a quote. Write a function's name without quotes"
            continue
        if re.search("[\u2018\u2019\u201c\u201d]", word):
            yield token, "there is a word processor's curly quote. Write ' or \" in its place"
        elif kind in _QUERY_WORDS:
            cure = f"To add another table's columns, use join. {_QUOTES}"
            yield token, f"{word} starts a query, and an expression sees only its own row. {cure}"
        elif kind == TokenType.NUMBER:
            if _UNQUOTED_DATE.match(text, token.start):
                yield token, "a date without quotes would be a sum. Write it like '2021-03-09'"
        elif word in ("^", "**"):
            yield token, f"engines disagree on what {word} means. Write power(x, y)"
        elif word in ("&", "&&", "|", "!"):
            yield token, f"{word!r} is not allowed. For conditions, write and, or and not"
        elif not re.match(r"\w", word):
            if word not in _SIGNS:
                yield token, f"{token.text!r} is not allowed. Remove it. {_QUOTES}"
        elif next_kind == TokenType.L_PAREN and word not in (*FUNCTIONS, *_BEFORE_BRACKETS):
            yield token, _unknown_function(word)
        if kind in (TokenType.L_PAREN, TokenType.CASE):
            opened.append(token)
            if len(opened) > MAX_BRACKETS:
                cause = f"brackets and case nest more than {MAX_BRACKETS} deep, which is the limit"
                yield token, f"{cause}. Split it into several derived columns"
        elif opened and kind == TokenType.END and opened[-1].token_type == TokenType.CASE:
            opened.pop()
        elif kind == TokenType.R_PAREN:
            if not opened:
                yield token, "a bracket closes that was not opened. Remove it"
            elif (last := opened.pop()).token_type == TokenType.CASE:
                yield _unclosed(last)
    yield from map(_unclosed, opened)


def _unclosed(token: Token) -> tuple[Token, str]:
    if token.token_type == TokenType.CASE:
        return token, f'case has no end. Add it. {_QUOTES}, like "case"'
    return token, (
        "a bracket is not closed. Close it. Inside YAML's {}, put an expression that has a comma "
        "in quotes"
    )


def _unknown_function(name: str) -> str:
    nearest = get_close_matches(name, FUNCTIONS, n=1, cutoff=0.75)
    cure = _INSTEAD.get(name) or (
        f"Did you mean {nearest[0]}? The manual's page on raw tables lists the functions"
        if nearest
        else "An expression may use only its row, and no file, setting, clock or random number. "
        "Use the functions that the manual's page on raw tables lists"
    )
    return f"the function {name} is not allowed. {cure}"


def _unparsed(error: ParseError, text: str) -> str:
    detail = error.errors[0] if error.errors else {}
    word, earlier_lines = detail.get("highlight") or "", (detail.get("line") or 1) - 1
    line_start = sum(map(len, text.splitlines(keepends=True)[:earlier_lines]))
    character = max(line_start + (detail.get("col") or 0) - len(word), 0) + 1
    if re.search("Required keyword|number of provided arguments", detail.get("description") or ""):
        cure = "Check that each operator has its operands, and each function its arguments"
        return f"at character {character}, near `{word}`, a part is missing or too many. {cure}"
    return (
        f"at character {character}, `{word}` is not expected. Check the SQL there. {_QUOTES}, like "
        '"start date", and text takes single ones'
    )


def _check(node: exp.Expr, depth: int) -> None:
    if depth > MAX_OPERATIONS_DEEP:
        raise ExpressionError(
            f"it has more than {MAX_OPERATIONS_DEEP} operations within each other, which is the "
            "limit. Use in (...) for a chain of or, or split it into several derived columns"
        )
    call = call_of(node)
    for operand in call.operands:
        _check(operand, depth + 1)
    if isinstance(node, exp.Literal) and not node.is_string and not _is_finite(node.name):
        raise ExpressionError.at(node, "the number is too large, or is none. Correct it")
    if call.name in ("=", "<>", "in") and _asks_for_blank(call.operands):
        raise ExpressionError.at(
            node, "a blank is equal to nothing, not even to ''. Write is null, or is not null"
        )


def _is_finite(number: str) -> bool:
    try:
        return math.isfinite(float(number))
    except ValueError:
        return False


def _asks_for_blank(operands: list[exp.Expr]) -> bool:
    """A function can give empty text, and a column never does."""
    has_column = any(isinstance(operand, exp.Column) for operand in operands)
    return any(
        isinstance(operand, exp.Null) or (has_column and operand.is_string and not operand.name)
        for operand in operands
    )
