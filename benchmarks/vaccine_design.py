"""The vaccine design: two doses, four windows and 24 age groups."""

import numpy as np
import pandas as pd

WINDOWS = {"pre": [-14, -1], "week1": [0, 6], "week2": [7, 13], "later": [14, 27]}
AGE_CUTS = list(range(30, 691, 30))
COLUMNS = {name: name for name in ("case", "start", "end", "event")}
SETTINGS = {
    "exposures": {"vaccine": {"start": ["dose1", "dose2"], "windows": WINDOWS}},
    "age": {"cuts": AGE_CUTS},
}


def simulate(cases: int, seed: int = 1) -> pd.DataFrame:
    """One event a case, at the rate exp(-t / 730), doubled on days 0 to 27 after a dose."""
    rng = np.random.default_rng(seed)
    start, end = rng.integers(1, 60, cases), rng.integers(600, 731, cases)
    dose1 = rng.integers(60, 400, cases)
    dose2 = dose1 + rng.integers(60, 120, cases)
    event, pending = np.zeros(cases, dtype=int), np.arange(cases)
    while len(pending):
        day = rng.integers(start[pending], end[pending] + 1)
        since = day - np.stack([dose1[pending], dose2[pending]])
        rate = np.exp(-day / 730) * (1 + ((since >= 0) & (since <= 27)).any(axis=0))
        event[pending] = day
        pending = pending[rng.random(len(pending)) > rate / 2]
    days = {"start": start, "end": end, "event": event, "dose1": dose1, "dose2": dose2}
    return pd.DataFrame({"case": np.arange(cases), **days})
