"""The wide design: a national drug study, with five drugs, one-year ages and calendar months."""

import numpy as np
import pandas as pd

FIRST_DAY, STUDY_DAYS, YEAR = np.datetime64("2010-01-01"), 3_652, 365.25
DRUGS = [f"drug{number}" for number in range(1, 6)]
WINDOWS = {"pre": [-30, -1], "on": [0, "end"], "after": ["end+1", "end+30"]}
COLUMNS = {name: name for name in ("case", "birth", "start", "end", "event")}
SETTINGS = {
    "exposures": {
        drug: {"start": f"{drug}_start", "end": f"{drug}_end", "windows": WINDOWS} for drug in DRUGS
    },
    "age": {"cuts": list(range(31, 89)), "unit": "years"},
    "calendar": {"every": "1 month"},
}


def simulate(cases: int, seed: int = 1) -> pd.DataFrame:
    """One event a case, whose rate the first drug doubles."""
    rng = np.random.default_rng(seed)
    start = rng.integers(0, round(5 * YEAR), cases)
    end = np.minimum(start + rng.integers(365, STUDY_DAYS, cases), STUDY_DAYS) - 1
    birth = -rng.integers(round(30 * YEAR), round(80 * YEAR), cases)
    days = {"birth": birth, "start": start, "end": end}
    for drug in DRUGS:
        first = np.where(rng.random(cases) < 0.5, rng.integers(start, end + 1), np.nan)
        days[f"{drug}_start"] = first
        days[f"{drug}_end"] = first + rng.choice([28, 56, 180], cases) - 1
    days["event"], pending = np.zeros(cases, dtype=int), np.arange(cases)
    while len(pending):
        days["event"][pending] = day = rng.integers(start[pending], end[pending] + 1)
        exposed = (days["drug1_start"][pending] <= day) & (day <= days["drug1_end"][pending])
        pending = pending[rng.random(len(pending)) > (1 + exposed) / 2]
    dates = {name: FIRST_DAY + day.astype("timedelta64[D]") for name, day in days.items()}
    return pd.DataFrame({"case": np.arange(cases), **dates})
