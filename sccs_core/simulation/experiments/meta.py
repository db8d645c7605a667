"""Models of many estimates: calibration by few or sparse controls, and the pooling of sites."""

import math
from functools import cache

import numpy as np

from sccs_core.analysis.calibration import NULL_FITS
from sccs_core.analysis.pairs.calibration import judge_error
from sccs_core.arrays import Floats
from sccs_core.diagnostics.answers import CONCERN, MET
from sccs_core.diagnostics.findings import Finding
from sccs_core.models.meta.calibration import (
    Grids,
    Null,
    expected_absolute_error,
    fit_bayesian_null,
    fit_null,
)
from sccs_core.models.meta.calibration_error_model import ErrorModel, fit_error_model
from sccs_core.models.meta.control_likelihood import marginal_grid
from sccs_core.models.meta.pooling import fixed_effect, heterogeneity, random_effects
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Rate, one_window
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


def _negative(rng: np.random.Generator, controls: int, sd: float) -> Figures:
    estimates, pairs = (_normal_estimates(rng, np.zeros(size), sd) for size in (controls, PAIRS))
    predictive = fit_bayesian_null(*estimates, predictive=True)
    nulls = {
        name: predictive if name == "bayesian" else fit(*estimates, {})
        for name, fit in NULL_FITS.items()
    }
    lower, upper = predictive.ease_limits()
    true_ease = float(expected_absolute_error(BIAS, sd))
    p_values = predictive.p(*pairs)
    # The null shifts every true effect alike, so pairs without an effect show the coverage too.
    return {f"Coverage, {method}": _coverage(null, pairs, 1) for method, null in nulls.items()} | {
        "p below 0.05, bayesian": float(np.mean(p_values < 0.05)),
        "Any adjusted p below 0.05, bayesian": p_values.min() * PAIRS < 0.05,
        "Coverage of EASE": lower < true_ease < upper,
    }


def _positive(rng: np.random.Generator, controls: int) -> Figures:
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
)
for count, sd in ((5, 0), (5, 0.2), (5, 0.5), (10, 0.2), (20, 0.2), (50, 0.2)):
    CALIBRATION.add(f"{count} controls, SD {sd}", _negative, _MEASURES, controls=count, sd=sd)
for count in (10, 20, 50):
    CALIBRATION.add(
        f"{count} controls, half positive", _positive, [Rate("Coverage")], controls=count
    )


CONTROLS, SHARE, EVENTS_OF_A_PAIR = 20, 0.05, 1000
POSITIVE_RIS = np.repeat([2, 4], 10)
EXPECTED_EVENTS = (1, 2, 5, 20)


@cache
def _grid(exposed: int, events: int) -> Floats:
    return marginal_grid(one_window.curve(exposed, events, SHARE))


def _binomial_estimates(
    rng: np.random.Generator, events: int, ris: Floats, bias: float = 0, sd: float = 0
) -> tuple[Floats, Floats, list[int]]:
    """For each true ratio: an estimate with systematic error, its se and its exposed events."""
    biased = ris * np.exp(rng.normal(bias, sd, len(ris)))
    exposed = rng.binomial(events, biased * SHARE / (biased * SHARE + 1 - SHARE)).tolist()
    fits = [one_window.estimate(count, events, SHARE) for count in exposed]
    return np.array([fit.value for fit in fits]), np.array([fit.se for fit in fits]), exposed


def _sparse_controls(
    rng: np.random.Generator, expected: int, ris: Floats, bias: float = 0, sd: float = 0
) -> tuple[Floats, Floats, Grids]:
    events = round(expected / SHARE)
    log_ri, se, exposed = _binomial_estimates(rng, events, ris, bias, sd)
    return log_ri, se, {row: _grid(count, events) for row, count in enumerate(exposed)}


def _large_pairs(rng: np.random.Generator, bias: float = 0, sd: float = 0) -> tuple[Floats, Floats]:
    return _binomial_estimates(rng, EVENTS_OF_A_PAIR, np.full(PAIRS, TRUE_RI), bias, sd)[:2]


def _sparse_negative(rng: np.random.Generator, expected: int, bias: float, sd: float) -> Figures:
    log_ri, se, grids = _sparse_controls(rng, expected, np.ones(CONTROLS), bias, sd)
    null = NULL_FITS["bayesian"](log_ri, se, grids)
    answer = judge_error(
        Finding(), null.ease, null.p_no_error, Diagnostics().systematic_error
    ).answer
    return {
        "Bias of the null's mean": null.mean - bias,
        "Bias if controls were taken as normal": fit_null(log_ri, se).mean - bias,
        "Coverage": _coverage(null, _large_pairs(rng, bias, sd), TRUE_RI),
        "Concern": answer == CONCERN,
        "Met": answer == MET,
    }


def _sparse_positive(rng: np.random.Generator, expected: int) -> Figures:
    ris = np.append(np.ones(CONTROLS), POSITIVE_RIS)
    log_ri, se, grids = _sparse_controls(rng, expected, ris)
    model = fit_error_model(log_ri, se, np.log(ris), grids)

    return {
        "Bias of the intercept": model.mean_intercept,
        "Bias of the slope": model.mean_slope - 1,
        "Coverage": _coverage(model, _large_pairs(rng), TRUE_RI),
    }


_BIAS = Mean("Bias of the null's mean", -0.1, 0.1)

_COVERAGE = Rate("Coverage", minimum=0.92)
_NO_ERROR = [_BIAS, Mean("Bias if controls were taken as normal"), _COVERAGE]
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
)
measures = [*_NO_ERROR, Rate("Concern", maximum=0.05), Rate("Met")]
for count in EXPECTED_EVENTS:
    name = f"No error, {count} expected"
    SPARSE_CONTROLS.add(name, _sparse_negative, measures, expected=count, bias=0, sd=0)
measures = [_BIAS, _COVERAGE, Rate("Concern"), Rate("Met")]
for count in EXPECTED_EVENTS:
    name = f"Large error, {count} expected"
    SPARSE_CONTROLS.add(name, _sparse_negative, measures, expected=count, bias=0.4, sd=0.2)
for count in EXPECTED_EVENTS:
    name = f"No error, positive controls, {count} expected"
    SPARSE_CONTROLS.add(name, _sparse_positive, [*_LINE_BIASES, Rate("Coverage")], expected=count)


SITE_SHARE, SITE_EVENTS = 0.1, (300, 60, 10, 100, 30)


def _pooled(rng: np.random.Generator, events: tuple[int, ...], tau: float) -> Figures:
    truth = math.log(TRUE_RI)
    curves = []
    for total in events:
        probability = one_window.exposed_probability(SITE_SHARE, math.exp(rng.normal(truth, tau)))
        curves.append(one_window.curve(int(rng.binomial(total, probability)), total, SITE_SHARE))
    fixed, test, random = fixed_effect(curves), heterogeneity(curves), random_effects(curves)

    return {
        "Fixed effect: log bias": fixed.value - truth if fixed.status == "ok" else math.nan,
        "Fixed effect: coverage": fixed.covers(truth),
        "Heterogeneity: p below 0.05": test.p < 0.05 if test else math.nan,
        "Random effects: coverage": random.mean.covers(truth) if random else math.nan,
        "Tau: coverage": random.tau_lower < tau < random.tau_upper if random else math.nan,
    }


POOLING = Experiment(
    title="Pooling across sites",
    description=(
        f"The sites' mean ratio is {TRUE_RI}, and their log ratios have the standard deviation "
        f"tau. Cases spend {SITE_SHARE:.0%} of their time exposed. The sites have the first two or "
        "all five of 300, 60, 10, 100 and 30 events. A sparse site has 5 events, and expects 0.9 "
        "of them to be exposed. The prior on tau has its default scale of 0.5. The test of "
        "heterogeneity gives too many false alarms among sparse sites, and the command says so."
    ),
)
for name, events, false_alarms in (
    ("5 sites", SITE_EVENTS, 0.075),
    ("10 sparse sites", (5,) * 10, math.inf),
):
    measures = [
        Mean("Fixed effect: log bias", -0.1, 0.1),
        Coverage("Fixed effect: coverage"),
        Rate("Heterogeneity: p below 0.05", maximum=false_alarms),
        Rate("Random effects: coverage", minimum=0.92),
    ]
    POOLING.add(f"{name}, tau 0", _pooled, measures, events=events, tau=0)
# The prior expects a tau of up to 0.5, and `sccs pool` warns of a larger one.
for sites, tau, minimum in ((2, 0.5, 0.92), (5, 0.25, 0.92), (2, 1, -math.inf)):
    measures = [
        Rate("Fixed effect: coverage"),
        Rate("Heterogeneity: p below 0.05"),
        Rate("Random effects: coverage", minimum),
        Rate("Tau: coverage", minimum),
    ]
    POOLING.add(f"{sites} sites, tau {tau}", _pooled, measures, events=SITE_EVENTS[:sites], tau=tau)
