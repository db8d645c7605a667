"""A model's design matrix over the cells: indicators, regression curves and slopes of quantities.

No reference level is dropped here. The solver finds what the data identify, and every estimate
is a contrast between patterns of levels, so a reference group is a matter of reporting alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sccs_core.arrays import Floats, Ints, distinct_rows
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.exposure_factor import Quantity
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.model_terms import Term, exposure_by_type, terms_of, time_factors_by
from sccs_core.design.time_bases import (
    Columns,
    FineCells,
    curve_columns,
)
from sccs_core.matrices import Matrix, is_quicker_sparse, with_columns
from sccs_core.study.schema import ModelName

Pattern = Mapping[str, int]


class Design:
    """The matrix of cells by indicators."""

    def __init__(self, terms: Sequence[Term], cells: Cells) -> None:
        self._terms = terms
        self._columns: dict[tuple[Term, tuple[int, ...]], int] = {}
        self._cells = cells.count
        self._ones: list[tuple[Ints, Ints]] = []
        """For each term, the rows and the columns of its indicators."""
        self._further_columns: list[Floats] = []
        for term in terms:
            active = np.flatnonzero(term.active(cells))
            levels = [cells.levels[key][active] for key in term.factors]
            combination, first = distinct_rows(levels)
            self._ones.append((active, len(self._columns) + combination))
            for values in zip(*(column[first].tolist() for column in levels), strict=True):
                self._columns[term, values] = len(self._columns)
        self.width = len(self._columns)

    @cached_property
    def matrix(self) -> Floats:
        """As a dense array, which for a large study of many terms takes gigabytes."""
        indicators = np.zeros((self._cells, len(self._columns)))
        for rows, columns in self._ones:
            indicators[rows, columns] = 1
        further = self._further_columns
        return np.hstack([indicators, *further]) if further else indicators

    @property
    def compact(self) -> Matrix:
        """The same matrix, sparse where that is quicker. The standard solver takes this one."""
        ones = sum(len(rows) for rows, _ in self._ones)
        nonzero = ones + sum(map(np.count_nonzero, self._further_columns))
        if not ones or not is_quicker_sparse((self._cells, self.width), int(nonzero)):
            return self.matrix
        rows, columns = (
            np.concatenate(part, dtype=np.int32) for part in zip(*self._ones, strict=True)
        )
        shape = self._cells, len(self._columns)
        indicators = sparse.csr_array((np.ones(ones), (rows, columns)), shape=shape)
        further = self._further_columns
        return with_columns(indicators, *further) if further else indicators

    def _append(self, columns: Floats) -> int:
        """Add these columns at the end, and give the place of the first."""
        self._further_columns.append(columns)
        self.width += columns.shape[1]
        return self.width - int(columns.shape[1])

    def row(self, pattern: Pattern) -> Floats:
        """The indicators of those terms whose factors all have a level in the pattern."""
        row = np.zeros(self.width)
        for term in self._terms:
            column = self._columns.get((term, tuple(pattern.get(key, -1) for key in term.factors)))
            if column is not None:
                row[column] = 1
        return row


@dataclass(frozen=True, eq=False)
class CurveTerm:
    key: str
    """`age`, `season` or `calendar`. Under it the cells have the factor of `fine`."""
    fine: FineCells
    columns: Columns
    by: tuple[str, ...] = ()
    """Each combination of levels of these factors has its own curve."""
    keeps_trend: bool = False
    """Whether a calendar curve is fitted whole even beside a curve of age."""

    def values(self, days: Floats, without_trend: bool) -> Floats:
        """The basis on these days. `without_trend` takes off its straight line over the cells."""
        if not without_trend:
            return self.columns(days)
        middles = self.fine.middles
        line, basis = np.vander(middles - middles.mean(), 2), self.columns(middles)
        trend = np.linalg.lstsq(line, basis)[0]
        # A straight column leaves only rounding error, which the solver would take for a term.
        bends = np.abs(basis - line @ trend).max(axis=0) > 1e-9
        return (self.columns(days) - np.vander(days - middles.mean(), 2) @ trend) * bends


class CurveDesign(Design):
    """A design with regression curves after its indicators.

    Within a case, age and calendar time rise together, so their linear trends are one. With a
    curve on both, that trend goes to age. Otherwise the rounding of days to cells would seem to
    tell the two apart.
    """

    def __init__(self, terms: Sequence[Term], curves: Sequence[CurveTerm], cells: Cells) -> None:
        super().__init__(terms, cells)
        self._curves: dict[str, tuple[CurveTerm, Design | None, int]] = {}
        by = {curve.key: set(curve.by) for curve in curves}
        self.shared_trend = ("age", "calendar") if {"age", "calendar"} <= by.keys() else ()
        """The curves that are known only up to a linear trend."""
        for curve in curves:
            groups = Design([Term((), curve.by)], cells) if curve.by else None
            # The calendar gives up its trend where age has a curve in each of its groups.
            without_trend = curve.key == "calendar" and "age" in by and by["calendar"] <= by["age"]
            without_trend &= not curve.keeps_trend
            values = curve.values(curve.fine.middles, without_trend)[cells.levels[curve.key]]
            if groups:
                values = np.hstack([values[:, :0], *(values * groups.matrix.T[:, :, None])])
            self._curves[curve.key] = curve, groups, self._append(values)

    def contrasts(
        self,
        key: str,
        days: ArrayLike,
        reference: float,
        pattern: Pattern | None = None,
        without_trend: bool = False,
    ) -> Floats:
        """A row for each day against the reference day. `pattern` has the levels of `by`.

        The rows are NaN where the curve would be extrapolated, or no cell has these levels.
        A curve in `shared_trend` is NaN too, unless it is asked for `without_trend`.
        """
        curve, groups, first = self._curves[key]
        points = np.append(np.asarray(days, dtype=float), reference)
        inside = np.clip(points, curve.fine.first, curve.fine.last)
        studied = curve.fine.studied(points)[:, None]
        values = np.where(studied, curve.values(inside, without_trend), np.nan)
        group = groups.row(pattern or {}) if groups else np.ones(1)
        block = np.kron(group, values[:-1] - values[-1]).astype(float)
        rows = np.pad(block, ((0, 0), (first, self.width - first - block.shape[1])))
        known = group.any() and (without_trend or key not in self.shared_trend)
        return rows if known else np.full_like(rows, np.nan)


class ModelDesign(CurveDesign):
    """The whole design of a named model, which ends with the slopes of its quantities."""

    def __init__(
        self, data: AnalysisData, cells: Cells, model: ModelName, powers: Sequence[float] = ()
    ) -> None:
        study = data.study
        self.powers = powers
        """Those of a fractional polynomial of age."""
        curves = [
            CurveTerm(
                name,
                fine,
                curve_columns(study, data.series, name, fine, powers),
                time_factors_by(study, name, model),
                # Monthly splines are level beyond their outer knots, so none is a straight line.
                keeps_trend=study.time_curves[name].kind == "monthly",
            )
            for name, fine in data.fine.items()
        ]
        super().__init__(terms_of(study, model), curves, cells)

        # Where the types share their slopes, all count as type 0.
        self._by_type = exposure_by_type(model)
        types = cells.levels[EVENT_TYPE] if self._by_type else np.zeros(cells.count, dtype=int)
        self._slopes: dict[tuple[str, int], int] = {}
        for key, factor in data.factors.items():
            if isinstance(factor, Quantity):
                for code in np.unique(types).tolist():
                    column = factor.values[cells.levels[key]] * (types == code)
                    self._slopes[key, code] = self._append(column[:, None])

    def slope(self, keys: Iterable[str], per: float, pattern: Pattern) -> Floats:
        """The contrast for a rise of `per` in each of these quantities."""
        code = pattern[EVENT_TYPE] if self._by_type else 0
        row = np.zeros(self.width)
        row[[self._slopes[key, code] for key in keys if (key, code) in self._slopes]] = per
        return row
