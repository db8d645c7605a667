"""Empirical calibration against brute force, and against a planted bias."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

from sccs_core.analysis.calibration import calibrate_estimates
from sccs_core.errors import SccsError
from sccs_core.models.meta.calibration import Null, fit_bayesian_null, fit_null
from sccs_core.models.meta.calibration_error_model import ErrorModel, fit_error_model
from sccs_core.report.figures.diagnostics import calibration_plot
from sccs_core.report.figures.style import save_figure

NONE = np.zeros(0, dtype=bool)


def biased(rng, truth, mean=0.3, sd=0.2, slope=1.0):
    se = rng.uniform(0.05, 0.3, len(truth))
    return rng.normal(mean + slope * truth, np.hypot(sd, se)), se


def table_of(true_ri, seed=0):
    true_ri = np.array(true_ri, dtype=float)
    log_ri, se = biased(np.random.default_rng(seed), np.log(np.nan_to_num(true_ri, nan=2)))
    columns = {"log_ri": log_ri, "se": se, "true_ri": true_ri}
    return pd.DataFrame(columns).assign(status="ok", usable_as_control=True)


@pytest.mark.parametrize("model", ["likelihood", "bayesian", "positive controls"])
def test_calibrated_intervals_cover_a_truth_that_plain_ones_miss(model):
    rng, calibrated, plain = np.random.default_rng(1), [], []
    positives = model == "positive controls"
    controls = np.repeat(np.log([1, 1, 2, 4]), 25) if positives else np.zeros(50)
    slope = 0.8 if positives else 1
    for _ in range(60 if positives else 150):
        estimates = biased(rng, controls, slope=slope)
        if positives:
            fit = fit_error_model(*estimates, controls)
        else:
            fit = (fit_null if model == "likelihood" else fit_bayesian_null)(*estimates)
        truth = rng.uniform(0, 1.2, 40)
        log_ri, se = biased(rng, truth, slope=slope)
        found = fit.calibrate(log_ri, se)
        calibrated.append((found.lower < truth) & (truth < found.upper))
        plain.append(np.abs(log_ri - truth) < 1.96 * se)
    assert 0.925 < np.mean(calibrated) < 0.965
    assert np.mean(plain) < 0.7


def test_the_posterior_agrees_with_a_plain_grid():
    log_ri, se = biased(np.random.default_rng(2), np.zeros(6), sd=0.3)
    mean, sd = np.meshgrid(np.linspace(-2.5, 3, 1100), np.geomspace(0.002, 5, 500))
    prior = stats.gamma.pdf(sd**-2, 1e-4, scale=1e4) * sd**-2
    likelihood = np.prod(
        [stats.norm.pdf(b, mean, np.hypot(sd, s)) for b, s in np.c_[log_ri, se]], 0
    )

    def median(values):
        return np.quantile(values, 0.5, weights=prior * likelihood, method="inverted_cdf")

    null = fit_bayesian_null(log_ri, se)
    assert null.mean == pytest.approx(median(mean), abs=4e-3)
    assert null.sd == pytest.approx(median(sd), rel=0.015)
    z, query = (0.7 - mean) / np.hypot(sd, 0.1), (np.array([0.7]), np.array([0.1]))
    assert null.p(*query)[0] == pytest.approx(median(2 * stats.norm.sf(np.abs(z))), abs=1e-3)
    assert null.p_upper(*query)[0] == pytest.approx(median(stats.norm.sf(z)), abs=1e-3)


def test_controls_that_agree_have_no_spread_and_wild_ones_are_left_out():
    log_ri = np.array([0.1, 0.12, 0.08, np.nan, np.inf, 4.7, 0.3])
    null = fit_null(log_ri, np.array([0.2, 0.2, 0.2, 0.2, 0.2, 0.2, np.nan]))
    assert null.used.tolist() == [True] * 3 + [False] * 4
    assert (null.mean, null.sd, null.ease) == pytest.approx((0.1, 0, 0.1))
    for fit in (fit_null, fit_bayesian_null):
        assert fit(log_ri[:1], np.ones(1)).status == "too_few_controls"


def test_the_expected_error_is_the_mean_of_a_folded_normal():
    assert Null("ok", NONE, -0.2, 0.3).ease == pytest.approx(stats.foldnorm.mean(2 / 3, scale=0.3))


@pytest.mark.parametrize("sd", [0, 0.3])
def test_no_search_finds_a_better_error_model(sd):
    rng, truth = np.random.default_rng(3), np.repeat(np.log([0.5, 1, 2, 4]), 6)
    log_ri, se = biased(rng, truth, sd=sd)

    def loss(x):
        spread = x[2] + x[3] * np.abs(truth)
        terms = stats.norm.logpdf(log_ri, x[0] + x[1] * truth, np.hypot(spread, se))
        return -terms.sum() if spread.min() > -1e-12 else np.inf

    fit = fit_error_model(log_ri, se, truth)
    best = minimize(loss, [0, 1, 0.2, 0], method="Nelder-Mead").fun
    assert loss([fit.mean_intercept, fit.mean_slope, fit.sd_intercept, fit.sd_slope]) < best + 1e-7


def test_an_error_that_outgrows_the_effect_leaves_the_interval_open():
    found = ErrorModel("ok", NONE, 0, 1, 0.1, 0.6).calibrate(np.array([1.0]), np.array([0.1]))
    assert found.upper[0] == np.inf
    assert (1 - found.lower[0]) / np.hypot(0.1 + 0.6 * found.lower[0], 0.1) == pytest.approx(
        1.959964
    )


def test_controls_that_do_not_rise_with_the_truth_calibrate_no_interval():
    table = table_of([1] * 6 + [4] * 6 + [np.nan])
    table.loc[6:11, "log_ri"] -= 3
    row = calibrate_estimates(table).estimates.iloc[-1]
    assert row["calibration_status"] == "no_trend"
    assert np.isnan(row["calibrated_lower"])


def test_a_control_is_calibrated_without_itself_and_a_failed_one_is_not_used():
    table = table_of([1] * 9 + [np.nan] * 2).set_axis([7] * 11)
    table["usable_as_control"] = [False] + [True] * 10
    table["status"] = ["ok", "not_converged", *["ok"] * 8, "no_events"]
    found = calibrate_estimates(table)
    rows, (log_ri, se) = found.estimates, table[["log_ri", "se"]].to_numpy().T
    assert rows["in_null"].tolist() == [False] * 2 + [True] * 7 + [False] * 2
    assert rows["calibration_status"].tolist() == ["ok", "no_estimate", *["ok"] * 8, "no_estimate"]
    assert rows["calibrated_p"].isna().tolist() == (rows["calibration_status"] != "ok").tolist()
    for row, first in ((0, 2), (2, 3), (9, 2)):
        null = fit_bayesian_null(log_ri[first:9], se[first:9], predictive=True)
        centres = null.calibrate(log_ri, se).log_ri
        assert rows["calibrated_log_ri"].iloc[row] == pytest.approx(centres[row])
        assert rows["calibrated_p"].iloc[row] == pytest.approx(null.p(log_ri, se)[row])
    summary = found.summary.iloc[0]
    assert (summary["negative_controls"], summary["negative_usable"]) == (9, 7)
    assert summary["ease_lower"] < summary["ease"] < summary["ease_upper"]


@pytest.mark.parametrize(
    ("negative", "positive", "status", "source"),
    [(4, 6, "too_few_controls", ""), (5, 4, "ok", "null"), (5, 5, "ok", "error_model")],
)
def test_each_model_needs_five_controls(negative, positive, status, source):
    found = calibrate_estimates(table_of([1] * negative + [4] * positive + [np.nan]))
    row = found.estimates.iloc[-1]
    assert (row["calibration_status"], found.summary["interval_from"].item()) == (status, source)
    assert np.isnan(row["calibrated_ri"]) == (status != "ok")
    assert found.summary["status"].item() == status
    assert found.estimates["calibration_status"].iloc[0] == "too_few_controls"


def test_an_empty_table_has_a_summary():
    assert calibrate_estimates(table_of([])).summary["status"].item() == "too_few_controls"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(columns="true_ri"), "lack true_ri"),
        (lambda table: table.assign(true_ri=0), "no logarithm"),
        (lambda table: table.assign(usable_as_control=np.nan), "true or false"),
        (lambda table: table.assign(usable_as_control="False"), "true or false"),
    ],
)
def test_a_faulty_table_is_refused(change, words):
    with pytest.raises(SccsError, match=words):
        calibrate_estimates(change(table_of([1] * 6)))


def test_the_plot_shows_each_pair_or_counts_it(tmp_path):
    table = table_of([1] * 8 + [2, np.nan, np.nan])
    table.loc[10, "status"], table.loc[0, "usable_as_control"] = "no_events", False
    found = calibrate_estimates(table)
    figure = calibration_plot(found.estimates, found.null.mean, found.null.sd)
    points = {line.get_label(): len(line.get_xdata()) for line in figure.axes[0].lines}
    kinds = (
        "Negative control",
        "Negative control, not used",
        "Positive control",
        "Pair of interest",
    )
    assert [points[kind] for kind in kinds] == [7, 1, 1, 1]
    save_figure(figure, tmp_path / "plot.svg")
    assert "Not drawn: 1 pair" in (tmp_path / "plot.svg").read_text("utf-8")
