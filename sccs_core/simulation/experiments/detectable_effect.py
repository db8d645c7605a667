"""The power that a study truly has at the ratio that it is said to detect, exactly."""

from functools import partial
from typing import Literal

from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import ExactSetting, Experiment, Mean, Rate

SHARE = 28 / 365


def _figures(events: int, method: Literal["signed_root", "binomial"]) -> dict[str, float]:
    ri = minimum_detectable_ratio(events, SHARE, method=method)

    def power(profile: bool) -> float:
        return sum(
            probability
            for exposed, probability in one_window.outcomes(events, SHARE, ri)
            if one_window.estimate(exposed, events, SHARE, profile).lower > 0
        )

    return {"Detectable ratio": ri, "Power, profile": power(True), "Power, Wald": power(False)}


EXPERIMENT = Experiment(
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
            partial(_figures, events, method),
            [Mean("Detectable ratio"), Rate("Power, profile", 0.75, 0.85), Rate("Power, Wald")],
        )
        for method in ("signed_root", "binomial")
        for events in (20, 100, 500)
    ],
)
