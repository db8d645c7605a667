"""Calibration by controls that have few exposed events."""

import math
from functools import cache, partial

import numpy as np

from sccs_core.analysis.calibration import NULL_FITS
from sccs_core.analysis.pairs.calibration import judge_error
from sccs_core.arrays import Floats, Ints
from sccs_core.diagnostics.answers import CONCERN, MET
from sccs_core.diagnostics.findings import Finding
from sccs_core.models.meta.calibration import Grids, fit_null
from sccs_core.models.meta.calibration_error_model import fit_error_model
from sccs_core.models.meta.control_likelihood import marginal_grid
from sccs_core.simulation.experiments import one_window
from sccs_core.simulation.experiments.definition import Experiment, Mean, Rate, Setting
from sccs_core.study.sections.diagnostics import Diagnostics

CONTROLS, PAIRS, SHARE = 20, 20, 0.05
EVENTS_OF_A_PAIR, TRUE_RI = 1000, 2
POSITIVE_RIS = np.repeat([2, 4], 10)
EXPECTED_EVENTS = (1, 2, 5, 20)


@cache
def _grid(exposed: int, events: int) -> Floats:
    return marginal_grid(one_window.curve(exposed, events, SHARE))


def _estimates(exposed: Ints, events: int) -> tuple[Floats, Floats]:
    found = [one_window.estimate(count, events, SHARE) for count in exposed.tolist()]
    return np.array([each.value for each in found]), np.array([each.se for each in found])


def _exposed(rng: np.random.Generator, events: int, ris: Floats, bias: float, sd: float) -> Ints:
    biased = ris * np.exp(rng.normal(bias, sd, len(ris)))
    return rng.binomial(events, biased * SHARE / (biased * SHARE + 1 - SHARE))


def _controls(
    rng: np.random.Generator, expected: int, ris: Floats, bias: float, sd: float
) -> tuple[Floats, Floats, Grids]:
    events = round(expected / SHARE)
    exposed = _exposed(rng, events, ris, bias, sd)
    grids = {row: _grid(count, events) for row, count in enumerate(exposed.tolist())}
    return *_estimates(exposed, events), grids


def _pairs(rng: np.random.Generator, ri: float, bias: float, sd: float) -> tuple[Floats, Floats]:
    exposed = _exposed(rng, EVENTS_OF_A_PAIR, np.full(PAIRS, ri), bias, sd)
    return _estimates(exposed, EVENTS_OF_A_PAIR)


def _negative(rng: np.random.Generator, expected: int, bias: float, sd: float) -> dict[str, float]:
    log_ri, se, grids = _controls(rng, expected, np.ones(CONTROLS), bias, sd)
    null = NULL_FITS["bayesian"](log_ri, se, grids)
    found, ease = null.calibrate(*_pairs(rng, TRUE_RI, bias, sd)), null.ease
    answer = judge_error(Finding(), ease, null.p_no_error, Diagnostics().systematic_error).answer
    return {
        "Bias of the null's mean": null.mean - bias,
        "Bias if controls were taken as normal": fit_null(log_ri, se).mean - bias,
        "Coverage": one_window.share_covered(found.lower, found.upper, TRUE_RI),
        "Concern": answer == CONCERN,
        "Met": answer == MET,
    }


def _positive(rng: np.random.Generator, expected: int) -> dict[str, float]:
    ris = np.append(np.ones(CONTROLS), POSITIVE_RIS)
    log_ri, se, grids = _controls(rng, expected, ris, bias=0, sd=0)
    model = fit_error_model(log_ri, se, np.log(ris), grids)
    found = model.calibrate(*_pairs(rng, TRUE_RI, bias=0, sd=0))
    is_fitted = model.status == "ok"
    return {
        "Bias of the intercept": model.mean_intercept,
        "Bias of the slope": model.mean_slope - 1,
        "Coverage": one_window.share_covered(found.lower, found.upper, TRUE_RI)
        if is_fitted
        else math.nan,
    }


_BIAS = Mean("Bias of the null's mean", -0.1, 0.1)
_COVERAGE = Rate("Coverage", minimum=0.92)

EXPERIMENT = Experiment(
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
                partial(_negative, expected=expected, bias=0, sd=0),
                [
                    _BIAS,
                    Mean("Bias if controls were taken as normal"),
                    _COVERAGE,
                    Rate("Concern", maximum=0.05),
                    Rate("Met"),
                ],
            )
            for expected in EXPECTED_EVENTS
        ),
        *(
            Setting(
                f"Large error, {expected} expected",
                partial(_negative, expected=expected, bias=0.4, sd=0.2),
                [_BIAS, _COVERAGE, Rate("Concern"), Rate("Met")],
            )
            for expected in EXPECTED_EVENTS
        ),
        *(
            Setting(
                f"No error, positive controls, {expected} expected",
                partial(_positive, expected=expected),
                [
                    Mean("Bias of the intercept", -0.1, 0.1),
                    Mean("Bias of the slope", -0.1, 0.1),
                    Rate("Coverage"),
                ],
            )
            for expected in EXPECTED_EVENTS
        ),
    ],
)
