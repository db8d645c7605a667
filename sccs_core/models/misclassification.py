"""The arithmetic of bias analyses for misclassified events."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from sccs_core.arrays import Floats
from sccs_core.models.conditional.fit import Estimate

MAX_SHARE_LEFT_OUT = 0.01
"""The share of draws that may lack a finite estimate."""
# An observed ratio of just 1 - PPV must not come out above 0 by the last digits of its fit.
_FIT_PRECISION = 1e-7


@dataclass(frozen=True)
class Combined:
    estimate: Estimate
    df: float
    within: float
    between: float


def rubins_rules(values: Floats, variances: Floats, level: float) -> Combined:
    """Combine the finite estimates of at least two imputations."""
    draws, mean, within = len(values), float(values.mean()), float(variances.mean())
    between = float(values.var(ddof=1)) if np.ptp(values) else 0.0
    added = (1 + 1 / draws) * between
    se = math.sqrt(within + added)
    df = (draws - 1) * (se**2 / added) ** 2 if added else math.inf
    if added:
        quantile = scipy.special.stdtrit(df, (1 + level) / 2)
        tail = scipy.special.stdtr(df, -abs(mean / se))
    else:
        quantile, tail = scipy.special.ndtri((1 + level) / 2), scipy.special.ndtr(-abs(mean / se))
    margin = float(quantile) * se
    estimate = Estimate("ok", mean, se, mean - margin, mean + margin, 2 * float(tail))
    return Combined(estimate, df, within, between)


def without_steady_false_events(
    ri: float, lower: float, upper: float, baseline_ppv: float
) -> dict[str, float]:
    """The true ratio with its limits, and the PPV that it implies in the window.

    A ratio of 0 means that the observed one contradicts the assumption.
    """
    corrected = (np.array([ri, lower, upper]) - (1 - baseline_ppv)) / baseline_ppv
    true_ri, lower, upper = np.where(corrected < _FIT_PRECISION, 0, corrected).tolist()
    implied = baseline_ppv * true_ri / ri if true_ri else math.nan
    return {"ri": true_ri, "lower": lower, "upper": upper, "ppv": implied}
