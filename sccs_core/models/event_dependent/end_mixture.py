"""When observation ends, given the event: the four mixtures of Farrington et al. (2011).

The first component is an exponential time from event to end. The second is a Weibull or a gamma,
for that interval or for the age at the end. Times are in years, on which the AIC depends.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats, Ints, Rows
from sccs_core.models.event_dependent.durations import Gamma, Weibull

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
        return _Components(self, parameters, times).log_weight

    def log_likelihood(self, parameters: Floats, times: Times) -> tuple[float, Floats]:
        """The log-likelihood and its score."""
        parts = _Components(self, parameters, times)
        by_rho, by_mu, by_pi, by_nu = parts.scores()
        gradient = [by_rho.sum(), by_mu.sum(), by_pi.sum(), by_nu.sum()]
        if len(parameters) > INTERCEPTS:
            regressor = self.regressor(times)
            gradient += [by_mu @ regressor, by_pi @ times.age, by_nu @ regressor]
        return float(parts.log_weight.sum()), np.array(gradient)


MIXTURES = (
    Mixture("EWA", Weibull(), True, (1, 3)),
    Mixture("EWI", Weibull(), False, (-0.5, 0.5)),
    Mixture("EGA", Gamma(), True, (2, 6)),
    Mixture("EGI", Gamma(), False, (-0.5, 0.5)),
)


class _Components:
    def __init__(self, mixture: Mixture, parameters: Floats, times: Times) -> None:
        self._mixture, self._times, second = mixture, times, mixture.distribution
        log_mu, logit_pi, self._log_nu = mixture.predictors(parameters, times)
        log_y = times.log_end if mixture.on_age else times.log_gap
        self._to_end, self._to_event = log_y - log_mu, times.log_age - log_mu
        log_value = second.log_density if times.early else second.log_survival
        self._at_end = given_event = log_value(self._to_end, self._log_nu)
        if mixture.on_age:
            self._at_event = second.log_survival(self._to_event, self._log_nu)
            given_event = self._at_end - self._at_event
            if isinstance(second, Weibull):
                span = times.log_end - times.log_age
                given_event = second.after_entry(self._to_end, span, self._log_nu, times.early)
        self._log_pi = scipy.special.log_expit(logit_pi)
        self._scaled_gap = times.gap * np.exp(-parameters[0])
        self._first = (self._log_pi - times.early * parameters[0]) - self._scaled_gap
        self._second = (self._log_pi - logit_pi) + given_event
        if times.early:
            self._second -= log_y
        # This is several times as fast as np.logaddexp, and the search spends its time here.
        excess = np.exp(-np.abs(self._first - self._second))
        self.log_weight: Floats = np.maximum(self._first, self._second) + np.log1p(excess)

    def scores(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The derivatives of each log weight in log rho, log mu, logit pi and log nu."""
        second, early = self._mixture.distribution, self._times.early
        if early:
            by_mu, by_nu = second.density_gradient(self._to_end, self._log_nu)
        else:
            by_mu, by_nu = second.survival_gradient(self._to_end, self._log_nu, self._at_end)
        if self._mixture.on_age:
            entry = second.survival_gradient(self._to_event, self._log_nu, self._at_event)
            by_mu, by_nu = by_mu - entry[0], by_nu - entry[1]
        share = np.exp(self._second - self.log_weight)
        # Where the second component vanishes its derivatives may overflow, and count for nothing.
        return (
            (1 - share) * (self._scaled_gap - early),
            np.where(share > 0, share * by_mu, 0),
            1 - share - np.exp(self._log_pi),
            np.where(share > 0, share * by_nu, 0),
        )
