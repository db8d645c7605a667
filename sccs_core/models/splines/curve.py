"""Fitted curves: their values and bands, a spline's mean over a window, and its support."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sccs_core.arrays import Bools, Floats
from sccs_core.errors import SccsError
from sccs_core.follow_up import FollowUp, Scale
from sccs_core.models.conditional.fit import Contrasts, Estimate, normal_quantile, wald
from sccs_core.models.splines.likelihood import CrossValidation
from sccs_core.models.splines.m_splines import MSplines

DRAWS, DRAWS_AT_ONCE = 20_000, 500


@dataclass(frozen=True)
class Band:
    """Relative incidences, with NaN where there is no estimate or no limit."""

    value: Floats
    lower: Floats
    upper: Floats

    def holding(self, other: "Band") -> "Band":
        """The same values, with limits that hold the other's too. A value of 0 is a lower limit."""
        lower = np.where(other.value == 0, 0, np.fmin(self.lower, other.lower))
        lower = np.where(self.value == 0, 0, lower)
        upper = np.fmax(self.upper, other.upper)
        return Band(self.value, np.where(np.isnan(upper), np.nan, lower), upper)


def band_around(
    value: Floats,
    errors: Floats,
    level: float = 0.95,
    simultaneous: bool = False,
    seed: int = 0,
    weights: Floats | None = None,
) -> Band:
    """`errors` times its transpose is the covariance of the logs of the values.

    With `weights`, the band is of the values over their weighted geometric mean.

    A simultaneous band holds at all the points at once. Its multiplier is a quantile of the
    largest standardised error in draws from the normal approximation.
    """
    if not 0 < level < 1:
        raise SccsError("level must lie between 0 and 1. For a 95% band it is 0.95.")
    if weights is not None and (used := (weights > 0) & (value > 0) & np.isfinite(value)).any():
        shares = weights[used] / weights[used].sum()
        value = value / np.exp(shares @ np.log(value[used]))
        errors = errors - shares @ errors[used]
    se = np.linalg.norm(errors, axis=1)
    multiplier = normal_quantile(level)
    if simultaneous and (varies := se > 1e-9).any():
        random, standardised = np.random.default_rng(seed), errors[varies] / se[varies, None]
        largest = [
            np.abs(standardised @ random.normal(size=(errors.shape[1], DRAWS_AT_ONCE))).max(axis=0)
            for _ in range(DRAWS // DRAWS_AT_ONCE)
        ]
        multiplier = max(multiplier, float(np.quantile(largest, level)))
    with np.errstate(over="ignore"):
        return Band(value, value * np.exp(-multiplier * se), value * np.exp(multiplier * se))


def contrast_band(fit: Contrasts, contrasts: Floats, **options: Any) -> Band:
    """The curve whose log at each point is a row's contrast, with the options of `band_around`.

    A row of zeros is the reference.
    """
    covariance = fit.covariance(np.nan_to_num(contrasts))
    known = ~np.isnan(covariance.diagonal())
    logs, errors = np.full(len(known), np.nan), np.full((len(known), max(known.sum(), 1)), np.nan)
    # The reference is 1 by definition, but it must not pass for a curve where there is none.
    if known.any():
        logs[known] = [fit.estimate(row).value for row in contrasts[known]]
        errors[known] = square_root(covariance[np.ix_(known, known)])
        is_reference = ~contrasts.any(axis=1)
        logs[is_reference], errors[is_reference] = 0, 0
    with np.errstate(over="ignore"):
        return band_around(np.exp(logs), errors, **options)


def square_root(covariance: Floats) -> Floats:
    """The symmetric square root, whose seeded draws do not depend on the signs of eigenvectors."""
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T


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
    undersmoothed: "Curve | None" = None
    """A fit with less penalty. The curve's band, and the limits of its means, hold this one's."""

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

    def values(self, days: ArrayLike) -> Floats:
        """The curve alone, without the cost of its band."""
        return self._relative(self._rows(days), None)[0]

    def band(self, days: ArrayLike, reference: float | None = None, **options: Any) -> Band:
        """The curve and its band, relative to any `reference` day. A value of 0 has no limits.

        The options are those of `band_around`.
        """
        value, gradient = self._relative(self._rows(days), reference)
        band = band_around(value, gradient @ square_root(self.covariance), **options)
        rough = self.undersmoothed
        return band.holding(rough.band(days, reference, **options)) if rough else band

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
        if not variance > 0:
            return Estimate("aliased")
        mean, rough = wald(math.log(value), variance, level), self.undersmoothed
        return _holding(mean, rough.mean(first, last, level, spans)) if rough else mean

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


def _holding(estimate: Estimate, rough: Estimate) -> Estimate:
    """The estimate, with limits that hold the rough one's, and a p-value that agrees with them.

    Its standard error counts the distance between the two as bias, for whatever is derived from it.
    """
    if rough.status != "ok":
        return replace(estimate, lower=-math.inf, se=math.nan, p=1.0)
    return replace(
        estimate,
        se=max(estimate.se, math.hypot(rough.se, rough.value - estimate.value)),
        lower=min(estimate.lower, rough.lower),
        upper=max(estimate.upper, rough.upper),
        p=max(estimate.p, rough.p) if estimate.value * rough.value > 0 else 1.0,
    )


# The spline is on the rate scale, where the delta method fails once log ratios are this uncertain.
_MAX_TREND_ERROR = 1.0


@dataclass(frozen=True)
class AgeSupport:
    """How far the cases' own time, and not the penalty, determines a smooth age curve."""

    reach: tuple[Floats, Floats]
    """The stretches of age that cases link to each other, and that hold the most events."""
    is_partial: bool
    trend_error: float
    """The standard error of a log-linear trend from the first to the last of those ages."""

    @property
    def is_weak(self) -> bool:
        return self.trend_error > _MAX_TREND_ERROR

    @classmethod
    def of(cls, follow_up: FollowUp, reach: tuple[Floats, Floats]) -> Self:
        spans, strata, (starts, stops) = follow_up.spans, follow_up.strata, reach
        stretch = np.searchsorted(starts, (spans.start + spans.stop) / 2) - 1
        size = strata + len(starts)
        links = sparse.coo_array(
            (np.ones(len(spans)), (spans.stratum, strata + stretch)), shape=(size, size)
        )
        linked_set = connected_components(links, directed=False)[1]
        largest = linked_set == np.bincount(linked_set[follow_up.events.stratum]).argmax()
        starts, stops = starts[largest[strata:]], stops[largest[strata:]]
        events = np.bincount(follow_up.events.stratum, minlength=strata) * largest[:strata]
        error = (stops[-1] - starts[0]) / math.sqrt(events @ _age_variances(follow_up))
        return cls((starts, stops), not largest.all(), float(error))


def _age_variances(follow_up: FollowUp) -> Floats:
    """The variance of age within each stratum, which is an event's information on a trend."""
    spans = follow_up.spans
    length, middle = spans.stop - spans.start, (spans.start + spans.stop) / 2
    share = length / np.bincount(spans.stratum, length)[spans.stratum]
    centred = middle - np.bincount(spans.stratum, share * middle)[spans.stratum]
    return np.bincount(spans.stratum, share * (centred**2 + length**2 / 12)).astype(float)
