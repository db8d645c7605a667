"""Controls enter the calibration by their likelihood profiles, against sums over plain grids."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from support.pair import controlled, outcome
from support.steps import report_text, stored

from sccs_core.analysis.calibration import calibrate_estimates
from sccs_core.analysis.pairs.calibration import judge_error
from sccs_core.diagnostics.findings import Finding
from sccs_core.models.conditional.profile_curve import ProfileCurve
from sccs_core.models.meta.calibration import fit_bayesian_null, fit_null
from sccs_core.models.meta.control_likelihood import marginal_grid
from sccs_core.simulation.experiments import one_window
from sccs_core.study.sections.diagnostics import Diagnostics

EVENTS, SHARE = 40, 0.05
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def table_of(exposed, true_ri=1):
    found = [one_window.estimate(count, EVENTS, SHARE) for count in exposed]
    return pd.DataFrame(
        {
            "log_ri": [each.value if each.status == "ok" else np.nan for each in found],
            "se": [each.se for each in found],
            "status": ["ok" if count else "no_events" for count in exposed],
            "events": exposed,
            "profile": [one_window.curve(count, EVENTS, SHARE) for count in exposed],
        }
    ).assign(true_ri=true_ri, usable_as_control=True)


def log_likelihood(exposed, mean, sd):
    """Of binomial counts whose log ratios are normal."""
    odds = np.exp(np.asarray(mean)[..., None] + np.asarray(sd)[..., None] * NODES) * SHARE
    terms = stats.binom.pmf(np.array(exposed)[:, None], EVENTS, odds / (odds + 1 - SHARE))
    return np.log(terms @ WEIGHTS).sum()


def test_controls_that_meet_their_expectation_show_no_error_although_some_are_empty():
    table = table_of([0, 0, 0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 7])
    found = calibrate_estimates(table, method="maximum_likelihood")
    assert found.estimates["in_null"].all()
    assert list(found.estimates["calibration_status"][2:4]) == ["no_estimate", "ok"]
    assert abs(found.null.mean) < 0.1
    as_normal = fit_null(*table[["log_ri", "se"]].to_numpy().T)
    assert as_normal.mean > Diagnostics().systematic_error


def test_the_null_is_the_maximum_of_the_exact_likelihood():
    exposed = [0, 0, 1, 1, 2, 3, 5, 8, 9, 12]
    null = calibrate_estimates(table_of(exposed), method="maximum_likelihood").null
    best = minimize(lambda x: -log_likelihood(exposed, *x), [0, 0.5], method="Nelder-Mead")
    assert (null.mean, null.sd) == pytest.approx(best.x, abs=2e-3)
    deviance = 2 * (-best.fun - log_likelihood(exposed, 0, 0))
    assert null.p_no_error == pytest.approx(stats.chi2.sf(deviance, [1, 2]).mean(), rel=0.02)


def test_the_error_model_is_the_maximum_of_the_exact_likelihood():
    exposed, true_ri = [0, 0, 1, 2, 5, 8, 1, 3, 6, 12, 17, 20], np.repeat([1, 4], 6)
    fit = calibrate_estimates(table_of(exposed, true_ri)).summary.iloc[0]
    for truth, counts in ((0, exposed[:6]), (np.log(4), exposed[6:])):
        best = minimize(
            lambda x, counts: -log_likelihood(counts, *x), [truth, 0.5], (counts,), "Nelder-Mead"
        )
        ours = [fit[f"{name}_intercept"] + fit[f"{name}_slope"] * truth for name in ("mean", "sd")]
        assert ours == pytest.approx(best.x, abs=3e-3)


def test_normal_controls_give_one_null_with_and_without_their_grids():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.02, 0.4, 12)
    log_ri = rng.normal(0.3, np.hypot(0.2, se))
    grids = {row: marginal_grid(ProfileCurve.normal(log_ri[row], se[row])) for row in range(6)}
    plain, mixed = (fit_bayesian_null(log_ri, se, some, predictive=True) for some in ({}, grids))
    for name in ("mean", "sd", "ease", "p_no_error"):
        assert getattr(mixed, name) == pytest.approx(getattr(plain, name), rel=2e-3)
    assert mixed.error_limits() == pytest.approx(plain.error_limits(), abs=1e-3)


def test_the_default_interval_averages_over_the_doubt_about_the_null():
    log_ri, se = np.array([0.1, 0.5, 0.3, -0.1, 0.6]), np.array([0.1, 0.2, 0.1, 0.3, 0.15])
    mean, sd = np.meshgrid(np.linspace(-6, 6, 1201), np.linspace(0.0025, 5, 1000))
    weight = stats.halfcauchy.pdf(sd, scale=0.5)
    for value, error in zip(log_ri, se, strict=True):
        weight *= stats.norm.pdf(value, mean, np.hypot(sd, error))

    def below(error):
        return np.average(stats.norm.cdf(error, mean, np.hypot(sd, 0.1)), weights=weight)

    null, query = fit_bayesian_null(log_ri, se, predictive=True), (np.ones(1), np.full(1, 0.1))
    found = null.calibrate(*query)
    shares = [below(1 - end[0]) for end in (found.upper, found.log_ri, found.lower)]
    assert shares == pytest.approx([0.025, 0.5, 0.975], abs=5e-4)
    assert null.p(*query)[0] == pytest.approx(2 * (1 - below(1)), abs=1e-3)


def test_without_a_profile_a_control_has_to_expect_five_events():
    """Twelve events at six times the baseline's rate are as sparse as two at that rate."""
    table = pd.DataFrame({"events": [6] * 5 + [12, 2], "log_ri": np.log([1] * 5 + [6, 0.2])})
    table = table.assign(se=0.4, status="ok", true_ri=1, usable_as_control=True)
    assert list(calibrate_estimates(table).estimates["in_null"]) == [True] * 5 + [False, True]


def test_controls_without_exposed_events_or_beyond_belief_calibrate_nothing():
    assert calibrate_estimates(table_of([0] * 8 + [1])).null.status == "too_few_controls"
    table = table_of([1, 2, 3, 2, 1, EVENTS - 1])
    assert list(calibrate_estimates(table).estimates["in_null"]) == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("ease", "p", "answer"),
    [(0.2, 0.001, "met"), (0.3, 0.2, "not assessed"), (0.3, 0.01, "concern")],
)
def test_a_large_error_is_a_concern_only_beyond_chance(ease, p, answer):
    assert judge_error(Finding(), ease, p, 0.25).answer == answer


def test_a_study_uses_its_empty_control_and_releases_no_profile(tmp_path):
    rng = np.random.default_rng(0)
    ratios = {"bleed": 3, "empty": 0} | dict.fromkeys("abcde", 1)
    outcomes = [outcome(label, ratio, rng, 15) for label, ratio in ratios.items()]
    study = controlled(tmp_path, outcomes, [{"outcomes": "bleed"}, {"true_ri": 1}])
    run = stored(study, tmp_path / "run")
    empty = run.table("calibrated").set_index("event_type").loc["empty"]
    assert (empty["in_null"], empty["calibration_status"]) == (1, "no_estimate")
    assert not list((tmp_path / "run").rglob("*profile*"))
    text = report_text(run)
    assert "intervals are too short" not in text
    assert "limits are a little too short" in text
