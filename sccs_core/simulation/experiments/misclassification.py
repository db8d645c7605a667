"""The intervals of the bias analyses for misclassified events."""

import math
from typing import Any

import numpy as np

from sccs_core.analysis.misclassification.tables import BiasAnalysis
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    draw_cases,
    exposure,
    in_window,
    study,
)
from sccs_core.study.sections.misclassification import MIN_DRAWS

DAYS, RISK_DAYS, CASES = np.arange(1, 201), 42, 200
FALSE_RATE = 0.5
"""The rate of false events, beside a rate of 1 for true events in baseline time."""
SAMPLE_SIZE, SHARE_REVIEWED = 50, 0.4


def _stated_ppv(rng: np.random.Generator, ri: float, source: str) -> Any:
    true_ppv = {"baseline": 1 / (1 + FALSE_RATE), "risk": ri / (ri + FALSE_RATE)}
    if source == "samples":
        return {
            group: {"confirmed": int(rng.binomial(SAMPLE_SIZE, ppv)), "reviewed": SAMPLE_SIZE}
            for group, ppv in true_ppv.items()
        }
    return {"groups": true_ppv, "one": true_ppv["baseline"], "reviewed": "reviewed"}[source]


def _replicate(rng: np.random.Generator, ri: float, source: str) -> Figures:
    dose = rng.integers(1, len(DAYS) - RISK_DAYS, CASES)
    true_rates = np.where(in_window(DAYS, dose, RISK_DAYS), ri, 1.0)
    table = draw_cases(rng, DAYS, (true_rates + FALSE_RATE) * 1.5 ** (DAYS > 100), dose=dose)
    true_rate = true_rates[np.arange(CASES), table["event"] - DAYS[0]]
    is_true = rng.random(CASES) < true_rate / (true_rate + FALSE_RATE)
    results = np.where(is_true, "confirmed", "rejected")
    table["chart"] = np.where(rng.random(CASES) < SHARE_REVIEWED, results, "")
    settings = {"ppv": _stated_ppv(rng, ri, source), "draws": MIN_DRAWS}
    design = study(
        exposures={"vaccine": exposure("dose", RISK_DAYS)},
        age={"cuts": [101]},
        misclassification=settings | ({"review": "chart"} if source == "reviewed" else {}),
        seed=int(rng.integers(2**31)),
    )
    imputed, fixed, steady = BiasAnalysis(AnalysisRun(design, {CASES_FILE: table})).rows()

    def covers(row: dict[str, Any]) -> float:
        return math.nan if math.isnan(row["lower"]) else row["lower"] <= ri <= row["upper"]

    return {
        "Coverage, imputation": covers(imputed),
        "Coverage, steady rate": covers(steady),
        "Log bias, imputation": imputed["log_ri"] - math.log(ri),
        "Log bias, fixed correction": fixed["log_ri"] - math.log(ri),
    }


MISCLASSIFICATION = Experiment(
    title="Bias analyses for misclassified events",
    description=(
        f"Each of {CASES} cases has one recorded event in {len(DAYS)} days, with a "
        f"{RISK_DAYS}-day risk window and two age groups. False events come at half the baseline "
        "rate of true ones, whatever the exposure, so the PPV at baseline is 2/3. The study states "
        f"the true PPV of each group, or that of the baseline for both, or an outside sample of "
        f"{SAMPLE_SIZE} events for each. Or {SHARE_REVIEWED:.0%} of its own events are reviewed. "
        f"The imputation has {MIN_DRAWS} draws, the fewest that are allowed. Its interval may be "
        "too long, but not too short. One PPV cannot correct a raised rate, and the interval for "
        "a steady rate takes the PPV as known, so those figures have no limits."
    ),
)
_IMPUTED = Rate("Coverage, imputation", minimum=0.95)
_UNBIASED = [Mean(f"Log bias, {name}", -0.05, 0.05) for name in ("imputation", "fixed correction")]
_KNOWN, _ESTIMATED = Coverage("Coverage, steady rate"), Rate("Coverage, steady rate")
for _name, _ri, _source, _measures in (
    ("RI 1, one PPV", 1, "one", [_IMPUTED, _KNOWN]),
    ("RI 3, one PPV", 3, "one", [Rate(_IMPUTED.name), _KNOWN, Mean("Log bias, imputation")]),
    ("RI 3, a PPV for each group", 3, "groups", [_IMPUTED, _KNOWN, *_UNBIASED]),
    ("RI 3, outside samples", 3, "samples", [_IMPUTED, _ESTIMATED, *_UNBIASED]),
    ("RI 3, reviewed", 3, "reviewed", [_IMPUTED, _ESTIMATED, *_UNBIASED]),
):
    MISCLASSIFICATION.add(_name, _replicate, _measures, ri=_ri, source=_source)
