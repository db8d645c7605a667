"""Calibrated intervals and p-values, with few controls and with controls that have few events."""

import math
from functools import cache, partial

import numpy as np

from sccs_core.analysis.calibration import NULL_FITS
from sccs_core.analysis.pairs.calibration import judge_error
from sccs_core.arrays import Floats, Ints
from sccs_core.diagnostics.answers import CONCERN, MET
from sccs_core.diagnostics.findings import Finding
from sccs_core.models.meta.calibration import Grids, Null, expected_absolute_error, fit_null
from sccs_core.models.meta.calibration_error_model import ErrorModel, fit_error_model
from sccs_core.models.meta.calibration_posterior import fit_bayesian_null
from sccs_core.models.meta.control_likelihood import marginal_grid
from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import Experiment, Mean, Rate, Setting
from sccs_core.study.sections.diagnostics import Diagnostics

PAIRS, BIAS, TRUE_RI = 20, 0.3, 2


def _normal_estimates(rng: np.random.Generator, truth: Floats, sd: float) -> tuple[Floats, Floats]:
    se = rng.uniform(0.05, 0.3, len(truth))
    return rng.normal(truth + BIAS, np.hypot(sd, se)), se


def _coverage(error: Null | ErrorModel, pairs: tuple[Floats, Floats], ri: float) -> float:
    """The share of the pairs' calibrated intervals that hold the truth, or NaN without a fit."""
    intervals, truth = error.calibrate(*pairs), math.log(ri)
    covered = (intervals.lower <= truth) & (truth <= intervals.upper)
    return float(covered.mean()) if error.status == "ok" else math.nan


def _negative(rng: np.random.Generator, controls: int, sd: float) -> dict[str, float]:
    estimates, pairs = (_normal_estimates(rng, np.zeros(size), sd) for size in (controls, PAIRS))
    predictive = fit_bayesian_null(*estimates, predictive=True)
    nulls = {
        "bayesian": predictive,
        "bayesian_plug_in": NULL_FITS["bayesian_plug_in"](*estimates, {}),
        "maximum_likelihood": NULL_FITS["maximum_likelihood"](*estimates, {}),
    }
    lower, upper = predictive.ease_limits()
    true_ease = float(expected_absolute_error(np.array(BIAS), np.array(sd)))
    p_values = predictive.p(*pairs)
    # The null shifts every true effect alike, so pairs without an effect show the coverage too.
    return {f"Coverage, {method}": _coverage(null, pairs, 1) for method, null in nulls.items()} | {
        "p below 0.05, bayesian": float(np.mean(p_values < 0.05)),
        "Any adjusted p below 0.05, bayesian": p_values.min() * PAIRS < 0.05,
        "Coverage of EASE": lower < true_ease < upper,
    }


def _positive(rng: np.random.Generator, controls: int) -> dict[str, float]:
    truth = np.log(np.resize([1, 2, 1, 4], controls))
    model = fit_error_model(*_normal_estimates(rng, truth, sd=0.2), truth)
    pairs = _normal_estimates(rng, np.full(PAIRS, math.log(TRUE_RI)), sd=0.2)
    return {"Coverage": _coverage(model, pairs, TRUE_RI)}


_MEASURES = [
    Rate("Coverage, bayesian", minimum=0.92),
    Rate("p below 0.05, bayesian", maximum=0.08),
    Rate("Any adjusted p below 0.05, bayesian", maximum=0.08),
    Rate("Coverage, bayesian_plug_in"),
    Rate("Coverage, maximum_likelihood"),
    Rate("Coverage of EASE"),
]

CALIBRATION = Experiment(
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
        Setting(f"{count} controls, SD {sd}", partial(_negative, controls=count, sd=sd), _MEASURES)
        for count, sd in ((5, 0), (5, 0.2), (5, 0.5), (10, 0.2), (20, 0.2), (50, 0.2))
    ]
    + [
        Setting(
            f"{count} controls, half positive",
            partial(_positive, controls=count),
            [Rate("Coverage")],
        )
        for count in (10, 20, 50)
    ],
)


CONTROLS, SHARE, EVENTS_OF_A_PAIR = 20, 0.05, 1000
POSITIVE_RIS = np.repeat([2, 4], 10)
EXPECTED_EVENTS = (1, 2, 5, 20)


@cache
def _grid(exposed: int, events: int) -> Floats:
    return marginal_grid(one_window.curve(exposed, events, SHARE))


def _binomial_estimates(exposed: Ints, events: int) -> tuple[Floats, Floats]:
    fits = [one_window.estimate(count, events, SHARE) for count in exposed.tolist()]
    return np.array([fit.value for fit in fits]), np.array([fit.se for fit in fits])


def _exposed_events(
    rng: np.random.Generator, events: int, ris: Floats, bias: float, sd: float
) -> Ints:
    biased = ris * np.exp(rng.normal(bias, sd, len(ris)))
    return rng.binomial(events, biased * SHARE / (biased * SHARE + 1 - SHARE))


def _sparse_controls(
    rng: np.random.Generator, expected: int, ris: Floats, bias: float, sd: float
) -> tuple[Floats, Floats, Grids]:
    events = round(expected / SHARE)
    exposed = _exposed_events(rng, events, ris, bias, sd)
    grids = {row: _grid(count, events) for row, count in enumerate(exposed.tolist())}
    return *_binomial_estimates(exposed, events), grids


def _large_pairs(rng: np.random.Generator, bias: float, sd: float) -> tuple[Floats, Floats]:
    exposed = _exposed_events(rng, EVENTS_OF_A_PAIR, np.full(PAIRS, TRUE_RI), bias, sd)
    return _binomial_estimates(exposed, EVENTS_OF_A_PAIR)


def _sparse_negative(
    rng: np.random.Generator, expected: int, bias: float, sd: float
) -> dict[str, float]:
    log_ri, se, grids = _sparse_controls(rng, expected, np.ones(CONTROLS), bias, sd)
    null = NULL_FITS["bayesian"](log_ri, se, grids)
    ease = null.ease
    answer = judge_error(Finding(), ease, null.p_no_error, Diagnostics().systematic_error).answer
    return {
        "Bias of the null's mean": null.mean - bias,
        "Bias if controls were taken as normal": fit_null(log_ri, se).mean - bias,
        "Coverage": _coverage(null, _large_pairs(rng, bias, sd), TRUE_RI),
        "Concern": answer == CONCERN,
        "Met": answer == MET,
    }


def _sparse_positive(rng: np.random.Generator, expected: int) -> dict[str, float]:
    ris = np.append(np.ones(CONTROLS), POSITIVE_RIS)
    log_ri, se, grids = _sparse_controls(rng, expected, ris, bias=0, sd=0)
    model = fit_error_model(log_ri, se, np.log(ris), grids)

    return {
        "Bias of the intercept": model.mean_intercept,
        "Bias of the slope": model.mean_slope - 1,
        "Coverage": _coverage(model, _large_pairs(rng, bias=0, sd=0), TRUE_RI),
    }


_BIAS = Mean("Bias of the null's mean", -0.1, 0.1)
_AS_NORMAL = Mean("Bias if controls were taken as normal")
_COVERAGE = Rate("Coverage", minimum=0.92)
_LINE_BIASES = [Mean(f"Bias of the {name}", -0.1, 0.1) for name in ("intercept", "slope")]

SPARSE_CONTROLS = Experiment(
    title="Sparse controls",
    description=(
        f"Each of {CONTROLS} negative controls spends {SHARE:.0%} of its time exposed, and expects "
        f"the stated number of exposed events. They calibrate {PAIRS} pairs of "
        f"{EVENTS_OF_A_PAIR:,} events with a true ratio of {TRUE_RI}, by the default method. A "
        "large systematic error has mean 0.4 and standard deviation 0.2 on the log scale, which "
        "is well beyond what is tolerated. Concern and Met are the answers of the diagnostic "
        "systematic_error. Positive controls are ten with a true ratio of 2 and ten with 4, and "
        "their intervals take the fitted error as known."
    ),
    settings=[
        *(
            Setting(
                f"No error, {expected} expected",
                partial(_sparse_negative, expected=expected, bias=0, sd=0),
                [_BIAS, _AS_NORMAL, _COVERAGE, Rate("Concern", maximum=0.05), Rate("Met")],
            )
            for expected in EXPECTED_EVENTS
        ),
        *(
            Setting(
                f"Large error, {expected} expected",
                partial(_sparse_negative, expected=expected, bias=0.4, sd=0.2),
                [_BIAS, _COVERAGE, Rate("Concern"), Rate("Met")],
            )
            for expected in EXPECTED_EVENTS
        ),
        *(
            Setting(
                f"No error, positive controls, {expected} expected",
                partial(_sparse_positive, expected=expected),
                [*_LINE_BIASES, Rate("Coverage")],
            )
            for expected in EXPECTED_EVENTS
        ),
    ],
)
