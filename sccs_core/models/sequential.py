"""The binomial maximised sequential probability ratio test (MaxSPRT), computed exactly.

Each event has z, its control weight over its risk weight. At a relative incidence θ, it falls in
the risk window with the chance θ / (θ + z). A boundary is the fewest risk events that signal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy

from sccs_core.arrays import Floats, Ints
from sccs_core.errors import SccsError
from sccs_core.models.exact import Comparison

Decision = Literal["continue", "signal", "ended"]
Batch = Sequence[tuple[float, int]]
"""The events that are new at a look: each z, with its number of events."""

_SAME_LLR = 1e-9
# A sum of chances that equals its limit must not miss it by a rounding error.
_ROUNDING = 1 + 1e-10


@dataclass(frozen=True)
class Limits:
    """What a plan fixes before the first look."""

    max_events: int
    alpha: float = 0.05
    min_risk_events: int = 1
    rho: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 0.5:
            raise SccsError("alpha must be above 0 and at most 0.5. Write it like 0.05.")
        _require_positive("rho", self.rho)
        for name in ("max_events", "min_risk_events"):
            if not (float(value := getattr(self, name)).is_integer() and value >= 1):
                raise SccsError(f"{name} counts events. Give a whole number from 1.")
        if self.min_risk_events > self.max_events:
            raise SccsError("min_risk_events is above max_events, so nothing can signal. Lower it.")

    def target(self, events: int) -> float:
        """The alpha that may have been spent by a look with this many events."""
        return self.alpha * min(1, events / self.max_events) ** self.rho


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise SccsError(f"{name} must be above 0 and finite. Correct it.")


def statistic(events: Batch, risk_events: int) -> tuple[float, float]:
    """The estimate of the relative incidence, and the one-sided log likelihood ratio."""
    z = np.repeat([z for z, _ in events], [count for _, count in events]) if events else np.ones(0)
    if not len(z):
        return math.nan, 0.0
    # The likelihood depends on how many events are in the risk window, and not on which.
    in_risk = (np.arange(len(z)) < risk_events).astype(float)
    log_ri = Comparison(np.ones(len(z)), z, in_risk, 1 - in_risk).log_ri
    if risk_events == len(z):
        return math.inf, float(np.log1p(z).sum())
    ri = math.exp(log_ri)
    llr = risk_events * log_ri - np.log((ri + z) / (1 + z)).sum() if ri > 1 else 0
    return ri, max(float(llr), 0.0)


def _advanced(chances: Floats, batch: Batch, ri: float) -> Floats:
    """From the chance of each number of risk events and no signal, the same after these events."""
    for z, count in batch:
        risk, control = ri / (ri + z), z / (ri + z)
        if count == 1:
            chances = np.convolve(chances, (control, risk))
        else:
            taken = np.arange(count + 1)
            log_factorial = scipy.special.gammaln(taken + 1)
            log_ways = log_factorial[-1] - log_factorial - log_factorial[::-1]
            log_chance = taken * math.log(risk) + taken[::-1] * math.log(control)
            chances = np.convolve(chances, np.exp(log_ways + log_chance))
    return chances


def signal_chances(batches: Sequence[Batch], boundaries: Sequence[int | None], ri: float) -> Floats:
    """For each look, the chance that it gives the first signal."""
    chances, signals = np.ones(1), np.zeros(len(batches))
    for look, (batch, boundary) in enumerate(zip(batches, boundaries, strict=True)):
        chances = _advanced(chances, batch, ri)
        if boundary is not None:
            chances, signals[look] = chances[:boundary], chances[boundary:].sum()
    return signals


@dataclass(frozen=True)
class Performance:
    power: float
    events_to_signal: float
    """The mean number of events at a signal, given that there is one."""
    expected_events: float
    """The mean number of events at which monitoring stops, with or without a signal."""


@dataclass(frozen=True)
class Design:
    """Looks at fixed numbers of events, which all have the same z."""

    z: float
    looks: Sequence[int]
    boundaries: Sequence[int | None]

    @property
    def alpha(self) -> float:
        """The chance of a signal where there is no effect."""
        return self.performance(1).power

    def performance(self, ri: float) -> Performance:
        signals = signal_chances(_batches(self.z, self.looks), self.boundaries, ri)
        power, at_signals = float(signals.sum()), float(signals @ np.asarray(self.looks))
        to_signal = at_signals / power if power else math.nan
        return Performance(power, to_signal, at_signals + self.looks[-1] * (1 - power))


def _batches(z: float, looks: Sequence[int]) -> list[Batch]:
    return [[(z, now - before)] for before, now in pairwise([0, *looks])]


def _require_design(limits: Limits, z: float, looks: Sequence[int]) -> None:
    _require_positive("z", z)
    if any(now <= before for before, now in pairwise([0, *looks])):
        raise SccsError("The looks must rise. Give the number of events so far at each.")
    if not looks or looks[-1] != limits.max_events:
        raise SccsError("The last look must be at max_events. Add that look.")
    # The least likely outcome is that every event falls in the risk window.
    least = math.ceil(-math.log(limits.alpha * _ROUNDING) / math.log1p(z))
    if limits.max_events < least:
        raise SccsError(f"No signal is possible. Raise max_events to at least {least:,}.")


def flat_design(
    limits: Limits, z: float, looks: Sequence[int] | None = None
) -> tuple[float, Design]:
    """The lowest critical value of the log likelihood ratio that holds alpha, with its design.

    By default there is a look after every event.
    """
    looks = range(1, limits.max_events + 1) if looks is None else looks
    _require_design(limits, z, looks)
    events = np.asarray(looks)

    def design(boundaries: Ints) -> Design:
        return Design(z, looks, [int(k) if k <= n else None for k, n in np.c_[boundaries, events]])

    # Bisection among the values that the ratio can take, without listing them all.
    failing, passing = 0.0, float(_llr(events, events, z)[-1])
    while True:
        boundaries = _least_reaching(passing, events, z, limits.min_risk_events)
        just_short = _llr(boundaries - 1, events, z)[boundaries > limits.min_risk_events]
        if (next_lower := just_short.max(initial=0)) <= failing + _SAME_LLR:
            return passing, design(boundaries)
        threshold = min((failing + passing) / 2, next_lower)
        boundaries = _least_reaching(threshold, events, z, limits.min_risk_events)
        possible = boundaries <= events
        value = float(_llr(boundaries[possible], events[possible], z).min())
        if design(boundaries).alpha <= limits.alpha * _ROUNDING:
            passing = value
        else:
            failing = value


def _llr(risk: Ints, events: Ints, z: float) -> Floats:
    """The statistic in closed form, for events that share their z."""
    expected, divergence = events / (1 + z), scipy.special.rel_entr
    both = divergence(risk, expected) + divergence(events - risk, events - expected)
    return np.where(risk > expected, both, 0)


def _least_reaching(threshold: float, events: Ints, z: float, minimum: int) -> Ints:
    """For each look, the fewest risk events that reach the threshold, or its events plus one."""
    low, high = np.minimum(minimum, events + 1), events + 1
    while (is_open := low < high).any():
        middle = (low + high) // 2
        reaches = _llr(np.minimum(middle, events), events, z) >= threshold - _SAME_LLR
        low, high = np.where(is_open & ~reaches, middle + 1, low), np.where(reaches, middle, high)
    return low


class Spending:
    """Real looks, whose sizes and weights are not known beforehand. It holds the latest look."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.events, self.expected, self.alpha_spent = limits, 0, 0.0, 0.0
        self.boundary: int | None = None
        self._chances = np.ones(1)

    def look(self, batch: Batch) -> int | None:
        """Take in a look's new events, and give its boundary. None means that it cannot signal."""
        for z, count in batch:
            _require_positive("z", z)
            if count < 0:
                raise SccsError("A counted event was withdrawn. A look can only add events.")
        self.boundary, added = None, sum(count for _, count in batch)
        if not added:
            return None
        self.events += added
        self.expected += sum(count / (1 + z) for z, count in batch)
        self._chances = _advanced(self._chances, batch, 1)
        tails = np.cumsum(self._chances[::-1])[::-1]
        allowed = self.alpha_spent + tails <= self.limits.target(self.events) * _ROUNDING
        allowed[: self.limits.min_risk_events] = False
        if (allowed := allowed & (tails > 0)).any():
            self.boundary = int(allowed.argmax())
            self.alpha_spent += float(tails[self.boundary])
            self._chances = self._chances[: self.boundary]
        return self.boundary

    def decision(self, risk_events: int) -> Decision:
        """`risk_events` are those of all looks so far."""
        if self.boundary is not None and risk_events >= self.boundary:
            return "signal"
        return "ended" if self.events >= self.limits.max_events else "continue"


def spending_design(limits: Limits, z: float, looks: Sequence[int]) -> Design:
    """What alpha spending would give, if the looks came at these numbers of events."""
    _require_design(limits, z, looks)
    spending = Spending(limits)
    return Design(z, looks, [spending.look(batch) for batch in _batches(z, looks)])
