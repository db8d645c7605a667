"""Cubic M-splines on equally spaced knots: values, roughness and exact integrals."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from sccs_core.arrays import Floats, Ints, expand_ranges

ORDER = 4
SPANS_AT_ONCE = 10_000

# Gauss-Legendre on [0, 1]. It is exact to degree 7, and a product of two cubics has degree 6.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class MSplines:
    low: float
    high: float
    knots: int
    """The number of knots, with both ends."""

    @property
    def size(self) -> int:
        return self.knots + 2

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.knots - 1)

    def __call__(self, x: Floats) -> Floats:
        """A row of the splines' values for each point, with NaN outside the domain."""
        inside = (self.low <= x) & (x <= self.high)
        columns, values = _nonzero(self, np.where(inside, x, self.low)[:, None])
        result = np.zeros((len(x), self.size))
        np.put_along_axis(result, columns, values[:, 0], axis=1)
        result[~inside] = np.nan
        return result

    def split(self, start: Floats, stop: Floats) -> tuple[Ints, Floats, Floats]:
        """The spans cut at every knot: each piece's span, start and stop."""
        knots = np.linspace(self.low, self.high, self.knots)[1:-1]
        span, piece = expand_ranges(
            np.searchsorted(knots, start, "right"), np.searchsorted(knots, stop, "left") + 1
        )
        edges = np.concatenate([[-np.inf], knots, [np.inf]])
        return span, np.maximum(start[span], edges[piece]), np.minimum(stop[span], edges[piece + 1])

    def mean(self, start: Floats, stop: Floats) -> Floats:
        """Each spline's mean over these parts of the domain together."""
        integrals = span_integrals(start, stop, np.zeros_like(start), self, None)
        return integrals.toarray().sum(axis=0) / (stop - start).sum()

    def roughness(self) -> Floats:
        """R, such that the penalty matrix is R'R. Squares of R @ x lose no digits, as x'Px does.

        As in R's SCCS, it is that of B-splines with repeated end knots, not of the M-splines, so
        that published smoothing parameters keep their meaning.
        """
        knots = np.pad(np.arange(float(self.knots)), ORDER - 1, mode="edge")
        points = (np.arange(self.knots - 1)[:, None] + _NODES).ravel()
        curvature = scipy.interpolate.BSpline(knots, np.eye(self.size), ORDER - 1)(points, nu=2)
        weights = np.tile(_WEIGHTS, self.knots - 1) / self.spacing**3
        return curvature * np.sqrt(weights)[:, None]


def span_integrals(
    start: Floats, stop: Floats, origin: Floats, age: MSplines | None, exposure: MSplines | None
) -> sparse.csr_array:
    """Each span's integral of age spline j at s times exposure spline k at s - origin.

    The columns run through k within j. A basis that is None is the one function 1.
    """
    parts = []
    for offset in range(0, len(start), SPANS_AT_ONCE):
        low, high, zero = (ends[offset : offset + SPANS_AT_ONCE] for ends in (start, stop, origin))
        shape, span = (len(low), size_of(age) * size_of(exposure)), np.arange(len(low))
        if age:
            span, low, high = age.split(low, high)
        if exposure:
            piece, low, high = exposure.split(low - zero[span], high - zero[span])
            span = span[piece]
            low, high = low + zero[span], high + zero[span]
        length = (high - low)[:, None]
        points = low[:, None] + length * _NODES
        age_columns, age_values = _nonzero(age, points)
        exposure_columns, exposure_values = _nonzero(exposure, points - zero[span, None])
        values = (age_values * (length * _WEIGHTS)[:, :, None]).transpose(0, 2, 1) @ exposure_values
        columns = age_columns[:, :, None] * size_of(exposure) + exposure_columns[:, None, :]
        places = np.repeat(span, values[0].size).astype(np.int32), columns.ravel().astype(np.int32)
        parts.append(sparse.csr_array((values.ravel(), places), shape=shape))
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def size_of(basis: MSplines | None) -> int:
    return basis.size if basis else 1


def _nonzero(basis: MSplines | None, points: Floats) -> tuple[Ints, Floats]:
    """For rows of points that each lie between two knots: the nonzero splines, and their values."""
    if basis is None:
        return np.zeros((len(points), 1), dtype=np.int64), np.ones((*points.shape, 1))
    place = (points - basis.low) / basis.spacing
    first = np.clip(np.floor(place.mean(axis=1, keepdims=True)), 0, basis.knots - 2).astype(
        np.int64
    )
    # With equal spacing, the same four splines are nonzero between any two knots.
    splines = scipy.interpolate.BSpline(np.arange(-3.0, 5.0), np.eye(ORDER), ORDER - 1)
    return first + np.arange(ORDER), splines(place - first) / basis.spacing
