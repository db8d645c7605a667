"""The intervals and tests of the standard model's terms, and of what is derived from them."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from sccs_core.analysis.beyond_ratio import (
    EFFECTS,
    adjusted_p_values,
    attributable_events,
    comparator_ratios,
    joint_windows,
)
from sccs_core.analysis.cross_check.comparison import cross_check
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.estimation.stages import compare_models
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.simulation.experiments import Coverage, Experiment, Figures, Rate
from sccs_core.simulation.experiments.cases import (
    CASES_FILE,
    case_table,
    coverage,
    draw_cases,
    exposure,
    fit,
    in_window,
    study,
)
from sccs_core.simulation.experiments.one_window import INTERVAL_KINDS
from sccs_core.study.schema import NESTED_MODELS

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


_EVERY_TERM = study(
    "event_type",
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
    kinds = {"event_type": np.resize(["a", "b"], count), "sex": rng.choice(["F", "M"], count)}
    return draw_cases(rng, DAYS, rates, **doses, **drugs, **kinds)


def _every_term(rng: np.random.Generator, cases: int, ri: float) -> Figures:
    data = format_data(_EVERY_TERM, {CASES_FILE: _cases(rng, cases, ri)})
    models = {name: FittedModel(data, name) for name in NESTED_MODELS}
    tests = pd.DataFrame(
        compare_models(data, {name: model.solutions[0] for name, model in models.items()})
    )
    headline = models[_EVERY_TERM.headline_model]
    rows = headline.table()
    risk, age = (rows[rows["kind"] == kind] for kind in ("risk", "age"))
    p_values = tests.set_index("reduced")["p"]
    figures = {
        "Coverage, doses": coverage(risk[risk["exposure"] == "vaccine"], ri),
        "Coverage, subgroups": coverage(risk[risk["exposure"] == "modified"], ri),
        "Coverage, joint windows": coverage(rows[rows["kind"] == "joint"], ri**2),
        "Coverage, interactions": coverage(rows[rows["kind"] == "interaction"], 1),
        "Coverage, active comparator": coverage(comparator_ratios(headline, _EVERY_TERM), 1),
        "Coverage, age groups": coverage(age, np.resize(AGE_RIS, len(age))),
    }
    for reduced, name in TESTS.items():
        p = p_values[reduced]
        figures[f"p below 0.05, {name}"] = math.nan if math.isnan(p) else p < 0.05
    for method in ADJUSTMENTS if ri == 1 else ():
        adjusted = adjusted_p_values(risk, tests, _EVERY_TERM.replace(multiplicity=method))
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
)
MODEL_TERMS.add("150 cases, RI 1", _every_term, _MEASURES + _ADJUSTED, cases=150, ri=1)
MODEL_TERMS.add("600 cases, RI 2", _every_term, _MEASURES, cases=600, ri=2)


_VACCINE = {"start": "dose", "windows": {"pre": [-7, -1], "risk": [0, 13]}}
_SMALL = study(exposures={"vaccine": _VACCINE}, age={"cuts": [61, 121]})


def _small_study(rng: np.random.Generator, cases: int, ri: float) -> Figures:
    days, dose = np.arange(1, 181), rng.integers(20, 100, cases)
    rates = np.repeat([1, 0.7, 0.5], 60) * ri ** in_window(days, dose, 14)
    data = format_data(_SMALL, {CASES_FILE: draw_cases(rng, days, rates, dose=dose)})
    (part,) = FittedModel(data, "common").parts
    plain = part.solution.fit
    assert isinstance(plain, ConditionalFit)
    (risk,) = (effect for effect in part.effects if effect.kind == "risk")
    fits = {False: plain, True: ConditionalFit(*plain.arrays, firth=True)}
    figures: Figures = {"The cross-check disagrees": not cross_check(data)["agrees"].all()}
    for kind, (profile, firth) in INTERVAL_KINDS.items():
        estimate = fits[firth].estimate(risk.contrast(part.solution.design), profile=profile)
        figures[f"Coverage, {kind}"] = estimate.covers(math.log(ri))
    return figures


SMALL_STUDIES = Experiment(
    title="Small studies with age groups",
    description=(
        "Cases are observed for 180 days, in three age groups whose rates fall by half. An early "
        "dose has a true ratio of 2 for 14 days, and a 7-day window before it that is "
        "often empty. Nothing is wrong with the software, so any disagreement of the cross-check "
        "is a false alarm, and would stop a run."
    ),
)
measures = [
    *(Coverage(f"Coverage, {kind}") for kind in INTERVAL_KINDS),
    Rate("The cross-check disagrees", maximum=0),
]
SMALL_STUDIES.add("25 cases", _small_study, measures, cases=25, ri=2)


LAG_RIS = np.array([1.3, 1.1])
_SERIES_FILE = Path("<series>")


_SERIES = {"file": _SERIES_FILE, "day": "day", "value": "value", "lags": [0, 1]}
_HEAT = study(quantities={"heat": _SERIES}, age={"cuts": [46]})


def _measured_series(rng: np.random.Generator, cases: int) -> Figures:
    days = np.arange(1, 91)
    # Sums of neighbouring draws make each day's value like the next one's.
    values = np.convolve(rng.normal(size=len(days) + 3), np.ones(3) / np.sqrt(3), "valid")
    rates = LAG_RIS[0] ** values[1:] * LAG_RIS[1] ** values[:-1]
    tables = {
        CASES_FILE: draw_cases(rng, days, np.tile(rates, (cases, 1))),
        _SERIES_FILE: pd.DataFrame({"day": np.arange(len(values)), "value": values}),
    }
    rows = FittedModel(format_data(_HEAT, tables), "common").table().set_index("window")
    return {
        "Coverage, each lag": coverage(rows.loc[["lag 0", "lag 1"]], LAG_RIS),
        "Coverage, all lags": coverage(rows.loc[["all lags"]], LAG_RIS.prod()),
    }


QUANTITIES = Experiment(
    title="Quantitative exposures",
    description=(
        "Cases are observed for 90 days, in two age groups, and share a daily series with a "
        "standard deviation of 1 and a correlation of 0.67 between neighbouring days. A rise of 1 "
        "multiplies the rate by 1.3 on its day and by 1.1 on the next."
    ),
)
measures = [Coverage("Coverage, each lag"), Coverage("Coverage, all lags")]
QUANTITIES.add("100 cases", _measured_series, measures, cases=100)


RISK_DAYS, HALF_WAY = 28, 182
EXPECTED_EVENTS = 300
"""The events that the cohort would have, had nobody been exposed."""
LATER_RATE, OTHER_RI, SAME_DAY = 0.7, 1.5, 0.4
# The cohort is this many people with doses of their own, each of whom stands for very many.
_KINDS_OF_PEOPLE = 200


_ALONE = {"vaccine": exposure("vaccine", RISK_DAYS)}
_BOTH = _ALONE | {"other": exposure("other", RISK_DAYS)}
_ONE_EXPOSURE = study(exposures=_ALONE, age={"cuts": [HALF_WAY]})
_INTERACTION = study(exposures=_BOTH, interactions=[list(_BOTH)], age={"cuts": [HALF_WAY]})


def _attributable(rng: np.random.Generator, ri: float, joint_ri: float | None = None) -> Figures:
    day = np.arange(365)
    vaccine, other = rng.integers(0, len(day) - RISK_DAYS, (2, _KINDS_OF_PEOPLE))
    other = np.where(rng.random(other.shape) < SAME_DAY, vaccine, other)
    at_risk, after_other = (in_window(day, dose, RISK_DAYS) for dose in (vaccine, other))
    baseline = np.broadcast_to(np.where(day < HALF_WAY, 1, LATER_RATE), at_risk.shape)
    baseline = baseline * EXPECTED_EVENTS / baseline.sum()
    if joint_ri is None:
        without, ratio = baseline, np.full(at_risk.shape, ri)
    else:
        without = baseline * np.where(after_other, OTHER_RI, 1)
        ratio = np.where(after_other, joint_ri / OTHER_RI, ri)
    expected = without * np.where(at_risk, ratio, 1)
    total = expected.sum()
    drawn = rng.choice(expected.size, rng.poisson(total), p=(expected / total).ravel())
    kind, event = np.divmod(drawn, len(day))
    design = _ONE_EXPOSURE if joint_ri is None else _INTERACTION
    model = fit(design, case_table(day, event, vaccine=vaccine[kind], other=other[kind]))
    row = attributable_events(model.table(), joint_windows(model, design), design).iloc[0]
    covers = row["attributable_lower"] <= (expected - without).sum() <= row["attributable_upper"]
    return {"Coverage": covers if row["status"] == "ok" else math.nan}


ATTRIBUTABLE_EVENTS = Experiment(
    title="Attributable events",
    description=(
        "A cohort would have 300 events in a year without the vaccine, at a rate that falls with "
        "age. The truth is the further events that it expects with it. In an interaction, a second "
        "exposure with a relative incidence of 1.5 starts on the same day in 40% of people."
    ),
)
for ri in (0.5, 1, 3, 10):
    ATTRIBUTABLE_EVENTS.add(f"RI {ri}", _attributable, [Coverage("Coverage")], ri=ri)
for ri, joint_ri in ((3, 10), (1, 1.5), (0.5, 4)):
    name = f"RI {ri}, and {joint_ri} with the other exposure"
    ATTRIBUTABLE_EVENTS.add(name, _attributable, [Coverage("Coverage")], ri=ri, joint_ri=joint_ri)
