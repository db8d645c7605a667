"""Attributable events, active comparators and multiple testing."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import COLUMNS, RISK, cases, refusal, write_study
from support.fault import without_defaults
from support.steps import NO_DEFAULTS, stored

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
    assert row["per_million"] == pytest.approx(9)
    assert row["per_million_upper"] == pytest.approx(row["attributable_upper"] / 2)
    assert study.results["checklist"].set_index("item")["answer"]["R15"] == "met"


def test_the_events_of_first_episodes_are_divided_by_first_doses(tmp_path):
    settings = {
        "exposures": {"vax": exposure("vax") | {"episodes": "first"}},
        "denominators": {"doses": {"vax": [2_000_000, 1_800_000]}},
    }
    study = stored(write_study(tmp_path, counted_cases(d12=30, d70=108), **settings, **NO_DEFAULTS))
    assert study.results["attributable"]["per_million"].item() == pytest.approx(9)


def test_the_limits_allow_for_chance_in_the_count(tmp_path):
    row = (
        stored(without_defaults("attributable-interval", tmp_path)).results["attributable"].iloc[0]
    )
    found = row[["attributable", "attributable_lower", "attributable_upper"]]
    assert list(found) == pytest.approx([72.0, 53.9, 93.8], abs=0.05)


def test_an_exposure_accounts_for_its_joint_windows_too(tmp_path):
    rows = stored(without_defaults("attributable-interaction", tmp_path)).results["attributable"]
    assert rows["per_million"][0] == pytest.approx(564, abs=0.5)
    assert rows["per_million_lower"][0] < 560 < rows["per_million_upper"][0]


def test_the_limits_of_a_sum_over_joint_windows(tmp_path):
    """Days 11 to 20 have `vax` alone, 21 to 30 both, 31 to 40 `other` alone, and 70 have none."""
    table = counted_cases(d12=30, d22=50, d32=20, d70=70).assign(other=21)
    exposures = {name: exposure(name, 19) for name in ("vax", "other")}
    settings = {"exposures": exposures, "interactions": [["vax", "other"]]} | NO_DEFAULTS
    row = stored(write_study(tmp_path, table, **settings)).results["attributable"].iloc[0]
    # Without vax, 70 / 7 events were due in its own window, and 20 in the joint one.
    expected, variance = 10 + 20, 70 / 7**2 + 20
    lowest, highest = expected * np.exp(np.array([-Z, Z]) * np.sqrt(variance) / expected)
    fewest, most = (np.sqrt(80 + Z**2 / 4) + np.array([-Z, Z]) / 2) ** 2
    limits = 50 - np.hypot(80 - fewest, highest - 30), 50 + np.hypot(most - 80, 30 - lowest)
    found = row[["events", "attributable", "attributable_lower", "attributable_upper"]]
    assert list(found) == pytest.approx([80, 50, *limits])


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
