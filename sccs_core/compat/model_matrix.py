"""A formula's columns over cells, coded and named as R does it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.compat.formula import Variable
from sccs_core.design.cells import Cells
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.models.conditional.identification import identified_basis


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


def model_columns(
    terms: Sequence[tuple[Variable, ...]], levels: Mapping[str, Levels], cells: Cells
) -> list[ModelColumn]:
    columns = []
    for place, term in enumerate(terms):
        codings = []
        for variable in term:
            # A factor loses its first level where the rest of the term is in the model already.
            rest = set(term) - {variable}
            contrasted = not rest or any(rest <= set(earlier) for earlier in terms[:place])
            codings.append(_coding(variable, levels[variable.column], cells, contrasted))
        own = [
            ModelColumn(
                ":".join(name for name, _ in parts[::-1]),
                np.prod([values for _, values in parts], axis=0),
                term,
            )
            for parts in product(*codings[::-1])
        ]
        columns += _without_redundant(own, cells)
    return columns


def as_matrix(columns: Sequence[ModelColumn], cells: Cells) -> Floats:
    return np.array([column.values for column in columns]).reshape(-1, cells.count).T


def _coding(
    variable: Variable, levels: Levels, cells: Cells, contrasted: bool
) -> list[tuple[str, Floats]]:
    codes = cells.levels[variable.column]
    if levels.numbers is not None and not variable.as_factor:
        return [(variable.label, levels.numbers[codes])]
    order = list(levels.names)
    for reference in variable.references:
        found = [
            code
            for place, code in enumerate(order, start=1)
            if reference in (place, levels.names[code])
        ]
        if not found:
            raise SccsError(
                f"{variable.label}: there is no such level. Give a place from 1 to {len(order)}, "
                "or a level's name in quotes."
            )
        order.sort(key=lambda code, chosen=found[0]: code != chosen)  # type: ignore[misc]
    return [
        (variable.label + levels.names[code], (codes == code).astype(float))
        for code in order[contrasted:]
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
