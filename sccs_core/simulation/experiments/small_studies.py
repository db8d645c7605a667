"""Intervals and the cross-check's verdict in studies that are small for their terms."""

from functools import cache

import numpy as np

from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Figures, Rate, Setting
from sccs_core.simulation.experiments.one_window import INTERVAL_KINDS
from sccs_core.study.schema import Study

CASES, DAYS, TRUE_RI = 25, np.arange(1, 181), 2
AGE_CUTS, AGE_RIS = [61, 121], np.array([1, 0.7, 0.5])


@cache
def _study() -> Study:
    exposures = {"vaccine": {"start": "dose", "windows": {"pre": [-7, -1], "risk": [0, 13]}}}
    return day_by_day.study(exposures=exposures, age={"cuts": AGE_CUTS})


def _replicate(rng: np.random.Generator) -> Figures:
    dose = rng.integers(20, 100, CASES)
    at_risk = day_by_day.in_window(DAYS, dose, 14)
    rates = AGE_RIS[np.digitize(DAYS, AGE_CUTS)] * TRUE_RI**at_risk
    data = day_by_day.analysis_data(_study(), day_by_day.draw_cases(rng, DAYS, rates, dose=dose))
    (part,) = FittedModel(data, "common").parts
    plain = part.solution.fit
    assert isinstance(plain, ConditionalFit)
    (risk,) = (effect for effect in part.effects if effect.kind == "risk")
    fits = {False: plain, True: ConditionalFit(*plain.arrays, firth=True)}
    figures = {"The cross-check disagrees": not cross_check(data)["agrees"].all()}
    for kind, (profile, firth) in INTERVAL_KINDS.items():
        estimate = fits[firth].estimate(risk.contrast(part.solution.design), profile=profile)
        figures[f"Coverage, {kind}"] = estimate.lower <= np.log(TRUE_RI) <= estimate.upper
    return figures


_COVERAGES = [Coverage(f"Coverage, {kind}") for kind in INTERVAL_KINDS]
_DISAGREEMENT = Rate("The cross-check disagrees", maximum=0)
SMALL_STUDIES = Experiment(
    title="Small studies with age groups",
    description=(
        "Cases are observed for 180 days, in three age groups whose rates fall by half. An early "
        f"dose has a true ratio of {TRUE_RI} for 14 days, and a 7-day window before it that is "
        "often empty. Nothing is wrong with the software, so any disagreement of the cross-check "
        "is a false alarm, and would stop a run."
    ),
    settings=[Setting(f"{CASES} cases", _replicate, [*_COVERAGES, _DISAGREEMENT])],
)
