"""The database designs, against OHDSI's solver Cyclops.

Cyclops is timed in the same run where R has it. Both get intervals that are cut already.
Usage: python benchmarks/database.py
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from cyclops import AGREEMENT, cyclops
from measuring import all_met, timed
from peers import r_has, skipped
from scipy import sparse

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import cut, tabulate_intervals
from sccs_core.design.factors import OTHER_DRUGS, window_key
from sccs_core.design.indiv2 import concatenate_types
from sccs_core.estimation.fitted_model import solve
from sccs_core.estimation.formatting import format_series
from sccs_core.methods.solvers.solution import Solution
from sccs_core.prepare.steps.exposures.eras import exposure_episodes, joined_eras
from sccs_core.sources.records import Attrition
from sccs_core.sources.series import CaseSeries, Clock, Drugs, Eras, Events, Periods
from sccs_core.study.schema import Study

REPEATS, AGE_GROUPS, YEAR = 3, 20, 365
TIMES_AS_FAST = 3


@dataclass(frozen=True)
class Design:
    cases: int
    drugs: int
    further_eras: float
    with_age: bool = False
    variance: float = 0


DESIGNS = {
    "Drugs and age": Design(100_000, 10, 2, with_age=True),
    "Drugs": Design(100_000, 30, 4),
    "All drugs": Design(20_000, 1_000, 11, variance=0.1),
}


def study_of(design: Design) -> Study:
    drugs_of_interest = [1] if design.variance else list(range(1, design.drugs + 1))
    windows = {"on": [0, "end"]}
    return Study.model_validate(
        {
            "data": {"database": "simulated", "outcomes": {"event": [1]}},
            "exposures": {
                "drug": {"concepts": drugs_of_interest, "drugs": "separate", "windows": windows}
            },
            "age": {
                "cuts": [YEAR * (group + 1) for group in range(AGE_GROUPS - 1) if design.with_age]
            },
            "other_drugs": {"windows": windows, "variance": design.variance}
            if design.variance
            else None,
        }
    )


def simulate(design: Design, study: Study) -> CaseSeries:
    """Every tenth drug, from the first, doubles the rate."""
    random, case = np.random.default_rng(1), np.arange(design.cases)
    days = random.integers(365, 1826, design.cases)
    start = random.integers(0, AGE_GROUPS * YEAR - days)
    owner = np.repeat(case, 1 + random.poisson(design.further_eras, design.cases))
    shares = 1 / (np.arange(1, design.drugs + 1) + 10)
    drug = 1 + random.choice(design.drugs, len(owner), p=shares / shares.sum())
    first = start[owner] + random.integers(0, days[owner])
    eras = Eras(owner, drug, first, first + random.choice([7, 30, 90], len(owner)) - 1)
    period = np.repeat(case, 1 + random.poisson(0.2, design.cases))
    day, pending = np.zeros_like(period), np.arange(len(period))
    harmful = pd.DataFrame(vars(eras[eras.drug % 10 == 1]))
    while len(pending):
        day[pending] = start[period[pending]] + random.integers(0, days[period[pending]])
        tried = pd.DataFrame({"event": pending, "period": period[pending], "day": day[pending]})
        exposed = tried.merge(harmful).query("start <= day <= end")["event"]
        pending = pending[random.random(len(pending)) > (1 + np.isin(pending, exposed)) / 2]
    series = CaseSeries(
        Periods(case, case, start, start + days - 1, np.zeros_like(case)),
        Events(period, day, np.zeros_like(day)),
        {},
        case,
        clock=Clock("age", dated=True),
    )
    attrition = Attrition()
    attrition.after("Simulated", series)
    by_exposure = {
        name: eras[np.isin(eras.drug, exposure.ids)] for name, exposure in study.exposures.items()
    }
    series = replace(series, exposures=exposure_episodes(study, by_exposure, attrition))
    if design.variance:
        others, concepts = joined_eras(eras[eras.drug > 1]), np.arange(2, design.drugs + 1)
        drugs = Drugs(replace(others, drug=others.drug - 2), concepts, ("",) * len(concepts))
        series = replace(series, other_drugs=drugs)
    return concatenate_types(series)


def terms_of(data: AnalysisData, design: Design) -> sparse.csr_array:
    """Cells by indicators, which start with the first drug."""
    cells = data.cells
    columns = [cells.levels[window_key(name)] for name in data.study.exposures]
    columns += [cells.levels["age"] == group for group in range(1, AGE_GROUPS) if design.with_age]
    terms = sparse.csr_array(np.transpose(columns))
    if design.variance:
        others = data.factors[OTHER_DRUGS].terms[cells.levels[OTHER_DRUGS]]
        terms = sparse.hstack([terms, others], format="csr")
    return terms


def meets_target(name: str, design: Design, has_cyclops: bool) -> bool:
    study = study_of(design)
    series = simulate(design, study)
    cutting, data = timed(lambda: format_series(study, series, pd.DataFrame()), REPEATS)
    intervals = cut(series, data.factors)

    def load_and_fit() -> Solution:
        cells = tabulate_intervals(series, intervals)
        return solve(replace(data, cells=cells), "common")

    # The quickest run leaves out the loading of compiled code.
    ours, solution = timed(load_and_fit, REPEATS)
    first = solution.design.row({window_key("drug:1"): 1})
    profiling, estimate = timed(lambda: solution.fit.estimate(first, 0.95, True), REPEATS)
    print(
        f"{name}: load and fit {ours:.2f} s, cutting {cutting:.2f} s, one profile interval "
        f"{profiling:.2f} s. First drug's ratio {np.exp(estimate.value):.3f}."
    )
    if not has_cyclops:
        return estimate.status == "ok"
    peer = cyclops(data.cells, terms_of(data, design), 1, True, design.variance)
    speed, gap = peer.seconds / ours, abs(estimate.value - peer.estimates[0])
    faster = f"We are {speed:.1f} times as fast as Cyclops, and must be {TIMES_AS_FAST}"
    agree = f"The estimates agree within {gap:.0e}, and must within {AGREEMENT:g}"
    return all_met({faster: speed >= TIMES_AS_FAST, agree: gap < AGREEMENT})


if __name__ == "__main__":
    installed = r_has("Cyclops")
    print("Cyclops is timed in this run." if installed else skipped("Cyclops"))
    results = [meets_target(name, design, installed) for name, design in DESIGNS.items()]
    sys.exit(not all(results))
