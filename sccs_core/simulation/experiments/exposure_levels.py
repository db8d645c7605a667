"""The intervals of an exposure's levels and of an adjuster, and the test between the levels."""

import numpy as np

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import compare_models
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    coverage,
    draw_cases,
    exposure,
    in_window,
    study,
)

DAYS = np.arange(1, 366)
SUPPLY_DAYS, ILLNESS_DAYS, ILLNESS_RI, STRENGTHS = 60, 90, 2.0, np.array(["high", "low"])

_STUDY = study(
    exposures={
        "drug": exposure(["first", "second"], SUPPLY_DAYS, level=["first_mg", "second_mg"]),
        "illness": exposure("illness", ILLNESS_DAYS, role="adjuster"),
    },
    calendar={"every": "92 days"},
)


def _levels(rng: np.random.Generator, cases: int, ris: tuple[float, float]) -> Figures:
    first = rng.integers(30, 240, cases)
    second, illness = first + rng.integers(20, 90, cases), first - rng.integers(0, 60, cases)
    strength = rng.integers(2, size=(2, cases))
    first_ri, second_ri = np.array(ris)[strength][:, :, None]
    rates = np.where(in_window(DAYS, first, SUPPLY_DAYS), first_ri, 1)
    rates = np.where(in_window(DAYS, second, SUPPLY_DAYS), second_ri, rates)
    rates = rates * ILLNESS_RI ** in_window(DAYS, illness, ILLNESS_DAYS) * 1.2 ** ((DAYS - 1) // 92)
    levels = {"first_mg": STRENGTHS[strength[0]], "second_mg": STRENGTHS[strength[1]]}
    table = draw_cases(rng, DAYS, rates, first=first, second=second, illness=illness, **levels)
    data = format_data(_STUDY, {CASES_FILE: table})
    model = FittedModel(data, "common")
    rows, (test,) = model.table(), compare_models(data, {"common": model.solutions[0]})
    return {
        "Coverage, levels": coverage(rows[rows["kind"] == "risk"], np.array(ris)),
        "Coverage, adjuster": coverage(rows[rows["kind"] == "adjuster"], ILLNESS_RI),
        "p below 0.05, levels": bool(np.less(np.array(test["p"]), 0.05)),
    }


_INTERVALS = [Coverage("Coverage, levels"), Coverage("Coverage, adjuster")]

LEVELS = Experiment(
    title="Levels of an exposure, beside an adjuster",
    description=(
        "Cases are observed for a year, in which the rate rises from each quarter to the next. "
        "Each has two supplies of a high or a low strength, whose 60-day windows often overlap. "
        "An illness that doubles the rate for 90 days starts shortly before the first supply, and "
        "is adjusted for."
    ),
)
LEVELS.add(
    "200 cases, RI 2 for both",
    _levels,
    [*_INTERVALS, Rate("p below 0.05, levels", maximum=0.075)],
    cases=200,
    ris=(2, 2),
)
LEVELS.add("200 cases, RI 3 and 1.5", _levels, _INTERVALS, cases=200, ris=(3, 1.5))
