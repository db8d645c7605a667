"""Unobserved spans: the coverage of the estimate, and the error rates of their check.

The days in hospital are marked here one by one, so the truth owes nothing to the product's spans.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.diagnostics.answers import CONCERN
from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Measure, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    draw_cases,
    exposure,
    in_window,
    study,
)
from sccs_core.study.schema import Study

DAYS, WINDOW_DAYS, RI, MEAN_STAY, IN_HOSPITAL = 730, 28, 3, 10, 0.2
_AGE_CUTS = list(range(73, DAYS, 73))
_STAYS_FILE = Path("stays.csv")


@cache
def _study() -> Study:
    stays = {"table": {"file": _STAYS_FILE}, "start": "admitted", "end": "discharged"}
    return study(
        exposures={"drug": exposure("drug", WINDOW_DAYS)},
        age={"cuts": _AGE_CUTS},
        population={"unobserved": {"stays": stays}},
    )


def _replicate(
    rng: np.random.Generator,
    cases: int = 500,
    stays_a_year: float = 1,
    rise: float = 1,
    admitted_by_drug: float = 1,
    admitted_by_event: float = 0,
) -> Figures:
    """`rise` is the factor by which the rates of both events and stays grow over the whole time."""
    days, dose = np.arange(DAYS), rng.integers(DAYS - WINDOW_DAYS, size=cases)
    at_risk, trend = in_window(days, dose, WINDOW_DAYS), rise ** (days / DAYS - 0.5)
    chance = stays_a_year / 365 * trend * np.where(at_risk, admitted_by_drug, 1)
    case, admitted = np.nonzero(rng.random(at_risk.shape) < chance)
    discharged = admitted + rng.geometric(1 / MEAN_STAY, len(case)) - 1
    rates = trend * np.where(at_risk, RI, 1)
    for row, first, last in zip(case, admitted, discharged, strict=True):
        rates[row, first + 1 : last + 1] *= IN_HOSPITAL
    table = draw_cases(rng, days, rates, drug=dose)

    caused = table[rng.random(cases) < admitted_by_event]
    start = caused["event"].to_numpy() + rng.integers(4, size=len(caused))
    stays = {
        "case": np.append(case, caused["case"]),
        "admitted": np.append(admitted, start),
        "discharged": np.append(discharged, start + MEAN_STAY - 1),
    }
    frames = {CASES_FILE: table, _STAYS_FILE: pd.DataFrame(stays)}
    data = format_data(_study(), frames)
    (answer,) = diagnose(data, _study(), frames, ["before_unobserved"])["diagnostics"]["answer"]
    estimates = FittedModel(data, "common").table()
    (risk,) = estimates[estimates["kind"] == "risk"].to_dict("records")
    return {
        "Concern": float(answer == CONCERN),
        "Coverage": float(risk["lower"] <= RI <= risk["upper"]),
        "Log bias": math.log(risk["ri"] / RI),
    }


UNOBSERVED_SPANS = Experiment(
    title="Unobserved spans",
    description=(
        f"500 cases have one event in {DAYS} days, and a risk window of {WINDOW_DAYS} days with a "
        f"relative incidence of {RI}. They have one hospital stay a year, of {MEAN_STAY} days on "
        f"average, after whose first day {IN_HOSPITAL:.0%} of events are recorded. The analysis "
        "leaves the stays out, and has ten age groups. A concern of the check before_unobserved is "
        "a false alarm, except where events lead to a stay within three days."
    ),
)
_SOUND: list[Measure] = [Rate("Concern", maximum=0.05), Coverage("Coverage"), Mean("Log bias")]
UNOBSERVED_SPANS.add("Sound", _replicate, _SOUND)
UNOBSERVED_SPANS.add("Sound, 100 cases", _replicate, _SOUND, cases=100)
UNOBSERVED_SPANS.add(
    "Six stays a year, and events and stays rise fivefold",
    _replicate,
    _SOUND,
    stays_a_year=6,
    rise=5,
)
UNOBSERVED_SPANS.add(
    "The drug makes stays five times as likely", _replicate, _SOUND, admitted_by_drug=5
)
UNOBSERVED_SPANS.add(
    "10% of events lead to a stay",
    _replicate,
    [Rate("Concern", minimum=0.8), Rate("Coverage"), Mean("Log bias")],
    admitted_by_event=0.1,
)
