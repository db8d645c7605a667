"""The results of the spline models, under R's names."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sccs_core.analysis.status import OK
from sccs_core.api.result import Summary
from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.follow_up import Scale
from sccs_core.models.bands import Band
from sccs_core.models.curve import Curve
from sccs_core.models.penalised_splines import SplineFit
from sccs_core.reporting import numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS_PRINTED = 8
_AXES = {"age": "Age in days", "exposure": "Days since exposure"}


@dataclass(frozen=True, repr=False, eq=False)
class SplineResult:
    """Where there is no estimate, numbers are NaN, and `status` and `cautions` say why."""

    _fit: SplineFit
    _table: pd.DataFrame

    @property
    def status(self) -> str:
        return self._fit.status

    @property
    def coef(self) -> "pd.Series[float]":
        return self._table.set_index("term")["log_ri"].astype(float)

    @property
    def se(self) -> "pd.Series[float]":
        return self._table.set_index("term")["se"].astype(float)

    @property
    def cautions(self) -> list[str]:
        fit, table = self._fit, self._table
        if fit.status != OK:
            return [f"No estimates ({fit.status}). {fit.reason}"]
        gaps = table[table["status"] != OK]
        found = [f"No estimate for {row.term} ({row.status})." for row in gaps.itertuples()]
        exposure = fit.curves.get("exposure")
        if exposure and exposure.has_zero_coefficient:
            found.append("An exposure coefficient is zero, so the band is too narrow near it.")
        return found

    def tidy(self) -> pd.DataFrame:
        """One row for each step term."""
        return self._table.copy()

    def summary(self) -> Summary:
        fit, table = self._fit, self._table
        lines = [f"Spline self-controlled case series: {fit.events:,} events, status {fit.status}"]
        for curve in fit.curves.values():
            how = "by cross-validation" if curve.cross_validation else "given"
            edge = ", at the edge of its grid" * curve.smoothing_at_edge
            lines.append(f"Smoothing of {curve.scale}: {curve.smoothing:.6g} ({how}{edge})")
        if len(table):
            steps = Band(*table[["ri", "lower", "upper"]].to_numpy(dtype=float).T)
            lines.append(_ratios("term", table["term"].tolist(), steps))
        if exposure := fit.curves.get("exposure"):
            days = np.unique(np.linspace(0, exposure.days[-1], _DAYS_PRINTED).round())
            lines.append(_ratios("day", [f"{day:.0f}" for day in days], exposure.band(days)))
        return Summary("\n".join([*lines, *self.cautions]))

    def plot(self) -> "Figure":
        """Each curve with its pointwise 95% band. Age is relative to the curve's mean."""
        from sccs_core.compat.spline_plot import spline_plot

        if not self._fit.curves:
            raise SccsError(f"There is no curve to plot. {self.cautions[0]}")
        return spline_plot({_AXES[one.scale]: one for one in self._fit.curves.values()})

    def __repr__(self) -> str:
        return str(self.summary())

    def _curve(self, scale: Scale) -> Curve | None:
        return self._fit.curves.get(scale)

    def _days(self, scale: Scale) -> Floats:
        return curve.days if (curve := self._curve(scale)) else np.zeros(0)

    def _smoothing(self, scale: Scale) -> float:
        return curve.smoothing if (curve := self._curve(scale)) else math.nan

    def _band(self, scale: Scale, days: ArrayLike) -> Band:
        if curve := self._curve(scale):
            return curve.band(days, reference=curve.basis.low if scale == "age" else None)
        return Band(*np.full((3, np.size(days)), np.nan))


class _WithAgeCurve(SplineResult):
    def age_curve(self, days: ArrayLike) -> Floats:
        """Relative to the lowest age. It is NaN throughout if the curve is 0 there."""
        return self._band("age", days).value

    @property
    def ageaxis(self) -> Floats:
        return self._days("age")

    @property
    def age(self) -> Floats:
        return self.age_curve(self.ageaxis)


class _WithExposureCurve(SplineResult):
    def exposure_curve(self, days: ArrayLike) -> Floats:
        return self._band("exposure", days).value

    def exposure_lower(self, days: ArrayLike) -> Floats:
        return self._band("exposure", days).lower

    def exposure_upper(self, days: ArrayLike) -> Floats:
        return self._band("exposure", days).upper

    @property
    def timesinceexposure(self) -> Floats:
        return self._days("exposure")

    @property
    def estimates(self) -> Floats:
        return self.exposure_curve(self.timesinceexposure)

    @property
    def lci(self) -> Floats:
        return self.exposure_lower(self.timesinceexposure)

    @property
    def uci(self) -> Floats:
        return self.exposure_upper(self.timesinceexposure)


@dataclass(frozen=True, repr=False, eq=False)
class SmoothAgeSCCS(_WithAgeCurve):
    cv: float
    """The cross-validation score at `sp`."""

    @property
    def sp(self) -> float:
        return self._smoothing("age")

    @property
    def smoothingpara(self) -> float:
        return self.sp


class SmoothExposureSCCS(_WithExposureCurve):
    @property
    def sp(self) -> float:
        return self._smoothing("exposure")


class NonparaSCCS(_WithAgeCurve, _WithExposureCurve):
    @property
    def sp1(self) -> float:
        return self._smoothing("age")

    @property
    def sp2(self) -> float:
        return self._smoothing("exposure")


def _ratios(heading: str, labels: list[str], band: Band) -> str:
    columns = {
        heading: labels,
        "RI": list(map(numbers.ratio, band.value)),
        numbers.interval_name(0.95): list(map(numbers.limits, band.lower, band.upper)),
    }
    return pd.DataFrame(columns).to_string(index=False)
