"""A smooth age curve claims no more than the cases' own time can show."""

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK

from sccs_core import SCCS

SMOOTH = {"curve": {"kind": "smooth", "smoothing": 1e6}}


def observed_from(start, days, seed=0):
    rng = np.random.default_rng(seed)
    event, vax = start + rng.integers(0, days, (2, len(start)))
    table = pd.DataFrame({"start": start, "end": start + days - 1, "event": event, "vax": vax})
    return table.assign(case=range(len(start)))


def fit(table, age=SMOOTH, **settings):
    return SCCS(table, columns=COLUMNS, exposures=RISK, age=age, **settings).fit()


@pytest.mark.parametrize("days", [50, 120, 200, 500])
def test_the_band_goes_where_a_linear_trend_is_too_uncertain(days):
    table = observed_from(np.linspace(1, 1001 - days, 400).astype(int), days)
    line = fit(table, {"curve": {"kind": "polynomial", "degree": 1}}).curves()
    # The line is centred within the range, so the errors at its two ends add up to the trend's.
    error = np.log(line["upper"] / line["ri"]).iloc[[0, -1]].sum() / 1.96
    curve = fit(table).curves()
    assert curve["ri"].notna().all()
    assert abs(error - 1) > 0.1
    assert curve["lower"].isna().all() == (error > 1)


def test_ages_that_no_case_links_are_not_compared():
    table = observed_from(np.repeat([100, 400], [200, 300]), 150)
    curve = fit(table).curves().dropna(subset="ri")
    assert curve["day"].between(400, 549).all()
    assert len(curve) > 50
    assert curve["lower"].notna().all()


def test_pooled_periods_link_the_ages():
    table = observed_from(np.repeat([100, 400], 200), 150).assign(case=np.tile(range(200), 2))
    curve = fit(table, population={"periods": "pooled"}).curves().dropna(subset="lower")
    assert (curve["day"].min(), curve["day"].max()) == (100, 549)
