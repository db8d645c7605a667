"""The intervals of a measured series, for each lag and for their sum."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.day_by_day import CASES_FILE, coverage
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Figures, Setting
from sccs_core.study.schema import Study

CASES, DAYS = 100, np.arange(1, 91)
LAG_RIS = np.array([1.3, 1.1])
_SERIES_FILE = Path("<series>")


@cache
def _study() -> Study:
    series = {"file": _SERIES_FILE, "day": "day", "value": "value", "lags": [0, 1]}
    return day_by_day.study(quantities={"heat": series}, age={"cuts": [46]})


def _replicate(rng: np.random.Generator) -> Figures:
    # Sums of neighbouring draws make each day's value like the next one's.
    values = np.convolve(rng.normal(size=len(DAYS) + 3), np.ones(3) / np.sqrt(3), "valid")
    rates = LAG_RIS[0] ** values[1:] * LAG_RIS[1] ** values[:-1]
    tables = {
        CASES_FILE: day_by_day.draw_cases(rng, DAYS, np.tile(rates, (CASES, 1))),
        _SERIES_FILE: pd.DataFrame({"day": np.arange(len(values)), "value": values}),
    }
    rows = FittedModel(format_data(_study(), tables), "common").table().set_index("window")
    return {
        "Coverage, each lag": coverage(rows.loc[["lag 0", "lag 1"]], LAG_RIS),
        "Coverage, all lags": coverage(rows.loc[["all lags"]], LAG_RIS.prod()),
    }


_MEASURES = [Coverage("Coverage, each lag"), Coverage("Coverage, all lags")]
QUANTITIES = Experiment(
    title="Quantitative exposures",
    description=(
        "Cases are observed for 90 days, in two age groups, and share a daily series with a "
        "standard deviation of 1 and a correlation of 0.67 between neighbouring days. A rise of 1 "
        "multiplies the rate by 1.3 on its day and by 1.1 on the next."
    ),
    settings=[Setting(f"{CASES} cases", _replicate, _MEASURES)],
)
