"""R's spline and semiparametric functions, beyond the reference cases."""

import math

import numpy as np
import pytest
from support import cases

from sccs_core import SccsError, SccsWarning, compat

CASE = ("case", "start", "end", "event", "vax", "vax + 27")


@pytest.mark.parametrize("order", [1, 2, 4, 5])
@pytest.mark.parametrize("times", [0, 1, 3])
def test_integrated_splines_match_truncated_powers(order, times):
    points, power = np.array([-9, 0.5, 1, 2.2, 4, 7, 12]), order + times
    starts = 1 + 1.5 * (np.arange(1, 5 + order - 1) - order)
    expected = sum(
        (-1) ** j * math.comb(order, j) * np.maximum(points[:, None] - starts - 1.5 * j, 0) ** power
        for j in range(order + 1)
    ) / (1.5**order * math.factorial(power))
    found = compat.integrateIspline(points, np.linspace(1, 7, 5), order, times)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_unequal_knots_are_refused():
    with pytest.raises(SccsError, match="equal steps"):
        compat.integrateIspline([1], [0, 1, 3], 4, 1)


def test_a_late_washout_lengthens_the_last_risk_level():
    settings = {"kn": 6, "sp": 1e5, "data": cases(200)}
    late = compat.smoothagesccs(*CASE, expogrp=[0, 14], washout=[5, 30], **settings)
    steps = compat.smoothagesccs(*CASE[:5], "vax + 57", expogrp=[0, 14, 32], **settings)
    np.testing.assert_allclose(late.coef, steps.coef, atol=1e-9)
    assert list(late.coef.index) == ["vax1", "vax2", "vax3"]


def test_a_chosen_smoothing_gives_the_same_fit_when_it_is_given():
    chosen = compat.smoothagesccs(*CASE, kn=6, data=cases())
    given = compat.smoothagesccs(*CASE, kn=6, sp=chosen.smoothingpara, data=cases())
    assert given.cv == pytest.approx(chosen.cv)
    np.testing.assert_allclose(given.age, chosen.age)
    assert (given.age[0], given.ageaxis[0], given.ageaxis[-1]) == pytest.approx((1, 1, 500))


def test_results_have_the_fields_of_r_and_print_and_plot():
    result = compat.nonparasccs(*CASE, kn1=6, kn2=5, sp1=1e5, sp2=10, data=cases(200))
    assert result.timesinceexposure.tolist() == list(range(28))
    assert ((result.lci < result.estimates) & (result.estimates < result.uci)).all()
    assert np.isnan(result.exposure_curve([-1, 28])).all()
    assert "95% CI" in repr(result)
    assert len(result.plot().axes) == 2


def test_an_event_on_the_day_of_exposure_is_exposed_unless_observation_ends_there():
    def coefficients(table):
        return compat.smoothexposccs(*CASE, agegrp=[250], kn=5, sp=10, data=table).estimates

    table = cases(200)
    table.loc[0, ["event", "vax"]] = 100
    assert coefficients(table)[0] > 1.01 * coefficients(table.replace({"vax": {100: 101}}))[0]
    table.loc[0, "end"] = 100
    unexposed = table.assign(vax=table["vax"].mask(table.index == 0))
    np.testing.assert_allclose(coefficients(table), coefficients(unexposed))


def test_no_fit_warns_and_gives_no_numbers():
    with pytest.warns(SccsWarning, match="no_exposed_time"):
        result = compat.smoothexposccs(*CASE, agegrp=[250], data=cases().assign(vax=np.nan))
    assert np.isnan([*result.coef, result.sp, *result.exposure_curve([3])]).all()
    with pytest.raises(SccsError, match="no curve"):
        result.plot()


def test_semiparametric_fits_take_stacked_doses_and_compare():
    table = cases(150).eval("again = vax + 40")
    doses = (["vax", "again"], ["vax + 27", "again + 27"])
    wide = compat.semisccs("event ~ vax", *CASE[:4], *doses, dataformat="multi", data=table)
    stacked = table.loc[table.index.repeat(2)].reset_index(drop=True)
    stacked["vax"] += 40 * (stacked.index % 2)
    long = compat.semisccs("event ~ vax", *CASE, data=stacked)
    assert long.loglik == pytest.approx(wide.loglik)
    by_sex = compat.semisccs("event ~ vax * sex", *CASE, data=stacked)
    assert compat.lrtsccs(long, by_sex).df == 1
    with pytest.raises(SccsError, match="Take age out"):
        compat.semisccs("event ~ vax + age", *CASE, data=table)
