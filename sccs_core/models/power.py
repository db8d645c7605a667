"""Power of the signed-root likelihood ratio test (Musonda, Farrington and Whitaker, 2006)."""

import math
from statistics import NormalDist

from scipy.optimize import brentq

_LARGEST_LOG_RATIO = 10.0


def power(log_ratio: float, events: float, exposed_share: float, alpha: float) -> float:
    """For this many events in exposed cases, who spend this share of their time in the window."""
    relative_total = 1 + exposed_share * math.expm1(log_ratio)
    in_window = exposed_share * math.exp(log_ratio) / relative_total
    mean = 2 * (in_window * log_ratio - math.log(relative_total))
    variance = log_ratio**2 * in_window * (1 - in_window) / mean
    critical = NormalDist().inv_cdf(1 - alpha / 2)
    return NormalDist().cdf((math.sqrt(events * mean) - critical) / math.sqrt(variance))


def minimum_detectable_ratio(
    events: float, exposed_share: float, alpha: float = 0.05, target: float = 0.8
) -> float:
    """The smallest relative incidence above 1 with the target power. It may be infinite."""

    def shortfall(log_ratio: float) -> float:
        return power(log_ratio, events, exposed_share, alpha) - target

    if not 0 < exposed_share < 1 or shortfall(_LARGEST_LOG_RATIO) < 0:
        return math.inf
    return math.exp(brentq(shortfall, 1e-4, _LARGEST_LOG_RATIO))
