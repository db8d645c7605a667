"""The model for the end of observation after one type of event: fitted, chosen and checked.

A mixture's likelihood has several local maxima, and is unbounded where the second component
collapses onto tied values. What is wanted is the best maximum that has not collapsed, so each is
fitted from many starts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from sccs_core.arrays import Floats, Ints
from sccs_core.models.event_dependent.end_mixture import (
    DAYS_IN_YEAR,
    INTERCEPTS,
    MIXTURES,
    PARAMETERS,
    Ends,
    Mixture,
    Times,
    Weibull,
)

_SEARCH = {"gtol": 1e-3, "ftol": 1e-11, "maxcor": 30, "maxiter": 400}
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
    size, groups = len(PARAMETERS) if regress else INTERCEPTS, range(group.max() + 1)
    with np.errstate(all="ignore"):
        fits = [_best_maximum(mixture, ends[group == code], size, start) for code in groups]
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


def _best_maximum(
    mixture: Mixture, ends: Ends, size: int, extra: Floats | None
) -> tuple[Floats, float]:
    """The first `size` parameters and the log-likelihood, or NaN without a proper maximum."""
    from scipy.optimize import minimize  # slow to import, and most studies never get here

    batches = [Times.of(ends, early) for early in np.unique(ends.early).tolist()]
    coordinates = _Coordinates(mixture, batches, size)

    def loss(point: Floats) -> tuple[float, Floats]:
        parameters, total, gradient = coordinates.parameters(point), 0.0, np.zeros(size)
        for times in batches:
            value, slopes = mixture.log_likelihood(parameters, times)
            total, gradient = total - value, gradient - slopes
        gradient = coordinates.gradient(point, gradient)
        if not math.isfinite(total + gradient.sum()):
            return math.inf, np.zeros(size)
        return total, gradient

    def collapsed(point: Floats) -> bool:
        parameters, limit = coordinates.parameters(point), math.log(mixture.distribution.max_shape)
        return any(np.max(mixture.predictors(parameters, times)[2]) > limit for times in batches)

    optima = []
    for start in [*_starts(mixture, ends), *([] if extra is None else [extra[:size]])]:
        point = coordinates.point(np.pad(start, (0, size - len(start))))
        optima.append(minimize(loss, point, jac=True, method="L-BFGS-B", options=_SEARCH).x)  # type: ignore[call-overload]
    for point in sorted(optima, key=lambda point: loss(point)[0]):
        if not collapsed(point):
            point, value, gradient = _polish(loss, point)
            at_maximum = value < math.inf and np.abs(gradient).max() < _ACCEPTED_GRADIENT
            if at_maximum and not collapsed(point):
                return coordinates.parameters(point), -value
    return np.full(size, np.nan), math.nan


def _starts(mixture: Mixture, ends: Ends) -> Iterator[Floats]:
    mean = ends.gap.sum() / ends.early.sum()
    tenth, median = np.quantile(ends.gap[ends.early], [0.1, 0.5])
    for (rho, logit_pi), mu, log_nu in product(
        ((tenth, -1.5), (median, 0), (mean, 1.5)),
        (ends.end.mean(), max(ends.event.min(), 1)) if mixture.on_age else (mean, median),
        mixture.starting_log_shapes,
    ):
        yield np.array([*np.log(np.array([rho, mu]) / DAYS_IN_YEAR), logit_pi, log_nu])


def _polish(
    loss: Callable[[Floats], tuple[float, Floats]], point: Floats
) -> tuple[Floats, float, Floats]:
    """Take Newton steps with a finite-difference Hessian, for as long as they help."""
    value, gradient = loss(point)
    for _ in range(_MAX_POLISHING_STEPS):
        if np.abs(gradient).max() < _POLISHED_GRADIENT:
            break
        changes = [
            loss(point + h)[1] - loss(point - h)[1] for h in np.eye(len(point)) * _DIFFERENCE
        ]
        # A component without weight leaves flat directions, which least squares ignores.
        step = np.linalg.lstsq(np.array(changes) / (2 * _DIFFERENCE), gradient, rcond=1e-10)[0]
        trial = loss(point - step)
        if trial[0] >= value:
            break
        point, (value, gradient) = point - step, trial
    return point, value, gradient


EndStatus = Literal["ok", "ends_at_event", "too_few_ends", "no_mixture", "weights_not_integrable"]


@dataclass(frozen=True)
class EndModel:
    """Where no case ended early it is `ok` without any mixture, and days keep their length."""

    status: EndStatus
    ends: Ends
    group: Ints
    """Each case's row in a mixture's parameters."""
    mixtures: tuple[MixtureFit, ...] = ()

    @property
    def chosen(self) -> MixtureFit | None:
        """The mixture with the lowest AIC."""
        fits = [fit for fit in self.mixtures if fit.converged]
        return min(fits, key=lambda fit: fit.aic, default=None)

    def time_to_end(self, fit: MixtureFit) -> dict[str, Ints | Floats]:
        """The observed and the fitted early ends, in bands of days since the event.

        `at_risk` counts the cases still observed as a band opens, and `remaining` is the share
        with no early end by its close.

        A mean of the cases' survival curves would differ from Kaplan-Meier's even for the true
        model, since how long a case can be followed depends on its age, as its hazard does.
        """
        ends, gap = self.ends, self.ends.gap
        growing = np.round(2 ** np.arange(1, np.log2(gap.max()) - 0.25, 0.5)).astype(np.int64)
        edges = np.unique([0, *growing, gap.max()])
        hazard = np.zeros(len(edges))
        for code, parameters in enumerate(fit.parameters):
            cases = ends[self.group == code]
            for place, edge in enumerate(edges[1:], start=1):
                times = Times(cases.start, cases.event, np.minimum(cases.gap, edge), early=False)
                with np.errstate(over="ignore"):
                    hazard[place] -= fit.mixture.log_weight(parameters, times).sum()
        days = np.diff([np.minimum(gap, edge).sum() for edge in edges])
        observed = np.diff([(gap[ends.early] <= edge).sum() for edge in edges])
        return {
            "first_day": edges[:-1] + 1,
            "last_day": edges[1:],
            "at_risk": np.array([(gap > edge).sum() for edge in edges[:-1]]),
            "person_days": days,
            "observed_ends": observed,
            "fitted_ends": np.diff(hazard),
            "observed_remaining": np.exp(-np.cumsum(observed / days * np.diff(edges))),
            "fitted_remaining": np.exp(-np.cumsum(np.diff(hazard) / days * np.diff(edges))),
        }


def fit_end_model(ends: Ends, group: Ints, regress: bool, start: Floats | None) -> EndModel:
    """Groups count from 0. Each has its own parameters, but one mixture is chosen for all."""
    if (ends.gap[ends.early] if ends.early.any() else ends.gap).max() <= 1:
        return EndModel("ends_at_event", ends, group)
    if not ends.early.any():
        return EndModel("ok", ends, group)
    parameters = len(PARAMETERS) if regress else INTERCEPTS
    if not np.bincount(group, ends.early).all() or np.bincount(group).min() <= parameters:
        return EndModel("too_few_ends", ends, group)
    fits = tuple(fit_mixture(mixture, ends, group, regress, start) for mixture in MIXTURES)
    return EndModel("ok" if any(fit.converged for fit in fits) else "no_mixture", ends, group, fits)
