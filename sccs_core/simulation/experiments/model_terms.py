"""The intervals and tests of a study that has every kind of step term."""

import math
from functools import cache, partial

import numpy as np
import pandas as pd

from sccs_core.analysis.beyond_ratio import EFFECTS, adjusted_p_values, comparator_ratios
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.stages import compare_models
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.day_by_day import coverage, exposure, in_window
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Figures, Rate, Setting
from sccs_core.study.schema import NESTED_MODELS, Study

DAYS = np.arange(1, 366)
AGE_CUTS, AGE_RIS = [121, 241], np.array([1, 1.3, 1.6])
VACCINE_DAYS, DRUG_DAYS = 42, 120
# What each test compares, by the name of its reduced model.
TESTS = {
    "common": "exposure by type",
    "type_exposure": "age by type",
    "type_exposure_age without vaccine:dose": "doses",
    "type_exposure_age without modified:sex": "effect modification",
    "type_exposure_age without drug:comparator": "interaction",
}
# The smallest of Holm's adjusted p-values is Bonferroni's, which is far quicker to get.
ADJUSTMENTS = ("bonferroni", "fdr")


@cache
def _study() -> Study:
    return day_by_day.study(
        columns={"event_type": "type"},
        exposures={
            "vaccine": exposure(["first", "second"], VACCINE_DAYS, doses="separate"),
            "modified": exposure("modified", DRUG_DAYS, by="sex"),
            "drug": exposure("drug", DRUG_DAYS),
            "comparator": exposure("comparator", DRUG_DAYS),
        },
        interactions=[["drug", "comparator"]],
        comparators={"drug": "comparator"},
        age={"cuts": AGE_CUTS},
    )


def _cases(rng: np.random.Generator, count: int, ri: float) -> pd.DataFrame:
    first = rng.integers(1, 200, count)
    doses = {"first": first, "second": first + rng.integers(VACCINE_DAYS, 120, count)}
    drugs = {name: rng.integers(1, 245, count) for name in ("modified", "drug", "comparator")}
    windows = [in_window(DAYS, starts, VACCINE_DAYS) for starts in doses.values()]
    windows += [in_window(DAYS, starts, DRUG_DAYS) for starts in drugs.values()]
    rates = AGE_RIS[np.digitize(DAYS, AGE_CUTS)] * float(ri) ** np.sum(windows, axis=0)
    kinds = {"type": np.resize(["a", "b"], count), "sex": rng.choice(["F", "M"], count)}
    return day_by_day.draw_cases(rng, DAYS, rates, **doses, **drugs, **kinds)


def _replicate(rng: np.random.Generator, cases: int, ri: float) -> Figures:
    study = _study()
    data = day_by_day.analysis_data(study, _cases(rng, cases, ri))
    models = {name: FittedModel(data, name) for name in NESTED_MODELS}
    tests = pd.DataFrame(
        compare_models(data, {name: model.solutions[0] for name, model in models.items()})
    )
    headline = models[study.headline_model]
    rows = headline.table()
    risk, age = (rows[rows["kind"] == kind] for kind in ("risk", "age"))
    p_values = tests.set_index("reduced")["p"]
    figures = {
        "Coverage, doses": coverage(risk[risk["exposure"] == "vaccine"], ri),
        "Coverage, subgroups": coverage(risk[risk["exposure"] == "modified"], ri),
        "Coverage, joint windows": coverage(rows[rows["kind"] == "joint"], ri**2),
        "Coverage, interactions": coverage(rows[rows["kind"] == "interaction"], 1),
        "Coverage, active comparator": coverage(comparator_ratios(headline, study), 1),
        "Coverage, age groups": coverage(age, np.resize(AGE_RIS, len(age))),
    }
    for reduced, name in TESTS.items():
        p = p_values[reduced]
        figures[f"p below 0.05, {name}"] = math.nan if math.isnan(p) else p < 0.05
    for method in ADJUSTMENTS if ri == 1 else ():
        adjusted = adjusted_p_values(risk, tests, study.replace(multiplicity=method))
        smallest = adjusted["adjusted_p"][adjusted["family"] == EFFECTS].min()
        figures[f"Any adjusted p below 0.05, {method}"] = smallest < 0.05
    return figures


_INTERVALS = ["doses", "subgroups", "joint windows", "interactions", "active comparator"]
_MEASURES = [
    *(Coverage(f"Coverage, {name}") for name in [*_INTERVALS, "age groups"]),
    *(Rate(f"p below 0.05, {name}", maximum=0.075) for name in TESTS.values()),
]
_ADJUSTED = [Rate(f"Any adjusted p below 0.05, {method}", maximum=0.05) for method in ADJUSTMENTS]

MODEL_TERMS = Experiment(
    title="Doses, subgroups, interactions, comparators and their tests",
    description=(
        "Cases of two event types are observed for a year, in three age groups. They have two "
        "doses with 42-day windows and three drugs with 120-day windows. One drug has an effect "
        "for each sex, and the other two interact and are each other's comparators. Every window "
        "has the same true ratio, and the ratios multiply, so each likelihood ratio test tests a "
        "true hypothesis. Intervals are Wald's, and the adjusted p-values are of twelve risk "
        "windows. Holm's method finds something exactly when Bonferroni's does."
    ),
    settings=[
        Setting("150 cases, RI 1", partial(_replicate, cases=150, ri=1), _MEASURES + _ADJUSTED),
        Setting("600 cases, RI 2", partial(_replicate, cases=600, ri=2), _MEASURES),
    ],
)
