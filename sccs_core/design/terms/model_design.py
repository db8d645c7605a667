"""A model's whole design: indicators, regression curves and the slopes of quantities."""

from collections.abc import Iterable, Sequence

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.design.factors import EVENT_TYPE
from sccs_core.design.quantities import QuantityDesign
from sccs_core.design.terms import time_bases
from sccs_core.design.terms.curves import CurveDesign, CurveTerm
from sccs_core.design.terms.indicators import Pattern
from sccs_core.design.terms.model_terms import exposure_by_type, terms_of, time_factors_by
from sccs_core.design.terms.monthly import monthly_columns
from sccs_core.study.schema import ModelName


class ModelDesign:
    def __init__(
        self, data: AnalysisData, cells: Cells, model: ModelName, powers: Sequence[float] = ()
    ) -> None:
        """`powers` are those of a fractional polynomial."""
        study = data.study
        curves = [
            CurveTerm(
                name,
                fine,
                _columns(data, name, powers),
                time_factors_by(study, name, model),
                # These are level beyond their outer knots, so no straight line is among them.
                keeps_trend=study.time_curves[name].kind == "monthly",
            )
            for name, fine in data.fine.items()
        ]
        self._terms = CurveDesign(terms_of(study, model), curves, cells)
        self._slopes = QuantityDesign(
            [], cells, data.factors, (EVENT_TYPE,) * exposure_by_type(model)
        )
        self.matrix = np.hstack([self._terms.matrix, self._slopes.matrix])
        self.shared_trend = self._terms.shared_trend

    def row(self, pattern: Pattern) -> Floats:
        return np.concatenate([self._terms.row(pattern), self._slopes.row(pattern)])

    def slope(self, keys: Iterable[str], per: float, pattern: Pattern) -> Floats:
        """For the same rise in each of these quantities."""
        rise = np.sum([self._slopes.slope(key, per, pattern) for key in keys], axis=0)
        return np.pad(rise, (self._terms.matrix.shape[1], 0))

    def curve(self, scale: str, days: Floats, reference: float, pattern: Pattern) -> Floats:
        """A contrast for each day against the reference day."""
        rows = self._terms.contrasts(scale, days, reference, pattern, scale in self.shared_trend)
        return np.pad(rows, ((0, 0), (0, self._slopes.matrix.shape[1])))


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
