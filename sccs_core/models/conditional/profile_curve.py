"""A profile log likelihood that is known by its value and slope on a grid.

It is a cubic between the points. Where it falls at an end, it goes on along its tangent, which a
conditional likelihood approaches. Where it still rises, the maximum is at infinity and it levels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.optimize import brentq

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import Estimate, one_sided_fall

# How far a curve is extended, in widths of its grid.
_FAR = 1_000


@dataclass(frozen=True)
class ProfileCurve:
    grid: Floats
    values: Floats
    slopes: Floats

    @classmethod
    def normal(cls, estimate: float, se: float) -> Self:
        """The parabola of a plain estimate, which cubics follow exactly."""
        far = np.geomspace(1, 200 / min(se, 1), 12)
        z = np.concatenate([-far[::-1], [0], far])
        return cls(estimate + z * se, -(z**2) / 2, -z / se)

    @property
    def falls(self) -> tuple[bool, bool]:
        """Whether it falls towards minus infinity, and towards plus infinity."""
        return bool(self.slopes[0] > 0), bool(self.slopes[-1] < 0)

    @cached_property
    def _spline(self) -> CubicHermiteSpline:
        ends = []
        for end, outward, falls in zip((0, -1), (-1, 1), self.falls, strict=True):
            place, value, slope = self.grid[end], self.values[end], self.slopes[end]
            steps = outward * np.array([2, _FAR * max(1, np.ptp(self.grid))])
            rise = slope * steps if falls else np.full(2, abs(slope))
            ends.append(np.array([place + steps, value + rise, [slope * falls] * 2]))
        inside = np.array([self.grid, self.values, self.slopes])
        return CubicHermiteSpline(*np.hstack([ends[0][:, ::-1], inside, ends[1]]))

    @cached_property
    def _slope_spline(self) -> CubicSpline:
        return CubicSpline(self.grid, self.slopes)

    @property
    def knots(self) -> Floats:
        """The grid, and the points of its extension."""
        return self._spline.x

    def value(self, at: Floats | float) -> Floats:
        return self._spline(at)

    def slope(self, at: Floats | float) -> Floats:
        return self._spline(at, 1)

    def information(self, at: Floats | float) -> Floats:
        """From a spline through the slopes, which is an order more exact than the cubics are."""
        inside = (self.grid[0] <= at) & (at <= self.grid[-1])
        return np.where(inside, np.maximum(-self._slope_spline(at, 1), 0), 0)

    def covers(self, at: float) -> bool:
        """Whether the value there is known, and not only bounded by a tangent."""
        below, above = self.falls
        return not ((below and at < self.grid[0]) or (above and at > self.grid[-1]))


class SummedProfile:
    """The likelihood of one effect that independent sites share."""

    def __init__(self, curves: Sequence[ProfileCurve]) -> None:
        self.curves = curves
        self._range = (
            min(one.grid[0] for one in curves) - 2,
            max(one.grid[-1] for one in curves) + 2,
        )
        below, above = np.any([one.falls for one in curves], axis=0)
        if below and above:
            self.peak = float(brentq(self._slope, *self._range, xtol=1e-13))
        else:
            self.peak = math.inf if below else -math.inf
        self._top = float(np.clip(self.peak, *self._range))
        self.maximum = self._value(self._top)

    def estimate(self, level: float) -> Estimate:
        """With profile-likelihood limits, and the p-value of the likelihood ratio."""
        fall = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        if math.isinf(self.peak):
            fall = one_sided_fall(level)
        lower, upper = self._limit(-1, fall), self._limit(1, fall)
        if math.isinf(self.peak):
            return Estimate("separation", self.peak, lower=lower, upper=upper)
        information = sum(float(one.information(self.peak)) for one in self.curves)
        se = information**-0.5 if information else math.inf
        p = math.erfc(math.sqrt(max(self.maximum - self._value(0), 0)))
        return Estimate("ok", self.peak, se, lower, upper, p)

    def _limit(self, side: int, fall: float) -> float:
        def excess(at: float) -> float:
            return self.maximum - self._value(at) - fall

        for widths in (1, 10, _FAR / 10):
            if excess(far := self._top + side * widths * np.ptp(self._range)) > 0:
                return float(brentq(excess, self._top, far, xtol=1e-13))
        return side * math.inf

    def _value(self, at: float) -> float:
        return sum(float(one.value(at)) for one in self.curves)

    def _slope(self, at: float) -> float:
        return sum(float(one.slope(at)) for one in self.curves)
