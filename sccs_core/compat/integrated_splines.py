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
    """Evaluate I-splines, or their repeated integrals, exactly.

    An M-spline is a B-spline that is scaled to have an area of 1, and an I-spline is its integral.
    Each integral runs from where its spline starts.

    Parameters
    ----------
    x : array_like
        The points at which to evaluate them.
    knots1 : array_like
        Two or more knots that rise in equal steps. They are continued in the same steps beyond
        both ends.
    m : int
        The order of the M-splines, from 1 to 20. Cubic splines have the order 4.
    int : int
        How many times each I-spline is integrated, from 0 to 20. With 0 it is given as it is.

    Returns
    -------
    numpy.ndarray
        One row for each point, and a column for each of the ``len(knots1) + m - 2`` splines.

    Raises
    ------
    SccsError
        If a point or knot is not a finite number, the knots do not rise in equal steps, or `m` or
        `int` is not a whole number in its range.

    Examples
    --------
    The I-splines of order 1 rise in a straight line from 0 to 1, each between two knots.

    >>> from sccs_core.compat import integrateIspline
    >>> integrateIspline([0.5, 2], knots1=[0, 1, 2], m=1, int=0)
    array([[0.5, 0. ],
           [1. , 1. ]])
    """
    order, times = _whole_number(m, "m", 1), _whole_number(int, "int", 0) + 1
    points, knots = _numbers(x, "x"), _numbers(knots1, "knots1")
    gaps = np.diff(knots)
    if not len(gaps) or gaps[0] <= 0 or not np.allclose(gaps, gaps[0], rtol=1e-8, atol=0):
        raise SccsError("knots1 must rise in equal steps. Make it with numpy.linspace.")
    spacing = gaps.mean()
    # Every column is a shifted copy of one spline on unit knots. Its integrals continue as a
    # polynomial beyond its support, so it gets one more piece, in which the spline itself is 0.
    unit_knots = np.pad(np.arange(order + 2.0), order - 1, mode="edge")
    spline = BSpline(unit_knots, np.eye(2 * order)[order - 1], order - 1)
    place = (points[:, None] - knots[0]) / spacing - np.arange(1 - order, len(knots) - 1)
    return spline.antiderivative(times)(np.maximum(place, 0)) * spacing ** (times - 1)


def _whole_number(value: Any, name: str, minimum: int) -> int:
    if not isinstance(value, Real) or not minimum <= float(value) <= 20 or float(value) % 1:
        raise SccsError(f"{name} is {value!r}. Give a whole number from {minimum} to 20.")
    return math.floor(float(value))


def _numbers(values: Any, name: str) -> Floats:
    numbers = as_vector(values)
    if not np.isfinite(numbers).all():
        raise SccsError(f"{name} must be a list of numbers. Leave out those that are missing.")
    return numbers
