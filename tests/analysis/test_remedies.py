"""A default remedy is unbiased where nothing is wrong, or else it is not run."""

import math
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, cases, fitted, refusal, write_study
from support.fault import copy_of
from support.steps import NO_DEFAULTS, stored

from sccs_core.analysis.sensitivity.cautions import expected_bias
from sccs_core.analysis.sensitivity.choice import choose_analyses
from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.estimation.fitted_model import FittedModel
from sccs_core.estimation.formatting import format_data
from sccs_core.simulation.experiments.cases import CASES_FILE, Design
from sccs_core.study.plan import load_plan
from sccs_core.study.sections.sensitivity import Remedy

OF_FIRST_EVENTS = {"event_dependent_exposure", "first_events", "episodes", "longer_episodes"}


def ratios(study):
    return study.results["estimates"].set_index("analysis")["ri"]


def test_the_remedies_for_cancelled_doses_stop_at_censoring(tmp_path):
    found = ratios(stored(copy_of("remedy-after-censoring", tmp_path)))
    assert found["from_exposure"] == pytest.approx(0.967, abs=5e-4)
    assert found["event_dependent_exposure"] == pytest.approx(0.977, abs=5e-4)


def test_so_does_a_variant_that_the_author_asks_for(tmp_path):
    path = copy_of("remedy-after-censoring", tmp_path, variants=["from_exposure"], **NO_DEFAULTS)
    assert ratios(stored(path))["from_exposure"] == pytest.approx(0.967, abs=5e-4)


def test_unrelated_deaths_bias_no_remedy(tmp_path):
    """These deaths follow the dose, so running on past them makes 1.2 of a true 1."""
    remedies = ["from_exposure", "event_dependent_exposure", "without_early_deaths"]
    settings = {"skip": [name for name in get_args(Remedy) if name not in remedies]}
    path = copy_of("remedy-early-deaths", tmp_path, sensitivity=settings, variants=remedies[:1])
    study = stored(path)
    found, verdicts = ratios(study), study.results["sensitivity"].set_index("analysis")["verdict"]
    assert found["without_early_deaths"] == pytest.approx(0.96, abs=0.005)
    defaults = ["from_exposure-default", "event_dependent_exposure"]
    assert np.abs(np.log(found[defaults] / found["primary"])).max() < 0.03
    assert set(verdicts[defaults]) == {"agrees"}
    assert (found["from_exposure"] > 1.2, verdicts["from_exposure"]) == (True, "described")


@pytest.mark.parametrize(
    ("design", "follow_up"),
    [
        (Design(500, 10, deaths_after_dose=0.3), "independent"),
        (Design(500, 1, deaths=0.3), "independent"),
        (Design(500, 1, deaths=0.1, fatal=0.3), "planned"),
        (Design(20, 3, fatal=1), "planned"),
    ],
)
def test_the_remedies_run_on_only_where_deaths_follow_events(design, follow_up):
    assert chosen(design)["from_exposure"].study.population.follow_up == follow_up


def test_observation_runs_on_only_past_a_death_that_followed_the_event(tmp_path):
    rows = [
        # The event, the death, the censoring, and the last day that is observed.
        (100, None, None, 500),
        (100, 190, None, 500),
        (100, 191, None, 100),
        (100, 400, None, 309),
        (100, 600, None, 500),
        (100, None, 300, 300),
        (100, 120, 110, 110),
        (100, 120, 120, 500),
        (100, 120, 130, 500),
        (100, 120, 300, 300),
        (100, 400, 350, 350),
    ]
    table = pd.DataFrame(rows, columns=["event", "died", "left", "last"]).reset_index(names="case")
    data = {"columns": COLUMNS | {"death": "died", "censor": "left"}}
    population = {"follow_up": "planned", "event_deaths_within": 90}
    table = table.assign(start=1, end=500, vax=90)
    found = fitted(write_study(tmp_path, table, data=data, population=population))
    by_hand = fitted(write_study(tmp_path, table.assign(end=table["last"], vax=90)))
    assert found["person_days"].item() == by_hand["person_days"].item()
    path = write_study(tmp_path, table, data=data, population=population, **NO_DEFAULTS)
    assert stored(path).table("cases")["person_days"].item() == table["last"].sum()


def test_deaths_are_passed_only_on_the_way_to_a_planned_end(tmp_path):
    path = write_study(tmp_path, cases(), population={"event_deaths_within": 90})
    assert "needs follow_up: planned" in refusal(path)


def test_event_dependent_exposure_is_not_run_on_common_recurrent_events(tmp_path):
    study = stored(copy_of("remedy-recurrent", tmp_path))
    row = study.results["analyses"].set_index("analysis").loc["event_dependent_exposure"]
    assert (row["status"], "first events are not rare" in row["reason"]) == ("not run", True)
    assert ratios(study)["from_exposure"] == pytest.approx(3, rel=0.03)


def chosen(design, frames=None, **settings):
    study = design.study(**settings)
    data = format_data(study, frames or design.frames(np.random.default_rng(0)))
    return {found.name: found for found in choose_analyses({"primary": study}, data.series)}


@pytest.mark.parametrize(
    ("design", "people", "run"),
    [
        (Design(2000, 3, rate=0.02), None, OF_FIRST_EVENTS),
        (Design(2000, 3, rate=0.02), 10_000, OF_FIRST_EVENTS - {"event_dependent_exposure"}),
        (Design(2000, 3, rate=0.15), 10**7, OF_FIRST_EVENTS - {"event_dependent_exposure"}),
        (Design(2000, 3, rate=1.5, dose_days=(0, 120)), None, set()),
    ],
)
def test_what_is_run_depends_on_how_common_events_are(design, people, run):
    analyses = chosen(design, denominators={"people": people})
    assert {name for name in OF_FIRST_EVENTS if analyses[name].study} == run


def test_clusters_of_common_events_get_their_remedies_without_a_verdict():
    design = Design(2000, 3, rate=1.5, dose_days=(0, 120))
    table = design.frames(np.random.default_rng(0))[CASES_FILE]
    repeats = table[::3].assign(event=lambda rows: (rows["event"] + 3).clip(upper=730))
    analyses = chosen(design, {CASES_FILE: pd.concat([table, repeats])})
    assert analyses["first_events"].study
    assert analyses["episodes"].study
    assert not analyses["episodes"].is_judged


@pytest.mark.parametrize(
    ("settings", "gap"), [({"events": "first"}, math.inf), ({"episode_gap": 28}, 28)]
)
def test_the_expected_bias_is_that_of_a_large_simulation(settings, gap):
    design = Design(30_000, 3, rate=1, dose_days=(0, 120))
    frames = design.frames(np.random.default_rng(0))
    every, fewer = (format_data(design.study(age=None, **keys), frames) for keys in ({}, settings))
    before, after = (FittedModel(data, "common").table()["log_ri"][0] for data in (every, fewer))
    assert abs(after - before) > 0.04
    assert expected_bias(every, gap) == pytest.approx(abs(after - before), rel=0.25)


def default(folder, name, table, **settings):
    plan = load_plan(write_study(folder, table, **settings))
    chosen = choose_analyses(plan, format_data(plan["primary"]).series)
    return next(analysis for analysis in chosen if analysis.name == name)


@pytest.mark.parametrize("remedy", ["from_exposure", "event_dependent_exposure"])
def test_day_0_of_a_pre_exposure_window_stays_out_of_the_baseline(tmp_path, remedy):
    exposures = {"vax": {"start": "vax", "windows": {"pre": [-13, 0], "risk": [1, 27]}}}
    days = [100] * 20 + [110] * 27 + [300] * 100
    table = pd.DataFrame({"case": range(147), "start": 1, "end": 427, "vax": 100, "event": days})
    study = default(tmp_path, remedy, table, exposures=exposures).study
    estimates = FittedModel(format_data(study), "common").table()
    # 27 events in 27 days, against 100 in the 300 days after them.
    assert estimates["ri"][estimates["window"] == "risk"].item() == pytest.approx(3)


def test_observation_from_exposure_needs_a_control_window_after_it(tmp_path):
    population = {"risk_interval": {"exposure": "vax", "control": [[-58, -15]]}}
    found = default(tmp_path, "from_exposure", cases(), population=population)
    assert (found.study, found.reason) == (None, "It lacks a control window after exposure.")


def test_the_last_days_of_life_stay_where_the_event_is_death(tmp_path):
    table, data = cases(), {"columns": COLUMNS | {"death": "death"}}
    settings = {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}}
    table["death"] = table["event"]
    found = default(tmp_path, "without_early_deaths", table, data=data, **settings)
    assert (found.study, found.reason) == (None, "Every event lies in the last days of a life.")


def test_the_study_file_can_skip_each_default_and_no_other():
    assert list(get_args(Remedy)) == list(DEFAULTS)
