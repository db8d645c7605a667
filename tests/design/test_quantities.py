"""Quantitative exposures against Poisson regression on a table with one row for each day."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import COLUMNS, write_study

from sccs_core import SccsError, SccsWarning, compat
from sccs_core.design.cells import tabulate
from sccs_core.design.exposure_factor import Quantity, measured_time
from sccs_core.design.factors import EVENT_TYPE, factors_of, window_key
from sccs_core.design.model_design import ModelDesign
from sccs_core.estimation.formatting import format_data
from sccs_core.models.conditional import identification
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.study.plan import load_plan

COUNT, DAYS = 40, 210


def children():
    """Born in the first days of 1970, so that calendar days are small numbers."""
    rng = np.random.default_rng(0)
    start, end = rng.integers(10, 30, COUNT), rng.integers(100, 130, COUNT)
    days = {"start": start, "end": end, "event": rng.integers(start, end + 1)}
    table = pd.DataFrame({"case": range(COUNT), **days, "born": rng.integers(0, 60, COUNT)})
    birth = pd.to_datetime(table["born"], unit="D")
    return table.assign(vax=rng.integers(30, 90, COUNT), birth=birth, type=table["case"] % 2)


def measurements(personal, unit_days=1, missing=0.0):
    """A grid of people by units of calendar time, and the same as arguments of a `Quantity`."""
    rng = np.random.default_rng(1)
    grid = rng.normal(15, 5, (COUNT if personal else 1, DAYS // unit_days))
    grid[rng.random(grid.shape) < missing] = np.nan
    person, unit = np.indices(grid.shape).reshape(2, -1)
    order = rng.permutation(grid.size)
    arguments = unit[order] * unit_days, grid.ravel()[order], person[order] if personal else None
    return np.broadcast_to(grid, (COUNT, grid.shape[1])), arguments


def formatted(folder, table, **columns):
    data = {"columns": COLUMNS | {"birth": "birth"} | columns}
    data = format_data(
        load_plan(write_study(folder, table, data=data, age={"cuts": [70]}))["primary"]
    )
    np.testing.assert_array_equal(data.series.identifiers.astype(int), table["case"])
    return data


def fit(data, quantities, series=None, model="common"):
    factors = factors_of(data.study, data.series) | quantities
    cells = tabulate(series or data.series, factors)
    design = ModelDesign(replace(data, factors=factors), cells, model)
    return design, ConditionalFit(cells.days, cells.events, design.matrix)


def day_by_day(table, grid, lags, unit_days=1):
    rows = [
        [child.case, day == child.event, 0 <= day - child.vax <= 27, day >= 70]
        + [grid[child.case, (child.born + day - lag) // unit_days] for lag in lags]
        for child in table.itertuples()
        for day in range(child.start, child.end + 1)
    ]
    return pd.DataFrame(rows, columns=["case", "n", "risk", "old", *lags]).astype(float).dropna()


def poisson(rows, terms):
    rows = rows[rows.groupby("case")["n"].transform("sum") > 0]
    matrix = np.column_stack([rows[terms], pd.get_dummies(rows["case"])]).astype(float)
    peer = sm.GLM(rows["n"].to_numpy(), matrix, sm.families.Poisson()).fit(tol=1e-12)
    return np.array([peer.params, peer.bse])[:, : len(terms)]


def assert_estimates(solved, contrasts, expected):
    found = [(estimate.value, estimate.se) for estimate in map(solved.estimate, contrasts)]
    np.testing.assert_allclose(np.transpose(found), expected[:, : len(found)], atol=1e-6)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("unit_days", [1, 7])
@pytest.mark.parametrize("personal", [False, True])
def test_equals_poisson_regression_on_the_days_with_values(tmp_path, personal, unit_days, missing):
    table, (grid, arguments) = children(), measurements(personal, unit_days, missing)
    data, settings = formatted(tmp_path, table), {"unit_days": unit_days, "on_calendar": True}
    lagged = {f"lag{lag}": Quantity("heat", *arguments, lag=lag, **settings) for lag in (0, 3)}
    if missing:
        with pytest.raises(SccsError, match="heat has no value"):
            fit(data, lagged)
    design, solved = fit(data, lagged, measured_time(data.series, lagged.values()))
    contrasts = [
        *(design.slope([key], 1, {}) for key in lagged),
        design.row({window_key("vax"): 1}),
    ]
    expected = poisson(day_by_day(table, grid, [0, 3], unit_days), [0, 3, "risk", "old"])
    assert_estimates(solved, contrasts, expected)


def test_each_type_has_its_own_slope(tmp_path):
    table, (grid, arguments) = children(), measurements(False)
    data, heat = formatted(tmp_path, table, event_type="type"), Quantity("heat", *arguments)
    design, solved = fit(data, {"heat": heat}, model="type_exposure_age")
    for code, of_type in table.assign(born=0).groupby("type"):
        expected = 10 * poisson(day_by_day(of_type, grid, [0]), [0, "risk", "old"])
        assert_estimates(solved, [design.slope(["heat"], 10, {EVENT_TYPE: code})], expected)


def test_an_empty_window_beside_a_personal_series(tmp_path, monkeypatch):
    monkeypatch.setattr(identification, "_DROPS_AT_ONCE", 20)
    table, (grid, arguments) = children(), measurements(True)
    table["vax"] = np.where(table["event"] > 60, table["event"] - 40, table["event"] + 5)
    heat = Quantity("heat", *arguments, on_calendar=True)
    design, solved = fit(formatted(tmp_path, table), {"heat": heat})
    assert solved.estimate(design.row({window_key("vax"): 1})).value == -math.inf
    outside = day_by_day(table, grid, [0]).query("risk == 0")
    assert_estimates(solved, [design.slope(["heat"], 1, {})], poisson(outside, [0, "old"]))


def test_nobody_borrows_values(tmp_path):
    day, value, person = measurements(True)[1]
    data = formatted(tmp_path, children())
    heat = Quantity("heat", day, value, np.where(np.isin(person, [5, 6]), -1, person))
    with pytest.raises(SccsError, match="no value"):
        fit(data, {"heat": heat})
    assert set(measured_time(data.series, [heat]).periods.person) == set(range(COUNT)) - {5, 6}


def test_values_must_not_overlap():
    with pytest.raises(SccsError, match="same day"):
        Quantity("heat", np.array([0, 6]), np.ones(2), unit_days=7)


def weekly_counts():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"case": rng.integers(0, 12, 200), "x": rng.normal(size=200)})
    rows["kind"], rows["n"] = rng.choice(["a", "b"], 200), rng.poisson(np.exp(0.3 * rows["x"]))
    return rows.assign(n=rows["n"] * (rows["case"] > 0))


def test_quantsccs_takes_counts_factors_and_interactions():
    rows = weekly_counts()
    result = compat.quantsccs("event ~ x * kind", "case", "n", rows)
    assert list(result.coef.index) == ["x", "kindb", "x:kindb"]
    rows = rows.assign(b=rows["kind"] == "b", xb=rows["x"] * (rows["kind"] == "b"))
    np.testing.assert_allclose([result.coef, result.se], poisson(rows, ["x", "b", "xb"]), atol=1e-7)


def test_quantsccs_gives_no_number_when_events_fall_on_the_highest_values():
    rows = weekly_counts()
    rows["n"] = (rows["x"] == rows.groupby("case")["x"].transform("max")) * 1
    with pytest.warns(SccsWarning, match="separation"):
        assert compat.quantsccs("event ~ x", "case", "n", rows).coef.isna().all()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("x", np.nan, "x is missing"), ("x", np.inf, "infinite"), ("n", -1, "not a count")],
)
def test_quantsccs_refusals(column, value, message):
    rows = weekly_counts()
    rows.loc[3, column] = value
    with pytest.raises(SccsError, match=message):
        compat.quantsccs("event ~ x", "case", "n", rows)
