"""Fitting a mixture for the end of observation, from many starts.

The likelihood has several local maxima, and is unbounded where the second component collapses
onto tied values. What is wanted is the best maximum that has not collapsed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.models.event_dependent.durations import Weibull
from sccs_core.models.event_dependent.end_mixture import (
    DAYS_IN_YEAR,
    INTERCEPTS,
    PARAMETERS,
    Ends,
    Mixture,
    Times,
)

_MAX_SEARCH_STEPS = 400
_MAX_POLISHING_STEPS = 20
_POLISHED_GRADIENT = 1e-7
_ACCEPTED_GRADIENT = 1e-2
_DIFFERENCE = 1e-4
_LOG_MU, _LOG_NU = PARAMETERS.index("log_mu"), PARAMETERS.index("log_nu")


@dataclass(frozen=True)
class MixtureFit:
    """One mixture, with its own parameters in each group of cases. NaN where it has no fit."""

    mixture: Mixture
    parameters: Floats
    """A row of `PARAMETERS` for each group. The slopes are on regressors that are not centred."""
    log_likelihood: float

    @property
    def converged(self) -> bool:
        return not math.isnan(self.log_likelihood)

    @property
    def aic(self) -> float:
        return 2 * self.parameters.size - 2 * self.log_likelihood


def fit_mixture(
    mixture: Mixture, ends: Ends, group: Ints, regress: bool = False, start: Floats | None = None
) -> MixtureFit:
    """Groups count from 0, and each needs an early end. `start` is tried beside twelve others."""
    with np.errstate(all="ignore"):
        fits = [
            _Search(mixture, ends[group == code], regress).best(start)
            for code in range(group.max() + 1)
        ]
    parameters, values = zip(*fits, strict=True)
    return MixtureFit(mixture, np.array(parameters), sum(values))


class _Coordinates:
    """The parameters in which the search runs, with regressors standardised and ridges straight.

    For a Weibull on age, the data fix little but the hazard near the cases' ages. That leaves a
    curved ridge in log mu and log nu, along which a search crawls. In the log cumulative hazard at
    a central age, which is nu (log age - log mu), the ridge is straight.
    """

    def __init__(self, mixture: Mixture, batches: list[Times], size: int) -> None:
        age = np.concatenate([times.age for times in batches])
        self._uncentre, self._origin = np.eye(size), np.zeros(size)
        self._over_shape = np.zeros(size)
        if mixture.on_age and isinstance(mixture.distribution, Weibull):
            self._over_shape[[name in ("log_mu", "mu_slope") for name in PARAMETERS[:size]]] = 1
            self._origin[_LOG_MU] = math.log(age.mean() + 1 / DAYS_IN_YEAR)
        if size > INTERCEPTS:
            regressor = np.concatenate([mixture.regressor(times) for times in batches])
            for intercept, values in enumerate((regressor, age, regressor), start=1):
                scale = values.std() if np.ptp(values) else 1
                slope = intercept + INTERCEPTS - 1
                self._uncentre[[intercept, slope], slope] = -values.mean() / scale, 1 / scale

    def point(self, parameters: Floats) -> Floats:
        centred = np.linalg.solve(self._uncentre, parameters) - self._origin
        return centred / self._stretch(centred)

    def parameters(self, point: Floats) -> Floats:
        return self._uncentre @ (self._origin + point * self._stretch(point))

    def gradient(self, point: Floats, by_parameters: Floats) -> Floats:
        gradient = by_parameters @ self._uncentre * self._stretch(point)
        gradient[_LOG_NU] -= gradient @ (point * self._over_shape)
        return gradient

    def _stretch(self, point: Floats) -> Floats:
        return np.exp(-point[_LOG_NU] * self._over_shape)


class _Search:
    def __init__(self, mixture: Mixture, ends: Ends, regress: bool) -> None:
        self._mixture, self._ends = mixture, ends
        self._batches = [Times.of(ends, early) for early in np.unique(ends.early).tolist()]
        self._size = len(PARAMETERS) if regress else INTERCEPTS
        self._coordinates = _Coordinates(mixture, self._batches, self._size)

    def best(self, extra: Floats | None) -> tuple[Floats, float]:
        """The parameters and the log-likelihood."""
        starts = [*self._starts(), *([] if extra is None else [extra[: self._size]])]
        padded = [np.pad(start, (0, self._size - len(start))) for start in starts]
        optima = [self._minimise(self._coordinates.point(start)) for start in padded]
        for point in sorted(optima, key=lambda point: self._loss(point)[0]):
            if self._collapsed(point):
                continue
            point = self._polish(point)
            loss, gradient = self._loss(point)
            at_maximum = loss < math.inf and np.abs(gradient).max() < _ACCEPTED_GRADIENT
            if at_maximum and not self._collapsed(point):
                return self._coordinates.parameters(point), -loss
        return np.full(self._size, np.nan), math.nan

    def _starts(self) -> Iterator[Floats]:
        ends = self._ends
        gaps = ends.gap
        mean = gaps.sum() / ends.early.sum()
        tenth, median = np.quantile(gaps[ends.early], [0.1, 0.5])
        on_age = (ends.end.mean(), max(ends.event.min(), 1))
        for (rho, logit_pi), mu, log_nu in product(
            ((tenth, -1.5), (median, 0), (mean, 1.5)),
            on_age if self._mixture.on_age else (mean, median),
            self._mixture.starting_log_shapes,
        ):
            yield np.array([*np.log(np.array([rho, mu]) / DAYS_IN_YEAR), logit_pi, log_nu])

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        parameters = self._coordinates.parameters(point)
        loss, gradient = 0.0, np.zeros(self._size)
        for times in self._batches:
            value, slopes = self._mixture.log_likelihood(parameters, times)
            loss, gradient = loss - value, gradient - slopes
        gradient = self._coordinates.gradient(point, gradient)
        if not math.isfinite(loss + gradient.sum()):
            return math.inf, np.zeros(self._size)
        return loss, gradient

    def _collapsed(self, point: Floats) -> bool:
        parameters = self._coordinates.parameters(point)
        limit = self._mixture.distribution.max_shape
        return any(
            np.max(self._mixture.predictors(parameters, times)[2]) > math.log(limit)
            for times in self._batches
        )

    def _minimise(self, start: Floats) -> Floats:
        from scipy.optimize import minimize  # slow to import, and most studies never get here

        options = {"gtol": 1e-3, "ftol": 1e-11, "maxcor": 30, "maxiter": _MAX_SEARCH_STEPS}
        return minimize(self._loss, start, jac=True, method="L-BFGS-B", options=options).x  # type: ignore[call-overload]

    def _polish(self, point: Floats) -> Floats:
        """Take Newton steps with a finite-difference Hessian, for as long as they help."""
        loss, gradient = self._loss(point)
        for _ in range(_MAX_POLISHING_STEPS):
            if np.abs(gradient).max() < _POLISHED_GRADIENT:
                break
            nudges = np.eye(self._size) * _DIFFERENCE
            changes = [self._loss(point + h)[1] - self._loss(point - h)[1] for h in nudges]
            hessian = np.array(changes) / (2 * _DIFFERENCE)
            # A component without weight leaves flat directions, which least squares ignores.
            step = np.linalg.lstsq(hessian, gradient, rcond=1e-10)[0]
            trial_loss, trial_gradient = self._loss(point - step)
            if trial_loss >= loss:
                break
            point, loss, gradient = point - step, trial_loss, trial_gradient
        return point
