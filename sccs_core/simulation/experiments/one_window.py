"""Cases who all spend the same share of their time in one risk window.

The events in the window are then binomial, so a rate can be summed over their count exactly.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Literal

import numpy as np
import scipy
from scipy import sparse

from sccs_core.models.conditional.fit import ConditionalFit, Estimate
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Rate

RISK_CONTRAST = np.ones(1)
# Whether each kind of interval is from the profile, and whether it has Firth's penalty.
INTERVAL_KINDS = {
    "Wald": (False, False),
    "profile": (True, False),
    "Firth with Wald": (False, True),
    "Firth with profile": (True, True),
}
# Counts that are less likely than this move no figure that is shown.
NEGLIGIBLE_PROBABILITY = 1e-9


def fit(exposed: int, events: int, share: float, firth: bool = False) -> ConditionalFit:
    days = sparse.csr_array([[1 - share, share]])
    counts = sparse.csr_array([[float(events - exposed), exposed]])
    return ConditionalFit(days, counts, np.array([[0.0], [1.0]]), firth)


@cache
def estimate(exposed: int, events: int, share: float, kind: str = "Wald") -> Estimate:
    profile, firth = INTERVAL_KINDS[kind]
    return fit(exposed, events, share, firth).estimate(RISK_CONTRAST, profile=profile)


@cache
def curve(exposed: int, events: int, share: float) -> ProfileCurve:
    profile = profile_curve(fit(exposed, events, share), RISK_CONTRAST)
    assert profile is not None
    return profile


def exposed_probability(share: float, ri: float) -> float:
    """The chance that an event falls in the window."""
    return share * ri / (share * ri + 1 - share)


def probability(
    holds: Callable[[Estimate], bool], events: int, share: float, ri: float, kind: str
) -> float:
    """The chance that something holds of the estimate, over every count of exposed events."""
    chances = scipy.stats.binom.pmf(np.arange(events + 1), events, exposed_probability(share, ri))
    return sum(
        chance
        for exposed, chance in enumerate(chances.tolist())
        if chance > NEGLIGIBLE_PROBABILITY and holds(estimate(exposed, events, share, kind))
    )


def coverage(events: int, share: float, ri: float, kind: str) -> float:
    return probability(lambda fit: fit.covers(math.log(ri)), events, share, ri, kind)


def power(events: int, share: float, ri: float, kind: str) -> float:
    return probability(lambda fit: fit.lower > 0, events, share, ri, kind)


SHARE = 28 / 365
TRUE_RIS = np.geomspace(0.5, 5, 41).tolist()


def _intervals(cases: int, kind: str) -> Figures:
    coverages = [coverage(cases, SHARE, ri, kind) for ri in TRUE_RIS]
    false_alarms = probability(lambda fit: fit.p < 0.05, cases, SHARE, 1, kind)
    return {
        "Mean coverage": float(np.mean(coverages)),
        "Lowest coverage": min(coverages),
        "p below 0.05 at RI 1": false_alarms,
    }


INTERVALS = Experiment(
    title="Wald, profile and Firth intervals",
    description=(
        "Each case is observed for 365 days and has one event and a 28-day window. The coverage is "
        f"summed over every count of events in the window, at {len(TRUE_RIS)} true ratios from 0.5 "
        "to 5. Counts are whole numbers, so the coverage swings with the true ratio."
    ),
)
measures = [
    Coverage("Mean coverage"),
    Rate("Lowest coverage"),
    Rate("p below 0.05 at RI 1", maximum=0.075),
]
for cases, kind in product((20, 100, 500), INTERVAL_KINDS):
    INTERVALS.add(
        f"{cases} cases, {kind}", _intervals, measures, exact=True, cases=cases, kind=kind
    )


def _empty_window(cases: int, share: float) -> Figures:
    return {
        "All events on one side": share**cases + (1 - share) ** cases,
        "Wald coverage": coverage(cases, share, 1, "Wald"),
        "Profile coverage": coverage(cases, share, 1, "profile"),
    }


EMPTY_WINDOW = Experiment(
    title="Empty windows",
    description=(
        "Each case is observed for 365 days and has one event and one risk window. The true "
        "relative incidence is 1. Where all events fall on one side, the interval has one finite "
        "limit. The coverage is summed over every count of events in the window."
    ),
)
measures = [
    Rate("All events on one side"),
    *(Rate(f"{kind} coverage", minimum=0.94) for kind in ("Wald", "Profile")),
]
for cases, days in ((50, 14), (75, 14), (50, 351)):
    name = f"{cases} cases, {days}-day window"
    EMPTY_WINDOW.add(name, _empty_window, measures, exact=True, cases=cases, share=days / 365)


def _detectable_effect(events: int, method: Literal["signed_root", "binomial"]) -> Figures:
    ri = minimum_detectable_ratio(events, SHARE, method=method)

    profile, wald = (power(events, SHARE, ri, kind) for kind in ("profile", "Wald"))
    return {"Detectable ratio": ri, "Power, profile": profile, "Power, Wald": wald}


DETECTABLE_EFFECT = Experiment(
    title="The detectable relative incidence",
    description=(
        "Each case is observed for 365 days and has one event and a 28-day window. The true ratio "
        "is the one that the study is said to detect with 80% power, by either formula. The power "
        "is the chance that the lower limit exceeds 1, summed over every count of events in the "
        "window. Counts are whole numbers, so it swings about its target in small studies."
    ),
)
_POWERS = [Mean("Detectable ratio"), Rate("Power, profile", 0.75, 0.85), Rate("Power, Wald")]
for method, events in product(("signed_root", "binomial"), (20, 100, 500)):
    name = f"{events} events, {method}"
    DETECTABLE_EFFECT.add(
        name, _detectable_effect, _POWERS, exact=True, events=events, method=method
    )
