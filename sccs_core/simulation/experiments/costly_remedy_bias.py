"""The bias of each default analysis that takes long to fit, where nothing is wrong."""

from dataclasses import replace
from functools import partial

import numpy as np

from sccs_core.simulation.experiments import remedy_bias
from sccs_core.simulation.experiments.definition import Experiment, Mean, Setting
from sccs_core.simulation.experiments.vaccine_cases import Design
from sccs_core.study.plan import PRIMARY

_CURVES = ("smooth_age", "smooth_exposure", "with_season", "spline_calendar")


def _replicate(
    rng: np.random.Generator, design: Design, names: tuple[str, ...]
) -> dict[str, float]:
    biases = remedy_bias.log_biases(rng, replace(design, dated=True), names)
    return {name: biases[name] - biases[PRIMARY] for name in names}


def _setting(name: str, design: Design, *further: str) -> Setting:
    names, limit = (*_CURVES, *further), remedy_bias.MAX_BIAS
    measures = [Mean(analysis, -limit, limit) for analysis in names]
    return Setting(name, partial(_replicate, design=design, names=names), measures)


EXPERIMENT = Experiment(
    title="The bias of the costly default analyses",
    description=(
        "These are the designs of the experiment remedy-bias, with dates. A figure is the mean "
        "change from the primary log estimate, which that experiment shows to be unbiased. The two "
        "estimates share nearly all of their noise, so few replicates give a small error."
    ),
    settings=[
        _setting("Recurrent events", remedy_bias.RECURRENT),
        _setting("Unrelated censoring", remedy_bias.CENSORED, "event_dependent_observation"),
        _setting("Unrelated deaths", remedy_bias.DEATHS, "event_dependent_observation"),
    ],
)
