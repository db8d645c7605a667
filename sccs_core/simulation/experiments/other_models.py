"""The intervals and bands of models with curves, for cancelled doses, and with other drugs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sccs_core.arrays import Floats, Ints
from sccs_core.estimation.curve_tables import curve_tables
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.models.conditional.laplace import LaplaceFit
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Mean, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    Design,
    coverage,
    draw_cases,
    exposure,
    fit,
    in_window,
    study,
)
from sccs_core.study.schema import Study

CASES, TRUE_RI = 300, 2


_UNBIASED = [Mean("Log bias", -0.05, 0.05), Coverage("Coverage")]
_BIASED = [Mean("Log bias"), Rate("Coverage")]


def _replicate(rng: np.random.Generator, design: Design, settings: Study) -> Figures:
    rows = fit(settings, design.frames(rng)[CASES_FILE]).table()
    risk = rows[rows["kind"] == "risk"]
    bias = risk["log_ri"].item() - math.log(TRUE_RI)
    return {"Log bias": bias, "Coverage": coverage(risk, TRUE_RI)}


OTHER_MODELS = Experiment(
    title="The semiparametric model and the models for cancelled doses",
    description=(
        f"Each study has {CASES} cases, who are observed for a year in which the rate falls by "
        f"30%. One dose has a true ratio of {TRUE_RI} for 28 days. For the semiparametric model, "
        "doses come early. For the other two, every event cancels a dose that is still to come."
    ),
)
_EARLY, _CANCELLED = Design(CASES, TRUE_RI, dose_days=(0, 240)), Design(CASES, TRUE_RI, cancelled=1)
settings = _EARLY.study(age={"curve": "semiparametric"})
OTHER_MODELS.add("Semiparametric age", _replicate, _UNBIASED, design=_EARLY, settings=settings)
for name, method in (
    ("From exposure", "from_exposure"),
    ("Event-dependent exposure", "event_dependent_exposure"),
):
    settings = _CANCELLED.study(method=method, population={"follow_up": "planned"})
    OTHER_MODELS.add(name, _replicate, _UNBIASED, design=_CANCELLED, settings=settings)


PERIODS, DRUGS, CONFOUNDER_RI, USED_SHARE = 6, 20, 3, 0.2


def _beside_other_drugs(rng: np.random.Generator, together: float, variance: float) -> Figures:
    """The first column of use is the exposure, and the second the drug that has an effect."""
    use = rng.random((CASES, PERIODS, 1 + DRUGS)) < USED_SHARE
    use[..., 1] = np.where(rng.random((CASES, PERIODS)) < together, use[..., 0], use[..., 1])
    rates = float(TRUE_RI) ** use[..., 0] * CONFOUNDER_RI ** use[..., 1]
    counts = rng.multinomial(1, rates / rates.sum(axis=1, keepdims=True))
    cells = np.arange(CASES * PERIODS)
    days = sparse.csr_array((np.ones(len(cells)), (cells // PERIODS, cells)))
    events = sparse.csr_array(
        (np.ones(CASES), (np.arange(CASES), np.flatnonzero(counts))), days.shape
    )
    terms = use.reshape(len(cells), -1).astype(float)
    model = LaplaceFit(days, events, terms[:, :1], sparse.csr_array(terms[:, 1:]), variance)
    estimate, truth = model.estimate(np.ones(1), profile=True), math.log(TRUE_RI)
    return {"Log bias": estimate.value - truth, "Coverage": estimate.covers(truth)}


OTHER_DRUGS = Experiment(
    title="An exposure beside all other drugs",
    description=(
        f"Each of {CASES} cases has {PERIODS} periods, and takes the exposure and each of {DRUGS} "
        f"other drugs in {USED_SHARE:.0%} of them. The exposure's true ratio is {TRUE_RI}. One "
        f"other drug has a ratio of {CONFOUNDER_RI}, and the rest have none. Where that drug is a "
        "confounder, its use has a correlation of 0.5 with the exposure's. The prior's variance is "
        "given, and the interval is the default one, from the profile. The prior shrinks a "
        "confounder's effect, so part of its bias remains, and the report says so."
    ),
)
OTHER_DRUGS.add(
    "No confounder, variance 0.1", _beside_other_drugs, _UNBIASED, together=0, variance=0.1
)
for variance in (0.1, 0.01):
    name = f"A confounder, variance {variance}"
    OTHER_DRUGS.add(name, _beside_other_drugs, _BIASED, together=0.5, variance=variance)


WINDOW_DAYS = 14
AGES, YEAR = np.arange(1, 61), np.arange(365)
NEW_YEAR = np.datetime64("2021-01-01")
_STEP = {"vaccine": exposure("dose", WINDOW_DAYS)}
_WEEKS = {f"week {week + 1}": [7 * week, 7 * week + 6] for week in range(4)}
_CURVED = study(exposures={"vaccine": {"start": "dose", "windows": _WEEKS, "curve": "smooth"}})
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


def _bands(
    model: FittedModel, rows: pd.DataFrame, truth: Callable[[pd.DataFrame], Floats]
) -> Figures:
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


def _time(rng: np.random.Generator, design: Study) -> Figures:
    days, effect = (AGES, _by_age) if design.age else (YEAR, _by_season)
    dose = rng.integers(days[0], days[-1] - WINDOW_DAYS, CASES)
    rates = effect(days) * TRUE_RI ** in_window(days, dose, WINDOW_DAYS)
    cases = draw_cases(rng, days, rates, dose=dose)
    # A curve is drawn with a geometric mean of 1 over the events.
    unit = np.exp(np.log(effect(cases["event"].to_numpy())).mean())
    if design.season:
        times = ("start", "end", "event", "dose")
        cases = cases.assign(**{name: NEW_YEAR + cases[name].to_numpy() for name in times})
    model = fit(design, cases)
    rows = model.table()
    bands = _bands(model, rows, lambda points: effect(points["day"].to_numpy()) / unit)
    return bands | {WINDOWS: coverage(rows[rows["kind"] == "risk"], TRUE_RI)}


def _flat(days: Ints) -> Floats:
    return np.ones(days.shape)


def _exposure(
    rng: np.random.Generator, effect: Callable[[Ints], Floats] = _peak, cases: int = CASES
) -> Figures:
    days = np.arange(1, 181)
    dose = rng.integers(1, 150, cases)
    model = fit(_CURVED, draw_cases(rng, days, effect(days - dose[:, None]), dose=dose))
    rows = model.table()
    risk, means = rows[rows["kind"] == "risk"], effect(np.arange(28)).reshape(4, 7).mean(axis=1)
    points, week = curve_tables(model, rows).get("curves"), PEAK_DAY // 7
    top = float(effect(np.array([PEAK_DAY]))[0])
    return _bands(model, rows, lambda points: effect(points["day"].to_numpy())) | {
        WINDOWS: coverage(risk, means),
        AT_PEAK: math.nan if points is None else coverage(points[points["day"] == PEAK_DAY], top),
        PEAK_WINDOW: coverage(risk.iloc[[week]], means[week]),
    }


_SOUND = [Coverage(name) for name in (POINTWISE, SIMULTANEOUS, WINDOWS)]
# A curve whose form was chosen from the data has no limits on its bands.
_CHOSEN = [Rate(POINTWISE), Rate(SIMULTANEOUS), Coverage(WINDOWS)]
# The exposure curve's limits hold those of two fits, so they may cover more often than they claim.
_FLAT_MEASURES = [
    Coverage(POINTWISE, minimum=0.93, maximum=0.99),
    *(Rate(name, minimum=0.9) for name in (SIMULTANEOUS, WINDOWS)),
]
_PEAK_MEASURES = [*_FLAT_MEASURES, *(Rate(name, minimum=0.9) for name in (AT_PEAK, PEAK_WINDOW))]

CURVES = Experiment(
    title="The bands of curves",
    description=(
        f"Each study has {CASES} cases. For age, they are observed for 60 days, in which the rate "
        "doubles and then falls by a quarter. For season, they are observed for a year, in which "
        f"the rate follows a cosine. In both, a dose has a true ratio of {TRUE_RI} for "
        f"{WINDOW_DAYS} days. For the exposure curve, the ratio has a sharp peak of 5 on day "
        f"{PEAK_DAY}, or is 1 throughout, and the risk windows are the curve's means over its "
        "four weeks. Each figure is a coverage. That of a pointwise band is averaged over its "
        "days, and a simultaneous band has to hold the truth on all of them. Fractional and smooth "
        "curves of age take a form that was chosen from the data as known, so their bands have no "
        "limits here, and the report says that they are too narrow."
    ),
)
for name, scale, kind, measures in (
    ("Age, regression spline", "age", "spline", _SOUND),
    ("Season, cyclic spline", "season", "spline", _SOUND),
    ("Age, fractional polynomial", "age", "fractional", _CHOSEN),
    ("Age, smooth", "age", "smooth", _CHOSEN),
):
    CURVES.add(name, _time, measures, design=study(exposures=_STEP, **{scale: {"curve": kind}}))
CURVES.add("Exposure, sharp peak", _exposure, _PEAK_MEASURES)
CURVES.add("Exposure, sharp peak, 100 cases", _exposure, _PEAK_MEASURES, cases=100)
CURVES.add("Exposure, no effect", _exposure, _FLAT_MEASURES, effect=_flat)
