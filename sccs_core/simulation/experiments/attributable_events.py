"""The coverage of the limits of attributable events."""

from functools import partial

import numpy as np
import pandas as pd

from sccs_core.analysis.beyond_ratio import attributable_events, joint_windows
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.simulation.experiments import day_by_day
from sccs_core.simulation.experiments.definition import Coverage, Experiment, Setting
from sccs_core.study.schema import Study

DAYS, RISK_DAYS, HALF_WAY = 365, 28, 182
EXPECTED_EVENTS = 300
"""The events that the cohort would have, had nobody been exposed."""
LATER_RATE, OTHER_RI, SAME_DAY = 0.7, 1.5, 0.4
# The cohort is this many people with doses of their own, each of whom stands for very many.
_KINDS_OF_PEOPLE = 200


def _study(interacts: bool) -> Study:
    names = ("vaccine", "other") if interacts else ("vaccine",)
    return day_by_day.study(
        exposures={name: day_by_day.exposure(name, RISK_DAYS) for name in names},
        interactions=[names] if interacts else [],
        age={"cuts": [HALF_WAY]},
    )


def _replicate(rng: np.random.Generator, ri: float, joint_ri: float | None) -> dict[str, float]:
    day = np.arange(DAYS)
    vaccine, other = rng.integers(0, DAYS - RISK_DAYS, (2, _KINDS_OF_PEOPLE))
    other = np.where(rng.random(other.shape) < SAME_DAY, vaccine, other)
    at_risk, after_other = (day_by_day.in_window(day, dose, RISK_DAYS) for dose in (vaccine, other))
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
    kind, event = np.divmod(drawn, DAYS)
    cases = pd.DataFrame(
        {"case": np.arange(len(kind)), "start": 0, "end": DAYS - 1, "event": event}
        | {"vaccine": vaccine[kind], "other": other[kind]}
    )
    study = _study(interacts=joint_ri is not None)
    data = day_by_day.analysis_data(study, cases)
    model = FittedModel(data, study.headline_model)
    row = attributable_events(model.table(), joint_windows(model, study), study).iloc[0]
    truth = (expected - without).sum()
    if row["status"] != "ok":
        return {"Coverage": np.nan}
    return {"Coverage": row["attributable_lower"] <= truth <= row["attributable_upper"]}


def _setting(name: str, ri: float, joint_ri: float | None = None) -> Setting:
    return Setting(name, partial(_replicate, ri=ri, joint_ri=joint_ri), [Coverage("Coverage")])


ATTRIBUTABLE_EVENTS = Experiment(
    title="Attributable events",
    description=(
        "A cohort would have 300 events in a year without the vaccine, at a rate that falls with "
        "age. The truth is the further events that it expects with it. In an interaction, a second "
        "exposure with a relative incidence of 1.5 starts on the same day in 40% of people."
    ),
    settings=[
        *(_setting(f"RI {ri}", ri) for ri in (0.5, 1, 3, 10)),
        _setting("RI 3, and 10 with the other exposure", 3, 10),
        _setting("RI 1, and 1.5 with the other exposure", 1, 1.5),
        _setting("RI 0.5, and 4 with the other exposure", 0.5, 4),
    ],
)
