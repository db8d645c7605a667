"""The intervals of the semiparametric model, the models for cancelled doses, and other drugs."""

import math
from functools import cache, partial

import numpy as np
from scipy import sparse

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.simulation.experiments.day_by_day import coverage
from sccs_core.simulation.experiments.definition import (
    Coverage,
    Experiment,
    Figures,
    Mean,
    Rate,
    Setting,
)
from sccs_core.simulation.experiments.vaccine_cases import Design
from sccs_core.study.schema import Study

CASES, TRUE_RI = 300, 2
_EARLY_DOSES = Design(CASES, TRUE_RI, dose_days=(0, 240))
_CANCELLED = Design(CASES, TRUE_RI, cancelled=1)


_UNBIASED = [Mean("Log bias", -0.05, 0.05), Coverage("Coverage")]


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


OTHER_MODELS = Experiment(
    title="The semiparametric model and the models for cancelled doses",
    description=(
        f"Each study has {CASES} cases, who are observed for a year in which the rate falls by "
        f"30%. One dose has a true ratio of {TRUE_RI} for 28 days. For the semiparametric model, "
        "doses come early. For the other two, every event cancels a dose that is still to come."
    ),
    settings=[
        Setting(name, partial(_replicate, design=design, model=model), _UNBIASED)
        for name, design, model in (
            ("Semiparametric age", _EARLY_DOSES, "semiparametric"),
            ("From exposure", _CANCELLED, "from_exposure"),
            ("Event-dependent exposure", _CANCELLED, "event_dependent_exposure"),
        )
    ],
)


PERIODS, DRUGS, CONFOUNDER_RI, USED_SHARE = 6, 20, 3, 0.2


def _beside_other_drugs(rng: np.random.Generator, together: float, variance: float) -> Figures:
    """The first column of use is the exposure, and the second the drug that has an effect."""
    use = rng.random((CASES, PERIODS, 1 + DRUGS)) < USED_SHARE
    use[..., 1] = np.where(rng.random((CASES, PERIODS)) < together, use[..., 0], use[..., 1])
    rates = float(TRUE_RI) ** use[..., 0] * CONFOUNDER_RI ** use[..., 1]
    counts = rng.multinomial(1, rates / rates.sum(axis=1, keepdims=True))
    cells = np.arange(CASES * PERIODS)
    days, events = (
        sparse.csr_array((values, (cells // PERIODS, cells)))
        for values in (np.ones(len(cells)), counts.ravel().astype(float))
    )
    events.eliminate_zeros()
    terms = use.reshape(len(cells), -1).astype(float)
    fit = LaplaceFit(days, events, terms[:, :1], sparse.csr_array(terms[:, 1:]), variance)
    estimate, truth = fit.estimate(np.ones(1), profile=True), math.log(TRUE_RI)
    return {
        "Log bias": estimate.value - truth,
        "Coverage": estimate.lower <= truth <= estimate.upper,
    }


OTHER_DRUGS = Experiment(
    title="An exposure beside all other drugs",
    description=(
        f"Each of {CASES} cases has {PERIODS} periods, and takes the exposure and each of {DRUGS} "
        f"other drugs in {USED_SHARE:.0%} of them. The exposure's true ratio is {TRUE_RI}. One "
        f"other drug has a ratio of {CONFOUNDER_RI}, and the rest have none. Where that drug is a "
        "confounder, its use has a correlation of 0.5 with the exposure's. The prior's variance is "
        "given, and the interval is the default one, from the profile. The prior shrinks a "
        "confounder's effect, so part of its bias remains, and the report says so."
    ),
    settings=[
        Setting(
            "No confounder, variance 0.1",
            partial(_beside_other_drugs, together=0, variance=0.1),
            _UNBIASED,
        ),
        *(
            Setting(
                f"A confounder, variance {variance}",
                partial(_beside_other_drugs, together=0.5, variance=variance),
                [Mean("Log bias"), Rate("Coverage")],
            )
            for variance in (0.1, 0.01)
        ),
    ],
)
