"""R's model formulas, and their design matrices over cells, coded and named as in R.

A formula is parsed, and never evaluated as code.
"""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NoReturn

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.compat.cases import RCases
from sccs_core.compat.columns import refuse_missing, values_of
from sccs_core.design.cells import Cells
from sccs_core.design.factors import FixedCovariate
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.conditional.identification import identified_basis
from sccs_core.sources.formats.table import as_text
from sccs_core.sources.series import Covariate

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


@dataclass(frozen=True)
class Levels:
    """What a column's codes stand for."""

    names: Mapping[int, str]
    numbers: Floats | None = None
    """Each code's value, for a column that enters as a number unless it is made a factor."""


@dataclass(frozen=True)
class ModelColumn:
    name: str
    values: Floats
    variables: tuple[Variable, ...]


@dataclass(frozen=True)
class ModelMatrix:
    columns: list[ModelColumn]
    cells: Cells
    exposures: list[str]
    """The exposures that the model was asked to estimate."""

    @property
    def values(self) -> Floats:
        return np.array([column.values for column in self.columns]).reshape(-1, self.cells.count).T


def step_matrix(
    cells: Cells, exposures: list[str], steps: list[tuple[str, str, int]]
) -> ModelMatrix:
    """A model without a formula. Each step is a column's name, a factor and one of its codes."""
    columns = [
        ModelColumn(name, (cells.levels[key] == code) * 1.0, (Variable(key, key),))
        for name, key, code in steps
    ]
    return ModelMatrix(columns, cells, exposures)


class FormulaDesign:
    """The factors that a formula uses, and the case series with the formula's covariates."""

    def __init__(self, terms: list[tuple[Variable, ...]], cases: RCases) -> None:
        self._terms, self._cases, self._used = terms, cases, columns_used(terms)
        self.factors = {
            name: factor for name, factor in cases.factors.items() if name in (*self._used, "age")
        }
        covariates, self._covariate_levels = {}, {}
        for name in self._used:
            if name not in self.factors:
                covariates[name], self._covariate_levels[name] = _covariate(cases, name)
                self.factors[name] = FixedCovariate(name)
        self.series = replace(cases.series, covariates=covariates)

    def matrix(self, cells: Cells) -> ModelMatrix:
        levels = {name: self._levels(name, cells) for name in self._used}
        if "age" in levels and len(levels["age"].names) == 1:
            raise SccsError("The formula has age, but all time is in one age group. Check agegrp.")
        columns = []
        for place, term in enumerate(self._terms):
            codings = []
            for variable in term:
                # A factor loses its first level where the rest of the term is in the model already.
                rest = set(term) - {variable}
                nested = not rest or any(rest <= set(earlier) for earlier in self._terms[:place])
                codings.append(_coding(variable, levels[variable.column], cells, nested))
            products = []
            for parts in product(*codings[::-1]):
                names, values = zip(*parts, strict=True)
                products.append(ModelColumn(":".join(names[::-1]), np.prod(values, axis=0), term))
            columns += _without_redundant(products, cells)
        exposures = [name for name in self._cases.exposure_levels if name in self._used]
        return ModelMatrix(columns, cells, exposures)

    def _levels(self, name: str, cells: Cells) -> Levels:
        if name in self._covariate_levels:
            return self._covariate_levels[name]
        if name in self._cases.exposure_levels:
            return Levels({code: str(code) for code in range(self._cases.exposure_levels[name])})
        return Levels({code: str(code + 1) for code in np.unique(cells.levels[name]).tolist()})


def _coding(
    variable: Variable, levels: Levels, cells: Cells, drop_reference: bool
) -> list[tuple[str, Floats]]:
    codes = cells.levels[variable.column]
    if levels.numbers is not None and not variable.as_factor:
        return [(variable.label, levels.numbers[codes])]
    order = list(levels.names)
    for reference in variable.references:
        for place, code in enumerate(order):
            if reference in (place + 1, levels.names[code]):
                order.insert(0, order.pop(place))
                break
        else:
            raise SccsError(
                f"{variable.label}: there is no such level. Give a place from 1 to {len(order)}, "
                "or a level's name in quotes."
            )

    return [
        (variable.label + levels.names[code], (codes == code).astype(float))
        for code in order[drop_reference:]
    ]


def _without_redundant(columns: list[ModelColumn], cells: Cells) -> list[ModelColumn]:
    """Drop what cancels within every case, and a term's last levels where it has no reference.

    A column that is aliased with another term stays, so that both are reported as such.
    """

    def rank(chosen: list[ModelColumn]) -> int:
        matrix = np.column_stack([column.values for column in chosen])
        return identified_basis(cells.days, cells.events, matrix).rank

    observed = [column for column in columns if column.values.any()]
    if not observed or rank(observed) == len(observed):
        return columns
    independent: list[ModelColumn] = []
    dropped = []
    for column in observed:
        if rank([*independent, column]) > len(independent):
            independent.append(column)
        else:
            dropped.append(column.name)
            if rank([column]):
                message = f"{column.name} is left out as the reference for the levels before it."
                warnings.warn(message, SccsWarning, stacklevel=4)
    return [column for column in columns if column.name not in dropped]


def _covariate(cases: RCases, name: str) -> tuple[Covariate, Levels]:
    if name == "season" and name not in cases.data:
        raise SccsError("The formula has season. Give seasongrp and dob.")
    column = values_of(name, cases.data, "formula")
    refuse_missing(column.isna().to_numpy(), name)
    codes, values = pd.factorize(cases.by_event(column, name), sort=True)
    names = [str(x).upper() if isinstance(x, bool) else as_text(x) for x in values.tolist()]
    numbers = np.asarray(values, dtype=float) if column.dtype.kind in "iuf" else None
    return Covariate(codes.astype(np.int64), tuple(names)), Levels(dict(enumerate(names)), numbers)
