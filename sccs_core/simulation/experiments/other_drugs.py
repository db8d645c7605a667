"""An exposure's interval beside other drugs whose effects are shrunk."""

import math
from functools import partial

import numpy as np
from scipy import sparse

from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.simulation.experiments.definition import Experiment, Figures, Mean, Rate, Setting

CASES, PERIODS, DRUGS = 300, 6, 20
TRUE_RI, CONFOUNDER_RI, USED_SHARE = 2, 3, 0.2


def _replicate(rng: np.random.Generator, together: float, variance: float) -> Figures:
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
    found, truth = fit.estimate(np.ones(1), profile=True), math.log(TRUE_RI)
    return {"Log bias": found.value - truth, "Coverage": found.lower <= truth <= found.upper}


EXPERIMENT = Experiment(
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
            partial(_replicate, together=0, variance=0.1),
            [Mean("Log bias", -0.05, 0.05), Rate("Coverage", 0.92, 0.98)],
        ),
        *(
            Setting(
                f"A confounder, variance {variance}",
                partial(_replicate, together=0.5, variance=variance),
                [Mean("Log bias"), Rate("Coverage")],
            )
            for variance in (0.1, 0.01)
        ),
    ],
)
