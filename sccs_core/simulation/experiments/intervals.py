"""The coverage and the power of the intervals of one risk window, computed exactly."""

from functools import partial
from typing import Literal

import numpy as np

from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import (
    Coverage,
    ExactSetting,
    Experiment,
    Mean,
    Rate,
)

SHARE = 28 / 365
TRUE_RIS = np.geomspace(0.5, 5, 41).tolist()


def _intervals(cases: int, kind: str) -> dict[str, float]:
    coverages = [one_window.coverage(cases, SHARE, ri, kind) for ri in TRUE_RIS]
    false_alarms = one_window.probability(lambda fit: fit.p < 0.05, cases, SHARE, 1, kind)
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
    settings=[
        ExactSetting(
            f"{cases} cases, {kind}",
            partial(_intervals, cases, kind),
            [
                Coverage("Mean coverage"),
                Rate("Lowest coverage"),
                Rate("p below 0.05 at RI 1", maximum=0.075),
            ],
        )
        for cases in (20, 100, 500)
        for kind in one_window.INTERVAL_KINDS
    ],
)


def _empty_window(cases: int, window_days: int) -> dict[str, float]:
    share = window_days / 365
    return {
        "All events on one side": share**cases + (1 - share) ** cases,
        "Wald coverage": one_window.coverage(cases, share, 1, "Wald"),
        "Profile coverage": one_window.coverage(cases, share, 1, "profile"),
    }


_COVERAGES = [Rate(f"{kind} coverage", minimum=0.94) for kind in ("Wald", "Profile")]
EMPTY_WINDOW = Experiment(
    title="Empty windows",
    description=(
        "Each case is observed for 365 days and has one event and one risk window. The true "
        "relative incidence is 1. Where all events fall on one side, the interval has one finite "
        "limit. The coverage is summed over every count of events in the window."
    ),
    settings=[
        ExactSetting(
            f"{cases} cases, {window_days}-day window",
            partial(_empty_window, cases, window_days),
            [Rate("All events on one side"), *_COVERAGES],
        )
        for cases, window_days in ((50, 14), (75, 14), (50, 351))
    ],
)


def _detectable_effect(events: int, method: Literal["signed_root", "binomial"]) -> dict[str, float]:
    ri = minimum_detectable_ratio(events, SHARE, method=method)

    profile, wald = (one_window.power(events, SHARE, ri, kind) for kind in ("profile", "Wald"))
    return {"Detectable ratio": ri, "Power, profile": profile, "Power, Wald": wald}


DETECTABLE_EFFECT = Experiment(
    title="The detectable relative incidence",
    description=(
        "Each case is observed for 365 days and has one event and a 28-day window. The true ratio "
        "is the one that the study is said to detect with 80% power, by either formula. The power "
        "is the chance that the lower limit exceeds 1, summed over every count of events in the "
        "window. Counts are whole numbers, so it swings about its target in small studies."
    ),
    settings=[
        ExactSetting(
            f"{events} events, {method}",
            partial(_detectable_effect, events, method),
            [Mean("Detectable ratio"), Rate("Power, profile", 0.75, 0.85), Rate("Power, Wald")],
        )
        for method in ("signed_root", "binomial")
        for events in (20, 100, 500)
    ],
)
