"""The temporal scan's false alarms and power, from a table of cases to the p-value."""

import numpy as np
import pandas as pd

from sccs_core.analysis.scan import scan_tables
from sccs_core.simulation.experiments import Experiment, Figures, Rate
from sccs_core.simulation.experiments.cases import CASES_FILE, draw_cases, exposure, study
from sccs_core.study.schema import Study

_DAYS, _RANGE, _NEVER = np.arange(40, 200), 42, 10**6
_RATES_FILE = CASES_FILE.with_name("rates.csv")
# The rate doubles every four weeks of age.
_RATES = pd.DataFrame({"age": _DAYS, "rate": 2 ** (_DAYS / 28)})
_REPLICATES = 199


def _design(knows_rates: bool) -> Study:
    rates = {"background": {"file": _RATES_FILE, "from": "age", "rate": "rate"}}
    return study(
        "censor",
        exposures={"vaccine": exposure(["dose", "second"], 7), "other": exposure("other", 7)},
        scan={"exposure": "vaccine", "days": _RANGE, "replicates": _REPLICATES},
        **({"age": rates} if knows_rates else {}),
    )


_DESIGNS = {knows_rates: _design(knows_rates) for knows_rates in (False, True)}


def _replicate(
    rng: np.random.Generator,
    cases: int,
    ri: float = 1,
    rises: bool = False,
    knows_rates: bool = False,
) -> Figures:
    dose = rng.integers(42, 70, cases)
    later = dose + rng.integers(21, 57, cases)
    is_other = rng.random(cases) < 0.3
    censor = np.where(rng.random(cases) < 0.4, dose + rng.integers(1, 70, cases), _NEVER)
    rates = np.tile(_RATES["rate"].to_numpy() if rises else np.ones(len(_DAYS)), (cases, 1))
    for start in (dose, np.where(is_other, _NEVER, later)):
        since = _DAYS - start[:, None]
        rates[(since >= 3) & (since <= 9)] *= ri
    rates[(dose[:, None] >= _DAYS) | (np.minimum(later + _RANGE, censor)[:, None] < _DAYS)] = 0
    table = draw_cases(
        rng,
        _DAYS,
        rates,
        dose=dose,
        second=np.where(is_other | (later > censor), np.nan, later),
        other=np.where(is_other & (later <= censor), later, np.nan),
        censor=np.where(censor < _NEVER, censor, np.nan),
    )
    design = _DESIGNS[knows_rates].replace(seed=int(rng.integers(2**31)))
    row = scan_tables(design, {CASES_FILE: table, _RATES_FILE: _RATES})["scan"].iloc[0]
    signals = row.get("p", 1) <= 0.05
    return {"False alarms": signals, "Signals": signals}


TEMPORAL_SCAN = Experiment(
    title="The temporal scan",
    description=(
        f"Days 1 to {_RANGE} after each of two doses are scanned, with {_REPLICATES} replicates of "
        "the scan's own. Follow-up is uneven: the second dose comes after 21 to 56 days and is of "
        "another brand in 30%, and 40% leave within 70 days of the first. A rising rate doubles "
        "every four weeks of age. A true cluster lies on days 3 to 9. A signal is a p-value of at "
        "most 0.05."
    ),
)
_NULL = [Rate("False alarms", maximum=0.05)]
for _cases in (15, 200):
    TEMPORAL_SCAN.add(f"{_cases} cases, level rate", _replicate, _NULL, cases=_cases)
TEMPORAL_SCAN.add(
    "100 cases, rising rate that is known",
    _replicate,
    _NULL,
    cases=100,
    rises=True,
    knows_rates=True,
)
TEMPORAL_SCAN.add(
    "100 cases, rising rate that is ignored",
    _replicate,
    [Rate("False alarms")],
    cases=100,
    rises=True,
)
TEMPORAL_SCAN.add("40 cases, RI 4", _replicate, [Rate("Signals")], cases=40, ri=4)
