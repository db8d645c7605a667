"""Sample sizes, and R's simulator."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SHARED, assert_distributed, needs_shared, sccs

from sccs_core import SccsError
from sccs_core.compat import samplesize, simulatesccsdata

YEAR = {"risk": 21, "astart": 366, "aend": 730}
OPTIONS = ["samplesize", "--risk-days", 21, "--observation", 366, 730]
AGES = {"p": [0.5, 0.35, 0.1, 0.05], "eage": [1.2, 1.6, 2], "agegrp": [457, 548, 639]}
AGE_OPTIONS = ["--exposed=0.5,0.35,0.1,0.05", "--age-effects=1.2,1.6,2", "--age-cuts=457,548,639"]


@needs_shared
@pytest.mark.parametrize(
    "path", sorted(SHARED.glob("reference/samplesize-*")), ids=lambda path: path.stem
)
def test_the_reference_sample_sizes(path):
    case = json.loads(path.read_text())
    assert samplesize(**case["args"]) == case["expect"]["n"]


@pytest.mark.parametrize(("ratio", "power"), [(1.5, 0.8), (1.3, 0.9), (0.5, 0.8)])
def test_the_sample_size_has_its_power_by_the_exact_binomial(ratio, power):
    events, share = samplesize(ratio, **YEAR, p=1, power=power), 21 / 365
    inside = np.arange(events + 1)
    best, null = (stats.binom.logpmf(inside, events, p) for p in (inside / events, share))
    chances = stats.binom.pmf(inside, events, ratio * share / (ratio * share + 1 - share))
    rejected = 2 * (best - null) > stats.chi2.ppf(0.95, 1)
    assert chances[rejected].sum() == pytest.approx(power, abs=0.03)


def test_age_groups_without_effects_are_one_group():
    groups = {"agegrp": [500, 600], "p": [0.3, 0.2, 0.1]}
    single = samplesize(2, **YEAR, p=0.6)
    assert samplesize(2, **YEAR, **groups) == samplesize(2, **YEAR, **groups, eage=[1, 1]) == single


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"eexpo": 1}, "relative incidence of 1"),
        ({"eexpo": -1}, "not its logarithm"),
        ({"p": 1.2}, "out of range"),
        ({"p": [0.5, 0.5]}, "exposed shares number 2"),
        ({"risk": 365}, "must be shorter"),
        ({"aend": 300}, "no days"),
        ({"power": 80}, "For 80% it is 0.8"),
        ({"alpha": 5}, "alpha must lie"),
        (AGES | {"eage": [1, 1.2, 1.6, 2]}, "Leave out the first"),
        (AGES | {"risk": 91}, "must be shorter"),
    ],
)
def test_samplesize_refuses(change, words):
    with pytest.raises(SccsError, match=words):
        samplesize(**{"eexpo": 2, **YEAR, "p": 1} | change)


@pytest.mark.parametrize(("ages", "events"), [([], 110), (AGE_OPTIONS, 132)])
def test_the_commands_three_answers_agree(ages, events):
    assert f"Events needed: {events}\n" in sccs(*OPTIONS, *ages, "--ri", 2.5).stdout
    assert "Power: 80." in sccs(*OPTIONS, *ages, "--ri", 2.5, "--events", events).stdout
    fewer = sccs(*OPTIONS, *ages, "--ri", 2.5, "--events", events - 1, "--csv").stdout
    assert 0.79 < pd.read_csv(io.StringIO(fewer)).set_index("events")["power"][events - 1] < 0.8
    curve = pd.read_csv(io.StringIO(sccs(*OPTIONS, *ages, "--events", events, "--csv").stdout))
    assert curve["power"].is_monotonic_increasing
    assert curve["ri"][np.isclose(curve["power"], 0.8)].item() == pytest.approx(2.5, abs=0.01)


def test_the_power_curve_is_drawn(tmp_path):
    assert sccs(*OPTIONS, "--ri", 2.5, "--figure", tmp_path / "power.svg").exit_code == 0
    assert "110 events give 80% power" in (tmp_path / "power.svg").read_text()


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--ri", 2, "--events", 9, "--power", 0.9],
        ["--ri", 0],
        ["--ri", "nan"],
        ["--ri", "1e308"],
        ["--ri", 2, "--exposed", "half"],
        ["--ri", 2, "--age-cuts", 500],
        ["--ri", 2, "--figure", "curve.doc"],
    ],
)
def test_the_command_refuses(options):
    run = sccs(*OPTIONS, *options)
    assert (run.exit_code, run.stdout) == (2, "")


def test_events_fall_by_the_exact_chance_of_each_day():
    data = simulatesccsdata(
        *(20_000, 1, 40, [[5], [20]], [[10], [25]]),
        expogrp=[0, 2],
        eexpo=[[5, 2], [3, 0.5]],
        washout=[1, 3],
        ewashout=[1.5],
        agegrp=[8, 30],
        eage=[2, 0.5],
        seed=1,
    )
    weight = np.ones(41)
    for first, last, effect in [
        *[(5, 6, 5), (7, 10, 2), (11, 13, 1.5), (20, 21, 3), (22, 25, 0.5), (26, 28, 1.5)],
        *[(8, 29, 2), (30, 40, 0.5)],
    ]:
        weight[first : last + 1] *= effect
    assert_distributed(data["aevent"].to_numpy(), 1, weight[1:])
    names = "indiv astart adrug1 adrug2 aedrug1 aedrug2 aend aevent"
    assert list(data) == names.split()


def test_daily_age_effects_with_differing_periods():
    start, eage = np.tile([1, 6], 5000), np.linspace(1, 4, 19)
    data = simulatesccsdata(10_000, start, start + 14, 100, 110, eexpo=2, eage=eage, seed=2)
    for first, days in data.groupby("astart")["aevent"]:
        assert_distributed(days.to_numpy(), first, np.append(1, eage)[first - 1 : first + 14])


def test_exposures_are_clipped_and_the_seed_decides():
    arguments = (4, 10, 20, [5, 18, 30, math.nan], [12, 25, 35, math.nan])
    data = simulatesccsdata(*arguments, eexpo=2, seed=3)
    np.testing.assert_array_equal(data["adrug1"], [10, 18, np.nan, np.nan])
    np.testing.assert_array_equal(data["aedrug1"], [12, 20, np.nan, np.nan])
    pd.testing.assert_frame_equal(data, simulatesccsdata(*arguments, eexpo=2, seed=3))


@pytest.mark.parametrize(
    "change", [{"eexpo": None}, {"eexpo": -1}, {"eexpo": [2, 3]}, {"eage": [2]}, {"aend": [9, 9]}]
)
def test_simulatesccsdata_refuses(change):
    usual = {"nindivs": 3, "astart": 1, "aend": 9, "adrug": 2, "aedrug": 4, "eexpo": 2}
    with pytest.raises(SccsError):
        simulatesccsdata(**usual | change)
