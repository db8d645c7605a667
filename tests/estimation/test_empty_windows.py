"""Wherever an estimate is infinite, its one finite limit is the exact binomial one."""

import math

import pandas as pd
import pytest
from scipy.stats import binomtest
from support import COLUMNS, ROOT, fitted, sccs

from sccs_core import SCCS, SccsWarning

STUDY = ROOT / "tests/faults/empty-window/study.yaml"
CASES = pd.DataFrame({"case": range(50), "start": 1, "end": 365, "event": 300, "dose": 100})


def exact_limits(inside, events, days, level=0.95):
    shares = binomtest(inside, events).proportion_ci(level)
    return [
        share / (1 - share) * (365 - days) / days if share < 1 else math.inf for share in shares
    ]


def test_the_empty_window_leaves_a_ratio_of_1_in_its_interval():
    (row,) = fitted(STUDY).itertuples()
    assert (row.status, row.lower, round(row.upper, 2)) == ("no_events", 0, 1.92)


@pytest.mark.parametrize("inference", [{}, {"interval": "profile"}, {"level": 0.8}])
@pytest.mark.parametrize(("dose", "inside"), [(100, 0), (295, 50)])
def test_a_window_with_no_event_or_with_all(dose, inside, inference):
    exposures = {"v": {"start": "dose", "windows": {"risk": [0, 13]}}}
    model = SCCS(CASES.assign(dose=dose), columns=COLUMNS, exposures=exposures, inference=inference)
    with pytest.warns(SccsWarning):
        (row,) = model.fit().tidy().itertuples()
    expected = exact_limits(inside, 50, 14, inference.get("level", 0.95))
    assert [row.lower, row.upper] == pytest.approx(expected)


def test_an_empty_age_group():
    exposures = {"v": {"start": "dose", "windows": {"risk": [400, 410]}}}
    model = SCCS(CASES, columns=COLUMNS, exposures=exposures, age={"cuts": [352]})
    with pytest.warns(SccsWarning):
        row = model.fit().tidy().iloc[-1]
    assert [row["lower"], row["upper"]] == pytest.approx(exact_limits(0, 50, 14))


def test_sites_with_empty_windows_alone_and_pooled(tmp_path):
    files = [tmp_path / f"{site}.json" for site in ("North", "South")]
    for file in files:
        assert sccs("profile", STUDY, "--site", file.stem, "--output", file).exit_code == 0
    assert sccs("pool", *files, "--output", tmp_path).exit_code == 0
    expected = [exact_limits(0, events, 14)[1] for events in (50, 50, 100)]
    assert list(pd.read_csv(tmp_path / "pooled.csv")["upper"][:3]) == pytest.approx(
        expected, rel=1e-3
    )
