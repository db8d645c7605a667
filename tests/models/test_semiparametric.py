"""The semiparametric model, against the standard solver with a group for each event age."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import COLUMNS, cases
from support.curve import STEPS, VAX, formatted, prepared

from sccs_core import SCCS
from sccs_core.design.indiv2 import of_one_type
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.splines.age_information import AgeBand
from sccs_core.models.splines.risk_sets import RangeSums, RiskSets
from sccs_core.models.splines.semiparametric import Rates, SemiparametricFit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WEEKS = {"vax": {"start": "vax", "windows": {"first": [0, 6], "second": [7, 13]}}}


def fitted(table, **settings):
    follow_up, design = prepared(formatted(table, **settings))
    return SemiparametricFit(follow_up, design.matrix), design


def expanded(table):
    """The standard solver on one cell for each event age and week, built from the table alone."""
    ages = np.unique(table["event"])
    start, end, event, vax = (table[[name]].to_numpy() for name in ("start", "end", "event", "vax"))
    week = np.where((vax <= ages) & (ages <= vax + 13), (ages - vax) // 7 + 1, 0)
    days, events = (
        sparse.csr_array((np.eye(3)[week] * held[:, :, None]).reshape(len(table), -1))
        for held in ((start <= ages) & (ages <= end), ages == event)
    )
    weeks = np.tile(np.eye(3)[:, 1:], (len(ages), 1))
    return ConditionalFit(days, events, np.hstack([weeks, np.eye(len(ages)).repeat(3, axis=0)]))


def test_it_is_the_standard_model_with_a_group_for_each_event_age():
    table = cases(150)
    table = pd.concat([table, table[:20].eval("event = 30 + case * 9")])
    table = table.eval("event = event // 16 * 16 + 14").query("event <= end").drop_duplicates()
    ages = np.unique(table["event"])
    # Each other day gets a group too, in which no event falls.
    cuts = np.union1d(ages, ages + 1)
    standard = SCCS(table, columns=COLUMNS, exposures=WEEKS, age={"cuts": cuts}).fit()
    fit, _ = fitted(table, exposures=WEEKS)
    found = [fit.estimate(row) for row in np.eye(2)]
    np.testing.assert_allclose(
        [estimate.value for estimate in found], standard.params[:2], atol=1e-7
    )
    np.testing.assert_allclose(fit.covariance(np.eye(2)), standard.cov_params().iloc[:2, :2], 1e-6)
    assert fit.log_likelihood == pytest.approx(standard.llf, abs=1e-7)

    other = expanded(table.drop_duplicates("case"))
    effect = fitted(table.drop_duplicates("case"), exposures=WEEKS)[0].age_effect()
    rows = np.eye(len(effect.ages) + 2)
    logs = [other.estimate(row - rows[2]).value for row in rows[3:]]
    jumps = np.diff(effect.cumulative, prepend=0)
    np.testing.assert_allclose(np.log(jumps[1:] / jumps[0]), logs, atol=1e-7)


def test_sparse_data_have_the_same_limits_as_in_the_standard_solver():
    rng, statuses = np.random.default_rng(0), set()
    for _ in range(40):
        count = rng.choice([3, 8, 15, 30])
        start = rng.integers(0, rng.choice([30, 200]), count)
        end, vax = start + rng.integers(20, 60, count), start + rng.integers(0, 10, count)
        days = {"start": start, "end": end, "event": rng.integers(start, end + 1), "vax": vax}
        table = pd.DataFrame({"case": range(count), **days})
        (fit, design), other = fitted(table, exposures=WEEKS), expanded(table)
        assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-7)
        for week in (1, 2):
            found = fit.estimate(design.row({VAX: week}))
            expected = other.estimate(np.eye(table["event"].nunique() + 2)[week - 1])
            statuses.add(found.status)
            assert (found.status == "ok") == (expected.status == "ok")
            if found.status == "ok":
                assert (found.value, found.se) == pytest.approx((expected.value, expected.se))
    assert statuses == {"ok", "aliased", "separation"}


def test_profiled_derivatives_match_finite_differences():
    follow_up, design = prepared(formatted(cases(25), WEEKS), [STEPS])
    risk = RiskSets.of(follow_up)
    point = np.random.default_rng(0).normal(0, 0.3, len(risk.group) + 2)

    def value(at):
        return Rates(risk, design.matrix, at[2:], at[:2]).value

    def slope(at):
        return np.array([value(at + step) - value(at - step) for step in steps]) / 2e-3

    steps = 1e-3 * np.eye(len(point))[:-1]
    information = np.array([slope(point - step) - slope(point + step) for step in steps]) / 2e-3
    slopes = Rates(risk, design.matrix, point[2:], point[:2]).derivatives()
    inverse = np.linalg.inv(information)
    np.testing.assert_allclose(np.linalg.inv(slopes.information), inverse[:2, :2], rtol=1e-4)
    newton = np.linalg.solve(slopes.information, slopes.score)
    np.testing.assert_allclose(newton, (inverse @ slope(point))[:2], rtol=1e-4)


@pytest.mark.parametrize("length", [1, 2, 37, 64])
def test_range_sums_keep_their_digits_across_many_orders_of_magnitude(length):
    first, last = np.triu_indices(length)
    holds = (first[:, None] <= np.arange(length)) & (np.arange(length) <= last[:, None])
    sums, rng = RangeSums(first, last + 1, length), np.random.default_rng(0)
    values, weights = np.exp(rng.normal(0, 40, length)), np.exp(rng.normal(0, 40, len(first)))
    np.testing.assert_allclose(sums.over_ranges(values), holds @ values, rtol=1e-13)
    np.testing.assert_allclose(sums.over_places(weights), weights @ holds, rtol=1e-13)


def test_exposure_at_one_age_for_all_is_aliased():
    fit, design = fitted(cases().assign(vax=200))
    assert fit.estimate(design.row({VAX: 1})).status == "aliased"
    assert fit.age_effect() is None


def test_a_series_without_cases_has_a_status():
    data = formatted(cases())
    follow_up, design = prepared(data, series=of_one_type(data.series, 1))
    fit = SemiparametricFit(follow_up, design.matrix)
    assert (fit.status, fit.age_effect()) == ("too_few_events", None)
    assert fit.reason


@pytest.mark.parametrize("apart", [0, 40, 5000])
def test_the_band_and_conjugate_gradients_agree(apart, monkeypatch):
    """The cases' ages overlap wholly, or in a chain, or in groups that never meet."""
    table = cases(600)
    for column in ("start", "end", "event", "vax"):
        table[column] += table["case"] % 5 * apart
    found = []
    for is_banded in (True, False):
        monkeypatch.setattr(AgeBand, "is_worth_forming", lambda *_, answer=is_banded: answer)
        with monkeypatch.context() as patch:
            if is_banded:
                patch.delattr(Rates, "_solve")
            fit, _ = fitted(table, exposures=WEEKS)
        estimate, influence = fit.estimate(np.eye(2)[0]), fit.influence(np.eye(2)[0])
        found.append([estimate.value, estimate.se, *influence, *fit.age_effect().cumulative])
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-10)
