"""Power of the signed-root likelihood ratio test (Musonda, Farrington and Whitaker, 2006).

A study is a `RiskTime`, or one number: the share of their time that the cases, all exposed and
with no age effect, spend in the window.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np
import scipy

from sccs_core.arrays import Floats
from sccs_core.errors import SccsError

_MIN_LOG_RATIO, _MAX_LOG_RATIO = 1e-6, 10.0


@dataclass(frozen=True)
class RiskTime:
    """One value for each age group in which the exposure can fall."""

    window_share: Floats
    """The share of such a person's events that falls in the window if it has no effect."""
    exposed: Floats
    """The share of the population that is exposed in the group."""


def risk_time(
    risk_days: float,
    first_day: float,
    last_day: float,
    exposed: float | Sequence[float] = 1.0,
    age_cuts: Sequence[float] = (),
    age_effects: Sequence[float] = (),
) -> RiskTime:
    """`age_effects` are relative to the first group, and `exposed` has a share for each group."""
    lengths = np.diff([first_day, *age_cuts, last_day + 1])
    effects, shares = np.array([1.0, *age_effects]), np.atleast_1d(np.asarray(exposed, float))
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise SccsError(
            "Observation or one of its age groups has no days. Give the first day, the age cuts "
            "and the last day in rising order."
        )
    if len(effects) != len(lengths) or not (np.isfinite(effects) & (effects > 0)).all():
        raise SccsError("Each age cut needs one age effect above 0. Leave out the first group's.")
    if shares.shape != lengths.shape:
        raise SccsError(
            f"The exposed shares number {shares.size}, and the age groups {len(lengths)}. "
            "Give the share of the population that is exposed in each group."
        )
    if (shares < 0).any() or not 0 < shares.sum() <= 1 + 1e-9:
        raise SccsError(
            "The exposed shares are out of range. Give shares that add up to 1 or less."
        )
    if not 0 < risk_days < lengths.min():
        raise SccsError(
            f"The risk window must be shorter than observation and every age group, here "
            f"{lengths.min():g} days, and longer than 0. Change it, or merge age groups."
        )
    return RiskTime(effects * risk_days / (effects @ lengths), shares)


def power(log_ratio: float, events: float, study: RiskTime | float, alpha: float) -> float:
    """The chance to reject on the effect's own side. Events in unexposed people count."""
    critical = _critical_value(alpha)
    if not 0 <= events < math.inf:
        raise SccsError("The number of events is out of range. Give 0 or more.")
    mean, variance = _moments(log_ratio, study)
    return NormalDist().cdf((math.sqrt(events * mean) - critical) / math.sqrt(variance))


def events_needed(
    log_ratio: float, study: RiskTime | float, alpha: float = 0.05, target: float = 0.8
) -> int:
    """The fewest events with the target power."""
    _check_target(target, alpha)
    mean, variance = _moments(log_ratio, study)
    if not mean:
        raise SccsError("No study can detect a relative incidence of 1. Give one further from it.")
    root = _critical_value(alpha) + NormalDist().inv_cdf(target) * math.sqrt(variance)
    return max(math.ceil(max(root, 0) ** 2 / mean), 1)


def minimum_detectable_ratio(
    events: float,
    study: RiskTime | float,
    alpha: float = 0.05,
    target: float = 0.8,
    method: Literal["signed_root", "binomial"] = "signed_root",
) -> float:
    """The smallest relative incidence above 1 with the target power. It may be infinite."""
    _check_target(target, alpha)

    def shortfall(log_ratio: float) -> float:
        if method == "binomial":
            assert not isinstance(study, RiskTime)
            return _binomial_power(log_ratio, events, study, alpha) - target
        return power(log_ratio, events, study, alpha) - target

    no_contrast = not isinstance(study, RiskTime) and not 0 < study < 1
    if no_contrast or shortfall(_MAX_LOG_RATIO) < 0:
        return math.inf
    return math.exp(scipy.optimize.brentq(shortfall, 0, _MAX_LOG_RATIO))


def _binomial_power(log_ratio: float, events: float, share: float, alpha: float) -> float:
    """The power on the arcsine scale, where the variance of a share does not depend on it."""
    raised = share * math.exp(log_ratio) / (1 + share * math.expm1(log_ratio))
    shift = math.asin(math.sqrt(raised)) - math.asin(math.sqrt(share))
    return NormalDist().cdf(2 * math.sqrt(events) * shift - _critical_value(alpha))


def _moments(log_ratio: float, study: RiskTime | float) -> tuple[float, float]:
    """What an event adds to the likelihood ratio, and the variance of its signed root."""
    if not abs(log_ratio) <= 2 * _MAX_LOG_RATIO + 1:
        raise SccsError("The relative incidence is out of range. Give one nearer to 1.")
    if abs(log_ratio) < _MIN_LOG_RATIO:
        return 0.0, 1.0
    if not isinstance(study, RiskTime):
        study = RiskTime(np.array([study]), np.ones(1))
    excess = study.window_share * math.expm1(log_ratio)
    in_window = study.window_share * math.exp(log_ratio) / (1 + excess)
    case_share = study.exposed * (1 + excess) / (1 + study.exposed @ excess)
    mean = 2 * float(case_share @ (in_window * log_ratio - np.log1p(excess)))
    return mean, log_ratio**2 * float(case_share @ (in_window * (1 - in_window))) / mean


def _critical_value(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise SccsError("alpha must lie between 0 and 1. For a two-sided 5% test it is 0.05.")
    return NormalDist().inv_cdf(1 - alpha / 2)


def _check_target(target: float, alpha: float) -> None:
    _critical_value(alpha)
    if not alpha / 2 < target < 1:
        raise SccsError("The power must lie between alpha / 2 and 1. For 80% it is 0.8.")
