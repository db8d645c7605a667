"""The error rates of each diagnostic: false alarms, coverage, and power against planted faults.

The events are drawn here from daily rates, so the truth owes nothing to the product's own windows.
"""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.diagnostics import catalogue
from sccs_core.diagnostics.answers import CONCERN
from sccs_core.diagnostics.gates import GATES, failed_gates
from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.formatting import format_data
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.simulation.experiments import Experiment, Figures, Mean, Measure, Rate, one_window
from sccs_core.simulation.experiments.cases import CASES_FILE, draw_cases, exposure, study
from sccs_core.study.schema import Study

CASES, DAYS, WINDOW_DAYS, OLDER_FROM = 500, 365, 28, 183
FIRST_DATE = np.datetime64("2021-01-01")

_RATIOS = ("pre_exposure", "later_exposure", "end_probe", "stability", "time_confounding")
_EXCESSES = ("time_to_end", "ends_at_event", "recurrence_gaps")
_NULL_VALUES = dict.fromkeys(_RATIOS, 1) | dict.fromkeys(_EXCESSES, 0)

_OF_INTERVALS = ("end_probe", *_EXCESSES)

_OVER_EXPECTED = "expected_events: observed over expected"
_LOG_CHANGE = "time_confounding: log change"

_POWERS = {
    "detectable: power of the Wald test": "Wald",
    "detectable: power of the likelihood ratio test": "profile",
}


@cache
def _study(blind: bool = False, with_age: bool = True, events: str = "all") -> Study:
    age = {"cuts": [OLDER_FROM]} if with_age else None
    return study(
        exposures={"vax": exposure("vax", WINDOW_DAYS)}, age=age, blind=blind, events=events
    )


def _draw(
    rng: np.random.Generator,
    ratios: Floats | float,
    mean_events: float = 0.3,
    older: float = 1.5,
    dose_days: tuple[int, int] = (40, 300),
    cases: int = CASES,
) -> pd.DataFrame:
    """The events of the first `cases` people who have any. `ratios` are by day of the window."""
    doses = np.arange(*dose_days)
    rates = np.tile(np.where(np.arange(DAYS) >= OLDER_FROM, older, 1.0), (len(doses), 1))
    rates *= mean_events / rates[0].sum()
    rates[np.arange(len(doses))[:, None], doses[:, None] + np.arange(WINDOW_DAYS)] *= ratios

    dose = rng.integers(len(doses), size=math.ceil(2 * cases / -math.expm1(-mean_events)))
    counts = rng.poisson(rates.sum(axis=1)[dose])
    dose, counts = dose[counts > 0][:cases], counts[counts > 0][:cases]
    case = np.repeat(np.arange(cases), counts)
    return draw_cases(rng, np.arange(DAYS), rates[dose[case]], case=case, vax=doses[dose[case]])


def _diagnose(table: pd.DataFrame, study: Study, names: Iterable[str]) -> pd.DataFrame:
    frames = {CASES_FILE: table.drop_duplicates()}
    return diagnose(format_data(study, frames), study, frames, names)["diagnostics"]


def _figures(rows: pd.DataFrame, **planted: float) -> Figures:
    """The concern and the coverage of each diagnostic's first row. Coverage needs an interval.

    A diagnostic's true value is its null value, unless another is planted.
    """
    figures, truths = {}, _NULL_VALUES | planted
    for row in rows.drop_duplicates("diagnostic").to_dict("records"):
        name = row["diagnostic"]
        figures[f"{name}: concern"] = float(row["answer"] == CONCERN)
        covers = row["lower"] <= truths.get(name, math.nan) <= row["upper"]
        figures[f"{name}: coverage"] = math.nan if math.isnan(row["lower"]) else float(covers)
    return figures


def _sound(rng: np.random.Generator, cases: int = CASES) -> Figures:
    names = [name for name in catalogue.DIAGNOSTICS if name not in ("rarity", "heaping")]
    rows = _diagnose(_draw(rng, 3, cases=cases), _study(), names)
    return _figures(rows, window_shape=1, day_0=1)


def _blinded(rng: np.random.Generator) -> Figures:
    """A large effect in a narrow band of ages is the hardest on checks that do not estimate it."""
    study = _study(blind=True)
    rows = _diagnose(_draw(rng, 10, dose_days=(100, 200)), study, GATES)
    return _figures(rows) | {"Stays blinded": bool(failed_gates(rows, study))}


def _age_left_out(rng: np.random.Generator, blind: bool) -> Figures:
    """Doses come late, when the rate has doubled, and the model has no term for that."""
    table = _draw(rng, 3, older=2, dose_days=(170, 300))
    rows = _diagnose(table, _study(blind=blind, with_age=False), ["time_confounding"])
    return _figures(rows) | {_LOG_CHANGE: math.log(rows["value"].item())}


def _uneven_window(rng: np.random.Generator) -> Figures:
    ratios = np.where(np.arange(WINDOW_DAYS) < 9, 6.0, 2.0)
    return _figures(_diagnose(_draw(rng, ratios), _study(), ["window_shape"]))


def _raised_day_0(rng: np.random.Generator) -> Figures:
    ratios = np.where(np.arange(WINDOW_DAYS) == 0, 15.0, 3.0)
    return _figures(_diagnose(_draw(rng, ratios), _study(), ["day_0"]), day_0=5)


def _heaped(rng: np.random.Generator, share: float) -> Figures:
    table = _draw(rng, 1, older=1).drop_duplicates()
    in_window = (table["event"] - table["vax"]).between(0, WINDOW_DAYS - 1).sum()
    dates = {name: FIRST_DATE + table[name].to_numpy() for name in ("start", "end", "event", "vax")}
    mid_month = dates["event"].astype("datetime64[M]").astype("datetime64[D]") + 14
    dates["event"] = np.where(rng.random(len(table)) < share, mid_month, dates["event"])
    rows = _diagnose(table.assign(**dates), _study(with_age=False), ["heaping", "expected_events"])
    # Of the events that are moved, some were on the 1st or the 15th already.
    figures = _figures(rows, heaping=share * (1 - 24 / DAYS))
    return figures | {_OVER_EXPECTED: in_window / rows["value"].iloc[-1]}


def _first_events(rng: np.random.Generator, risk: float, repeated: float = 0) -> Figures:
    table = _draw(rng, 1, mean_events=-math.log1p(-risk))
    again = table[rng.random(len(table)) < repeated]
    again = again.assign(event=again["event"] + rng.integers(1, 61, len(again)))
    table = pd.concat([table, again[again["event"] < DAYS]], ignore_index=True)
    rows = _diagnose(table, _study(events="first"), ["recurrence_gaps", "rarity"])
    return _figures(rows, rarity=risk)


@cache
def _interval_study() -> Study:
    interval = {"exposure": "vax", "control": [[14, 41]], "strata": "dose"}
    exposures = {"vax": exposure(["vax", "second"], 14)}
    return study(exposures=exposures, population={"risk_interval": interval})


def _risk_intervals(rng: np.random.Generator, cases: int = 200) -> Figures:
    """Two doses are 42 days apart, and half of the people leave within 100 days of the first."""
    days, people = np.arange(84), 6 * cases
    end = np.where(rng.random(people) < 0.5, rng.integers(0, 100, people), DAYS)
    rates = np.where(days % 42 < 14, 3, 1) * (days <= end[:, None]) * 0.004
    case, day = np.nonzero(rng.random(rates.shape) < rates)
    table = pd.DataFrame({"case": case, "start": 0, "end": end[case], "event": day, "vax": 0})
    table = table.assign(second=np.where(table["end"] >= 42, 42, np.nan))
    table = table[table["case"].isin(np.unique(case)[:cases])]
    return _figures(_diagnose(table, _interval_study(), _OF_INTERVALS))


def _power(events: int) -> Figures:
    share = WINDOW_DAYS / DAYS
    ri = minimum_detectable_ratio(events, share)
    return {name: one_window.power(events, share, ri, kind) for name, kind in _POWERS.items()}


def _false_alarms(*names: str) -> list[Rate]:
    return [Rate(f"{name}: concern", maximum=0.05) for name in names]


def _coverages(*names: str) -> list[Rate]:
    """Exact intervals, and that of a ratio at its bound, may cover more than they state."""
    return [Rate(f"{name}: coverage", minimum=0.93) for name in names]


def _detection(name: str) -> Rate:
    return Rate(f"{name}: concern", minimum=0.8)


_WITH_INTERVALS = (*_NULL_VALUES, "window_shape", "day_0")

_SOUND = _false_alarms(*_WITH_INTERVALS, "expected_events", "detectable", "influence")
_SOUND += _coverages(*_WITH_INTERVALS)

DIAGNOSTICS = Experiment(
    title="Diagnostics",
    description=(
        f"{CASES} cases are observed for {DAYS} days, with independent recurrences, one dose and a "
        f"risk window of {WINDOW_DAYS} days. The relative incidence is 3 unless it is stated. "
        "Without dates, the rate rises by half at mid-year, and the model allows for that. A "
        "concern is a false alarm in a sound study, and a detection where a fault is planted. "
        "Coverage is of the true value, which is the null value in a sound study. The studies of "
        "first events have no effect and no population size."
    ),
)
DIAGNOSTICS.add("Sound", _sound, _SOUND)
DIAGNOSTICS.add("Sound, 100 cases", _sound, _SOUND, cases=100)
measures: list[Measure] = [*_false_alarms(*_NULL_VALUES), *_coverages(*_NULL_VALUES)]
DIAGNOSTICS.add("Sound and blinded, RI 10", _blinded, [*measures, Rate("Stays blinded")])

measures = [*_false_alarms("heaping"), *_coverages("heaping"), Mean(_OVER_EXPECTED, 0.98, 1.02)]
DIAGNOSTICS.add("Sound, with dates, RI 1", _heaped, measures, share=0)
measures = [_detection("heaping"), *_coverages("heaping")]
DIAGNOSTICS.add("10% of dates put on the 15th, RI 1", _heaped, measures, share=0.1)

measures = [_detection("time_confounding"), Mean(_LOG_CHANGE)]
DIAGNOSTICS.add("Age left out", _age_left_out, measures, blind=False)
DIAGNOSTICS.add("Age left out, blinded", _age_left_out, measures, blind=True)

DIAGNOSTICS.add("RI 6 in the first third, then 2", _uneven_window, [_detection("window_shape")])
measures = [_detection("day_0"), *_coverages("day_0")]
DIAGNOSTICS.add("Five times the rate on day 0", _raised_day_0, measures)

measures = [*_false_alarms("rarity", "recurrence_gaps")]
DIAGNOSTICS.add("First events, risk 10%", _first_events, measures, risk=0.1)
measures = [_detection("rarity"), *_coverages("rarity"), *_false_alarms("recurrence_gaps")]
DIAGNOSTICS.add("First events, risk 30%", _first_events, measures, risk=0.3)
measures = [*_false_alarms("rarity"), _detection("recurrence_gaps")]
title = "First events, risk 2%, 20% recorded again within 60 days"
DIAGNOSTICS.add(title, _first_events, measures, risk=0.02, repeated=0.2)

title = "Sound risk intervals of two doses, 200 cases, half may leave"
DIAGNOSTICS.add(title, _risk_intervals, _false_alarms(*_OF_INTERVALS))

measures = [Rate(name, minimum=0.75) for name in _POWERS]
for count in (30, 100, 500):
    DIAGNOSTICS.add(
        f"{count} events at the detectable RI", _power, measures, exact=True, events=count
    )
