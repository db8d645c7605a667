"""What `sccs pool` prints, from sites of any size."""

import math
from functools import partial

import numpy as np

from sccs_core.models.meta.pooling import fixed_effect, heterogeneity, random_effects
from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Mean, Rate, Setting

SHARE, TRUE_RI = 0.1, 2
EVENTS = (300, 60, 10, 100, 30)


def _replicate(rng: np.random.Generator, events: tuple[int, ...], tau: float) -> dict[str, float]:
    truth = math.log(TRUE_RI)
    curves = []
    for total in events:
        probability = one_window.exposed_probability(SHARE, math.exp(rng.normal(truth, tau)))
        curves.append(one_window.curve(int(rng.binomial(total, probability)), total, SHARE))
    fixed, test, random = fixed_effect(curves), heterogeneity(curves), random_effects(curves)
    mean = random and random.mean
    return {
        "Fixed effect: log bias": fixed.value - truth if fixed.status == "ok" else math.nan,
        "Fixed effect: coverage": fixed.lower < truth < fixed.upper,
        "Heterogeneity: p below 0.05": test.p < 0.05 if test else math.nan,
        "Random effects: coverage": mean.lower < truth < mean.upper if mean else math.nan,
        "Tau: coverage": random.tau_lower < tau < random.tau_upper if random else math.nan,
    }


def _alike(name: str, events: tuple[int, ...], false_alarms: float) -> Setting:
    return Setting(
        f"{name}, tau 0",
        partial(_replicate, events=events, tau=0),
        [
            Mean("Fixed effect: log bias", -0.1, 0.1),
            Coverage("Fixed effect: coverage"),
            Rate("Heterogeneity: p below 0.05", maximum=false_alarms),
            Rate("Random effects: coverage", minimum=0.92),
        ],
    )


def _differing(sites: int, tau: float) -> Setting:
    """The prior expects a tau of up to 0.5, and `sccs pool` warns of a larger one."""
    minimum = 0.92 if tau <= 0.5 else -math.inf
    return Setting(
        f"{sites} sites, tau {tau}",
        partial(_replicate, events=EVENTS[:sites], tau=tau),
        [
            Rate("Fixed effect: coverage"),
            Rate("Heterogeneity: p below 0.05"),
            Rate("Random effects: coverage", minimum=minimum),
            Rate("Tau: coverage", minimum=minimum),
        ],
    )


POOLING = Experiment(
    title="Pooling across sites",
    description=(
        f"The sites' mean ratio is {TRUE_RI}, and their log ratios have the standard deviation "
        f"tau. Cases spend {SHARE:.0%} of their time exposed. The sites have the first two or all "
        "five of 300, 60, 10, 100 and 30 events. A sparse site has 5 events, and expects 0.9 of "
        "them to be exposed. The prior on tau has its default scale of 0.5. The test of "
        "heterogeneity gives too many false alarms among sparse sites, and the command says so."
    ),
    settings=[
        _alike("5 sites", EVENTS, false_alarms=0.075),
        _alike("10 sparse sites", (5,) * 10, false_alarms=math.inf),
        *(_differing(sites, tau) for sites, tau in ((2, 0.5), (5, 0.25), (2, 1))),
    ],
)
