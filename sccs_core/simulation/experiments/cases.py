"""Studies and their cases for the experiments, drawn without the product's own simulator."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.process import at_least_one
from sccs_core.study.schema import Study
from sccs_core.study.validation import validate

CASES_FILE = Path("simulated.csv")


def study(*columns: str, **settings: Any) -> Study:
    """A study of `CASES_FILE`, in which every column has the name of its role."""
    roles = ("case", "start", "end", "event", *columns)
    data = {"file": CASES_FILE, "columns": {role: role for role in roles}}
    return validate(Study, {"data": data, **settings}, "The experiment's study")


def in_window(days: Ints, starts: Ints, length: int) -> Bools:
    """Whether each day is in each case's window, as an array of cases by days."""
    since = days - starts[:, None]
    return (since >= 0) & (since < length)


def exposure(start: str | list[str], days: int, **settings: Any) -> dict[str, Any]:
    """An exposure of the study, with one risk window of this many days from day 0."""
    return {"start": start, "windows": {"risk": [0, days - 1]}, **settings}


def case_table(days: Ints, events: Ints, **columns: Any) -> pd.DataFrame:
    """A row for each event. Everybody is observed on all of the days."""
    observed = {"case": np.arange(len(events)), "start": days[0], "end": days[-1]}
    return pd.DataFrame(observed | {"event": events} | columns)


def draw_cases(rng: np.random.Generator, days: Ints, rates: Floats, **columns: Any) -> pd.DataFrame:
    """One event for each row of rates, which has a rate for each day."""
    cumulative = rates.cumsum(axis=1)
    places = (cumulative < rng.random((len(rates), 1)) * cumulative[:, -1:]).sum(axis=1)
    return case_table(days, days[places], **columns)


def fit(design: Study, cases: pd.DataFrame) -> FittedModel:
    """The headline model of the cases."""
    return FittedModel(format_data(design, {CASES_FILE: cases}), design.headline_model)


def coverage(rows: pd.DataFrame, true_ri: Floats | float) -> float:
    """The share of the rows with an interval that hold their truth, or NaN if none has one."""
    covered = (rows["lower"] <= true_ri) & (true_ri <= rows["upper"])
    return float(covered[rows["lower"].notna()].mean())


FIRST_DAY, DAYS, RISK_DAYS = 366, 365, 28
AGE_CUTS = (457, 548, 639)
_NEVER = 10**6


@dataclass(frozen=True)
class Design:
    """A vaccine study, in which people are observed for a year from their first birthday.

    Each has one dose, whose risk window is days 0 to 27, and the rate of events falls from one
    quarter of that year to the next.
    """

    cases: int
    ri: float
    rate: float = 0.03
    """Events in the year for someone with no dose. A case can have several."""
    dose_days: tuple[int, int] = (0, DAYS - 1)
    """The first and the last day of observation on which the dose can be due."""
    age_rates: tuple[float, ...] = (1.0, 0.9, 0.8, 0.7)
    """The relative rate in each quarter. None is above 1."""
    deaths: float = 0
    """The share who die in the year, whatever their events."""
    deaths_after_dose: float = 0
    """The share who die within 120 days of their dose, whatever their events."""
    censored: float = 0
    """The share who leave in the year, whatever their events."""
    cancelled: float = 0
    """The chance that an event cancels a dose that is still to come."""
    fatal: float = 0
    """The chance that a first event causes death, on average a month later."""
    dated: bool = False
    """Whether the study has dates of birth, which brings the analyses of season and calendar."""

    def study(self, **settings: Any) -> Study:
        some_die = self.deaths or self.deaths_after_dose or self.fatal
        needed = {"birth": self.dated, "death": some_die, "censor": self.censored}
        defaults = {
            "exposures": {"vaccine": exposure("dose", RISK_DAYS)},
            "age": {"cuts": AGE_CUTS},
            "author": {"event_rules_out_exposure": False},
        }
        return study(*(role for role in needed if needed[role]), **defaults | settings)

    def frames(self, rng: np.random.Generator) -> dict[Path, pd.DataFrame]:
        """One row for each event of the first `cases` cases of a cohort."""
        parts, drawn = [], 0
        while drawn < self.cases:
            rows = self._events(rng, self.cases + 50)
            rows["case"] = drawn + pd.factorize(rows["case"])[0]
            parts.append(rows)
            drawn += rows["case"].nunique()
        rows = pd.concat(parts, ignore_index=True)
        return {CASES_FILE: rows[rows["case"] < self.cases]}

    def _events(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        """Events are proposed at the highest rate that anyone can have, and then thinned."""
        highest = max(self.ri, 1) / float(np.mean(self.age_rates))
        count = round(count * highest)
        person = np.repeat(np.arange(count), at_least_one(np.full(count, self.rate * highest), rng))
        day = rng.integers(0, DAYS, len(person))
        order = np.lexsort([day, person])
        person, day = person[order], day[order]
        dose = rng.integers(self.dose_days[0], self.dose_days[1] + 1, count)
        death, censor = (_exit_days(rng, share, count) for share in (self.deaths, self.censored))
        if self.deaths_after_dose:
            dies = rng.random(count) < self.deaths_after_dose
            death = np.where(dies, np.minimum(death, dose + rng.integers(0, 120, count)), death)
        age_group = np.searchsorted(AGE_CUTS, FIRST_DAY + day, "right")
        threshold = rng.random(len(day)) * max(self.ri, 1) / np.take(self.age_rates, age_group)

        def occur() -> Bools:
            at_risk = (day >= dose[person]) & (day < dose[person] + RISK_DAYS)
            observed = day <= np.minimum(death, censor)[person]
            return observed & (threshold < np.where(at_risk, self.ri, 1))

        # What the first event changes lies after it, so it stays the first.
        first, occurred = np.full(count, _NEVER), occur()
        np.minimum.at(first, person[occurred], day[occurred])
        dose[(first < dose) & (rng.random(count) < self.cancelled)] = _NEVER
        caused = first + rng.exponential(30, count).astype(np.int64)
        death = np.where(rng.random(count) < self.fatal, np.minimum(death, caused), death)
        occurred, last = occur(), np.minimum(np.minimum(death, censor), DAYS - 1)

        def recorded(days: Ints) -> Any:
            return np.where(days <= last, FIRST_DAY + days, np.nan)[person]

        birth = np.datetime64("2015-01-01") + rng.integers(0, 730, count)
        later = {"dose": recorded(dose), "death": recorded(death), "censor": recorded(censor)}
        ages = FIRST_DAY + np.arange(DAYS)
        table = case_table(ages, ages[day], case=person, birth=birth[person], **later)
        return table[occurred].drop_duplicates(["case", "event"])


def _exit_days(rng: np.random.Generator, share: float, count: int) -> Ints:
    return np.where(rng.random(count) < share, rng.integers(0, DAYS, count), _NEVER)
