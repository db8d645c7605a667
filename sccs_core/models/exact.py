"""Exact inference on a relative incidence, from the events in a risk window and in control time.

Given its stratum, each event falls in the risk window independently, with odds of the relative
incidence times the stratum's risk weight over its control weight. So the number of risk events is
Poisson-binomial.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from sccs_core.arrays import Bools, Floats
from sccs_core.errors import SccsError
from sccs_core.models.conditional.fit import Estimate

MAX_EXACT_EVENTS = 5_000
"""The distribution takes a time that grows with the square of the events."""


@dataclass(frozen=True)
class Comparison:
    """For each stratum, the weight and the events of its risk days and of its control days."""

    risk_weight: Floats
    control_weight: Floats
    in_risk: Floats
    in_control: Floats

    def __post_init__(self) -> None:
        weights = np.array([self.risk_weight, self.control_weight], dtype=float)
        counts = np.array([self.in_risk, self.in_control], dtype=float)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise SccsError("A weight is negative or not finite. Give days, or sums of rates.")
        if not (np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))).all():
            raise SccsError("A count of events is negative or fractional. Give whole numbers.")
        if counts[weights == 0].any():
            raise SccsError("An event falls on days whose weight is 0. Give them a rate above 0.")

    @cached_property
    def is_informative(self) -> Bools:
        """Which strata have an event, and time on both sides."""
        has_event = self.in_risk + self.in_control > 0
        return has_event & (self.risk_weight > 0) & (self.control_weight > 0)

    @property
    def risk_events(self) -> int:
        return int(self.in_risk[self.is_informative].sum())

    @property
    def events(self) -> int:
        return self.risk_events + int(self.in_control[self.is_informative].sum())

    def event_weights(self) -> tuple[Floats, Floats]:
        """The risk weight and the control weight of each event of the informative strata."""
        counts = ((self.in_risk + self.in_control) * self.is_informative).astype(np.int64)
        return np.repeat(self.risk_weight, counts), np.repeat(self.control_weight, counts)

    @cached_property
    def _log_odds(self) -> Floats:
        risk, control = self.event_weights()
        return np.log(risk) - np.log(control)

    def chances(self, log_ri: float = 0) -> Floats:
        """Each of those events' chance of falling in the risk window."""
        return scipy.special.expit(self._log_odds + log_ri)

    @cached_property
    def _log_coefficients(self) -> Floats:
        """Under no effect, the log chance of each number of risk events, up to a constant.

        Any other relative incidence only tilts these, so they are convolved once. Logarithms keep
        the far tails, which such a tilt can bring to the fore.
        """
        log_odds, counts = np.unique(self._log_odds, return_counts=True)
        commonest = counts.argmax()
        size, gammaln = counts[commonest], scipy.special.gammaln
        taken = np.arange(size + 1)
        result = taken * log_odds[commonest] - gammaln(taken + 1) - gammaln(size - taken + 1)
        for value in self._log_odds[self._log_odds != log_odds[commonest]]:
            result = np.logaddexp(np.append(result, -np.inf), np.append(-np.inf, result + value))
        return result

    def distribution(self, log_ri: float = 0) -> Floats:
        """The chance of each number of risk events, from 0 to `events`."""
        logs = self._log_coefficients + log_ri * np.arange(self.events + 1)
        chances = np.exp(logs - logs.max())
        return chances / chances.sum()

    def tails(self, log_ri: float = 0, mid_p: bool = False) -> tuple[float, float]:
        """The chances of as few risk events as were seen, and of as many."""
        chances, seen = self.distribution(log_ri), self.risk_events
        tie = chances[seen] / 2 if mid_p else chances[seen]
        return min(chances[:seen].sum() + tie, 1.0), min(chances[seen + 1 :].sum() + tie, 1.0)

    @cached_property
    def log_ri(self) -> float:
        """The conditional maximum likelihood estimate."""
        seen = self.risk_events
        if seen in (0, self.events):
            return math.inf if seen else -math.inf
        return self._root(lambda log_ri: self.chances(log_ri).sum() - seen)

    @property
    def information(self) -> float:
        chances = self.chances(self.log_ri)
        return float(chances @ (1 - chances))

    def influence(self) -> Floats:
        """Roughly how far a finite estimate falls when each stratum is left out."""
        used, score = self.is_informative, np.zeros(len(self.in_risk))
        risk = math.exp(self.log_ri) * self.risk_weight[used]
        expected = (
            (self.in_risk + self.in_control)[used] * risk / (risk + self.control_weight[used])
        )
        score[used] = self.in_risk[used] - expected
        return score / self.information

    def estimate(self, level: float = 0.95, mid_p: bool = False) -> Estimate:
        """It needs an informative event. The p-value is twice the smaller tail, to match."""
        tail, lower, upper = (1 - level) / 2, -math.inf, math.inf
        if self.risk_events > 0:
            lower = self._root(lambda log_ri: self.tails(log_ri, mid_p)[1] - tail)
        if self.risk_events < self.events:
            upper = self._root(lambda log_ri: tail - self.tails(log_ri, mid_p)[0])
        p = min(1.0, 2 * float(min(self.tails(0, mid_p))))
        if math.isinf(self.log_ri):
            return Estimate("separation", self.log_ri, math.nan, lower, upper, p)
        return Estimate("ok", self.log_ri, self.information**-0.5, lower, upper, p)

    def _root(self, rising: Callable[[float], float]) -> float:
        """The log relative incidence at which a rising function is 0."""
        # At these ends, every event's chance of the other side is below 1e-26.
        lowest, highest = -self._log_odds.max() - 60, -self._log_odds.min() + 60
        return float(scipy.optimize.brentq(rising, lowest, highest, xtol=1e-12, maxiter=500))
