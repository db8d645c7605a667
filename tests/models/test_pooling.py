"""Profiles and their pooling, against closed forms, statsmodels and brute force."""

import math

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.conditional.profile_curve import ProfileCurve, profile_curve
from sccs_core.models.meta.pooling import fixed_effect, heterogeneity, random_effects

SHARE = 0.1


def profile_of(days, events, design, contrast):
    days, events = (sparse.csr_array(np.array(rows, dtype=float)) for rows in (days, events))
    return profile_curve(ConditionalFit(days, events, np.array(design, float)), np.array(contrast))


def site(exposed, total, dose=1.0):
    """Every case has the same share of exposed time, so the likelihood is binomial."""
    return profile_of([[1 - SHARE, SHARE]], [[total - exposed, exposed]], [[0], [dose]], [1.0])


def binomial(exposed, total, log_ri):
    return exposed * log_ri - total * np.logaddexp(math.log(1 - SHARE), math.log(SHARE) + log_ri)


def supremum(exposed, total):
    counts, shares = np.array([total - exposed, exposed]), np.array([1 - SHARE, SHARE])
    return total * stats.entropy(counts, shares)


@pytest.mark.parametrize(("exposed", "total"), [(1, 2), (3, 40), (0, 25), (4, 4), (30_000, 10**5)])
def test_a_profile_is_the_likelihood_on_its_grid_and_far_beyond(exposed, total):
    at = np.linspace(-25, 25, 2001)
    expected = binomial(exposed, total, at) - supremum(exposed, total)
    curve = site(exposed, total)
    found, near = curve.value(at), np.abs(at) <= math.log(10_000)
    np.testing.assert_allclose(found[near], expected[near], atol=1e-4, rtol=1e-5)
    np.testing.assert_allclose(found[~near], expected[~near], atol=1e-4, rtol=1e-3)
    assert len(curve.grid) < 150


@pytest.mark.parametrize("dose", [1e-3, 300])
@pytest.mark.parametrize("exposed", [0, 6])
def test_the_unit_of_a_quantity_only_scales_the_result(dose, exposed):
    plain, scaled = (fixed_effect([site(exposed, 30, unit)]) for unit in (1, dose))
    found = np.array([scaled.value, scaled.se, scaled.lower, scaled.upper]) * dose
    np.testing.assert_allclose(found, [plain.value, plain.se, plain.lower, plain.upper], rtol=3e-3)


def test_another_window_without_events_drops_out_of_the_profile():
    arrays = [[0.9, 0.1, 0.3]], [[17, 3, 0]], [[0, 0], [1, 0], [0, 1]]
    at = np.linspace(-4, 4, 9)
    expected = binomial(3, 20, at) - supremum(3, 20)
    np.testing.assert_allclose(profile_of(*arrays, [1.0, 0]).value(at), expected, atol=1e-4)


def test_an_effect_that_the_data_cannot_see_has_no_profile():
    assert profile_of([[1, 1]], [[3, 2]], [[0, 0], [1, 1]], [1.0, 0]) is None
    # With every event in the second window, the first may be anything.
    assert profile_of([[5, 1, 1]], [[0, 0, 4]], [[0, 0], [1, 0], [0, 1]], [1.0, 0]) is None


def test_sparse_sites_pool_as_their_summed_counts():
    counts = [(0, 12), (5, 20), (2, 2)]
    curves = [site(*count) for count in counts]
    found = fixed_effect(curves)

    def excess(log_ri):
        return 2 * (supremum(7, 34) - binomial(7, 34, log_ri)) - stats.chi2.ppf(0.95, 1)

    expected = math.log(7 / 27 * 9), brentq(excess, -3, 0.8), brentq(excess, 0.9, 5)
    assert (found.value, found.lower, found.upper) == pytest.approx(expected, abs=1e-4)
    assert found.se == pytest.approx(math.sqrt(1 / 7 + 1 / 27), rel=2e-3)
    table = [(exposed, total - exposed) for exposed, total in counts]
    test = stats.chi2_contingency(table, lambda_="log-likelihood")
    spread = heterogeneity(curves)
    assert (spread.q, spread.df, spread.p) == pytest.approx((test[0], 2, test[1]), rel=1e-4)


def test_sites_without_any_exposed_event_give_an_upper_limit_alone():
    curves = [site(0, 12), site(0, 30)]
    found = fixed_effect(curves)
    assert (found.status, found.lower) == ("separation", -math.inf)
    assert binomial(0, 42, found.upper) - supremum(0, 42) == pytest.approx(
        math.log(0.025), abs=1e-3
    )
    assert heterogeneity(curves) is None
    assert random_effects(curves) is None


def test_plain_estimates_pool_by_inverse_variance():
    from statsmodels.stats.meta_analysis import combine_effects

    log_ri, se = np.array([0.1, 0.9, -0.3, 0.5]), np.array([0.001, 0.3, 4, 0.15])
    curves = list(map(ProfileCurve.normal, log_ri, se))
    theirs, ours, spread = (
        combine_effects(log_ri, se**2),
        fixed_effect(curves),
        heterogeneity(curves),
    )
    assert (ours.value, ours.se) == pytest.approx((theirs.mean_effect_fe, theirs.sd_eff_w_fe))
    assert (spread.q, spread.i_squared) == pytest.approx((theirs.q, theirs.i2))


def quantiles(grid, density):
    below = cumulative_trapezoid(density, grid, initial=0)
    return np.interp([0.5, 0.025, 0.975], below / below[-1], grid)


def assert_posterior(found, means, taus, log_likelihood, tolerance):
    density = np.exp(log_likelihood - log_likelihood.max()) * stats.halfnorm.pdf(taus, 0, 0.5)
    ours = found.mean.value, found.mean.lower, found.mean.upper
    of_mean = np.trapezoid(density, axis=0)
    assert ours == pytest.approx(quantiles(means, of_mean), abs=tolerance)
    of_tau = quantiles(taus[:, 0], np.trapezoid(density, axis=1))
    assert (found.tau, found.tau_lower, found.tau_upper) == pytest.approx(of_tau, abs=tolerance)
    below = np.interp(0, means, cumulative_trapezoid(of_mean, initial=0)) / np.trapezoid(of_mean)
    assert found.mean.p == pytest.approx(2 * min(below, 1 - below), abs=tolerance)


@pytest.mark.parametrize(
    ("log_ri", "se"),
    [
        ([0.4, 0.8], [0.2, 0.2]),
        ([-1, 1.5, 0.3, 2], [0.003, 0.05, 0.4, 3]),
        (np.linspace(-0.3, 0.9, 30), np.linspace(0.02, 0.3, 30)),
    ],
)
def test_random_effects_of_plain_estimates_match_the_normal_model(log_ri, se):
    means, taus = np.linspace(-4, 5, 1801), np.linspace(0, 3.5, 501)[:, None]
    variances = [taus**2 + error**2 for error in se]
    terms = (
        -(np.log(v) + (b - means) ** 2 / v) / 2 for b, v in zip(log_ri, variances, strict=True)
    )
    found = random_effects(list(map(ProfileCurve.normal, log_ri, se)))
    assert_posterior(found, means, taus, sum(terms), 1e-3)


def test_random_effects_of_sparse_sites_match_brute_force():
    counts = [(0, 30), (1, 8), (9, 25)]
    means, taus = np.linspace(-4, 4, 401), np.linspace(0, 3, 121)[:, None]
    z = np.linspace(-7, 7, 71)
    effects = means[:, None] + taus[..., None] * z
    terms = (np.log(np.exp(binomial(*count, effects)) @ stats.norm.pdf(z)) for count in counts)
    assert_posterior(
        random_effects([site(*count) for count in counts]), means, taus, sum(terms), 3e-3
    )


def test_random_effects_cover_with_three_sites_where_the_fixed_effect_does_not():
    rng, truth, covered, curves = np.random.default_rng(1), math.log(2), [], {}
    for _ in range(150):
        odds = np.exp(rng.normal(truth, 0.4, 3)) * SHARE / (1 - SHARE)
        totals = 10, 60, 300
        counts = list(zip(rng.binomial(totals, odds / (1 + odds)), totals, strict=True))
        curves |= {count: site(*count) for count in counts if count not in curves}
        chosen = [curves[count] for count in counts]
        pooled = random_effects(chosen).mean, fixed_effect(chosen)
        covered.append([fit.lower < truth < fit.upper for fit in pooled])
    random, fixed = np.mean(covered, axis=0)
    assert 0.92 <= random <= 0.99
    assert fixed < 0.7
