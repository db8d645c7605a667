"""R's model formulas. They are parsed, and never evaluated as code."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NoReturn

from sccs_core.errors import SccsError

_TOKEN = re.compile(r"""`[^`]+`|"[^"]*"|'[^']*'|[\w.]+|\S""")
_NAME = re.compile(r"`[^`]+`|(?!\d)[\w.]+")
_MAX_TOKENS = 400


@dataclass(frozen=True)
class Variable:
    label: str
    """The variable as R prints it in a term's name."""
    column: str = field(compare=False)
    as_factor: bool = field(default=False, compare=False)
    references: tuple[int | str, ...] = field(default=(), compare=False)
    """The reference of each `relevel`, innermost first: a level's name, or its number from 1."""


Term = frozenset[Variable]


def parse_formula(formula: str) -> list[tuple[Variable, ...]]:
    """The terms in R's order: by degree, each with its variables as they first appear."""
    parser = _Parser(formula)
    terms = sorted(parser.parse(), key=len)
    return [tuple(sorted(term, key=parser.variables.index)) for term in terms]


class _Parser:
    def __init__(self, formula: str) -> None:
        self._formula = formula
        self._tokens = _TOKEN.findall(formula)[::-1] if isinstance(formula, str) else []
        self.variables: list[Variable] = []

    def parse(self) -> list[Term]:
        if len(self._tokens) > _MAX_TOKENS:
            self._fail("it is too long")
        self._accept("event")
        self._expect("~")
        terms = self._sum()
        if self._tokens:
            self._fail(f"{self._tokens[-1]!r} is not understood")
        return terms

    def _sum(self) -> list[Term]:
        terms = self._product()
        while self._accept("+"):
            terms = _distinct([*terms, *self._product()])
        return terms

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while True:
            if self._accept("*"):
                right = self._interaction()
                terms = _distinct([*terms, *right, *_crossed(terms, right)])
            elif self._accept("/"):
                outer = frozenset().union(*terms)
                terms = _distinct([*terms, *_crossed([outer], self._interaction())])
            else:
                return terms

    def _interaction(self) -> list[Term]:
        terms = self._atom()
        while self._accept(":"):
            terms = _distinct(_crossed(terms, self._atom()))
        return terms

    def _atom(self) -> list[Term]:
        if self._accept("("):
            terms = self._sum()
            self._expect(")")
            return terms
        if self._accept("1"):
            return []
        variable = self._variable()
        self.variables.append(variable)
        return [frozenset([variable])]

    def _variable(self) -> Variable:
        name = self._next()
        if not _NAME.fullmatch(name):
            self._fail(f"{name!r} is not understood")
        if not self._accept("("):
            return Variable(name, name.strip("`"))
        if name not in ("factor", "as.factor", "relevel"):
            self._fail(f"{name}() is not supported")
        inner, arguments = self._variable(), ""
        if name == "relevel":
            self._expect(",")
            named = self._accept("ref") and self._expect("=")
            token = self._next()
            if not token.isdecimal() and not (len(token) > 1 and token[0] in "'\""):
                self._fail("ref must be a level's number, or its name in quotes")
            reference = int(token) if token.isdecimal() else token[1:-1]
            inner = replace(inner, references=(*inner.references, reference))
            arguments = (", ref = " if named else ", ") + token.replace("'", '"')
        self._expect(")")
        return replace(inner, label=f"{name}({inner.label}{arguments})", as_factor=True)

    def _next(self) -> str:
        if not self._tokens:
            self._fail("it ends too early")
        return str(self._tokens.pop())

    def _accept(self, token: str) -> bool:
        return self._tokens[-1:] == [token] and bool(self._tokens.pop())

    def _expect(self, token: str) -> bool:
        return self._accept(token) or self._fail(f"{token!r} is missing")

    def _fail(self, cause: str) -> NoReturn:
        raise SccsError(
            f"Cannot read the formula {self._formula!r}: {cause}. Write it like "
            "'event ~ mmr + age', with + * : / ( ), factor() and relevel()."
        )


def columns_used(terms: list[tuple[Variable, ...]]) -> list[str]:
    return list(dict.fromkeys(variable.column for term in terms for variable in term))


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return [first | second for first in left for second in right]


def _distinct(terms: Iterable[Term]) -> list[Term]:
    return list(dict.fromkeys(terms))
