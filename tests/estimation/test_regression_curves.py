"""Polynomials and regression splines, against Poisson regression on single days."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, cases
from support.curve import STEPS, VAX, drawn_days, formatted

from sccs_core import SccsError
from sccs_core.design import time_bases
from sccs_core.design.cells import tabulate
from sccs_core.design.factors import EVENT_TYPE, factors_of
from sccs_core.design.model_design import CurveDesign, CurveTerm
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.splines.curve import contrast_band

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cut_finely(data, scales):
    fine = time_bases.fine_cells(data.series, scales)
    factors = factors_of(data.study, data.series) | {
        key: scale.factor for key, scale in fine.items()
    }
    return tabulate(data.series, factors), fine


def fitted(cells, *curves):
    design = CurveDesign([STEPS], curves, cells)
    return design, ConditionalFit(cells.days, cells.events, design.matrix)


def dated(count, log_rate):
    """Two years from the first birthday, with a log rate in age, day of the year and date."""
    rng = np.random.default_rng(0)
    born = np.datetime64("2001-01-01") + rng.integers(0, 1000, count)
    dates = born[:, None] + (ages := np.arange(365, 1096))
    in_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    day = drawn_days(np.exp(log_rate(ages, in_year, dates.astype(int))), rng)
    days = {"start": 365, "end": 1095, "event": 365 + day, "vax": rng.integers(400, 1000, count)}
    table = pd.DataFrame({name: born + day for name, day in days.items()})
    return formatted(
        table.assign(case=range(count), born=born), columns=COLUMNS | {"birth": "born"}
    )


def cubic(day):
    return [day, day**2, day**3]


@pytest.mark.parametrize(
    ("basis", "plain"),
    [
        (lambda fine: time_bases.polynomial(fine, 3), cubic),
        (
            lambda fine: time_bases.fractional_polynomial(fine, (-0.5, -0.5)),
            lambda day: [day**-0.5, day**-0.5 * np.log(day)],
        ),
        (
            lambda fine: time_bases.fractional_polynomial(fine, (0, 0)),
            lambda day: [np.log(day), np.log(day) ** 2],
        ),
        (
            lambda fine: time_bases.regression_spline(fine, 3, np.array([100, 250, 300])),
            lambda day: [*cubic(day), np.maximum(day - 2.5, 0) ** 3],
        ),
    ],
)
def test_age_curve_matches_poisson_regression(basis, plain):
    table = cases(25)
    cells, fine = cut_finely(formatted(table), ["age"])
    design, fit = fitted(cells, CurveTerm("age", fine["age"], basis(fine["age"])))

    rows = table.merge(pd.DataFrame({"day": range(501)}), "cross").query("start <= day <= end")
    exposed = (rows["day"] - rows["vax"]).between(0, 27)
    terms = np.column_stack([exposed, *plain(rows["day"] / 100), pd.get_dummies(rows["case"])])
    events = (rows["day"] == rows["event"]).to_numpy(float)
    other = sm.GLM(events, terms.astype(float), sm.families.Poisson()).fit(tol=1e-12)
    found = fit.estimate(design.row({VAX: 1}))
    assert (found.value, found.se) == pytest.approx((other.params[0], other.bse[0]), abs=1e-6)

    band = contrast_band(fit, design.contrasts("age", [60, 200, 600], reference=200))
    change = np.subtract(plain(0.6), plain(2.0))
    expected = other.t_test(np.concatenate([[0], change, np.zeros(25)])).conf_int()[0]
    np.testing.assert_allclose(np.log([band.lower[0], band.upper[0]]), expected, atol=1e-5)
    np.testing.assert_equal([band.value[1:], band.upper[1:]], [[1, np.nan]] * 2)


def test_a_season_is_recovered_and_joins_up_at_new_year():
    def wave(day):
        return 0.8 * np.cos(2 * np.pi * (day - 40) / 365)

    cells, fine = cut_finely(dated(3000, lambda age, day, date: wave(day)), ["season"])
    columns = time_bases.cyclic_spline(6)
    design, fit = fitted(cells, CurveTerm("season", fine["season"], columns))
    days = np.arange(0, 365, 7)
    band = contrast_band(fit, design.contrasts("season", days, 100), simultaneous=True)
    truth = np.exp(wave(days) - wave(100))
    assert ((band.lower < truth) & (truth < band.upper) & (band.upper < 1.5 * truth)).all()
    for order in range(3):
        np.testing.assert_allclose(columns(1e-9, order), columns(365 - 1e-9, order), atol=1e-9)


@pytest.mark.parametrize("scales", [["calendar"], ["age", "calendar"]])
def test_calendar_time_and_age_share_their_linear_trend(scales):
    data = dated(600, lambda age, day, date: -(((date - 12_500) / 500) ** 2))
    cells, fine = cut_finely(data, scales)
    curves = [CurveTerm(key, scale, time_bases.polynomial(scale, 2)) for key, scale in fine.items()]
    design, fit = fitted(cells, *curves)
    assert fit.estimate(design.row({VAX: 1})).status == "ok"
    assert fit.rank == 2 + len(scales)
    plain = contrast_band(fit, design.contrasts("calendar", [12_000, 12_500], 12_500))
    assert np.isnan(plain.value).all() == ("age" in scales)
    ends = design.contrasts("calendar", [12_000, 13_000], 12_500, without_trend=True)
    bend = fit.estimate(ends.mean(axis=0))
    assert abs(bend.value + 1) < 3 * bend.se < 0.7


def test_each_type_can_have_its_own_curve():
    table = cases(200, types=2)
    both, fine = cut_finely(formatted(table, columns=COLUMNS | {"event_type": "type"}), ["age"])
    age = CurveTerm("age", fine["age"], time_bases.polynomial(fine["age"], 2), (EVENT_TYPE,))
    bands = []
    for cells in (both, both.subset({EVENT_TYPE: 1})):
        design = CurveDesign([], [age], cells)
        fit = ConditionalFit(cells.days, cells.events, design.matrix)
        bands.append(contrast_band(fit, design.contrasts("age", [50, 400], 200, {EVENT_TYPE: 1})))
    np.testing.assert_allclose(bands[0].upper, bands[1].upper, rtol=1e-6)
    assert np.isnan(design.contrasts("age", [50], 200, {EVENT_TYPE: 0})).all()


def test_more_terms_than_the_events_can_carry_give_no_curve():
    cells, fine = cut_finely(formatted(cases(3)), ["age"])
    design, fit = fitted(
        cells, CurveTerm("age", fine["age"], time_bases.polynomial(fine["age"], 8))
    )
    assert np.isnan(contrast_band(fit, design.contrasts("age", [50, 200, 400], 200)).value).all()


def test_bad_settings_are_refused():
    series = formatted(cases()).series
    for call in (
        lambda: time_bases.fine_cells(series, ["weekday"]),
        lambda: time_bases.cyclic_spline(2),
    ):
        with pytest.raises(SccsError):
            call()
