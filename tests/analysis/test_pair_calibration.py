"""The controls among a study's pairs calibrate it, in the workflow's own steps."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import minimize
from scipy.stats import binom, norm
from support import ROOT, sccs, write_study
from support.database import database_study
from support.pair import DAYS, WINDOW, controlled, outcome
from support.steps import report_text, stored

from sccs_core.analysis.pairs.calibration import with_calibration
from sccs_core.analysis.pairs.screen import screen_pair
from sccs_core.cli.pairs import Screen
from sccs_core.frames import stacked
from sccs_core.results.storage import combined
from sccs_core.study.plan import load_plan


def test_the_null_is_that_of_the_usable_controls(tmp_path):
    rng = np.random.default_rng(2)
    ratios = {"bleed": 4, "a": 1.1, "b": 1.3, "c": 1.5, "d": 1.7, "e": 2, "f": 2.3}
    outcomes = [outcome(label, ratio, rng) for label, ratio in ratios.items()]
    study = controlled(
        tmp_path,
        [*outcomes, outcome("prompts", 9, rng, early=5)],
        [{"outcomes": "bleed"}, {"true_ri": 1}],
        calibration={"method": "maximum_likelihood"},
    )
    run = stored(study, tmp_path / "run")
    plain, found = (run.table(one).set_index("event_type") for one in ("estimates", "calibrated"))
    assert found["in_null"].tolist() == [0, 1, 1, 1, 1, 1, 1, 0]

    exposed = plain.loc[list("abcdef"), ["events"]].to_numpy(int)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def loss(null):
        odds = np.exp(null[0] + null[1] * nodes) * WINDOW / (DAYS - WINDOW)
        return -np.log(binom.pmf(exposed, 400, odds / (1 + odds)) @ weights).sum()

    mean, sd = minimize(loss, [0.5, 0.2], method="Nelder-Mead").x
    centre, spread = plain.loc["bleed", "log_ri"] - mean, np.hypot(sd, plain.loc["bleed", "se"])
    limits = found.loc["bleed", ["calibrated_lower", "calibrated_upper"]].astype(float)
    np.testing.assert_allclose(np.log(limits), norm.interval(0.95, centre, spread), atol=2e-3)

    errors = run.results["diagnostics"].query("diagnostic == 'systematic_error'")
    ease = norm(mean, sd).expect(abs)
    assert errors["value"].tolist() == pytest.approx([ease] * 8, abs=2e-3)
    assert set(errors["answer"]) == {"concern"}
    assert run.table("pairs")["concerns"].str.endswith("systematic_error").all()
    assert run.results["multiplicity"]["tests"].tolist() == [1, 1]
    text = report_text(run)
    assert f"of up to {ease:.2f} on the log scale, where 0.25 is tolerated" in text
    assert "6 of 7" in text
    assert text.count("This method's calibrated intervals are too short") == 2
    assert "a concern about the pair behind 1 of the differences" in text
    assert (tmp_path / "run/figures/calibration-1.svg").is_file()


def test_a_study_of_controls_alone_reports_their_concerns(tmp_path):
    rng = np.random.default_rng(5)
    outcomes = [outcome(label, 2, rng, 150) for label in "abcde"]
    text = report_text(stored(controlled(tmp_path, outcomes, [{"true_ri": 1}])))
    assert "A check raised a concern for 5 of 5 controls." in text
    assert "The negative controls show [systematic error]" in text


def calibrated_quickly(study):
    """Without the pairs' own diagnostics, which take most of the time."""
    plan = load_plan(study)
    results = stacked(
        [screen_pair(pair, run, with_diagnostics=False) for pair, run in Screen(plan["primary"])]
    )
    return with_calibration(combined([("primary", results)]), plan)


def test_positive_controls_undo_a_bias_that_grows_with_the_effect(tmp_path):
    rng = np.random.default_rng(3)
    truths = {"bleed": 4} | {f"control {one}": [1, 1, 2, 4][one % 4] for one in range(12)}
    outcomes = [outcome(label, truth**0.5, rng, 1500) for label, truth in truths.items()]
    pairs = [
        {"outcomes": label, "true_ri": None if label == "bleed" else truths[label]}
        for label in truths
    ]
    results = calibrated_quickly(controlled(tmp_path, outcomes, pairs))
    assert results["calibration"]["interval_from"].tolist() == ["error_model"]
    assert results["estimates"]["upper"][0] < 2.5
    assert 2.5 < results["calibrated"]["calibrated_lower"][0] < 4
    assert results["calibrated"]["calibrated_upper"][0] > 4


def test_control_exposures_serve_the_pairs_of_their_outcome(tmp_path):
    rng = np.random.default_rng(4)
    table = outcome("bleed", 3, rng).drop(columns="type")
    sham = [f"sham{one}" for one in range(5)]
    table[sham] = rng.integers(60, 400, (len(table), 5))
    study = write_study(
        tmp_path,
        table,
        exposures={name: {"start": name, "windows": {"risk": [0, 99]}} for name in ["vax", *sham]},
        pairs=[{"exposures": "vax"}, {"true_ri": 1}],
        calibration={"controls": "exposures"},
        diagnostics={"systematic_error": 0.9},
    )
    results = calibrated_quickly(study)
    assert results["calibration"][["event_type", "negative_usable"]].values.tolist() == [["all", 5]]
    assert results["calibrated"]["calibration_status"].tolist() == ["ok"] + ["too_few_controls"] * 5
    assert set(results["diagnostics"]["tolerated_max"]) == {0.9}


def test_calibrated_intervals_cover_a_planted_bias_and_plain_ones_do_not(tmp_path):
    """The simulator's database has 80 outcomes on which the drug has only a random bias."""
    settings = yaml.safe_load((ROOT / "config/studies/database.yaml").read_text())
    biases = np.exp(np.random.default_rng(1).normal(0.3, 0.2, 80)).tolist()
    settings["data"] |= {"database": "omop", "outcomes": {f"o{n}": n + 1 for n in range(80)}}
    settings["pairs"] = [{"true_ri": 1}]
    settings["simulation"]["types"] = {
        f"o{n}": {"effects": {"painkiller": {"windows": {"treated": bias}}}}
        for n, bias in enumerate(biases)
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(settings))
    assert sccs("simulate", tmp_path / "study.yaml").exit_code == 0
    results = calibrated_quickly(tmp_path / "study.yaml")
    plain = results["estimates"].query("kind == 'risk'").eval("lower < 1 < upper")
    calibrated = results["calibrated"].eval("calibrated_lower < 1 < calibrated_upper")
    assert len(plain) == len(calibrated) == 80
    assert plain.mean() < 0.65
    assert 0.9 <= calibrated.mean() < 1
    assert results["calibration"]["null_mean"].item() == pytest.approx(0.3, abs=0.08)


def test_simulated_outcomes_do_not_crowd_each_other_out(tmp_path):
    simulation = {"people": 20, "events": {"rate": 50}, "birth": "1950-01-01"}
    simulation["observation"] = {"start": "2015-01-01", "end": "2015-12-31"}
    outcomes, data = {f"o{one}": one for one in range(1, 21)}, {"simulated": True}
    study = database_study(
        tmp_path, "omop", outcomes, pairs="all", simulation=simulation, data=data
    )
    assert sccs("simulate", study).exit_code == 0
    counts = pd.read_csv(tmp_path / "omop/condition_era.csv")["condition_concept_id"].value_counts()
    assert counts.to_numpy() == pytest.approx([20 * 365 * -np.expm1(-50 / 365.25)] * 20, rel=0.12)
