"""A design that has smooth terms after its indicators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sccs_core.arrays import Floats
from sccs_core.design.cells import Cells
from sccs_core.design.terms.indicators import Design, Pattern, Term
from sccs_core.design.terms.time_bases import Columns, FineCells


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
    """Within a case, age and calendar time rise together, so their linear trends are one.

    With a curve on both, that trend goes to age. Otherwise the rounding of days to cells would
    seem to tell the two apart.
    """

    def __init__(self, terms: Sequence[Term], curves: Sequence[CurveTerm], cells: Cells) -> None:
        super().__init__(terms, cells)
        self._indicators = self.matrix.shape[1]
        self._curves: dict[str, tuple[CurveTerm, Design | None, int]] = {}
        by = {curve.key: set(curve.by) for curve in curves}
        self.shared_trend = ("age", "calendar") if {"age", "calendar"} <= by.keys() else ()
        """The curves that are known only up to a linear trend."""
        for curve in curves:
            groups = Design([Term((), curve.by)], cells) if curve.by else None
            self._curves[curve.key] = curve, groups, self.matrix.shape[1]
            flat = curve.key == "calendar" and "age" in by and by["calendar"] <= by["age"]
            flat &= not curve.keeps_trend
            values = curve.values(curve.fine.middles, flat)[cells.levels[curve.key]]
            if groups:
                values = np.hstack([values[:, :0], *(values * groups.matrix.T[:, :, None])])
            self.matrix = np.hstack([self.matrix, values])

    def row(self, pattern: Pattern) -> Floats:
        return np.append(super().row(pattern), np.zeros(self.matrix.shape[1] - self._indicators))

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
        rows = np.pad(block, ((0, 0), (first, self.matrix.shape[1] - first - block.shape[1])))
        known = group.any() and (without_trend or key not in self.shared_trend)
        return rows if known else np.full_like(rows, np.nan)
