"""Calibrated intervals and p-values, by the number of controls."""

import math
from functools import partial

import numpy as np

from sccs_core.analysis.calibration import NULL_FITS
from sccs_core.arrays import Floats
from sccs_core.models.meta.calibration import expected_absolute_error
from sccs_core.models.meta.calibration_error_model import fit_error_model
from sccs_core.models.meta.calibration_posterior import fit_bayesian_null
from sccs_core.simulation.experiments.definition import Experiment, Rate, Setting
from sccs_core.simulation.experiments.one_window import share_covered

PAIRS, BIAS, TRUE_RI = 20, 0.3, 2


def _estimates(rng: np.random.Generator, truth: Floats, sd: float) -> tuple[Floats, Floats]:
    se = rng.uniform(0.05, 0.3, len(truth))
    return rng.normal(truth + BIAS, np.hypot(sd, se)), se


def _negative(rng: np.random.Generator, controls: int, sd: float) -> dict[str, float]:
    estimates, null_pairs = (_estimates(rng, np.zeros(size), sd) for size in (controls, PAIRS))
    predictive = fit_bayesian_null(*estimates, predictive=True)
    nulls = {
        "bayesian": predictive,
        "bayesian_plug_in": NULL_FITS["bayesian_plug_in"](*estimates, {}),
        "maximum_likelihood": NULL_FITS["maximum_likelihood"](*estimates, {}),
    }
    # The null shifts every true effect alike, so pairs without an effect show the coverage too.
    intervals = {method: null.calibrate(*null_pairs) for method, null in nulls.items()}
    lower, upper = predictive.ease_limits()
    p_values = predictive.p(*null_pairs)
    return {
        **{
            f"Coverage, {method}": share_covered(found.lower, found.upper, ri=1)
            for method, found in intervals.items()
        },
        "p below 0.05, bayesian": float(np.mean(p_values < 0.05)),
        "Any adjusted p below 0.05, bayesian": p_values.min() * PAIRS < 0.05,
        "Coverage of EASE": lower
        < float(expected_absolute_error(np.array(BIAS), np.array(sd)))
        < upper,
    }


def _positive(rng: np.random.Generator, controls: int) -> dict[str, float]:
    truth = np.log(np.resize([1, 2, 1, 4], controls))
    model = fit_error_model(*_estimates(rng, truth, sd=0.2), truth)
    found = model.calibrate(*_estimates(rng, np.full(PAIRS, math.log(TRUE_RI)), sd=0.2))
    covered = share_covered(found.lower, found.upper, TRUE_RI)
    return {"Coverage": covered if model.status == "ok" else math.nan}


_MEASURES = [
    Rate("Coverage, bayesian", minimum=0.92),
    Rate("p below 0.05, bayesian", maximum=0.08),
    Rate("Any adjusted p below 0.05, bayesian", maximum=0.08),
    Rate("Coverage, bayesian_plug_in"),
    Rate("Coverage, maximum_likelihood"),
    Rate("Coverage of EASE"),
]

EXPERIMENT = Experiment(
    title="Calibration by the number of controls",
    description=(
        f"The systematic error has mean {BIAS} and the stated standard deviation (SD) on the log "
        "scale. Estimates are normal, with standard errors from 0.05 to 0.3. Each set of controls "
        f"calibrates {PAIRS} further pairs, by each method, and their p-values are also adjusted "
        "by Holm's method. Where there are positive controls, "
        "they are half of the controls, with true ratios of 2 and 4, and the SD is 0.2. Only the "
        "method bayesian allows for the doubt about the error, so the others have no limits, and "
        "a report that uses them with few controls says that its intervals are too short."
    ),
    settings=[
        *(
            Setting(
                f"{controls} controls, SD {sd}",
                partial(_negative, controls=controls, sd=sd),
                _MEASURES,
            )
            for controls, sd in ((5, 0), (5, 0.2), (5, 0.5), (10, 0.2), (20, 0.2), (50, 0.2))
        ),
        *(
            Setting(
                f"{controls} controls, half positive",
                partial(_positive, controls=controls),
                [Rate("Coverage")],
            )
            for controls in (10, 20, 50)
        ),
    ],
)
