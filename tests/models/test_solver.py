"""The conditional Poisson solver against statsmodels, closed forms and brute force."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse, stats

from sccs_core.models.conditional import fit as conditional
from sccs_core.models.conditional import likelihood
from sccs_core.models.conditional.fit import ConditionalFit

DROP = stats.chi2.ppf(0.95, 1) / 2
ONE_SIDED_DROP = -math.log(0.025)


def fit(days, events, design, firth=False):
    days, events = (sparse.csr_array(np.array(rows, dtype=float)) for rows in (days, events))
    return ConditionalFit(days, events, np.array(design, dtype=float), firth)


def random_problem(seed, strata=40, cells=12, terms=4, most_events=4):
    rng = np.random.default_rng(seed)
    design = rng.integers(0, 2, (cells, terms)).astype(float)
    days = rng.integers(1, 60, (strata, cells)) * (rng.random((strata, cells)) < 0.6)
    days[:, 0] += 1
    rates = days * np.exp(design @ rng.normal(0, 0.7, terms))
    events = [rng.multinomial(rng.integers(1, most_events), row / row.sum()) for row in rates]
    return days, np.array(events), design


def log_likelihood(beta, days, events, design):
    eta = design @ beta
    shifted = np.where(days > 0, eta, -np.inf)
    top = shifted.max(axis=1)
    totals = top + np.log((days * np.exp(shifted - top[:, None])).sum(axis=1))
    return events.sum(axis=0) @ eta - events.sum(axis=1) @ totals


def penalised(beta, days, events, design):
    shares = days * np.exp(design @ beta)
    information = sum(
        count * np.cov(design.T, aweights=row, ddof=0)
        for count, row in zip(events.sum(axis=1), shares, strict=True)
    )
    return log_likelihood(beta, days, events, design) + np.linalg.slogdet(information)[1] / 2


def profile(objective, problem, term, value):
    def negative(rest):
        return -objective(np.insert(rest, term, value), *problem)

    start = np.zeros(problem[2].shape[1] - 1)
    return -optimize.minimize(negative, start, method="BFGS", options={"gtol": 1e-9}).fun


@pytest.mark.parametrize("seed", range(25))
def test_equals_poisson_regression_with_an_intercept_for_each_stratum(seed, monkeypatch):
    monkeypatch.setattr(likelihood, "STRATA_IN_BLOCK", 7)
    days, events, design = random_problem(seed)
    design[:4] = np.eye(4)
    design[:, -1] = np.random.default_rng(seed).normal(50, 20, len(design))
    stratum, cell = np.nonzero(days)
    glm = sm.GLM(
        events[stratum, cell],
        np.column_stack([design[cell], np.eye(len(days))[stratum]]),
        sm.families.Poisson(),
        offset=np.log(days[stratum, cell]),
    ).fit(tol=1e-13)
    ours, terms = fit(days, events, design), np.eye(4)
    estimates = [ours.estimate(term) for term in terms]
    np.testing.assert_allclose(
        [estimate.value for estimate in estimates], glm.params[:4], atol=1e-7
    )
    np.testing.assert_allclose([estimate.p for estimate in estimates], glm.pvalues[:4], atol=1e-6)
    np.testing.assert_allclose(
        [[estimate.lower, estimate.upper] for estimate in estimates], glm.conf_int()[:4], atol=1e-6
    )
    np.testing.assert_allclose(ours.covariance(terms), glm.cov_params()[:4, :4], atol=1e-7)
    assert ours.log_likelihood == pytest.approx(
        log_likelihood(glm.params[:4], days, events, design)
    )


@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_profile_limits_lie_where_the_objective_has_fallen(seed, firth):
    problem = random_problem(seed, strata=15, terms=3)
    objective = penalised if firth else log_likelihood
    best = optimize.minimize(lambda beta: -objective(beta, *problem), np.zeros(3), tol=1e-10)
    estimate = fit(*problem, firth).estimate(np.eye(3)[1], profile=True)
    assert estimate.value == pytest.approx(best.x[1], abs=1e-5)
    for limit in (estimate.lower, estimate.upper):
        assert -best.fun - profile(objective, problem, 1, limit) == pytest.approx(DROP, abs=1e-6)
    deviance = 2 * (-best.fun - profile(objective, problem, 1, 0))
    assert estimate.p == pytest.approx(stats.chi2.sf(deviance, 1), abs=1e-5)


@pytest.mark.parametrize("inside", [0, 1, 7, 10])
def test_firth_adds_half_an_event_to_each_side(inside):
    estimate = fit([[300, 20]], [[10 - inside, inside]], [[0], [1]], firth=True).estimate(
        np.ones(1)
    )
    assert estimate.value == pytest.approx(
        math.log((inside + 0.5) / (10.5 - inside) * 15), abs=1e-6
    )


def test_an_empty_window_and_a_full_one_have_their_exact_limit():
    odds = math.expm1(ONE_SIDED_DROP / 10)
    empty = fit([[300, 20]], [[10, 0]], [[0], [1]]).estimate(np.ones(1))
    assert (empty.status, empty.value, empty.lower) == ("separation", -math.inf, -math.inf)
    assert empty.upper == pytest.approx(math.log(odds * 15))
    full = fit([[300, 20]], [[0, 10]], [[0], [1]]).estimate(np.ones(1))
    assert (full.status, full.value, full.upper) == ("separation", math.inf, math.inf)
    assert full.lower == pytest.approx(math.log(15 / odds))


@pytest.mark.parametrize("seed", range(60))
def test_sparse_data_match_a_search_that_may_run_far(seed):
    """With four strata, most of these maxima lie at infinity in some direction."""
    problem = random_problem(seed, strata=4, cells=6, terms=3, most_events=2)
    ours = fit(*problem)
    best = optimize.minimize(lambda beta: -log_likelihood(beta, *problem), np.zeros(3), tol=1e-12)
    assert ours.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    for term in range(3):
        estimate = ours.estimate(np.eye(3)[term], profile=True)
        falls = [
            -best.fun - profile(log_likelihood, problem, term, far) > DROP for far in (-15, 15)
        ]
        assert falls == [math.isfinite(estimate.lower), math.isfinite(estimate.upper)]
        assert (estimate.status == "ok") == all(falls)
        for limit in filter(math.isfinite, (estimate.lower, estimate.upper)):
            fall = -best.fun - profile(log_likelihood, problem, term, limit)
            assert fall == pytest.approx(DROP if all(falls) else ONE_SIDED_DROP, abs=1e-4)


def test_aliased_terms_have_no_estimate_but_their_sum_has():
    days, events, design = random_problem(1)
    twice = fit(days, events, np.column_stack([design, design[:, 0]]))
    plain, terms = fit(days, events, design), np.eye(5)
    assert [twice.estimate(term).status for term in terms] == [
        "aliased",
        "ok",
        "ok",
        "ok",
        "aliased",
    ]
    assert twice.rank == plain.rank == 4
    assert twice.estimate(terms[0] + terms[4]).value == pytest.approx(
        plain.estimate(np.eye(4)[0]).value
    )


def test_a_fit_that_runs_out_of_steps_gives_no_number(monkeypatch):
    monkeypatch.setattr(conditional, "ITERATIONS_BEFORE_SEPARATION_CHECK", 1)
    monkeypatch.setattr(conditional, "MAX_STEPS", 1)
    stopped = fit(*random_problem(0))
    estimate = stopped.estimate(np.eye(4)[0])
    assert estimate.status == "not_converged"
    assert np.isnan([estimate.value, estimate.se, estimate.upper, stopped.log_likelihood]).all()


def test_a_huge_finite_ratio_is_not_taken_for_separation():
    estimate = fit([[1e9, 1]], [[1, 1e6]], [[0], [1]]).estimate(np.ones(1))
    assert estimate.status == "ok"
    assert estimate.value == pytest.approx(math.log(1e15))
