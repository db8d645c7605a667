"""The bias of each quick default analysis where nothing is wrong."""

import math
from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from sccs_core.analysis.sensitivity.verdicts import CHANGES
from sccs_core.simulation import route
from sccs_core.simulation.experiments.changed_conclusions import CHANGED
from sccs_core.simulation.experiments.definition import Experiment, Mean, Rate, Setting
from sccs_core.simulation.experiments.vaccine_cases import Design
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.sensitivity import Remedy

MAX_BIAS = 0.03
RECURRENT = Design(3000, 3, rate=0.2)
# Early doses leave much time after them in which nothing can be recorded.
CENSORED = Design(3000, 3, dose_days=(0, 240), censored=0.3)
DEATHS = Design(3000, 3, dose_days=(0, 240), deaths=0.3)

_OF_EVERY_DESIGN = (
    *(PRIMARY, "pre_exposure", "longer_pre_exposure", "shorter_pre_exposure", "from_exposure"),
    *("first_events", "episodes", "longer_episodes", "more_groups", "semiparametric"),
    *("split_windows", "washout", "day_0_apart", "firth"),
)


def log_biases(rng: np.random.Generator, design: Design, names: Sequence[str]) -> dict[str, float]:
    """Of each analysis's first risk window, and whether any changes the conclusion.

    An analysis that is not run has no bias.
    """
    skipped = [name for name in get_args(Remedy) if name not in names]
    results = route.compare(design.study(sensitivity={"skip": skipped}), design.frames(rng))
    rows = results["estimates"].query("kind == 'risk'").drop_duplicates("analysis")
    found = rows.set_index("analysis")["log_ri"] - math.log(design.ri)
    verdicts = results["sensitivity"].get("verdict", ())
    biases = {name: found.get(name, math.nan) for name in (PRIMARY, *names)}
    return biases | {CHANGED: CHANGES in set(verdicts)}


def _setting(name: str, design: Design, *further: str) -> Setting:
    names = (*_OF_EVERY_DESIGN, *further)
    measures = [Mean(analysis, -MAX_BIAS, MAX_BIAS) for analysis in names]
    replicate = partial(log_biases, design=design, names=names)
    return Setting(name, replicate, [*measures, Rate(CHANGED, maximum=0.05)])


EXPERIMENT = Experiment(
    title="The bias of the default analyses",
    description=(
        "Sound studies of 3,000 cases are observed for a year, and one dose triples the rate for "
        "28 days. In turn, events recur at 0.2 a year, 30% of people leave, and 30% die, whatever "
        "their events. A figure is the log bias of that analysis, in the replicates in which it is "
        "run. The halved and doubled risk windows are left out: they are wrong by design where "
        "the primary window is right."
    ),
    settings=[
        _setting("Recurrent events", RECURRENT),
        _setting("Unrelated censoring", CENSORED, "event_dependent_exposure"),
        _setting("Unrelated deaths", DEATHS, "event_dependent_exposure", "without_early_deaths"),
    ],
)
