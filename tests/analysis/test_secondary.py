"""Secondary analyses are main results, and `sccs fit --analysis` shows what a run would show."""

import io

import numpy as np
import pandas as pd
import pytest
from support import cases, fitted, sccs, write_study
from support.pair import controlled, outcome
from support.steps import NO_DEFAULTS, stored, stored_pairs

from sccs_core.audit.plan.lock import changes, meaning_of
from sccs_core.report.sections.estimates.secondary import details
from sccs_core.report.sections.estimates.secondary import secondary as secondary_section
from sccs_core.report.sections.pairs import estimates
from sccs_core.study.plan import load_plan

HALVES = {"vax": {"start": "vax", "windows": {"early": [0, 13], "late": [14, 27]}}}
MERGED = {"merge_windows": {"risk": ["early", "late"]}}
MEN = {"population": {"subgroup": {"sex": "M"}}}
NUMBERS = ["events", "log_ri", "se"]


def fit_of(path, analysis):
    run = sccs("fit", path, "--csv", "--analysis", analysis)
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


def assert_same_numbers(rows, other):
    assert list(rows["status"]) == list(other["status"])
    np.testing.assert_allclose(rows[NUMBERS].astype(float), other[NUMBERS].astype(float))


def test_a_secondary_analysis_is_the_study_that_it_describes_and_gets_no_verdict(tmp_path):
    table = cases(300)
    settings = {
        "exposures": HALVES,
        "analyses": {"women": {"population": {"subgroup": {"sex": "F"}}}},
    }
    secondary = {"whole": MERGED, "men": MERGED | MEN}
    path = write_study(tmp_path, table, secondary=secondary, **settings, **NO_DEFAULTS)
    study = stored(path)
    alone = fitted(write_study(tmp_path, table[table["sex"] == "M"], "alone"))
    assert_same_numbers(study.table("estimates", "men"), alone)
    assert_same_numbers(fit_of(path, "men"), alone)
    assert set(study.results["sensitivity"]["analysis"]) == {"women"}
    excess = study.table("attributable", "men")["attributable"].item()
    assert excess == pytest.approx((alone["events"] * (1 - 1 / alone["ri"])).item())
    tests = study.results["multiplicity"]
    assert list(tests["family"]) == ["effects"] * 2 + ["secondary effects"] * 2
    assert tests["adjusted_p"][2:].min() == pytest.approx(2 * tests["p"][2:].min())
    section = secondary_section(study).replace("\\", "")
    assert "restricted to a subgroup (sex M)" in section
    assert "With sex M" in details(study)
    assert f"{alone['ri'].item():.2f}" in section


def test_the_lock_knows_which_analyses_are_main_results(tmp_path):
    before, after = (
        meaning_of(load_plan(write_study(tmp_path, **{key: {"men": MEN}})))
        for key in ("analyses", "secondary")
    )
    assert changes(before, after) == ["secondary from unset to [men]"]


def test_fit_takes_a_default_analysis_and_lists_the_known_names(tmp_path):
    path = write_study(tmp_path, cases(), secondary={"men": MEN})
    assert list(fit_of(path, "split_windows")["window"]) == ["risk, early", "risk, late"]
    unknown, idle = (sccs("fit", path, "--analysis", name) for name in ("man", "first_events"))
    assert (unknown.exit_code, idle.exit_code) == (2, 2)
    assert "Did you mean 'men'? It has: primary, men, " in unknown.stderr
    assert "is not run here" in idle.stderr


def test_no_analysis_gets_round_blinding(tmp_path):
    path = write_study(tmp_path, cases(), secondary={"men": MEN}, blind=True, **NO_DEFAULTS)
    rows = fit_of(path, "men")
    assert set(rows["status"]) == {"blinded"}
    assert rows[[*NUMBERS, "person_days"]].isna().all(axis=None)
    assert "With sex" not in sccs("fit", path, "--analysis", "men").output
    study = stored(path)
    assert study.results["attributable"][["events", "attributable"]].isna().all(axis=None)
    assert "The results are withheld" in secondary_section(study)


def by_group(counts):
    """`counts` has each group's events in the early window, the late one and at baseline."""
    rows = [
        {"sex": sex, "event": day}
        for sex, events in counts.items()
        for day, count in zip((100, 114, 300), events, strict=True)
        for _ in range(count)
    ]
    return pd.DataFrame(rows).assign(case=range(len(rows)), start=1, end=365, vax=100)


@pytest.mark.parametrize(
    ("counts", "shown"),
    [
        ({"M": (40, 60, 200), "F": (15, 20, 90)}, {"men", "women"}),
        # All early and late events, less those of the men, would leave 4.
        ({"M": (40, 60, 200), "F": (1, 3, 90)}, set()),
        # Less those of the men and the women, they would leave 3.
        ({"M": (40, 60, 200), "F": (15, 20, 90), "U": (1, 2, 50)}, {"men"}),
    ],
)
def test_merged_windows_in_a_subgroup_give_no_small_count_away(tmp_path, counts, shown):
    women = {"population": {"subgroup": {"sex": "F"}}}
    settings = {"secondary": {"men": MERGED | MEN, "women": MERGED | women}, **NO_DEFAULTS}
    path = write_study(
        tmp_path, by_group(counts), exposures=HALVES, small_cells="minimum_count", **settings
    )
    study = stored(path)
    for name, column in [("estimates", "ri"), ("estimates", "events"), ("attributable", "events")]:
        assert set(study.results[name].dropna(subset=column)["analysis"]) == {"primary", *shown}
    for name in ("men", "women"):
        assert_same_numbers(fit_of(path, name), study.table("estimates", name))


@pytest.mark.parametrize("rules", [{}, {"small_cells": "minimum_count"}, {"blind": True}])
def test_each_pair_gets_the_secondary_analyses(tmp_path, rules):
    rng = np.random.default_rng(1)
    outcomes = [outcome(label, 2, rng, 200) for label in "ab"]
    settings = {"secondary": {"short": {"exposures": {"vax": {"windows": {"risk": [0, 49]}}}}}}
    settings |= {"pair_reports": [{"outcomes": ["a"]}] if not rules else [], **NO_DEFAULTS, **rules}
    path = controlled(tmp_path, outcomes, "all", **settings)
    screen = stored(path)
    assert_same_numbers(fit_of(path, "short"), screen.table("estimates", "short"))
    assert set(screen.table("multiplicity", "short")["family"]) == {"secondary effects"}
    if not rules:
        assert "Secondary analysis: short" in estimates(screen)
        (pair,) = stored_pairs(screen)
        assert pair.table("attributable", "short")["attributable"].item() > 0
