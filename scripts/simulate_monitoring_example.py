"""Simulates the extract of the monitoring example: python scripts/simulate_monitoring_example.py

A vaccine's uptake grows through a year. Each event is drawn with no code of sccs-core.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path(__file__).parents[1] / "data" / "simulated-monitoring.csv"
DAYS = pd.date_range("2025-01-01", "2025-12-31")
PEOPLE, EVENTS_A_YEAR = 1_000_000, 15e-5

# The truth: on days 1 to 21 after either dose, the rate is this many times as high.
RELATIVE_INCIDENCE = 3


def write_extract(file: Path) -> None:
    rng, year = np.random.default_rng(1), len(DAYS)
    # Events are proposed at the highest rate that anyone can have, and then thinned.
    count = rng.poisson(PEOPLE * EVENTS_A_YEAR * RELATIVE_INCIDENCE)
    onset = rng.integers(0, year, count)
    first = rng.triangular(0, year, year, count).astype(int)
    second = np.where(rng.random(count) < 0.8, first + rng.integers(70, 100, count), 2 * year)
    last_seen = np.where(rng.random(count) < 0.1, rng.integers(0, year, count), year - 1)
    at_risk = np.any([(dose < onset) & (onset <= dose + 21) for dose in (first, second)], axis=0)
    occurs = rng.random(count) * RELATIVE_INCIDENCE < np.where(at_risk, RELATIVE_INCIDENCE, 1)

    def dates(days: np.ndarray) -> pd.DatetimeIndex:
        return (DAYS[0] + pd.to_timedelta(days, "D")).where(days <= last_seen)

    days = {"last_seen": last_seen, "dose1": first, "dose2": second, "onset": onset}
    table = pd.DataFrame({"registered": DAYS[0]} | {name: dates(days[name]) for name in days})
    table = table[occurs & (first <= onset)].dropna(subset="onset").sort_values(list(days)[::-1])
    table.insert(0, "person", [f"P{number:03}" for number in range(1, len(table) + 1)])
    table.to_csv(file, index=False, lineterminator="\n")


if __name__ == "__main__":
    write_extract(FILE)
