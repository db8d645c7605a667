"""Intervals and the cross-check's verdict in studies that are small for their terms."""

from functools import cache

import numpy as np

from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.definition import Experiment, Figures, Rate, Setting
from sccs_core.simulation.experiments.intervals import KINDS
from sccs_core.study.schema import Study

CASES, DAYS, TRUE_RI = 25, np.arange(1, 181), 2
AGE_CUTS, AGE_RIS = [61, 121], np.array([1, 0.7, 0.5])


@cache
def _study() -> Study:
    exposures = {"vaccine": {"start": "dose", "windows": {"pre": [-7, -1], "risk": [0, 13]}}}
    return day_by_day.study(exposures=exposures, age={"cuts": AGE_CUTS})


def _replicate(rng: np.random.Generator) -> Figures:
    dose = rng.integers(20, 100, CASES)
    rates = AGE_RIS[np.digitize(DAYS, AGE_CUTS)] * TRUE_RI ** day_by_day.in_window(
        DAYS, dose, 0, 13
    )
    data = day_by_day.formatted(_study(), day_by_day.draw_cases(rng, DAYS, rates, dose=dose))
    (part,) = FittedModel(data, "common").parts
    plain = part.solution.fit
    assert isinstance(plain, ConditionalFit)
    (risk,) = (effect for effect in part.effects if effect.kind == "risk")
    fits = {False: plain, True: ConditionalFit(*plain.arrays, firth=True)}
    figures = {"The cross-check disagrees": not cross_check(data)["agrees"].all()}
    for kind, (profile, firth) in KINDS.items():
        found = fits[firth].estimate(risk.contrast(part.solution.design), profile=profile)
        figures[f"Coverage, {kind}"] = found.lower <= np.log(TRUE_RI) <= found.upper
    return figures


EXPERIMENT = Experiment(
    title="Small studies with age groups",
    description=(
        "Cases are observed for 180 days, in three age groups whose rates fall by half. An early "
        f"dose has a true ratio of {TRUE_RI} for 14 days, and a 7-day window before it that is "
        "often empty. Nothing is wrong with the software, so any disagreement of the cross-check "
        "is a false alarm, and would stop a run."
    ),
    settings=[
        Setting(
            f"{CASES} cases",
            _replicate,
            [
                *(Rate(f"Coverage, {kind}", 0.92, 0.98) for kind in KINDS),
                Rate("The cross-check disagrees", maximum=0),
            ],
        )
    ],
)
