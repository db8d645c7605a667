"""A model's terms as a matrix of cells by indicators.

No reference level is dropped here. The solver finds what the data identify, and every estimate
is a contrast between patterns of levels, so a reference group is a matter of reporting alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Bools, Floats, distinct_rows
from sccs_core.design.cells import Cells

Pattern = Mapping[str, int]


@dataclass(frozen=True)
class Term:
    """An indicator for each combination of levels, but none where a window is at baseline."""

    windows: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        return self.windows + self.others

    def active(self, cells: Cells) -> Bools:
        """The cells in which none of its windows is at baseline."""
        active = np.ones(cells.count, dtype=bool)
        for key in self.windows:
            active &= cells.levels[key] > 0
        return active


class Design:
    def __init__(self, terms: Sequence[Term], cells: Cells) -> None:
        self._terms = terms
        self._columns: dict[tuple[Term, tuple[int, ...]], int] = {}
        entries = []
        for term in terms:
            active = term.active(cells)
            levels = np.array([cells.levels[key][active] for key in term.factors])
            combination, first = distinct_rows(list(levels))
            entries.append((np.flatnonzero(active), len(self._columns) + combination))
            for values in levels.T[first].tolist():
                self._columns[term, tuple(values)] = len(self._columns)
        self.matrix = np.zeros((cells.count, len(self._columns)))
        for rows, columns in entries:
            self.matrix[rows, columns] = 1

    def row(self, pattern: Pattern) -> Floats:
        """The indicators of those terms whose factors all have a level in the pattern."""
        row = np.zeros(len(self._columns))
        for term in self._terms:
            column = self._columns.get((term, tuple(pattern.get(key, -1) for key in term.factors)))
            if column is not None:
                row[column] = 1
        return row
