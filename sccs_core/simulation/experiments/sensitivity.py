"""The default sensitivity analyses: their bias, and how often they change a conclusion."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.analysis.sensitivity.verdicts import CHANGES, SIDE_CHANGES
from sccs_core.diagnostics.answers import CONCERN, MET
from sccs_core.simulation import route
from sccs_core.simulation.experiments import Experiment, Figures, Mean, Rate
from sccs_core.simulation.experiments.cases import Design
from sccs_core.study.plan import PRIMARY
from sccs_core.study.sections.sensitivity import Remedy

# These never get a verdict, so leaving them out changes no figure.
_OTHER_QUESTIONS = [name for name, default in DEFAULTS.items() if default.asks_another_question]
DESCRIBED = (*_OTHER_QUESTIONS, "smooth_age", "firth")
CHANGED, COVERAGE = "Conclusion changes", "Coverage of the changes' intervals"
PRIMARY_BIAS = "Log bias of the primary estimate"
BY_THE_ESTIMATE = "The same, were the estimated change held against the 20%"
# With the dose due on any day, this share of cancelled doses biases the log estimate by 0.2.
CANCELLED = 0.35


def _conclusion(rng: np.random.Generator, design: Design) -> Figures:
    results = route.compare(design.study(sensitivity={"skip": DESCRIBED}), design.frames(rng))
    rows = results["sensitivity"].reindex(
        columns=["verdict", "reason", "change", "change_lower", "change_upper"]
    )
    changed, judged = rows[rows["verdict"] == CHANGES], rows.dropna(subset="change_lower")
    # Two analyses of the very same events differ by rounding alone.
    covered = (judged["change_lower"] <= 1e-9) & (judged["change_upper"] >= -1e-9)
    by_estimate = (changed["change"].abs() > 0.2) | changed["reason"].str.contains(SIDE_CHANGES)
    primary: pd.Series = results["estimates"].iloc[0]
    return {
        CHANGED: len(changed) > 0,
        BY_THE_ESTIMATE: bool(by_estimate.any()),
        COVERAGE: covered.mean(),
        PRIMARY_BIAS: primary["log_ri"] - math.log(design.ri),
    }


_SOUND = [Rate(CHANGED, maximum=0.05), Rate(COVERAGE, minimum=0.93)]
_BIASED = [Mean(PRIMARY_BIAS, 0.19, 0.21), Rate(CHANGED, minimum=0.9), Rate(BY_THE_ESTIMATE)]


CHANGED_CONCLUSIONS = Experiment(
    title="When the conclusion changes",
    description=(
        "Cases are observed for a year in four age groups, and have one dose on any day, with a "
        "risk window of 28 days. A few events recur. Every default analysis that can get a verdict "
        "is run, and the conclusion changes if any of them says so. The studies of 100 and 500 "
        "cases have dates, which adds the analyses of season and calendar time. In the last two "
        "settings, 35% of events cancel a dose that is still to come."
    ),
)
for cases, ri in product((100, 500, 3000), (1, 3)):
    design = Design(cases, ri, dated=cases < 3000)
    CHANGED_CONCLUSIONS.add(f"Sound, {cases:,} cases, RI {ri}", _conclusion, _SOUND, design=design)
for ri in (1, 3):
    name, design = f"Cancelled doses, 3,000 cases, RI {ri}", Design(3000, ri, cancelled=CANCELLED)
    CHANGED_CONCLUSIONS.add(name, _conclusion, _BIASED, design=design)


CONCLUSIONS_AND_DEATHS = Experiment(
    title="When the conclusion changes, with deaths",
    description=(
        "This is the design of the experiment changed-conclusions, in which 20% of people also "
        "die, whatever their events. That adds the event-dependent observation model, which takes "
        "long to fit, and whose standard errors ignore the doubt about its weights."
    ),
)
design = Design(100, 1, deaths=0.2)
CONCLUSIONS_AND_DEATHS.add("Sound, 100 cases, RI 1", _conclusion, _SOUND, design=design)


RECURRENT = Design(3000, 3, rate=0.2)
# Early doses leave much time after them in which nothing can be recorded.
EARLY = Design(3000, 3, dose_days=(0, 240))
CENSORED, DEATHS = replace(EARLY, censored=0.3), replace(EARLY, deaths=0.3)

_OF_EVERY_DESIGN = (
    *(PRIMARY, "pre_exposure", "longer_pre_exposure", "shorter_pre_exposure", "from_exposure"),
    *("first_events", "episodes", "longer_episodes", "more_groups", "semiparametric"),
    *("split_windows", "washout", "day_0_apart", "firth"),
)


def _log_biases(rng: np.random.Generator, design: Design, names: Sequence[str]) -> Figures:
    """The error in each analysis's first risk window, and whether any changes the conclusion.

    An analysis that is not run has no bias.
    """
    skipped = [name for name in get_args(Remedy) if name not in names]
    results = route.compare(design.study(sensitivity={"skip": skipped}), design.frames(rng))
    rows = results["estimates"].query("kind == 'risk'").drop_duplicates("analysis")
    errors = rows.set_index("analysis")["log_ri"] - math.log(design.ri)
    verdicts = results["sensitivity"].get("verdict", ())
    biases = {name: errors.get(name, math.nan) for name in (PRIMARY, *names)}
    return biases | {CHANGED: CHANGES in set(verdicts)}


def _unbiased(names: Sequence[str]) -> list[Mean]:
    return [Mean(name, -0.03, 0.03) for name in names]


REMEDY_BIAS = Experiment(
    title="The bias of the default analyses",
    description=(
        "Sound studies of 3,000 cases are observed for a year, and one dose triples the rate for "
        "28 days. In turn, events recur at 0.2 a year, 30% of people leave, and 30% die, whatever "
        "their events. A figure is the log bias of that analysis, in the replicates in which it is "
        "run. The halved and doubled risk windows are left out: they are wrong by design where "
        "the primary window is right."
    ),
)
for name, design, further in (
    ("Recurrent events", RECURRENT, []),
    ("Unrelated censoring", CENSORED, ["event_dependent_exposure"]),
    ("Unrelated deaths", DEATHS, ["event_dependent_exposure", "without_early_deaths"]),
):
    names = [*_OF_EVERY_DESIGN, *further]
    measures = [*_unbiased(names), Rate(CHANGED, maximum=0.05)]
    REMEDY_BIAS.add(name, _log_biases, measures, design=design, names=names)


_CURVES = ["smooth_age", "smooth_exposure", "with_season", "spline_calendar"]


def _changes_from_primary(
    rng: np.random.Generator, design: Design, names: Sequence[str]
) -> Figures:
    biases = _log_biases(rng, replace(design, dated=True), names)
    return {name: biases[name] - biases[PRIMARY] for name in names}


COSTLY_REMEDY_BIAS = Experiment(
    title="The bias of the costly default analyses",
    description=(
        "These are the designs of the experiment remedy-bias, with dates. A figure is the mean "
        "change from the primary log estimate, which that experiment shows to be unbiased. The two "
        "estimates share nearly all of their noise, so few replicates give a small error."
    ),
)
for name, design, names in (
    ("Recurrent events", RECURRENT, _CURVES),
    ("Unrelated censoring", CENSORED, [*_CURVES, "event_dependent_observation"]),
    ("Unrelated deaths", DEATHS, [*_CURVES, "event_dependent_observation"]),
):
    COSTLY_REMEDY_BIAS.add(
        name, _changes_from_primary, _unbiased(names), design=design, names=names
    )


_REMEDIES = ("from_exposure", "event_dependent_exposure")


REMEDIES_AND_DEATHS = Experiment(
    title="The remedies for A2 and deaths",
    description=(
        "The studies have 3,000 cases, and one dose triples the rate for 28 days. Either 20% of "
        "people die within 120 days of their dose, whatever their events, or 30% of first events "
        "cause death, on average a month later, or both. A figure is the log bias of that "
        "analysis. Where both happen, the data cannot tell which deaths an event caused."
    ),
)
for name, design, remedies in (
    ("Deaths after the dose", replace(EARLY, deaths_after_dose=0.2), _unbiased(_REMEDIES)),
    ("Fatal events", replace(EARLY, fatal=0.3), _unbiased(_REMEDIES)),
    ("Both", replace(EARLY, deaths_after_dose=0.2, fatal=0.3), map(Mean, _REMEDIES)),
):
    measures = [Mean(PRIMARY), *remedies]
    REMEDIES_AND_DEATHS.add(name, _log_biases, measures, design=design, names=_REMEDIES)


def _answer_to_a2(rng: np.random.Generator, design: Design, **settings: object) -> Figures:
    answer = route.answer(design.study(**settings), design.frames(rng), ["A2"])["A2"]
    return {"Met": answer == MET, "Concern": answer == CONCERN}


# Doses are due in the second half of the year.
_LATE = Design(300, 2, dose_days=(180, 364), age_rates=(1, 1, 1, 1), cancelled=0.23)

CANCELLED_DOSES = Experiment(
    title="Item A2",
    description=(
        "One dose doubles the rate for 28 days, and the author states that no event rules it out. "
        "Where events do cancel doses, the log estimate has a bias of 0.2. Late doses are due in "
        "the second half of the year, and there the rate does not change with age."
    ),
)
measures = [Rate("Met", maximum=0.05), Rate("Concern")]
design = Design(300, 2, cancelled=CANCELLED)
CANCELLED_DOSES.add("Cancelled doses, 300 cases", _answer_to_a2, measures, design=design)
CANCELLED_DOSES.add(
    "Cancelled late doses, 300 cases", _answer_to_a2, measures, design=_LATE, age=None
)
measures = [Rate("Met"), Rate("Concern", maximum=0.05)]
CANCELLED_DOSES.add("Sound, 300 cases", _answer_to_a2, measures, design=Design(300, 2))
