"""Attributable events, active comparators and multiple testing."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from steps_support import NO_DEFAULTS, stored
from support import COLUMNS, RISK, cases, refusal, write_study

Z = norm.ppf(0.975)


def counted_cases(**events_on_day):
    """All are observed on days 1 to 100, with `vax` on day 11 and `other` on day 31."""
    days = [int(day[1:]) for day, count in events_on_day.items() for _ in range(count)]
    table = pd.DataFrame({"case": range(len(days)), "event": days})
    return table.assign(start=1, end=100, vax=11, other=31)


def exposure(column, last=9):
    return {"start": column, "windows": {"risk": [0, last]}}


def test_attributable_events_for_each_million_doses(tmp_path):
    # 30 events in 10 days against 108 in 90 are a ratio of 2.5.
    settings = {
        "exposures": {"vax": exposure("vax")},
        "denominators": {"doses": {"vax": 2_000_000}},
    }
    study = stored(write_study(tmp_path, counted_cases(d12=30, d70=108), **settings, **NO_DEFAULTS))
    row = study.results["attributable"].iloc[0]
    assert (study.headline()["ri"].item(), row["attributable"]) == pytest.approx((2.5, 18))
    limits = 2.5 * np.exp(np.array([-Z, Z]) * np.sqrt(1 / 30 + 1 / 108))
    found = row[["per_million", "per_million_lower", "per_million_upper"]]
    assert list(found) == pytest.approx([9, *(15 * (1 - 1 / limits))])
    assert study.results["checklist"].set_index("item")["answer"]["R15"] == "met"


def test_the_ratio_to_a_comparator_uses_the_covariance(tmp_path):
    exposures = {name: exposure(name) for name in ("vax", "other")}
    settings = {"exposures": exposures, "comparators": {"vax": "other"}} | NO_DEFAULTS
    study = stored(write_study(tmp_path, counted_cases(d12=30, d32=15, d70=80), **settings))
    assert list(study.headline()["ri"]) == pytest.approx([3, 1.5])
    # The baseline's 80 events are in both estimates, and cancel in the ratio.
    error = np.sqrt(1 / 30 + 1 / 15)
    row = study.results["comparators"].iloc[0]
    assert list(row[["ri", "se", "lower"]]) == pytest.approx([2, error, 2 * np.exp(-Z * error)])


def test_a_comparator_with_other_windows_is_refused(tmp_path):
    exposures = {"vax": exposure("vax"), "other": exposure("other", 14)}
    settings = {"exposures": exposures, "comparators": {"vax": "other"}}
    assert "windows that match" in refusal(write_study(tmp_path, counted_cases(d12=9), **settings))


def holm(p):
    return np.maximum.accumulate(p * np.arange(len(p), 0, -1))


def bonferroni(p):
    return p * len(p)


def fdr(p):
    return np.minimum.accumulate((p * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]


@pytest.mark.parametrize("method", [holm, bonferroni, fdr])
def test_p_values_are_adjusted_across_types_and_subgroups(tmp_path, method):
    settings = {"exposures": {"vax": RISK["vax"] | {"by": "sex"}}, "multiplicity": method.__name__}
    data = {"columns": COLUMNS | {"event_type": "type"}}
    study = stored(write_study(tmp_path, cases(types=3), data=data, **settings, **NO_DEFAULTS))
    rows = study.results["multiplicity"].query("family == 'effects'").sort_values("p")
    assert list(rows["tests"]) == [6] * 6
    np.testing.assert_allclose(rows["adjusted_p"], np.minimum(method(rows["p"].to_numpy()), 1))
