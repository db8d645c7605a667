"""A profile log likelihood that is known by its value and slope on a grid.

It is a cubic between the points. Where it falls at an end, it continues along its tangent, which a
conditional likelihood approaches. Where it still rises, the maximum is at infinity, and it becomes
flat. The grid is made as wide and as fine as the likelihood needs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.conditional.profile import Profile

# How far a curve is extended, in widths of its grid.
EXTENSION = 1_000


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
    def value(self) -> CubicHermiteSpline:
        """The curve as a function. Its knots are the grid, and the points of its extension."""
        ends = []
        for end, outward, falls in zip((0, -1), (-1, 1), self.falls, strict=True):
            place, value, slope = self.grid[end], self.values[end], self.slopes[end]
            steps = outward * np.array([2, EXTENSION * max(1, np.ptp(self.grid))])
            rise = slope * steps if falls else np.full(2, abs(slope))
            ends.append(np.array([place + steps, value + rise, [slope * falls] * 2]))
        inside = np.array([self.grid, self.values, self.slopes])
        return CubicHermiteSpline(*np.hstack([ends[0][:, ::-1], inside, ends[1]]))

    @cached_property
    def _slope_spline(self) -> CubicSpline:
        return CubicSpline(self.grid, self.slopes)

    def slope(self, at: Floats | float) -> Floats:
        return self.value(at, 1)

    def information(self, at: Floats | float) -> Floats:
        """Minus the second derivative. A spline through the slopes is more exact than a cubic's."""
        inside = (self.grid[0] <= at) & (at <= self.grid[-1])
        return np.where(inside, np.maximum(-self._slope_spline(at, 1), 0), 0)

    def covers(self, at: float) -> bool:
        """Whether the value there is known, and not only bounded by a tangent."""
        below, above = self.falls
        return not ((below and at < self.grid[0]) or (above and at > self.grid[-1]))


# The grid spans at least these log ratios, and goes on until the curve has fallen or is flat.
_MIN_SPAN, _MIN_FALL, _FLAT = math.log(10_000), 20.0, 1e-5
_MAX_STEP, _MAX_STEPS = 2.0, 80
# The error allowed to a cubic at the middle of a gap. That point is kept, so far less remains.
_TOLERANCE = 5e-4
_MAX_POINTS = 2_000


def without_penalty(fit: ConditionalFit) -> ConditionalFit:
    """Firth's penalty would count once for each site, and so bias their sum."""
    return ConditionalFit(*fit.arrays) if fit.firth else fit


def profile_curve(fit: ConditionalFit, contrast: Floats) -> ProfileCurve | None:
    """The profile of a fit without Firth's penalty, or None if the contrast is aliased."""
    estimate = fit.estimate(contrast)
    if estimate.status == "not_converged":
        raise NotConvergedError
    if estimate.status == "aliased" or (profile := fit.profile(contrast)) is None:
        return None
    points, centre, step = _GridPoints(profile[0]), 0.0, profile[1]
    if estimate.status == "ok":
        centre, step = estimate.value, min(estimate.se, step)
    points.add(centre)
    for side in (-1, 1):
        points.walk(centre, side * step, is_separated=estimate.value == side * math.inf)
    points.refine()
    grid = sorted(points.known)
    return ProfileCurve(np.array(grid), *np.array([points.known[at] for at in grid]).T)


class _GridPoints:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._along = (
            profile,
            profile.contrast / (profile.contrast @ profile.contrast),
        )
        self._solutions: dict[float, Floats] = {}
        self.known: dict[float, tuple[float, float]] = {}
        """At each point of the grid, the log-likelihood less its maximum, and its slope."""

    def add(self, at: float) -> tuple[float, float]:
        point = self._profile.maximise_from(self._start(at))
        self._solutions[at] = point.parameters
        # The other terms are at their maximum, so the whole score lies along the contrast.
        self.known[at] = point.value - self._profile.maximum, float(point.score @ self._along)
        return self.known[at]

    def _start(self, at: float) -> Floats:
        """Starting values, on the line through the two nearest solutions."""
        nearest = sorted(self._solutions, key=lambda other: abs(other - at))[:2]
        if not nearest:
            return self._along * at
        first, along = self._solutions[nearest[0]], self._along
        if len(nearest) == 2:
            along = (self._solutions[nearest[1]] - first) / (nearest[1] - nearest[0])
        return first + along * (at - nearest[0])

    def walk(self, at: float, step: float, is_separated: bool) -> None:
        """Add points outwards. Once the curve has fallen far enough, an overflow may end this."""
        outward, fallen = math.copysign(1, step), False
        for _ in range(_MAX_STEPS):
            at += step
            try:
                value, slope = self.add(at)
            except NotConvergedError:
                break
            if is_separated and value > -_FLAT:
                # Rounding must not tilt a level end downwards, which would make a false maximum.
                self.known[at] = value, outward * max(outward * slope, 0)
                return
            fallen = not is_separated and value < -_MIN_FALL
            if fallen and outward * at >= _MIN_SPAN:
                return
            step = outward * min(2 * abs(step), max(_MAX_STEP, abs(at) / 4))
        if not fallen:
            raise NotConvergedError

    def refine(self) -> None:
        """Halve each gap until a cubic through its ends predicts its middle."""
        gaps = list(pairwise(sorted(self.known)))
        while gaps:
            left, right = gaps.pop()
            (first, first_slope), (last, last_slope) = self.known[left], self.known[right]
            middle, width = (left + right) / 2, right - left
            value, slope = self.add(middle)
            cubic = (first + last) / 2 + width * (first_slope - last_slope) / 8
            cubic_slope = 1.5 * (last - first) / width - (first_slope + last_slope) / 4
            miss = max(abs(value - cubic), abs(slope - cubic_slope) * width / 2)
            if len(self.known) > _MAX_POINTS:
                raise NotConvergedError
            if miss > _TOLERANCE * max(1, -value / _MIN_FALL):
                gaps += [(left, middle), (middle, right)]
