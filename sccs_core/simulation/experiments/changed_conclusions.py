"""How often page one says that the conclusion changes, with and without a bias."""

import math
from functools import partial

import numpy as np
import pandas as pd

from sccs_core.analysis.sensitivity.cautions import ANOTHER_QUESTION_REMEDIES
from sccs_core.analysis.sensitivity.verdicts import CHANGES, SIDE_CHANGES
from sccs_core.simulation import route
from sccs_core.simulation.experiments.definition import Experiment, Mean, Rate, Setting
from sccs_core.simulation.experiments.vaccine_cases import Design

# These never get a verdict, so leaving them out changes no figure.
DESCRIBED = (*ANOTHER_QUESTION_REMEDIES, "smooth_age", "firth")
CHANGED, COVERAGE = "Conclusion changes", "Coverage of the changes' intervals"
BY_THE_ESTIMATE = "The same, were the estimated change held against the 20%"
# With the dose due on any day, this share of cancelled doses biases the log estimate by 0.2.
CANCELLED = 0.35


def _replicate(rng: np.random.Generator, design: Design) -> dict[str, float]:
    results = route.compare(design.study(sensitivity={"skip": DESCRIBED}), design.frames(rng))
    rows = results["sensitivity"].reindex(
        columns=["verdict", "reason", "change", "change_lower", "change_upper"]
    )
    changed, judged = rows[rows["verdict"] == CHANGES], rows.dropna(subset="change_lower")
    # Two analyses of the very same events differ by rounding alone.
    covered = (judged["change_lower"] <= 1e-9) & (judged["change_upper"] >= -1e-9)
    plainly = (changed["change"].abs() > 0.2) | changed["reason"].str.contains(SIDE_CHANGES)
    primary: pd.Series = results["estimates"].iloc[0]
    return {
        CHANGED: len(changed) > 0,
        BY_THE_ESTIMATE: bool(plainly.any()),
        COVERAGE: covered.mean(),
        "Log bias of the primary estimate": primary["log_ri"] - math.log(design.ri),
    }


def sound_setting(name: str, design: Design) -> Setting:
    measures = [Rate(CHANGED, maximum=0.05), Rate(COVERAGE, minimum=0.93)]
    return Setting(name, partial(_replicate, design=design), measures)


def _biased(ri: float) -> Setting:
    measures = [
        Mean("Log bias of the primary estimate", minimum=0.19, maximum=0.21),
        Rate(CHANGED, minimum=0.9),
        Rate(BY_THE_ESTIMATE),
    ]
    replicate = partial(_replicate, design=Design(3000, ri, cancelled=CANCELLED))
    return Setting(f"Cancelled doses, 3,000 cases, RI {ri}", replicate, measures)


EXPERIMENT = Experiment(
    title="When the conclusion changes",
    description=(
        "Cases are observed for a year in four age groups, and have one dose on any day, with a "
        "risk window of 28 days. A few events recur. Every default analysis that can get a verdict "
        "is run, and the conclusion changes if any of them says so. The studies of 100 and 500 "
        "cases have dates, which adds the analyses of season and calendar time. In the last two "
        "settings, 35% of events cancel a dose that is still to come."
    ),
    settings=[
        *(
            sound_setting(f"Sound, {cases:,} cases, RI {ri}", Design(cases, ri, dated=cases < 3000))
            for cases in (100, 500, 3000)
            for ri in (1, 3)
        ),
        *map(_biased, (1, 3)),
    ],
)
