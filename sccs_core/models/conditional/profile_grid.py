"""The profile likelihood of one contrast, on a grid that is as wide and as fine as it needs."""

import math
from itertools import pairwise

import numpy as np

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.identification import (
    days_in_the_limit,
    identified_basis,
    separating_direction,
)
from sccs_core.models.conditional.likelihood import ConditionalPoisson
from sccs_core.models.conditional.newton import NotConvergedError, maximise
from sccs_core.models.conditional.profile import orthogonal_to
from sccs_core.models.conditional.profile_curve import ProfileCurve

# The grid spans these ratios, and goes on until the curve has fallen this far or is level.
_REACH, _FALL, _LEVEL = math.log(10_000), 20.0, 1e-5
_MAX_STEP, _MAX_STEPS = 2.0, 80
# What a cubic may miss at the middle of a gap. The middle is then kept, so far less remains.
_TOLERANCE = 5e-4
_MAX_POINTS = 2_000


def without_penalty(fit: ConditionalFit) -> ConditionalFit:
    """Firth's penalty would count once for each site, and so bias their sum."""
    return ConditionalFit(*fit.arrays) if fit.firth else fit


def profile_curve(fit: ConditionalFit, contrast: Floats) -> ProfileCurve | None:
    """Of a fit without Firth's penalty. None where it does not depend on the contrast."""
    days, events, design = fit.arrays
    estimate = fit.estimate(contrast)
    if estimate.status == "not_converged":
        raise NotConvergedError
    if estimate.status == "aliased":
        return None
    # With the contrast held, other terms may run off. The profile is then that of their limit.
    others = design @ orthogonal_to(contrast)
    if (escape := separating_direction(days, events, others)) is not None:
        days = days_in_the_limit(days, events, others @ escape)
    basis = identified_basis(days, events, design)
    if not basis.identifies(contrast):
        return None
    objective = fit.objective(days, basis.design)
    points = _Points(objective, contrast @ basis.to_terms, fit.peak)
    centre, step = 0.0, float(np.abs(contrast / basis.scale).max())
    if estimate.status == "ok":
        centre, step = estimate.value, min(estimate.se, step)
    points.add(centre)
    for side in (-1, 1):
        points.walk(centre, side * step, rises_for_ever=estimate.value == side * math.inf)
    points.refine()
    grid = sorted(points.found)
    return ProfileCurve(np.array(grid), *np.array([points.found[at] for at in grid]).T)


class _Points:
    def __init__(self, objective: ConditionalPoisson, contrast: Floats, maximum: float) -> None:
        self._objective, self._contrast, self._maximum = objective, contrast, maximum
        self._free = orthogonal_to(contrast)
        self._solutions: dict[float, Floats] = {}
        self.found: dict[float, tuple[float, float]] = {}
        """The value below the maximum, and the slope."""

    def add(self, at: float) -> tuple[float, float]:
        contrast = self._contrast
        along = contrast / (contrast @ contrast)
        point = maximise(self._objective, self._start(at, along), self._free)
        self._solutions[at] = point.parameters
        # The other terms are at their best, so the whole gradient lies along the contrast.
        self.found[at] = point.value - self._maximum, float(point.gradient @ along)
        return self.found[at]

    def _start(self, at: float, along: Floats) -> Floats:
        """On the line through the two nearest solutions."""
        nearest = sorted(self._solutions, key=lambda other: abs(other - at))[:2]
        if not nearest:
            return along * at
        first = self._solutions[nearest[0]]
        if len(nearest) == 2:
            along = (self._solutions[nearest[1]] - first) / (nearest[1] - nearest[0])
        return first + along * (at - nearest[0])

    def walk(self, at: float, step: float, rises_for_ever: bool) -> None:
        """Outwards. Rates too far apart to compute with may end it, once the curve has fallen."""
        outward, fallen = math.copysign(1, step), False
        for _ in range(_MAX_STEPS):
            at += step
            try:
                value, slope = self.add(at)
            except NotConvergedError:
                break
            if rises_for_ever and value > -_LEVEL:
                # Rounding must not tilt a level end downwards, which would make a false maximum.
                self.found[at] = value, outward * max(outward * slope, 0)
                return
            fallen = not rises_for_ever and value < -_FALL
            if fallen and outward * at >= _REACH:
                return
            step = outward * min(2 * abs(step), max(_MAX_STEP, abs(at) / 4))
        if not fallen:
            raise NotConvergedError

    def refine(self) -> None:
        gaps = list(pairwise(sorted(self.found)))
        while gaps:
            left, right = gaps.pop()
            (first, first_slope), (last, last_slope) = self.found[left], self.found[right]
            middle, width = (left + right) / 2, right - left
            value, slope = self.add(middle)
            cubic = (first + last) / 2 + width * (first_slope - last_slope) / 8
            cubic_slope = 1.5 * (last - first) / width - (first_slope + last_slope) / 4
            miss = max(abs(value - cubic), abs(slope - cubic_slope) * width / 2)
            if len(self.found) > _MAX_POINTS:
                raise NotConvergedError
            if miss > _TOLERANCE * max(1, -value / _FALL):
                gaps += [(left, middle), (middle, right)]
