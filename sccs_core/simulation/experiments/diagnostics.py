"""The error rates of each diagnostic: false alarms, coverage, and power against planted faults.

The events are drawn here from daily rates, so the truth owes nothing to the product's own windows.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache, partial

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints
from sccs_core.diagnostics import catalogue
from sccs_core.diagnostics.answers import CONCERN
from sccs_core.diagnostics.gates import GATES, failed_gates
from sccs_core.diagnostics.run import diagnose
from sccs_core.estimation.formatting import format_data
from sccs_core.models.power import minimum_detectable_ratio
from sccs_core.simulation.experiments import day_by_day, one_window
from sccs_core.simulation.experiments.definition import (
    ExactSetting,
    Experiment,
    Mean,
    Measure,
    Rate,
    Setting,
)
from sccs_core.study.schema import Study

CASES, DAYS, WINDOW_DAYS, OLDER_FROM = 500, 365, 28, 183
FIRST_DATE = np.datetime64("2021-01-01")

_RATIOS = ("pre_exposure", "later_exposure", "end_probe", "stability", "time_confounding")
_EXCESSES = ("time_to_end", "ends_at_event", "recurrence_gaps")
_NULL_VALUES = dict.fromkeys(_RATIOS, 1) | dict.fromkeys(_EXCESSES, 0)
_WINDOW_NULL_VALUES = {"window_shape": 1, "day_0": 1}
_OVER_EXPECTED = "expected_events: observed over expected"
_LOG_CHANGE = "time_confounding: log change"

_POWERS = {
    "detectable: power of the Wald test": "Wald",
    "detectable: power of the likelihood ratio test": "profile",
}
_Figures = dict[str, float]


@cache
def _study(blind: bool = False, with_age: bool = True, first_events: bool = False) -> Study:
    return day_by_day.study(
        exposures={"vax": day_by_day.exposure("vax", WINDOW_DAYS)},
        blind=blind,
        age={"cuts": [OLDER_FROM]} if with_age else None,
        events="first" if first_events else "all",
    )


def _draw(
    rng: np.random.Generator,
    ratios: Floats,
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
    cumulative = rates.cumsum(axis=1)
    dose = rng.integers(len(doses), size=math.ceil(2 * cases / -math.expm1(-mean_events)))
    counts = rng.poisson(cumulative[dose, -1])
    dose, counts = dose[counts > 0][:cases], counts[counts > 0][:cases]
    case = np.repeat(np.arange(cases), counts)
    reach = cumulative[dose[case]]
    event = (reach < rng.random((len(case), 1)) * reach[:, -1:]).sum(axis=1)
    columns = {"case": case, "start": 0, "end": DAYS - 1, "event": event, "vax": doses[dose[case]]}
    return pd.DataFrame(columns)


def _constant(ri: float) -> Floats:
    return np.full(WINDOW_DAYS, float(ri))


def _diagnose(table: pd.DataFrame, study: Study, names: Iterable[str]) -> pd.DataFrame:
    frames = {day_by_day.CASES_FILE: table.drop_duplicates()}
    return diagnose(format_data(study, frames), study, frames, names)["diagnostics"]


def _figures(rows: pd.DataFrame, truths: Mapping[str, float]) -> _Figures:
    """The concern and the coverage of each diagnostic's first row. Coverage needs an interval."""
    figures = {}
    for row in rows.drop_duplicates("diagnostic").to_dict("records"):
        name = row["diagnostic"]
        figures[f"{name}: concern"] = float(row["answer"] == CONCERN)
        covers = row["lower"] <= truths.get(name, math.nan) <= row["upper"]
        figures[f"{name}: coverage"] = math.nan if math.isnan(row["lower"]) else float(covers)
    return figures


def _sound(rng: np.random.Generator, cases: int = CASES) -> _Figures:
    names = [name for name in catalogue.DIAGNOSTICS if name not in ("rarity", "heaping")]
    rows = _diagnose(_draw(rng, _constant(3), cases=cases), _study(), names)
    return _figures(rows, _NULL_VALUES | _WINDOW_NULL_VALUES)


def _blinded(rng: np.random.Generator) -> _Figures:
    """A large effect in a narrow band of ages is the hardest on checks that do not estimate it."""
    study = _study(blind=True)
    rows = _diagnose(_draw(rng, _constant(10), dose_days=(100, 200)), study, GATES)
    return _figures(rows, _NULL_VALUES) | {"Stays blinded": bool(failed_gates(rows, study))}


def _age_left_out(rng: np.random.Generator, blind: bool) -> _Figures:
    """Doses come late, when the rate has doubled, and the model has no term for that."""
    table = _draw(rng, _constant(3), older=2, dose_days=(170, 300))
    rows = _diagnose(table, _study(blind=blind, with_age=False), ["time_confounding"])
    return _figures(rows, {}) | {_LOG_CHANGE: math.log(rows["value"].item())}


def _uneven_window(rng: np.random.Generator) -> _Figures:
    ratios = np.where(np.arange(WINDOW_DAYS) < 9, 6.0, 2.0)
    return _figures(_diagnose(_draw(rng, ratios), _study(), ["window_shape"]), {})


def _raised_day_0(rng: np.random.Generator) -> _Figures:
    ratios = np.where(np.arange(WINDOW_DAYS) == 0, 15.0, 3.0)
    return _figures(_diagnose(_draw(rng, ratios), _study(), ["day_0"]), {"day_0": 5})


def _heaped(rng: np.random.Generator, share: float) -> _Figures:
    table = _draw(rng, _constant(1), older=1).drop_duplicates()
    in_window = (table["event"] - table["vax"]).between(0, WINDOW_DAYS - 1).sum()
    dates = {name: _dates(table[name].to_numpy()) for name in ("start", "end", "event", "vax")}
    mid_month = dates["event"].astype("datetime64[M]").astype("datetime64[D]") + 14
    dates["event"] = np.where(rng.random(len(table)) < share, mid_month, dates["event"])
    rows = _diagnose(table.assign(**dates), _study(with_age=False), ["heaping", "expected_events"])
    # Of the events that are moved, some were on the 1st or the 15th already.
    figures = _figures(rows, {"heaping": share * (1 - 24 / DAYS)})
    return figures | {_OVER_EXPECTED: in_window / rows["value"].iloc[-1]}


def _dates(days: Ints) -> np.ndarray:
    return FIRST_DATE + days.astype("timedelta64[D]")


def _first_events(rng: np.random.Generator, risk: float, repeated: float = 0) -> _Figures:
    table = _draw(rng, _constant(1), mean_events=-math.log1p(-risk))
    again = table[rng.random(len(table)) < repeated]
    again = again.assign(event=again["event"] + rng.integers(1, 61, len(again)))
    table = pd.concat([table, again[again["event"] < DAYS]], ignore_index=True)
    rows = _diagnose(table, _study(first_events=True), ["recurrence_gaps", "rarity"])
    return _figures(rows, {"rarity": risk})


def _power(events: int) -> _Figures:
    share = WINDOW_DAYS / DAYS
    ri = minimum_detectable_ratio(events, share)
    return {name: one_window.power(events, share, ri, kind) for name, kind in _POWERS.items()}


def _false_alarms(*names: str) -> list[Measure]:
    return [Rate(f"{name}: concern", maximum=0.05) for name in names]


def _coverages(*names: str) -> list[Measure]:
    """Exact intervals, and that of a ratio at its bound, may cover more than they state."""
    return [Rate(f"{name}: coverage", minimum=0.93) for name in names]


def _detection(name: str) -> Measure:
    return Rate(f"{name}: concern", minimum=0.8)


_WITH_INTERVALS = (*_NULL_VALUES, *_WINDOW_NULL_VALUES)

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
    settings=[
        Setting("Sound", _sound, _SOUND),
        Setting("Sound, 100 cases", partial(_sound, cases=100), _SOUND),
        Setting(
            "Sound and blinded, RI 10",
            _blinded,
            [*_false_alarms(*_NULL_VALUES), *_coverages(*_NULL_VALUES), Rate("Stays blinded")],
        ),
        Setting(
            "Sound, with dates, RI 1",
            partial(_heaped, share=0),
            [*_false_alarms("heaping"), *_coverages("heaping"), Mean(_OVER_EXPECTED, 0.98, 1.02)],
        ),
        Setting(
            "10% of dates put on the 15th, RI 1",
            partial(_heaped, share=0.1),
            [_detection("heaping"), *_coverages("heaping")],
        ),
        *(
            Setting(
                "Age left out" + (", blinded" if blind else ""),
                partial(_age_left_out, blind=blind),
                [_detection("time_confounding"), Mean(_LOG_CHANGE)],
            )
            for blind in (False, True)
        ),
        Setting("RI 6 in the first third, then 2", _uneven_window, [_detection("window_shape")]),
        Setting(
            "Five times the rate on day 0",
            _raised_day_0,
            [_detection("day_0"), *_coverages("day_0")],
        ),
        Setting(
            "First events, risk 10%",
            partial(_first_events, risk=0.1),
            _false_alarms("rarity", "recurrence_gaps"),
        ),
        Setting(
            "First events, risk 30%",
            partial(_first_events, risk=0.3),
            [_detection("rarity"), *_coverages("rarity"), *_false_alarms("recurrence_gaps")],
        ),
        Setting(
            "First events, risk 2%, 20% recorded again within 60 days",
            partial(_first_events, risk=0.02, repeated=0.2),
            [*_false_alarms("rarity"), _detection("recurrence_gaps")],
        ),
        *(
            ExactSetting(
                f"{events} events at the detectable RI",
                partial(_power, events),
                [Rate(name, minimum=0.75) for name in _POWERS],
            )
            for events in (30, 100, 500)
        ),
    ],
)
