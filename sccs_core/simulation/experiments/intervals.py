"""Wald, profile and Firth intervals of one window, exactly."""

from functools import partial

import numpy as np

from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import ExactSetting, Experiment, Rate

SHARE = 28 / 365
TRUE_RIS = np.geomspace(0.5, 5, 41).tolist()
# Whether each kind of interval is from the profile, and whether it has Firth's penalty.
KINDS = {
    "Wald": (False, False),
    "profile": (True, False),
    "Firth with Wald": (False, True),
    "Firth with profile": (True, True),
}


def _figures(cases: int, profile: bool, firth: bool) -> dict[str, float]:
    coverages = [one_window.coverage(cases, SHARE, ri, profile, firth) for ri in TRUE_RIS]
    false_alarms = sum(
        probability
        for exposed, probability in one_window.outcomes(cases, SHARE, ri=1)
        if one_window.estimate(exposed, cases, SHARE, profile, firth).p < 0.05
    )
    return {
        "Mean coverage": float(np.mean(coverages)),
        "Lowest coverage": min(coverages),
        "p below 0.05 at RI 1": false_alarms,
    }


EXPERIMENT = Experiment(
    title="Wald, profile and Firth intervals",
    description=(
        "Each case is observed for 365 days and has one event and a 28-day window. The coverage is "
        f"summed over every count of events in the window, at {len(TRUE_RIS)} true ratios from 0.5 "
        "to 5. Counts are whole numbers, so the coverage swings with the true ratio."
    ),
    settings=[
        ExactSetting(
            f"{cases} cases, {kind}",
            partial(_figures, cases, *options),
            [
                Rate("Mean coverage", 0.92, 0.98),
                Rate("Lowest coverage"),
                Rate("p below 0.05 at RI 1", maximum=0.075),
            ],
        )
        for cases in (20, 100, 500)
        for kind, options in KINDS.items()
    ],
)
