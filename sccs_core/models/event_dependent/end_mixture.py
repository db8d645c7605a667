"""When observation ends, given the event: the four mixtures of Farrington et al. (2011).

The first component is an exponential time from event to end. The second is a Weibull or a gamma,
for that interval or for the age at the end. Times are in years, on which the AIC depends.

The two distributions are in logarithms, with gradients in log scale and log shape. Each of their
methods takes log(y / scale) and log(shape), and the density is that of log y. A fit whose shape
exceeds `max_shape` has collapsed onto tied values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats, Ints, Rows

Gradient = tuple[Floats, Floats]

_SHAPE_STEP = 1e-6
_FAR_TAIL = 1e-250
_FRACTION_TERMS = 20


class Weibull:
    max_shape = 50.0

    def log_density(self, log_y: Floats, log_shape: Floats) -> Floats:
        log_hazard = np.exp(log_shape) * log_y
        return log_shape + log_hazard - np.exp(log_hazard)

    def log_survival(self, log_y: Floats, log_shape: Floats) -> Floats:
        return -np.exp(np.exp(log_shape) * log_y)

    def density_gradient(self, log_y: Floats, log_shape: Floats) -> Gradient:
        shape = np.exp(log_shape)
        excess = shape * np.expm1(shape * log_y)
        return excess, 1 - excess * log_y

    def survival_gradient(self, log_y: Floats, log_shape: Floats, value: Floats) -> Gradient:
        by_scale = -np.exp(log_shape) * value
        return by_scale, -by_scale * log_y

    def after_entry(self, log_y: Floats, span: Floats, log_shape: Floats, density: bool) -> Floats:
        """The log density or log survival at y, given survival to `span` before it in log y.

        Subtracting the value at entry would lose all digits as the shape nears 0, since the
        cumulative hazards at entry and at y then both grow without bound.
        """
        shape = np.exp(log_shape)
        log_hazard = shape * log_y
        survival = np.exp(log_hazard) * np.expm1(-shape * span)
        return survival + log_shape + log_hazard if density else survival


class Gamma:
    """Its scale is its mean."""

    max_shape = 2_500.0

    def log_density(self, log_y: Floats, log_shape: Floats) -> Floats:
        shape = np.exp(log_shape)
        return shape * (log_shape + log_y - np.exp(log_y)) - scipy.special.gammaln(shape)

    def log_survival(self, log_y: Floats, log_shape: Floats) -> Floats:
        x = np.exp(log_shape + log_y)
        return _log_gamma_tail(np.full(x.shape, np.exp(log_shape)), x)

    def density_gradient(self, log_y: Floats, log_shape: Floats) -> Gradient:
        shape, excess = np.exp(log_shape), np.expm1(log_y)
        return shape * excess, shape * (log_shape - scipy.special.digamma(shape) + log_y - excess)

    def survival_gradient(self, log_y: Floats, log_shape: Floats, value: Floats) -> Gradient:
        # The derivative in the shape has no closed form.
        by_shape = (self.log_survival(log_y, log_shape + _SHAPE_STEP) - value) / _SHAPE_STEP
        return np.exp(self.log_density(log_y, log_shape) - value), by_shape


def _log_gamma_tail(shape: Floats, x: Floats) -> Floats:
    survival = np.empty(x.shape)
    # Here the lower tail is up to 30 times as fast, and its complement loses little.
    near = (x <= 1) & (shape > 0.01)
    survival[near] = 1 - scipy.special.gammainc(shape[near], x[near])
    survival[~near] = scipy.special.gammaincc(shape[~near], x[~near])
    result = np.log(np.maximum(survival, _FAR_TAIL))
    far = survival < _FAR_TAIL
    if far.any():
        result[far] = _log_far_tail(shape[far], x[far])
    return result


def _log_far_tail(shape: Floats, x: Floats) -> Floats:
    """Use Legendre's continued fraction, where the survivor function itself would underflow."""
    rest = np.zeros_like(x)
    for term in range(_FRACTION_TERMS, 0, -1):
        rest = term * (shape - term) / (x - shape + 2 * term + 1 + rest)
    return shape * np.log(x) - x - scipy.special.gammaln(shape) - np.log(x - shape + 1 + rest)


DAYS_IN_YEAR = 365.25
PARAMETERS = ("log_rho", "log_mu", "logit_pi", "log_nu", "mu_slope", "pi_slope", "nu_slope")
INTERCEPTS = 4

# Everyone survives to age 0, which a logarithm can only approach.
_MIN_AGE = 1e-300


@dataclass(frozen=True)
class Ends(Rows):
    """One row for each case, in days. The end comes after the event."""

    start: Ints
    event: Ints
    end: Ints
    early: Bools
    """Whether observation ended before it was planned to."""

    @property
    def gap(self) -> Ints:
        return self.end - self.event


class Times:
    """Events at given ages, each `gap` before an end that is early for all or for none.

    It takes days and holds years. Arrays broadcast.
    """

    def __init__(
        self, start: Ints | Floats, age: Ints | Floats, gap: Ints | Floats, early: bool
    ) -> None:
        self.age, self.gap, self.early = age / DAYS_IN_YEAR, gap / DAYS_IN_YEAR, early
        self.log_start, self.log_age, self.log_end = (
            np.log(np.maximum(days / DAYS_IN_YEAR, _MIN_AGE)) for days in (start, age, age + gap)
        )
        self.log_gap = np.log(self.gap)

    @classmethod
    def of(cls, ends: Ends, early: bool) -> Self:
        cases = ends[ends.early == early]
        return cls(cases.start, cases.event, cases.gap, early)


@dataclass(frozen=True)
class Mixture:
    """Its parameters are the first four of `PARAMETERS`, or with regressions all seven."""

    name: str
    distribution: Weibull | Gamma
    on_age: bool
    starting_log_shapes: tuple[float, float]

    def regressor(self, times: Times) -> Floats:
        """What the second component's log scale and log shape are linear in."""
        return times.log_start if self.on_age else times.log_age

    def predictors(self, parameters: Floats, times: Times) -> tuple[Floats, Floats, Floats]:
        """Log mu, logit pi and log nu."""
        _, log_mu, logit_pi, log_nu, *slopes = parameters
        if not slopes:
            return log_mu, logit_pi, log_nu
        regressor = self.regressor(times)
        return (
            log_mu + slopes[0] * regressor,
            logit_pi + slopes[1] * times.age,
            log_nu + slopes[2] * regressor,
        )

    def log_weight(self, parameters: Floats, times: Times) -> Floats:
        """The log density of an early end, or the log probability of reaching the planned one."""
        return self._evaluate(parameters, times)[0]

    def log_likelihood(self, parameters: Floats, times: Times) -> tuple[float, Floats]:
        """The log-likelihood and its score."""
        log_weight, scores = self._evaluate(parameters, times)
        _, by_mu, by_pi, by_nu = by_intercept = scores()
        gradient = [score.sum() for score in by_intercept]
        if len(parameters) > INTERCEPTS:
            regressor = self.regressor(times)
            gradient += [by_mu @ regressor, by_pi @ times.age, by_nu @ regressor]
        return float(log_weight.sum()), np.array(gradient)

    def _evaluate(
        self, parameters: Floats, times: Times
    ) -> tuple[Floats, Callable[[], list[Floats]]]:
        """The log weights, and a function for their derivatives in the four intercepts."""
        distribution, early, log_rho = self.distribution, times.early, parameters[0]
        log_mu, logit_pi, log_nu = self.predictors(parameters, times)
        log_y = times.log_end if self.on_age else times.log_gap
        to_end, to_event = log_y - log_mu, times.log_age - log_mu
        log_value = distribution.log_density if early else distribution.log_survival
        at_end = given_event = log_value(to_end, log_nu)
        if self.on_age:
            at_event = distribution.log_survival(to_event, log_nu)
            given_event = at_end - at_event
            if isinstance(distribution, Weibull):
                span = times.log_end - times.log_age
                given_event = distribution.after_entry(to_end, span, log_nu, early)
        log_pi, scaled_gap = scipy.special.log_expit(logit_pi), times.gap * np.exp(-log_rho)
        first, second = log_pi - early * log_rho - scaled_gap, log_pi - logit_pi + given_event
        if early:
            second -= log_y
        # This is several times as fast as np.logaddexp, and the search spends its time here.
        log_weight = np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))

        def scores() -> list[Floats]:
            if early:
                by_mu, by_nu = distribution.density_gradient(to_end, log_nu)
            else:
                by_mu, by_nu = distribution.survival_gradient(to_end, log_nu, at_end)
            if self.on_age:
                entry = distribution.survival_gradient(to_event, log_nu, at_event)
                by_mu, by_nu = by_mu - entry[0], by_nu - entry[1]
            share = np.exp(second - log_weight)
            # Where the second component vanishes its derivatives may overflow, and do not count.
            by_mu, by_nu = (np.where(share > 0, share * score, 0) for score in (by_mu, by_nu))
            return [(1 - share) * (scaled_gap - early), by_mu, 1 - share - np.exp(log_pi), by_nu]

        return log_weight, scores


MIXTURES = (
    Mixture("EWA", Weibull(), True, (1, 3)),
    Mixture("EWI", Weibull(), False, (-0.5, 0.5)),
    Mixture("EGA", Gamma(), True, (2, 6)),
    Mixture("EGI", Gamma(), False, (-0.5, 0.5)),
)
