"""The penalised spline models, against quadrature, finite differences and the standard model."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from support import COLUMNS, cases
from support.curve import STEPS, VAX, formatted, prepared

from sccs_core import SCCS, SccsError
from sccs_core.design.factors import EVENT_TYPE, window_key
from sccs_core.design.indiv2 import of_one_type
from sccs_core.design.model_terms import Term
from sccs_core.models.conditional import newton
from sccs_core.models.splines.likelihood import PenalisedLikelihood, SplineLikelihood, scores_on
from sccs_core.models.splines.m_splines import MSplines, span_integrals
from sccs_core.models.splines.penalised import Smooth, SplineFit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AGE, EXPOSURE = Smooth(6, 1e5), Smooth(5, 10.0)
BASES = {"age": MSplines(0.5, 500.5, 6), "exposure": MSplines(-0.5, 27.5, 5)}


def knots_of(basis):
    return basis.low + basis.spacing * np.arange(-3, basis.knots + 3)


def by_scipy(basis, coefficients):
    return BSpline(knots_of(basis), coefficients / basis.spacing, 3)


def windows(**named):
    return {"vax": {"start": "vax", "windows": named}}


def with_curve(table, terms=(STEPS,), age=None, exposure=EXPOSURE, **settings):
    follow_up, design = prepared(formatted(table, **settings), terms, VAX)
    return SplineFit(follow_up, design.matrix, age, exposure)


@pytest.fixture(scope="module")
def two_doses():
    """Doses that overlap or precede observation, a pre-exposure window and a second exposure."""
    table = cases(14, seed=3)
    table.loc[:1, "vax"] = table["start"][:2] - 9
    table["again"] = table["vax"] + np.resize([10, 35, 90, np.nan], len(table))
    table["other"] = table["vax"] + 20
    table.loc[4:6, "event"] = table["vax"][4:7] + np.array([12, 30, -3])
    exposures = {
        "vax": {"start": ["vax", "again"], "windows": {"pre": [-14, -1], "risk": [0, 27]}},
        "other": {"start": "other", "windows": {"risk": [0, 20]}},
    }
    other = window_key("other")
    follow_up, design = prepared(formatted(table, exposures), [STEPS, Term((other,), ())], VAX)
    assert design.row({VAX: 1})[0] == design.row({other: 1})[1] == 1
    likelihood = SplineLikelihood(follow_up, BASES, design.matrix)
    return table, likelihood, np.random.default_rng(0).uniform(0.3, 2, likelihood.size)


@pytest.fixture(scope="module")
def both_smooth():
    return with_curve(cases(300), age=AGE)


def test_integrals_match_quadrature():
    age, exposure = BASES.values()
    start, stop, origin = np.array([[90.2, 117.0, 89.7], [299.0, 303.5, 280.0]]).T
    found = span_integrals(start, stop, origin, age, exposure).toarray()
    of_age, of_exposure = (by_scipy(basis, np.eye(basis.size)) for basis in (age, exposure))

    def product(time, zero, column):
        return np.outer(of_age(time), of_exposure(time - zero)).flat[column]

    for row, first, last, zero in zip(found, start, stop, origin, strict=True):
        breaks = np.append(knots_of(age), zero + knots_of(exposure))
        expected = [quad(product, first, last, (zero, k), points=breaks)[0] for k in range(56)]
        np.testing.assert_allclose(row, expected, atol=1e-15)


def test_penalty_has_the_published_first_row():
    basis = BASES["age"]
    penalty = basis.roughness().T @ basis.roughness() * basis.spacing**3
    np.testing.assert_allclose(penalty[0, :5], [12, -16.5, 3.5, 1, 0], atol=1e-10)


def test_likelihood_matches_a_fine_sum_over_time(two_doses):
    table, likelihood, parameters = two_doses
    age, exposure = (
        by_scipy(BASES[scale], parameters[likelihood.places[scale]]) for scale in BASES
    )
    pre, other = np.exp(parameters[likelihood.steps])

    def rate(time, case):
        effect = np.ones_like(time)
        for dose in (case.vax, case.again):
            effect[(dose - 14.5 < time) & (time < dose - 0.5)] = pre
        for dose in (case.vax, case.again):
            at_risk = (dose - 0.5 < time) & (time < dose + 27.5)
            effect[at_risk] = exposure(time[at_risk] - dose)
        return age(time) * effect * np.where(abs(time - case.other - 10) < 10.5, other, 1)

    expected = 0
    for case in table.itertuples():
        middles = np.arange(case.start - 0.49, case.end + 0.5, 0.02)
        total = rate(middles, case).sum() * 0.02
        expected += math.log(rate(np.array([float(case.event)]), case)[0] / total)
    assert likelihood(parameters).value == pytest.approx(expected, abs=1e-6)


def test_derivatives_match_finite_differences(two_doses):
    _, likelihood, parameters = two_doses
    point = likelihood(parameters)
    for index, step in enumerate(1e-5 * np.eye(len(parameters))):
        up, down = likelihood(parameters + step), likelihood(parameters - step)
        assert (up.value - down.value) / 2e-5 == pytest.approx(point.score[index], abs=1e-7)
        slope = (down.score - up.score) / 2e-5
        np.testing.assert_allclose(point.information[index], slope, atol=1e-7)


def test_a_flat_curve_is_the_standard_model():
    table = cases(300)
    standard = SCCS(table, columns=COLUMNS, exposures=windows(risk=[0, 27])).fit()
    follow_up, design = prepared(formatted(table), curve=VAX)
    flat = {name: np.full(basis.size, basis.spacing) for name, basis in BASES.items()}
    parameters = np.append(flat["age"], flat["exposure"] * np.exp(standard.params.iloc[0]))
    point = SplineLikelihood(follow_up, BASES, design.matrix)(parameters)
    assert point.value == pytest.approx(standard.llf, abs=1e-8)


def test_optimum_with_zero_coefficients_matches_a_general_optimiser():
    table = cases(200)
    late = (table["event"] - table["vax"]).between(8, 27)
    table.loc[late, "event"] = table["vax"] + table["case"] % 6
    fit = with_curve(table, exposure=Smooth(5, 0.01))
    curve = fit.curves["exposure"]
    follow_up, design = prepared(formatted(table), curve=VAX)
    likelihood = SplineLikelihood(follow_up, {"exposure": curve.basis}, design.matrix)

    def loss(coefficients):
        rough = curve.basis.roughness() @ coefficients
        return 0.01 * rough @ rough - likelihood(coefficients).value

    other = minimize(loss, np.full(7, 7.0), bounds=[(1e-9, None)] * 7, tol=1e-14)
    assert loss(curve.coefficients) == pytest.approx(other.fun, abs=1e-5)
    assert loss(curve.coefficients) <= other.fun + 1e-9
    assert curve.has_zero_coefficient
    assert curve.band([27]).value == 0
    assert np.isnan(curve.band([27]).upper)
    assert curve.mean(26, 27).status == "separation"


def test_score_approximates_leaving_each_case_out():
    table, bases = cases(80), {"age": BASES["age"]}
    follow_up = prepared(formatted(table))[0].in_one_cell()

    def likelihood(kept):
        part = follow_up.of(follow_up.spans, follow_up.events[kept])
        return SplineLikelihood(part, bases, np.zeros((1, 0)))

    exact = 0
    for left_out in np.eye(80, dtype=bool):
        best = PenalisedLikelihood(likelihood(~left_out)).maximise({"age": 1e7})
        exact -= likelihood(left_out)(best.unpenalised.parameters).value
    score = scores_on(np.array([1e7]), follow_up, "age", bases["age"])
    assert score[0] == pytest.approx(exact, abs=0.4)


def test_smoothing_is_the_best_of_its_grid_and_a_straight_line_is_at_the_edge():
    start = np.zeros(200, dtype=int)
    table = pd.DataFrame({"case": range(200), "start": start, "end": 199, "event": range(200)})
    follow_up, design = prepared(formatted(table.assign(vax=table["case"] * 7 % 200)))
    curve = SplineFit(follow_up, design.matrix, Smooth(6)).curves["age"]
    search = curve.cross_validation
    np.testing.assert_allclose(np.log10(search.smoothing[[0, 1, -1]]), [10.8, 10.7, 0.9])
    assert curve.smoothing == search.smoothing[search.score.argmin()]
    assert curve.smoothing_at_edge


@pytest.mark.parametrize("scale", ["age", "exposure"])
def test_band_and_mean_match_draws_of_the_coefficients(both_smooth, scale):
    curve, rng = both_smooth.curves[scale], np.random.default_rng(0)
    # Small errors make the delta method exact.
    draws = rng.multivariate_normal(curve.coefficients, curve.covariance * 1e-6, 20_000)
    spline = by_scipy(curve.basis, np.vstack([curve.coefficients, draws]).T)
    low, high = curve.basis.low, curve.basis.high
    unit = spline.integrate(low, high) / (high - low) if scale == "age" else 1
    logs, band = np.log(spline(curve.days[::9]) / unit), curve.band(curve.days[::9])
    np.testing.assert_allclose(np.log(band.value), logs[:, 0], atol=1e-12)
    np.testing.assert_allclose(np.log(band.upper / band.value), 1960 * logs.std(axis=1), rtol=0.02)
    means, mean = np.log(spline.integrate(6.5, 13.5) / 7 / unit), curve.mean(7, 13)
    assert mean.value == pytest.approx(means[0], abs=1e-12)
    assert mean.se == pytest.approx(1000 * means.std(), rel=0.02)

    whole = curve.band(curve.days[::9], simultaneous=True, seed=1)
    errors = 1000 * abs(logs[:, 1:] - logs[:, :1])
    inside = (errors < np.log(whole.upper / whole.value)[:, None]).all(axis=0)
    assert inside.mean() == pytest.approx(0.95, abs=0.01)
    assert (whole.upper == curve.band(curve.days[::9], simultaneous=True, seed=1).upper).all()


def test_a_curve_has_no_value_between_or_beyond_its_windows():
    fit = with_curve(cases(300), exposures=windows(early=[0, 6], late=[14, 27]))
    curve = fit.curves["exposure"]
    defined = np.isfinite(curve.band([-1, 0, 6, 7, 13, 14, 27, 28]).value)
    assert defined.tolist() == [False, True, True, False, False, True, True, False]
    assert curve.mean(7, 13).status == "aliased"
    assert curve.mean(7, math.inf) == curve.mean(14, 27)
    assert curve.resolves(0, 6)
    assert not curve.resolves(0, 5)


def test_event_types_alone_and_with_one_age_curve():
    table, columns = cases(300, types=2), COLUMNS | {"event_type": "type"}
    data = formatted(table, columns=columns)
    follow_up, design = prepared(data, series=of_one_type(data.series, 1))
    alone = SplineFit(follow_up, design.matrix, AGE)
    follow_up, design = prepared(formatted(table[table["type"] == 2]))
    assert alone.log_likelihood == SplineFit(follow_up, design.matrix, AGE).log_likelihood

    # Two copies of the cases as two types: twice the likelihood, so twice the penalty.
    twice = pd.concat([table[table["type"] == 2].assign(type=code) for code in (1, 2)])
    twice["case"] = range(len(twice))
    follow_up, design = prepared(formatted(twice, columns=columns), [Term((VAX,), (EVENT_TYPE,))])
    shared = SplineFit(follow_up, design.matrix, Smooth(6, 2e5))
    for code in (0, 1):
        found = shared.estimate(design.row({VAX: 1, EVENT_TYPE: code}))
        assert found.value == pytest.approx(alone.estimate(np.ones(1)).value, abs=1e-6)


def test_an_empty_window_has_no_estimate_and_its_time_does_not_count():
    table = cases(200)
    table = table[~(table["event"] - table["vax"]).between(-14, -1)]
    follow_up, design = prepared(formatted(table, windows(pre=[-14, -1], risk=[0, 27])))
    fit = SplineFit(follow_up, design.matrix, AGE)
    assert fit.estimate(design.row({VAX: 1})).status == "separation"
    assert np.isnan(fit.covariance(np.eye(2))).tolist() == [[True, True], [True, False]]
    curve, risk = fit.curves["age"], fit.estimate(design.row({VAX: 2}))
    limit = np.append(curve.coefficients, [-50, risk.value])
    point = SplineLikelihood(follow_up, {"age": curve.basis}, design.matrix)(limit)
    assert point.value == pytest.approx(fit.log_likelihood, abs=1e-9)
    assert point.score[-1] == pytest.approx(0, abs=1e-5)


TWIN = windows(risk=[0, 27]) | {"twin": {"start": "vax", "windows": {"risk": [0, 27]}}}


@pytest.mark.parametrize(
    ("status", "table", "settings"),
    [
        ("too_few_events", cases(5), {"age": AGE}),
        ("too_few_events", cases(20), {}),
        ("too_many_knots", cases(), {"exposure": Smooth(30)}),
        ("too_many_knots", cases(), {"age": Smooth(101)}),
        ("no_exposed_time", cases().assign(vax=900), {}),
        ("separation", cases().eval("event = vax + case % 28"), {}),
        ("aliased", cases().eval("start = vax\nend = vax + 27\nevent = vax + case % 28"), {}),
        ("aliased", cases(), {"exposures": TWIN, "terms": [Term((window_key("twin"),), ())]}),
    ],
)
def test_what_cannot_be_fitted_has_a_status_and_no_number(status, table, settings):
    fit = with_curve(table, **settings)
    assert (fit.status, fit.curves) == (status, {})
    assert fit.reason
    assert math.isnan(fit.log_likelihood)
    assert math.isnan(fit.estimate(np.ones(1)).value)


def test_a_series_without_cases_has_a_status():
    data = formatted(cases())
    follow_up, design = prepared(data, curve=VAX, series=of_one_type(data.series, 1))
    assert SplineFit(follow_up, design.matrix, AGE, EXPOSURE).status == "too_few_events"


@pytest.mark.parametrize("exposure", [EXPOSURE, Smooth(5)])
def test_no_convergence_has_a_status(monkeypatch, exposure):
    monkeypatch.setattr(newton, "MAX_BOUNDED_STEPS", 1)
    assert with_curve(cases(), exposure=exposure).status == "not_converged"


def test_bad_settings_are_refused():
    for knots, smoothing in [(4, None), (6.5, None), (6, -1), (6, math.nan), (6, "auto")]:
        with pytest.raises(SccsError, match="Give a"):
            Smooth(knots, smoothing)
    doses = {"vax": {"start": ["vax", "end"], "doses": "separate", "windows": {"risk": [0, 27]}}}
    with pytest.raises(SccsError, match="share one curve"):
        with_curve(cases(), exposures=doses)


def test_limits_that_allow_for_bias_hold_those_of_both_fits():
    table, days = cases(300, seed=5), np.arange(28)

    def curve(smooth):
        return with_curve(table, exposures=windows(risk=[0, 27]), exposure=smooth).curves[
            "exposure"
        ]

    plain, wide = curve(Smooth(8)), curve(Smooth(8, allow_for_bias=True))
    search = plain.cross_validation
    plausible = search.smoothing[search.score <= np.nanmin(search.score) + 1.92]
    rough = curve(Smooth(8, min(plain.smoothing / 10, *plausible)))

    band, both = wide.band(days), [plain.band(days), rough.band(days)]
    assert band.value == pytest.approx(both[0].value)
    assert band.lower == pytest.approx(np.min([each.lower for each in both], axis=0), rel=1e-5)
    assert band.upper == pytest.approx(np.max([each.upper for each in both], axis=0), rel=1e-5)
    assert (band.upper > 1.05 * both[0].upper).any()
    for first in range(0, 28, 7):
        mean, means = (
            wide.mean(first, first + 6),
            [c.mean(first, first + 6) for c in (plain, rough)],
        )
        assert mean.value == pytest.approx(means[0].value)
        assert mean.lower == pytest.approx(min(each.lower for each in means), abs=1e-5)
        assert mean.upper == pytest.approx(max(each.upper for each in means), abs=1e-5)
        assert mean.se >= means[0].se
        if 1e-12 < mean.p < 1:
            at_p = wide.mean(first, first + 6, level=1 - mean.p)
            assert min(abs(at_p.lower), abs(at_p.upper)) == pytest.approx(0, abs=1e-4)
