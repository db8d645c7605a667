"""The change in an estimate where an analysis drops the background rates, and moves no event."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.analysis.runner import AnalysisRun, run_analysis
from sccs_core.analysis.sensitivity.changes import changes_from
from sccs_core.analysis.sensitivity.verdicts import MIN_CHANGE, MIN_QUANTILE
from sccs_core.arrays import Floats, Ints
from sccs_core.models.conditional.fit import normal_quantile
from sccs_core.simulation.experiments import Experiment, Figures, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    draw_cases,
    exposure,
    in_window,
    study,
)

_DAYS, _DOSE_DAYS = np.arange(40, 200), np.arange(42, 150)
_RISK_DAYS, _CONTROL_DAYS, _RI = 7, 21, 3
_RATES_FILE = CASES_FILE.with_name("rates.csv")
_DESIGN: dict[str, Any] = {
    "exposures": {"vaccine": exposure("dose", _RISK_DAYS)},
    "population": {"risk_interval": {"exposure": "vaccine", "control": [[7, 27]]}},
}
_LEVEL = study(**_DESIGN)
_KNOWN = study(**_DESIGN, age={"background": {"file": _RATES_FILE, "from": "age", "rate": "rate"}})
_COVERS, _CLEAR = "Coverage of the change's interval", "The change is beyond chance"


def _daily_rates(doses: Ints, background: Floats) -> Floats:
    in_risk = in_window(_DAYS, doses, _RISK_DAYS)
    return background * (_RI * in_risk + in_window(_DAYS, doses + _RISK_DAYS, _CONTROL_DAYS))


def _true_change(background: Floats) -> float:
    """What the fit without the rates tends to, less the truth, on the log scale."""
    rates = _daily_rates(_DOSE_DAYS, background)
    in_risk = (rates * in_window(_DAYS, _DOSE_DAYS, _RISK_DAYS)).sum(axis=1) / rates.sum(axis=1)
    return math.log(in_risk.mean() / (1 - in_risk.mean()) * _CONTROL_DAYS / _RISK_DAYS / _RI)


def _replicate(rng: np.random.Generator, cases: int, peak: int) -> Figures:
    background, doses = np.exp(-(((_DAYS - peak) / 50) ** 2)), rng.choice(_DOSE_DAYS, cases)
    frames = {
        CASES_FILE: draw_cases(rng, _DAYS, _daily_rates(doses, background), dose=doses),
        _RATES_FILE: pd.DataFrame({"age": _DAYS, "rate": background}),
    }
    stage = changes_from(AnalysisRun(_KNOWN, frames))
    row = run_analysis(AnalysisRun(_LEVEL, frames), stage)["changes"].iloc[0]
    change, se = row["log_change"], row["se"]
    return {
        _COVERS: abs(change - _true_change(background)) <= normal_quantile(0.95) * se,
        _CLEAR: abs(change) > max(MIN_CHANGE, MIN_QUANTILE * se),
    }


OTHER_KNOWN_RATES = Experiment(
    title="A change of the background rates",
    description=(
        "One dose triples the rate for a week, and the next three weeks are the control window. "
        "The primary analysis knows a background rate that rises to a peak and falls, and the "
        "other takes it to be level. With a peak among the doses the errors cancel, and the true "
        "change is under 1%. With a late peak it is a fall of 62%."
    ),
)
for _cases in (40, 400):
    _covers = Rate(_COVERS, minimum=0.93)
    _measures = [_covers, Rate(_CLEAR, maximum=0.05)]
    OTHER_KNOWN_RATES.add(
        f"{_cases} cases, no change", _replicate, _measures, cases=_cases, peak=105
    )
    _measures = [_covers, Rate(_CLEAR, minimum=0.9)]
    OTHER_KNOWN_RATES.add(
        f"{_cases} cases, late peak", _replicate, _measures, cases=_cases, peak=190
    )
