"""The bands of age, season and exposure curves, and the window estimates beside them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats, Ints
from sccs_core.estimation.curve_tables import curve_tables
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.day_by_day import coverage, in_window
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Figures, Rate, Setting
from sccs_core.study.schema import Study

CASES, TRUE_RI, WINDOW_DAYS = 300, 2, 14
AGES, YEAR = np.arange(1, 61), np.arange(365)
NEW_YEAR = np.datetime64("2021-01-01")
_STEP = {"vaccine": day_by_day.exposure("dose", WINDOW_DAYS)}
_WEEKS = {f"week {week + 1}": [7 * week, 7 * week + 6] for week in range(4)}
_CURVED = {"vaccine": {"start": "dose", "windows": _WEEKS, "curve": "smooth"}}
PEAK_DAY = 10
POINTWISE, SIMULTANEOUS, WINDOWS = "Pointwise band", "Simultaneous band", "Risk windows"
AT_PEAK, PEAK_WINDOW = "Pointwise band at the peak", "Risk window of the peak"


def _by_age(days: Ints) -> Floats:
    """It rises to about twice its first value, and falls back part of the way."""
    return np.exp(0.7 * np.sin(days / 24))


def _by_season(days: Ints) -> Floats:
    return np.exp(0.4 * np.cos(2 * np.pi * days / len(YEAR)))


def _peak(days: Ints) -> Floats:
    """It rises from about 1 to 5 and falls back, within three weeks."""
    return np.where(days >= 0, 1 + 4 * np.exp(-(((days - PEAK_DAY) / 4) ** 2) / 2), 1)


@cache
def _study(scale: str, kind: str) -> Study:
    if scale == "exposure":
        return day_by_day.study(exposures=_CURVED)
    return day_by_day.study(exposures=_STEP, **{scale: {"curve": kind}})


def _bands(
    model: FittedModel, rows: pd.DataFrame, truth: Callable[[pd.DataFrame], Floats]
) -> dict[str, float]:
    """Both bands of one fit. A simultaneous band has to hold the truth on every day that it has."""
    (part,) = model.parts

    def covered(band: str) -> float:
        inference = part.study.inference.replace(band=band)
        model.parts = [replace(part, study=part.study.replace(inference=inference))]
        points = curve_tables(model, rows).get("curves")
        return math.nan if points is None else coverage(points, truth(points))

    pointwise = covered("pointwise")
    # The simultaneous band is slow to draw, and holds the pointwise one.
    holds_everywhere = pointwise == 1 or float(np.floor(covered("simultaneous")))
    return {POINTWISE: pointwise, SIMULTANEOUS: holds_everywhere}


def _time(rng: np.random.Generator, scale: str, kind: str) -> Figures:
    days, effect = (AGES, _by_age) if scale == "age" else (YEAR, _by_season)
    dose = rng.integers(days[0], days[-1] - WINDOW_DAYS, CASES)
    rates = effect(days) * TRUE_RI ** in_window(days, dose, WINDOW_DAYS)
    cases = day_by_day.draw_cases(rng, days, rates, dose=dose)
    # A curve is drawn with a geometric mean of 1 over the events.
    unit = np.exp(np.log(effect(cases["event"].to_numpy())).mean())
    if scale == "season":
        times = ("start", "end", "event", "dose")
        cases = cases.assign(**{name: NEW_YEAR + cases[name].to_numpy() for name in times})
    model = FittedModel(day_by_day.analysis_data(_study(scale, kind), cases), "common")
    rows = model.table()
    bands = _bands(model, rows, lambda points: effect(points["day"].to_numpy()) / unit)
    return bands | {WINDOWS: coverage(rows[rows["kind"] == "risk"], TRUE_RI)}


def _exposure(rng: np.random.Generator) -> Figures:
    days = np.arange(1, 181)
    dose = rng.integers(1, 150, CASES)
    cases = day_by_day.draw_cases(rng, days, _peak(days - dose[:, None]), dose=dose)
    model = FittedModel(day_by_day.analysis_data(_study("exposure", "smooth"), cases), "common")
    rows = model.table()
    risk, means = rows[rows["kind"] == "risk"], _peak(np.arange(28)).reshape(4, 7).mean(axis=1)
    points, week = curve_tables(model, rows).get("curves"), PEAK_DAY // 7
    top = float(_peak(np.array([PEAK_DAY]))[0])
    return _bands(model, rows, lambda points: _peak(points["day"].to_numpy())) | {
        WINDOWS: coverage(risk, means),
        AT_PEAK: math.nan if points is None else coverage(points[points["day"] == PEAK_DAY], top),
        PEAK_WINDOW: coverage(risk.iloc[[week]], means[week]),
    }


_SOUND = [Coverage(name) for name in (POINTWISE, SIMULTANEOUS, WINDOWS)]
# A curve whose form was chosen from the data has no limits on its bands.
_CHOSEN = [Rate(POINTWISE), Rate(SIMULTANEOUS), Coverage(WINDOWS)]
_PEAK_MEASURES = [Rate(name) for name in (POINTWISE, SIMULTANEOUS, WINDOWS, AT_PEAK, PEAK_WINDOW)]

CURVES = Experiment(
    title="The bands of curves",
    description=(
        f"Each study has {CASES} cases. For age, they are observed for 60 days, in which the rate "
        "doubles and then falls by a quarter. For season, they are observed for a year, in which "
        f"the rate follows a cosine. In both, a dose has a true ratio of {TRUE_RI} for "
        f"{WINDOW_DAYS} days. For the exposure curve, the ratio has a sharp peak of 5 on day "
        f"{PEAK_DAY}, and the risk windows are the curve's means over its four weeks. Each figure "
        "is a coverage. That of a pointwise band is averaged over its days, and a simultaneous "
        "band has to hold the truth on all of them. Fractional and smooth curves take a form that "
        "was chosen from the data as known, so their bands have no limits here, and the report "
        "says that they are too narrow."
    ),
    settings=[
        Setting("Age, regression spline", partial(_time, scale="age", kind="spline"), _SOUND),
        Setting("Season, cyclic spline", partial(_time, scale="season", kind="spline"), _SOUND),
        Setting(
            "Age, fractional polynomial", partial(_time, scale="age", kind="fractional"), _CHOSEN
        ),
        Setting("Age, smooth", partial(_time, scale="age", kind="smooth"), _CHOSEN),
        Setting("Exposure, sharp peak", _exposure, _PEAK_MEASURES),
    ],
)
