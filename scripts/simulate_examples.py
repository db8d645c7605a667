"""Simulate the example data in `data/`. No real person or product is behind them.

Each person's rate is worked out day by day, with no code from the library.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

# True relative incidences.
VACCINE = {
    "febrile seizure": {"pre": 1.0, "week 1": 1.5, "week 2": 4.0},
    "afebrile seizure": {"pre": 1.0, "week 1": 1.0, "week 2": 1.0},
}
DRUG = {"pre": 1.0, "first 2 weeks": 3.5, "later treatment": 1.8, "washout": 1.2}
EPOCH = np.datetime64("1970-01-01")


def vaccine(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    rows = []
    for child in range(1, 9001):
        first = 365 + (rng.integers(120) if rng.random() < 0.2 else 0)
        last = 730 - (rng.integers(120) if rng.random() < 0.2 else 0)
        dose1 = 370 + round(rng.gamma(2, 25))
        doses = [dose1, dose1 + rng.integers(60, 181)][: rng.choice(3, p=[0.05, 0.1, 0.85])]
        days = np.arange(first, last + 1)
        group = np.searchsorted([426, 487, 548, 609, 670], days, "right")
        by_age = {
            "febrile seizure": 2.2e-4 * np.array([1, 1.3, 1.4, 1.1, 0.8, 0.6])[group],
            "afebrile seizure": 1.0e-4 * np.array([1, 1, 0.95, 0.95, 0.9, 0.9])[group],
        }
        taken: set[int] = set()
        for kind, (label, rate) in enumerate(by_age.items(), start=1):
            for dose in doses:
                for window, (low, high) in {"week 1": (0, 6), "week 2": (7, 13)}.items():
                    rate[(days >= dose + low) & (days <= dose + high)] *= VACCINE[label][window]
            for day in sorted(set(days[rng.random(len(days)) < rate].tolist()) - taken):
                taken.add(day)
                rows.append([f"C{child:04}", first, last, day, kind, *[*doses, None, None][:2]])
    columns = ["child", "first_day", "last_day", "seizure_day", "type", "dose1", "dose2"]
    table = pd.DataFrame(rows, columns=columns).astype({"dose1": "Int64", "dose2": "Int64"})
    return {"simulated-vaccine": table}


def drug(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    people, diagnoses, dispensings = [], [], []
    start, stop = _day("2014-01-01"), _day("2021-12-31")
    for number in range(1, 901):
        patient, born = f"P{number:04}", _day("1928-01-01") + int(rng.integers(26 * 365))
        first = start + int(rng.integers(3 * 365))
        left = first + int(rng.integers(2 * 365, 14 * 365))
        days = np.arange(first, min(left, stop) + 1)
        people.append([patient, _date(born), _date(first), _date(left) if left < stop else None])
        effect, day = np.ones(len(days)), first + int(rng.exponential(600))
        while day < days[-1]:
            refills, product = int(rng.geometric(0.3)), rng.choice(["SED10", "SED20"])
            for refill in range(refills):
                early = int(rng.integers(4)) * bool(refill)
                supply = 28 if rng.random() > 0.03 else None
                dispensings.append([patient, _date(day + 28 * refill - early), product, supply])
            end = day + 28 * refills - 1
            effect[(days > end) & (days <= end + 30)] = DRUG["washout"]
            effect[(days >= day) & (days <= end)] = DRUG["later treatment"]
            effect[(days >= day) & (days <= day + 13)] = DRUG["first 2 weeks"]
            day = end + 90 + int(rng.exponential(1100))
        dispensings.append([patient, _date(rng.choice(days)), "VITD", 90])
        age_group = np.searchsorted([70, 75, 80, 85], (days - born) / 365.25, "right")
        month = (EPOCH + days).astype("datetime64[M]").astype(int) % 12 + 1
        rate = 2.2e-4 * 1.3**age_group * np.where(np.isin(month, [12, 1, 2]), 1.5, 1) * effect
        for day in days[rng.random(len(days)) < rate]:
            diagnoses.append([patient, _date(day), rng.choice(["FALL1", "FALL2"])])
        if rng.random() < 0.3:
            diagnoses.append([patient, _date(rng.choice(days)), "COUGH"])
    supplies = pd.DataFrame(dispensings, columns=["patient", "dispensed", "product", "days_supply"])
    return {
        "simulated-drug-people": pd.DataFrame(
            people, columns=["patient", "born", "registered", "left"]
        ),
        "simulated-drug-diagnoses": pd.DataFrame(
            diagnoses, columns=["patient", "date", "diagnosis"]
        ),
        "simulated-drug-dispensings": supplies.astype({"days_supply": "Int64"}),
    }


def _day(date: str) -> int:
    return int((np.datetime64(date) - EPOCH).astype(int))


def _date(day: int) -> str:
    return str(EPOCH + day)


def write(folder: Path) -> None:
    for name, table in (vaccine(np.random.default_rng(1)) | drug(np.random.default_rng(2))).items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "data")
