"""The results of the spline models, under R's names."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sccs_core.api.result import Summary
from sccs_core.arrays import Floats
from sccs_core.errors import SccsError
from sccs_core.estimation.status import OK
from sccs_core.follow_up import Scale
from sccs_core.models.splines.curve import Band
from sccs_core.models.splines.penalised import SplineFit
from sccs_core.wording import numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS_PRINTED, _POINTS_DRAWN = 8, 300
_AXES = {"age": "Age in days", "exposure": "Days since exposure"}


@dataclass(frozen=True, repr=False, eq=False)
class SplineResult:
    """What the results of `smoothagesccs`, `smoothexposccs` and `nonparasccs` have in common.

    Where there is no estimate, numbers are NaN, and `status` and `cautions` say why.

    Examples
    --------
    This goes on from the example of `smoothagesccs`.

    >>> result.status, result.cautions
    ('ok', [])
    >>> result.coef.round(2).to_dict(), result.se.round(2).to_dict()
    ({'adrug11': 1.05}, {'adrug11': 0.15})
    """

    _fit: SplineFit
    _table: pd.DataFrame

    @property
    def status(self) -> str:
        """It is "ok" if the curves were fitted, and otherwise the reason why they were not."""
        return self._fit.status

    @property
    def coef(self) -> "pd.Series[float]":
        """The log relative incidence of each step, which is a window or an age group."""
        return self._table.set_index("term")["log_ri"].astype(float)

    @property
    def se(self) -> "pd.Series[float]":
        """The standard error of each step in `coef`. It takes the smoothing as known."""
        return self._table.set_index("term")["se"].astype(float)

    @property
    def cautions(self) -> list[str]:
        """A sentence for each missing estimate, and for an exposure band that is too narrow."""
        fit, table = self._fit, self._table
        if fit.status != OK:
            return [f"No estimates ({fit.status}). {fit.reason}"]
        gaps = table[table["status"] != OK]
        cautions = [f"No estimate for {row.term} ({row.status})." for row in gaps.itertuples()]
        exposure = fit.curves.get("exposure")
        if exposure and exposure.has_zero_coefficient:
            cautions.append("An exposure coefficient is zero, so the band is too narrow near it.")
        return cautions

    def tidy(self) -> pd.DataFrame:
        """Give the estimates of the steps as one table.

        Returns
        -------
        pandas.DataFrame
            One row for each `term`, with its `events`, `log_ri`, `se`, `ri`, the 95% limits
            `lower` and `upper`, `p`, `status` and `reason`.

        Examples
        --------
        >>> result.tidy()[["term", "events", "status"]]
              term  events status
        0  adrug11      58     ok
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """Describe the fit in a form to be read. Printing the result shows the same.

        Returns
        -------
        Summary
            The smoothing of each curve, the steps, any exposure curve on up to eight of its
            days, and the cautions.

        Examples
        --------
        >>> print(result.summary().splitlines()[1])
        Smoothing of age: 1e+06 (given)
        """
        fit, table = self._fit, self._table
        lines = [f"Spline self-controlled case series: {fit.events:,} events, status {fit.status}"]
        for curve in fit.curves.values():
            how = "by cross-validation" if curve.cross_validation else "given"
            edge = ", at the edge of its grid" if curve.smoothing_at_edge else ""
            lines.append(f"Smoothing of {curve.scale}: {curve.smoothing:.6g} ({how}{edge})")
        if len(table):
            steps = Band(*table[["ri", "lower", "upper"]].to_numpy(dtype=float).T)
            lines.append(_ratios("term", table["term"].tolist(), steps))
        if exposure := fit.curves.get("exposure"):
            days = np.unique(np.linspace(0, exposure.days[-1], _DAYS_PRINTED).round())
            lines.append(_ratios("day", [f"{day:.0f}" for day in days], exposure.band(days)))
        return Summary("\n".join([*lines, *self.cautions]))

    def plot(self) -> "Figure":
        """Draw each curve with its pointwise 95% band. Age is relative to the curve's mean.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each curve. The figure is neither shown nor saved.

        Raises
        ------
        SccsError
            If no curve was fitted.

        Examples
        --------
        >>> result.plot().savefig("curves.svg")
        """
        from matplotlib.figure import Figure

        from sccs_core.report.figures.style import ACCENT, RULE, WIDTH, styled

        curves = self._fit.curves.values()
        if not curves:
            raise SccsError(f"There is no curve to plot. {self.cautions[0]}")
        with styled():
            figure = Figure(figsize=(WIDTH, 0.4 + 2.4 * len(curves)), layout="constrained")
            for place, curve in enumerate(curves, start=1):
                days = np.linspace(curve.basis.low, curve.basis.high, _POINTS_DRAWN)
                band, axes = curve.band(days), figure.add_subplot(len(curves), 1, place)
                # Near a zero of the curve, the upper limit can grow without bound.
                top = 1.05 * max(min(np.nanmax(band.upper), 3 * band.value.max()), 1)
                axes.axhline(1, color=RULE, linewidth=1, zorder=0)
                axes.fill_between(
                    days, band.lower, band.upper, color=ACCENT, alpha=0.15, linewidth=0
                )
                axes.plot(days, band.value, color=ACCENT)
                axes.set(xlabel=_AXES[curve.scale], ylabel="Relative incidence", ylim=(0, top))
        return figure

    def __repr__(self) -> str:
        return str(self.summary())

    def _days(self, scale: Scale) -> Floats:
        return curve.days if (curve := self._fit.curves.get(scale)) else np.zeros(0)

    def _smoothing(self, scale: Scale) -> float:
        return curve.smoothing if (curve := self._fit.curves.get(scale)) else math.nan

    def _band(self, scale: Scale, days: ArrayLike) -> Band:
        if curve := self._fit.curves.get(scale):
            return curve.band(days, reference=curve.basis.low if scale == "age" else None)
        return Band(*np.full((3, np.size(days)), np.nan))


class _WithAgeCurve(SplineResult):
    def age_curve(self, days: ArrayLike) -> Floats:
        """Give the relative incidence at these ages, against that at the lowest observed age.

        Parameters
        ----------
        days : array_like
            Ages in days.

        Returns
        -------
        numpy.ndarray
            One value for each age, and NaN outside the range of observed ages. It is NaN
            throughout if the curve is 0 at the lowest age, or was not fitted.

        Examples
        --------
        >>> result.age_curve([1, 500])
        array([ 1., nan])
        """
        return self._band("age", days).value

    @property
    def ageaxis(self) -> Floats:
        """Every whole day from the lowest observed age to the highest."""
        return self._days("age")

    @property
    def age(self) -> Floats:
        """The age curve on each day of `ageaxis`."""
        return self.age_curve(self.ageaxis)


class _WithExposureCurve(SplineResult):
    def exposure_curve(self, days: ArrayLike) -> Floats:
        """Give the relative incidence on these days since exposure, against unexposed time.

        Parameters
        ----------
        days : array_like
            Days since the start of exposure.

        Returns
        -------
        numpy.ndarray
            One value for each day. It is NaN outside the window, and if no curve was fitted.

        Examples
        --------
        >>> result.exposure_curve([14, 60]).round()
        array([ 3., nan])
        """
        return self._band("exposure", days).value

    def exposure_lower(self, days: ArrayLike) -> Floats:
        """Give the lower limit of the exposure curve's pointwise 95% band.

        Parameters
        ----------
        days : array_like
            Days since the start of exposure.

        Returns
        -------
        numpy.ndarray
            One limit for each day. It is NaN where the curve is NaN or 0.

        Examples
        --------
        >>> result.exposure_lower([14]).round()
        array([2.])
        """
        return self._band("exposure", days).lower

    def exposure_upper(self, days: ArrayLike) -> Floats:
        """Give the upper limit of the exposure curve's pointwise 95% band.

        Parameters
        ----------
        days : array_like
            Days since the start of exposure.

        Returns
        -------
        numpy.ndarray
            One limit for each day. It is NaN where the curve is NaN or 0.

        Examples
        --------
        >>> result.exposure_upper([14]).round()
        array([4.])
        """
        return self._band("exposure", days).upper

    @property
    def timesinceexposure(self) -> Floats:
        """Every whole day since exposure, from 0 to the last that was observed in a window."""
        return self._days("exposure")

    @property
    def estimates(self) -> Floats:
        """The exposure curve on each day of `timesinceexposure`."""
        return self.exposure_curve(self.timesinceexposure)

    @property
    def lci(self) -> Floats:
        """The band's lower limit on each day of `timesinceexposure`."""
        return self.exposure_lower(self.timesinceexposure)

    @property
    def uci(self) -> Floats:
        """The band's upper limit on each day of `timesinceexposure`."""
        return self.exposure_upper(self.timesinceexposure)


@dataclass(frozen=True, repr=False, eq=False)
class SmoothAgeSCCS(_WithAgeCurve):
    """The result of `smoothagesccs`. It has all that a `SplineResult` has, and the age curve.

    Attributes
    ----------
    cv : float
        The cross-validation score at `sp`, from the age curve alone. A lower score is better.

    Examples
    --------
    This goes on from the example of `smoothagesccs`.

    >>> print(f"{result.sp:g} {result.smoothingpara:g} {result.cv:.0f}")
    1e+06 1e+06 1771
    >>> result.ageaxis[[0, -1]], result.age[[0, -1]].round(1)
    (array([  1., 365.]), array([1. , 0.9]))
    """

    cv: float

    @property
    def sp(self) -> float:
        """The smoothing parameter of the age curve, as it was given or chosen."""
        return self._smoothing("age")

    @property
    def smoothingpara(self) -> float:
        """Another name for `sp`."""
        return self.sp


class SmoothExposureSCCS(_WithExposureCurve):
    """The result of `smoothexposccs`. It has all that a `SplineResult` has, and the curve.

    Examples
    --------
    This goes on from the example of `smoothexposccs`.

    >>> result.sp
    10000.0
    >>> result.timesinceexposure[[0, -1]]
    array([ 0., 27.])
    >>> print(f"{result.estimates[14]:.1f} ({result.lci[14]:.1f} to {result.uci[14]:.1f})")
    3.0 (2.3 to 4.0)
    """

    @property
    def sp(self) -> float:
        """The smoothing parameter of the exposure curve, as it was given or chosen."""
        return self._smoothing("exposure")


class NonparaSCCS(_WithAgeCurve, _WithExposureCurve):
    """The result of `nonparasccs`. It has all that a `SplineResult` has, and both curves.

    Examples
    --------
    This goes on from the example of `nonparasccs`.

    >>> result.sp1, result.sp2
    (1000000.0, 10000.0)
    >>> result.ageaxis[[0, -1]], result.age[[0, -1]].round(1)
    (array([  1., 365.]), array([1. , 0.9]))
    >>> result.timesinceexposure[[0, -1]]
    array([ 0., 27.])
    >>> print(f"{result.estimates[14]:.1f} ({result.lci[14]:.1f} to {result.uci[14]:.1f})")
    3.0 (2.2 to 4.0)
    """

    sp1, sp2 = SmoothAgeSCCS.sp, SmoothExposureSCCS.sp


def _ratios(heading: str, labels: list[str], band: Band) -> str:
    columns = {
        heading: labels,
        "RI": list(map(numbers.ratio, band.value)),
        numbers.interval_name(0.95): list(map(numbers.limits, band.lower, band.upper)),
    }
    return pd.DataFrame(columns).to_string(index=False)
