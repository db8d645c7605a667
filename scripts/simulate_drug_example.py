"""Simulates the raw tables of the drug example: python scripts/simulate_drug_example.py

`sccs simulate` writes only the columns that an analysis ends up with. These tables are as a primary
care database delivers them. Each patient's falls are drawn day by day, with no code of sccs-core.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "data" / "simulated-drug"
PATIENTS, PRACTICES = 900, 12
DAYS = pd.date_range("2014-01-01", "2021-12-31")
YEAR = 365

# The truth. Sex, a month before treatment and the kind of sedative have no effect.
FALLS_A_YEAR = 0.08
RELATIVE_INCIDENCE = {"first 2 weeks": 3.5, "later treatment": 1.8, "washout": 1.2, "opioid": 2.0}
AGE_CUTS, BY_AGE, IN_WINTER = [70, 75, 80, 85], [1, 1.3, 1.7, 2.2, 2.9], 1.5

PRODUCTS = {
    "0101": ("Sedative A 5 mg tablets", "sedative"),
    "0102": ("Sedative A 10 mg tablets", "sedative"),
    "0110": ("Sedative B 2 mg capsules", "sedative"),
    "0230": ("Opioid C 30 mg tablets", "opioid"),
    "0470": ("Antibiotic D 250 mg capsules", "antibiotic"),
}
FALLS, INJURIES = ["W01", "W06", "W10", "W19"], ["S00.9", "S52.5", "S80.0"]
OTHER_ILLNESSES = ["I10", "J06.9", "M54.5", "N39.0"]

Rows = dict[str, list[dict[str, object]]]


def write_tables(folder: Path) -> None:
    rng = np.random.default_rng(0)
    rows: Rows = defaultdict(list)
    for product, (name, group) in PRODUCTS.items():
        rows["products"].append({"product": product, "name": name, "drug_class": group})
    for practice in range(1, PRACTICES + 1):
        rows["practices"].append(
            {
                "practice": f"G{practice:02}",
                "reliable_from": DAYS[rng.integers(3 * YEAR)],
                "last_collected": DAYS[-1 - rng.integers(YEAR // 2)],
            }
        )
    for number in range(1, PATIENTS + 1):
        _add_patient(f"P{number:03}", rows, rng)
    folder.mkdir(exist_ok=True)
    for name, table in rows.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


def _add_patient(patient: str, rows: Rows, rng: np.random.Generator) -> None:
    practice = rows["practices"][rng.integers(PRACTICES)]
    born = pd.Timestamp("1928-01-01") + pd.Timedelta(days=rng.integers(26 * YEAR))
    registered, left = rng.integers(3 * YEAR), 4 * YEAR + int(rng.exponential(3000))
    rows["patients"].append(
        {
            "patient": patient,
            "practice": practice["practice"],
            "sex": rng.choice(["F", "M"]),
            "born": born,
            "registered": DAYS[registered],
            "left": DAYS[left] if left < len(DAYS) else pd.NaT,
            "acceptable": int(rng.random() < 0.96),
        }
    )
    is_recorded = _between(registered, left) & (practice["last_collected"] >= DAYS)
    ratio, supplies = _treatment(rng)
    for day, product, days in sorted(supplies):
        if day < len(DAYS) and is_recorded[day]:
            daily = int(rng.choice([1, 2], p=[0.8, 0.2]))
            # Databases write 0 where the instruction was "as needed".
            stated = 0 if days == 28 and rng.random() < 0.05 else daily
            supply = {"product": product, "quantity": days * daily, "daily_dose": stated}
            rows["prescriptions"].append({"patient": patient, "issued": DAYS[day]} | supply)
    is_at_home = np.ones(len(DAYS), dtype=bool)
    for first in np.flatnonzero(is_recorded & (rng.random(len(DAYS)) < 0.12 / YEAR)):
        last = min(first + int(rng.exponential(12)), len(DAYS) - 1)
        is_at_home[first : last + 1] = False
        stay = {"patient": patient, "admitted": DAYS[first], "discharged": DAYS[last]}
        rows["hospital_stays"].append(stay)
    age_group = np.searchsorted(AGE_CUTS, (DAYS - born).days / 365.25, side="right")
    rate = FALLS_A_YEAR / YEAR * ratio * np.take(BY_AGE, age_group)
    rate *= np.where(DAYS.month.isin([12, 1, 2]), IN_WINTER, 1)
    falls, is_ill = rng.random(len(DAYS)) < rate, rng.random(len(DAYS)) < 0.1 / YEAR
    for day in np.flatnonzero((falls | is_ill) & is_recorded & is_at_home):
        codes = [rng.choice(FALLS if falls[day] else OTHER_ILLNESSES), ""]
        # An injury is coded first, and its cause second.
        if falls[day] and rng.random() < 0.4:
            codes = [rng.choice(INJURIES), codes[0]]
        diagnoses = {"diagnosis_1": codes[0], "diagnosis_2": codes[1]}
        rows["diagnoses"].append({"patient": patient, "date": DAYS[day]} | diagnoses)


def _treatment(rng: np.random.Generator) -> tuple[np.ndarray, list[tuple[int, str, int]]]:
    """Each day's relative incidence, and each supply's first day, product and length."""
    ratio, takes_opioid = np.ones(len(DAYS)), np.zeros(len(DAYS), dtype=bool)
    opioid_starts = np.flatnonzero(rng.random(len(DAYS)) < 0.08 / YEAR).tolist()
    supplies = [(day, "0470", 7) for day in rng.integers(len(DAYS), size=rng.poisson(0.7))]
    first = YEAR + int(rng.exponential(750))
    while first < len(DAYS):
        product, packs = rng.choice(["0101", "0102", "0110"]), rng.geometric(0.35)
        # A refill is collected up to three days early, and waits until the last pack is empty.
        days = [first, *(first + 28 * pack - rng.integers(4) for pack in range(1, packs))]
        supplies += [(day, product, 28) for day in days]
        end = first + 28 * packs
        ratio[first : first + 14] = RELATIVE_INCIDENCE["first 2 weeks"]
        ratio[first + 14 : end] = RELATIVE_INCIDENCE["later treatment"]
        ratio[end : end + 30] = RELATIVE_INCIDENCE["washout"]
        # Pain brings both drugs, so the opioid confounds the sedative.
        opioid_starts += [first] if rng.random() < 0.3 else []
        first = end + 90 + int(rng.exponential(1100))
    for day in opioid_starts:
        supplies.append((day, "0230", 28))
        takes_opioid[day : day + 28] = True
    return ratio * np.where(takes_opioid, RELATIVE_INCIDENCE["opioid"], 1), supplies


def _between(first: int, last: int) -> np.ndarray:
    days = np.arange(len(DAYS))
    return (first <= days) & (days <= last)


if __name__ == "__main__":
    write_tables(FOLDER)
