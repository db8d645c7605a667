"""A model's whole design matrix: indicators, regression curves and the slopes of quantities."""

from collections.abc import Iterable, Sequence

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.quantities import Quantity
from sccs_core.design.terms import time_bases
from sccs_core.design.terms.curves import CurveDesign, CurveTerm
from sccs_core.design.terms.indicators import Pattern
from sccs_core.design.terms.model_terms import exposure_by_type, terms_of, time_factors_by
from sccs_core.design.terms.monthly import monthly_columns
from sccs_core.study.schema import ModelName


class ModelDesign(CurveDesign):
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
                _columns(data, name, powers),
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
        columns: list[Floats] = []
        for key, factor in data.factors.items():
            if isinstance(factor, Quantity):
                for code in np.unique(types).tolist():
                    self._slopes[key, code] = self.matrix.shape[1] + len(columns)
                    columns.append(factor.values[cells.levels[key]] * (types == code))
        self.matrix = np.column_stack([self.matrix, *columns])

    def slope(self, keys: Iterable[str], per: float, pattern: Pattern) -> Floats:
        """The contrast for a rise of `per` in each of these quantities."""
        code = pattern[EVENT_TYPE] if self._by_type else 0
        row = np.zeros(self.matrix.shape[1])
        row[[self._slopes[key, code] for key in keys if (key, code) in self._slopes]] = per
        return row


def _columns(data: AnalysisData, scale: str, powers: Sequence[float]) -> time_bases.Columns:
    curve, fine, series = data.study.time_curves[scale], data.fine[scale], data.series
    if curve.kind == "monthly":
        return monthly_columns(series, scale, curve.size, data.study.population.calendar_spans)
    if scale == "season":
        return time_bases.cyclic_spline(curve.size)
    if curve.kind == "polynomial":
        return time_bases.polynomial(fine, curve.size)
    if curve.kind == "fractional":
        return time_bases.fractional_polynomial(fine, powers)
    # All types have the same knots, so that the models of the types are nested.
    days = time_bases.event_days(series, scale)
    return time_bases.regression_spline(fine, curve.size, days)
