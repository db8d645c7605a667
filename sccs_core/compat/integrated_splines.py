"""Repeated integrals of M-splines: `integrateIspline`."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from sccs_core.arrays import Floats
from sccs_core.compat.columns import as_vector
from sccs_core.errors import SccsError


def integrateIspline(x: Any, knots1: Any, m: int, int: int) -> Floats:
    """Points by M-splines of order `m`, each integrated `int + 1` times from where it starts."""
    order, times = _whole(m, "m", 1), _whole(int, "int", 0) + 1
    points, knots = _numbers(x, "x"), _numbers(knots1, "knots1")
    gaps = np.diff(knots)
    if not len(gaps) or gaps[0] <= 0 or not np.allclose(gaps, gaps[0], rtol=1e-8, atol=0):
        raise SccsError("knots1 must rise in equal steps. Make it with numpy.linspace.")
    spacing = gaps.mean()
    # Every column is one spline on unit knots, moved along. Its integrals go on as a polynomial,
    # so it gets one more piece, in which the spline itself is 0.
    unit_knots = np.pad(np.arange(order + 2.0), order - 1, mode="edge")
    spline = BSpline(unit_knots, np.eye(2 * order)[order - 1], order - 1)
    place = (points[:, None] - knots[0]) / spacing - np.arange(1 - order, len(knots) - 1)
    return spline.antiderivative(times)(np.maximum(place, 0)) * spacing ** (times - 1)


def _whole(value: Any, name: str, least: int) -> int:
    if not isinstance(value, Real) or not least <= float(value) <= 20 or float(value) % 1:
        raise SccsError(f"{name} is {value!r}. Give a whole number from {least} to 20.")
    return math.floor(float(value))


def _numbers(values: Any, name: str) -> Floats:
    numbers = as_vector(values)
    if not np.isfinite(numbers).all():
        raise SccsError(f"{name} must be a list of numbers. Leave out those that are missing.")
    return numbers
