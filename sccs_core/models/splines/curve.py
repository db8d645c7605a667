"""A fitted spline: its values, its bands and its mean over a window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sccs_core.arrays import Bools, Floats
from sccs_core.follow_up import Scale
from sccs_core.models.conditional.fit import Estimate, wald
from sccs_core.models.splines.bands import Band, band_around, square_root
from sccs_core.models.splines.m_splines import MSplines
from sccs_core.models.splines.penalty import CrossValidation


@dataclass(frozen=True)
class Curve:
    """An exposure curve is relative to unexposed time, and an age curve to its own mean."""

    scale: Scale
    basis: MSplines
    reach: tuple[Floats, Floats]
    """The starts and stops of the time to which the curve applies. Elsewhere it is NaN."""
    coefficients: Floats
    covariance: Floats
    smoothing: float
    cross_validation: CrossValidation | None
    """The search that chose the smoothing, or None where that was given."""

    @property
    def days(self) -> Floats:
        """The whole days from the first to the last that the curve reaches."""
        return np.arange(math.ceil(self.basis.low), math.floor(self.basis.high) + 1, dtype=float)

    @property
    def smoothing_at_edge(self) -> bool:
        return bool(self.cross_validation and self.cross_validation.at_edge)

    @property
    def has_zero_coefficient(self) -> bool:
        """Such a coefficient has no variance, so the band is too narrow near it."""
        return bool((self.coefficients == 0).any())

    def resolves(self, first: float, last: float) -> bool:
        """The mean over a window narrower than the knots' spacing is mostly its neighbours'."""
        return last - first + 1 >= self.basis.spacing

    def reaches(self, days: Floats) -> Bools:
        starts, stops = self.reach
        return np.searchsorted(starts, days, "right") > np.searchsorted(stops, days, "left")

    def band(
        self,
        days: ArrayLike,
        level: float = 0.95,
        reference: float | None = None,
        simultaneous: bool = False,
        seed: int = 0,
        weights: Floats | None = None,
    ) -> Band:
        """The curve and its band, relative to any `reference` day. A value of 0 has no limits."""
        value, gradient = self._relative(self._rows(days), reference)
        errors = gradient @ square_root(self.covariance)
        return band_around(value, errors, level, simultaneous, seed, weights)

    def mean(
        self,
        first: float,
        last: float,
        level: float = 0.95,
        spans: tuple[Floats, Floats] | None = None,
    ) -> Estimate:
        """The log of the mean over these whole days, as far as the curve reaches.

        So `last` may be infinite. The status is `aliased` if it reaches none of the days, and
        `separation` if it is 0 on all of them. With `spans`, a day counts once for each of them
        that holds it.
        """
        starts, stops = np.clip(spans or self.reach, first - 0.5, last + 0.5)
        if not (inside := starts < stops).any():
            return Estimate("aliased")
        row = self.basis.mean(starts[inside], stops[inside])
        (value,), (gradient,) = self._relative(row[None, :], None)
        if not value > 0:
            return Estimate("separation")
        variance = float(gradient @ self.covariance @ gradient)
        # An age curve's mean over all its days is 1 by definition.
        return wald(math.log(value), variance, level) if variance > 0 else Estimate("aliased")

    def _rows(self, days: ArrayLike) -> Floats:
        points = np.ravel(np.asarray(days, dtype=float))
        return self.basis(np.where(self.reaches(points), points, np.nan))

    def _relative(self, rows: Floats, reference: float | None) -> tuple[Floats, Floats]:
        """The values of these combinations of coefficients, and the gradients of their logs."""
        value = rows @ self.coefficients
        gradient = rows / np.where(value > 0, value, np.nan)[:, None]
        if reference is not None:
            row = self._rows(reference)[0]
        elif self.scale == "age":
            row = self.basis.mean(*self.reach)
        else:
            return value, gradient
        unit = float(row @ self.coefficients) or math.nan
        return value / unit, gradient - row / unit
