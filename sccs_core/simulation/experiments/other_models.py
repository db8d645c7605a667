"""The intervals of the semiparametric model and of the models for cancelled doses."""

import math
from functools import cache, partial

import numpy as np

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.experiments.day_by_day import coverage
from sccs_core.simulation.experiments.definition import Experiment, Figures, Mean, Rate, Setting
from sccs_core.simulation.experiments.vaccine_cases import Design
from sccs_core.study.schema import Study

CASES, TRUE_RI = 300, 2
_EARLY_DOSES = Design(CASES, TRUE_RI, dose_days=(0, 240))
_CANCELLED = Design(CASES, TRUE_RI, cancelled=1)


@cache
def _study(design: Design, model: str) -> Study:
    if model == "semiparametric":
        return design.study(age={"curve": model})
    return design.study(method=model, population={"follow_up": "planned"})


def _replicate(rng: np.random.Generator, design: Design, model: str) -> Figures:
    rows = FittedModel(format_data(_study(design, model), design.frames(rng)), "common").table()
    risk = rows[rows["kind"] == "risk"]
    return {
        "Log bias": risk["log_ri"].item() - math.log(TRUE_RI),
        "Coverage": coverage(risk, TRUE_RI),
    }


EXPERIMENT = Experiment(
    title="The semiparametric model and the models for cancelled doses",
    description=(
        f"Each study has {CASES} cases, who are observed for a year in which the rate falls by "
        f"30%. One dose has a true ratio of {TRUE_RI} for 28 days. For the semiparametric model, "
        "doses come early. For the other two, every event cancels a dose that is still to come."
    ),
    settings=[
        Setting(
            name,
            partial(_replicate, design=design, model=model),
            [Mean("Log bias", -0.05, 0.05), Rate("Coverage", 0.92, 0.98)],
        )
        for name, design, model in (
            ("Semiparametric age", _EARLY_DOSES, "semiparametric"),
            ("From exposure", _CANCELLED, "from_exposure"),
            ("Event-dependent exposure", _CANCELLED, "event_dependent_exposure"),
        )
    ],
)
