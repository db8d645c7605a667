"""Event-dependent observation against scipy's distributions and quadrature, and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, special, stats
from support import COLUMNS, write_study

from sccs_core import SccsError, SccsWarning, compat
from sccs_core.design.factors import EVENT_TYPE, factors_of, window_key
from sccs_core.design.model_design import Design
from sccs_core.design.model_terms import terms_of
from sccs_core.estimation.formatting import format_data
from sccs_core.methods.solvers import end_weighting
from sccs_core.methods.solvers.end_weighting import weigh_by_end
from sccs_core.models.conditional.newton import NotConvergedError
from sccs_core.models.event_dependent.end_mixture import MIXTURES, Ends, Gamma, Times
from sccs_core.models.event_dependent.end_model import MixtureFit, fit_mixture
from sccs_core.models.event_dependent.end_weights import interval_weights
from sccs_core.study.plan import load_plan

YEAR = 365.25
each_mixture = pytest.mark.parametrize("mixture", MIXTURES, ids=lambda mixture: mixture.name)
EWI = MIXTURES[1]


def plain_weight(name, parameters, start, end, early, gap):
    """The paper's formula, for times in days."""
    start, end, gap = start / YEAR, end / YEAR, gap / YEAR
    log_rho, log_mu, logit_pi, log_nu, *slopes = *parameters, 0, 0, 0
    age, rho = end - gap, np.exp(log_rho)
    regressor = np.log(start if name[2] == "A" else age)
    mu, nu = np.exp(log_mu + slopes[0] * regressor), np.exp(log_nu + slopes[2] * regressor)
    law, shape = (
        (stats.weibull_min, (nu, 0, mu)) if name[1] == "W" else (stats.gamma, (nu, 0, mu / nu))
    )
    time = end if name[2] == "A" else gap
    second = np.where(early, law.pdf(time, *shape), law.sf(time, *shape))
    if name[2] == "A":
        second = second / law.sf(age, *shape)
    pi = special.expit(logit_pi + slopes[1] * age)
    return pi * np.exp(-gap / rho) / np.where(early, rho, 1) + (1 - pi) * second


def dying(seed=0, count=150):
    """Four in ten die soon after the event, and the rest at a rate of 1 in 900 days."""
    rng = np.random.default_rng(seed)
    start = rng.integers(300, 700, count)
    event = start + rng.integers(0, 500, count)
    death = event + rng.exponential(np.where(rng.random(count) < 0.4, 20, 900)).astype(int)
    end = np.minimum(death, start + 600)
    days = {"start": start, "end": end, "event": event, "vax": rng.integers(start, end + 1)}
    marks = {"early": (death == end) * 1, "sex": rng.choice(["F", "M"], count)}
    return pd.DataFrame({"case": range(count), **days, **marks})


def ends_of(table):
    start, event, end, early = (table[key].to_numpy() for key in ("start", "event", "end", "early"))
    return Ends(start, event, np.maximum(end, event + 1), early == 1)


def fit(table, **changes):
    arguments = {"adrug": "vax", "aedrug": "vax + 27", "censor": "early", "agegrp": [700]}
    return compat.eventdepenobs("event ~ vax + age", *COLUMNS, data=table, **arguments | changes)


@pytest.fixture(scope="module")
def result():
    return fit(dying())


@each_mixture
@pytest.mark.parametrize("slopes", [[], [0.2, -0.3, 0.1]])
@pytest.mark.parametrize("early", [False, True])
def test_likelihood_and_gradient(mixture, slopes, early):
    ends, parameters = ends_of(dying()), np.array([-2.5, 1.0, -0.4, 0.3, *slopes])
    chosen = ends[ends.early == early]

    def plain(point):
        return np.log(
            plain_weight(mixture.name, point, chosen.start, chosen.end, early, chosen.gap)
        ).sum()

    value, gradient = mixture.log_likelihood(parameters, Times.of(ends, early))
    steps = np.eye(len(parameters)) * 1e-5
    assert value == pytest.approx(plain(parameters), abs=1e-9)
    rises = [(plain(parameters + step) - plain(parameters - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient, rises, atol=1e-4)


@pytest.mark.parametrize("shape", [1, 3, 400, 2500])
def test_the_gamma_tail_does_not_underflow(shape):
    x, counts = shape + np.array([0.0, 500, 900, 3000, 1e5]), np.arange(shape)
    poisson = special.logsumexp(stats.poisson.logpmf(counts[:, None], x), axis=0)
    np.testing.assert_allclose(
        Gamma().log_survival(np.log(x / shape), np.log(shape)), poisson, 1e-9
    )


def test_each_mixture_is_at_a_maximum_and_the_lowest_aic_is_chosen(result):
    ends = ends_of(dying())
    for mixture_fit in result.end_model.mixtures:

        def loss(point, name=mixture_fit.mixture.name):
            weight = plain_weight(name, point, ends.start, ends.end, ends.early, ends.gap)
            return -np.log(weight).sum()

        best = optimize.minimize(loss, mixture_fit.parameters[0] + 0.05).fun
        assert result.aic[mixture_fit.mixture.name] == pytest.approx(2 * best + 8, abs=1e-4)
    assert result.end_model.chosen.mixture.name == result.aic.idxmin()


@pytest.mark.parametrize("regress", [False, True])
def test_a_hazard_that_falls_with_age_is_followed_to_its_limit(regress):
    # As the shape goes to 0, the Weibull on age becomes a hazard of c / age.
    rng = np.random.default_rng(0)
    age, soon = rng.integers(5_000, 25_000, 300), rng.random(300) < 0.5
    gap = 1 + rng.exponential(np.where(soon, 20, 900 * (age / 15_000) ** 3)).astype(int)
    ends = Ends(age - rng.integers(0, 700, 300), age, age + np.minimum(gap, 900), gap < 900)

    def loss(point):
        (rho, c), pi = np.exp(point[:2]), special.expit(point[2])
        first = np.exp(-ends.gap / YEAR / rho) / np.where(ends.early, rho, 1)
        second = (ends.event / ends.end) ** c * np.where(ends.early, c * YEAR / ends.end, 1)
        return -np.log(pi * first + (1 - pi) * second).sum()

    found = fit_mixture(MIXTURES[0], ends, np.zeros(300, int), regress)
    assert found.log_likelihood > -optimize.minimize(loss, [-3, 2, 0]).fun - 1e-3
    cases = np.arange(300)
    assert interval_weights(found, ends, 0 * cases, cases, ends.start, ends.end).min() > 0


def test_a_collapse_onto_tied_ends_is_discarded():
    table = dying()
    table.loc[:40, ["end", "early"]] = np.column_stack([table["event"][:41] + 30, np.ones(41, int)])
    onto_ties = np.array([0, np.log(30 / YEAR), 0, 3.5])
    found = fit_mixture(EWI, ends_of(table), np.zeros(len(table), int), start=onto_ties)
    assert found.converged
    assert np.exp(found.parameters[0, 3]) <= 50


@each_mixture
@pytest.mark.parametrize("parameters", [[-5, 0.5, 0, -0.9], [-2, 1, -1, 0.8, 0.3, -0.2, 0.1]])
def test_weights_equal_adaptive_quadrature(mixture, parameters):
    ends = Ends(*np.array([[100, 100], [500, 870], [900, 900]]), np.array([False, True]))
    case = np.repeat([0, 1], 4)
    first, last = np.tile([100, 480, 481, 893], 2), np.tile([479, 480, 892, 900], 2)
    fitted = MixtureFit(mixture, np.array([parameters], float), 0)
    weights = interval_weights(fitted, ends, np.zeros(2, int), case, first, last)
    for row, index in enumerate(case):

        def weight(gap, index=index):
            return plain_weight(mixture.name, parameters, 100, 900, ends.early[index], gap)

        # A fifth root takes the pole away.
        limits = np.array([900 - last[row], 901 - first[row]]) ** 0.2
        area = integrate.quad(lambda y: 5 * y**4 * weight(y**5), *limits, epsabs=0, epsrel=1e-11)[0]
        assert weights[row] == pytest.approx(area / weight(ends.gap[index]), rel=1e-9)


def whole_period_weight(mean_days, shape):
    """Of a case observed for ten years, and the same from the distribution function."""
    parameters, ones = [-1, np.log(mean_days / YEAR), 0, np.log(shape)], np.ones(1, int)
    ends, fitted = (
        Ends(ones, ones * 3645, ones * 3650, ones > 0),
        MixtureFit(EWI, np.array([parameters]), 0),
    )
    found = interval_weights(fitted, ends, ones - 1, ones - 1, ends.start, ends.end)[0]
    shares = stats.expon.cdf(3650, 0, YEAR / np.e) + stats.weibull_min.cdf(
        3650, shape, 0, mean_days
    )
    return found, shares / 2 * YEAR / plain_weight("EWI", parameters, 1, 3650, True, 5)


@pytest.mark.parametrize(("mean_days", "shape"), [(300, 0.05), (7, 20), (100, 50), (2000, 50)])
def test_poles_and_narrow_peaks_are_integrated(mean_days, shape):
    found, exact = whole_period_weight(mean_days, shape)
    assert found == pytest.approx(exact, rel=1e-9)


def test_a_pole_that_barely_integrates_gives_no_number():
    with pytest.raises(NotConvergedError):
        whole_period_weight(300, 0.005)


def test_weights_that_do_not_integrate_are_a_status(monkeypatch):
    def give_up(*arguments):
        raise NotConvergedError

    monkeypatch.setattr(end_weighting, "interval_weights", give_up)
    with pytest.warns(SccsWarning, match="too sharp"):
        failed = fit(dying(count=40))
    assert failed.status == "weights_not_integrable"
    assert failed.coef.isna().all()
    assert "weights_not_integrable" in str(failed)


def test_equals_poisson_regression_with_the_weights_as_offsets(result):
    table, chosen = dying(), result.end_model.chosen
    table["end"] = ends_of(table).end
    rows = compat.formatdata(*COLUMNS, "vax", "vax + 27", agegrp=[700], cov="early", data=table)
    start, end, early, first, last = rows[
        ["astart", "aend", "early", "lower", "upper"]
    ].T.to_numpy()
    low, high = (end - last) ** 0.2, (end - first + 1) ** 0.2

    def weight(share):
        root = low + share * (high - low)
        value = plain_weight(chosen.mixture.name, chosen.parameters[0], start, end, early, root**5)
        return 5 * root**4 * (high - low) * value

    terms = np.column_stack([rows["vax"], rows["age"] == 2, pd.get_dummies(rows["indivL"])]) * 1.0
    exposure = integrate.quad_vec(weight, 0, 1, epsrel=1e-10)[0]
    peer = sm.GLM(rows["event"], terms, sm.families.Poisson(), exposure=exposure).fit(tol=1e-12)
    np.testing.assert_allclose([result.coef, result.se], [peer.params[:2], peer.bse[:2]], atol=1e-6)


def test_a_weighted_fit_is_not_tested_against_an_unweighted_one(result):
    table = dying().assign(end=ends_of(dying()).end)
    plain = compat.standardsccs("event ~ vax", *COLUMNS, "vax", "vax + 27", data=table)
    with pytest.raises(SccsError, match="different"):
        compat.lrtsccs(result, plain)


def test_each_level_of_a_covariate_has_its_own_parameters():
    table = dying(1, 100)
    apart = [fit(part).aic for _, part in table.groupby("sex")]
    np.testing.assert_allclose(fit(table, covariates="sex").aic, sum(apart), atol=1e-6)


def test_time_to_end_follows_kaplan_meier_and_the_fit(result):
    bands, ends = result.time_to_end().query("chosen"), ends_of(dying())
    assert bands["observed_ends"].sum() == ends.early.sum()
    assert bands["person_days"].sum() == ends.gap.sum()
    chosen = result.end_model.chosen
    left = plain_weight(
        chosen.mixture.name, chosen.parameters[0], ends.start, ends.end, 0, ends.gap
    )
    assert bands["fitted_ends"].sum() == pytest.approx(-np.log(left).sum())
    curve = stats.ecdf(stats.CensoredData.right_censored(ends.gap, ~ends.early)).sf
    observed = bands["observed_remaining"]
    # Few cases reach the end of the last band, where a constant rate is only a summary.
    np.testing.assert_allclose(observed[:-1], curve.evaluate(bands["last_day"][:-1]), atol=0.005)
    np.testing.assert_allclose(bands["fitted_remaining"], observed, atol=0.06)


def test_each_type_has_its_own_model_and_status(tmp_path, result):
    deaths = dying()
    never_early = deaths.assign(case=deaths["case"] + 200, early=0, type=2)
    fatal = deaths.assign(case=deaths["case"] + 400, early=1, end=deaths["event"], type=3)
    table = pd.concat([deaths.assign(type=1), never_early, fatal], ignore_index=True)
    columns = {"columns": COLUMNS | {"event_type": "type"}}
    data = format_data(
        load_plan(write_study(tmp_path, table, data=columns, age={"cuts": [700]}))["primary"]
    )
    series = data.series
    early = table.set_index("case")["early"][series.identifiers[series.periods.person].astype(int)]
    weighting = weigh_by_end(series, factors_of(data.study, series), early.to_numpy())
    assert [model.status for model in weighting.models.values()] == ["ok", "ok", "ends_at_event"]
    assert weighting.fit(np.ones((weighting.cells.count, 1))) is None
    first, second = (weighting.subset({EVENT_TYPE: code}) for code in (0, 1))
    design = Design(terms_of(data.study, "separate"), first.cells)
    found = first.fit(design.matrix).estimate(design.row({EVENT_TYPE: 0, window_key("vax"): 1}))
    assert found.value == pytest.approx(result.coef["vax1"], abs=1e-6)
    np.testing.assert_array_equal(second.weights.toarray(), second.cells.days.toarray())


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"end": lambda table: table["event"], "early": 1}, {}, "event is death"),
        ({"end": lambda table: table["event"], "early": 0}, {}, "event is death"),
        ({"early": 0}, {}, "No observation ended early"),
        ({"early": 2}, {}, "not 0 or 1"),
        ({"case": 1}, {}, "one event"),
        ({"start": 0}, {"regress": True}, "logarithms of age"),
        ({}, {"covariates": "case"}, "Merge the covariate's groups"),
        ({}, {"initval": [1, 2]}, "initval"),
    ],
)
def test_refusals(columns, arguments, message):
    with pytest.raises(SccsError, match=message):
        fit(dying().assign(**columns), **arguments)
