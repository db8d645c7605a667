"""When a sensitivity analysis changes the conclusion."""

import math

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, write_study
from support.fault import copy_of
from support.steps import NO_DEFAULTS, stored

from sccs_core.analysis.runner import AnalysisRun
from sccs_core.analysis.sensitivity.changes import (
    asked_estimates,
    changes_from,
)
from sccs_core.analysis.sensitivity.verdicts import chance_quantile, verdicts
from sccs_core.report.layouts import sections
from sccs_core.results.storage import as_table
from sccs_core.study.plan import changed, load_plan

NAMES = {"event_type": "all", "exposure": "vax", "window": "risk"}
NAMES |= {"dose": "", "subgroup": "", "level": ""}


def verdict_on(folder, ri, se, lower=1.1, status="ok", **settings):
    """Against a primary estimate of 2 (1.2 to 4)."""
    plan = load_plan(write_study(folder, analyses={"other": {"events": "first"}}, **settings))
    estimates = pd.DataFrame(
        {"analysis": list(plan), "ri": [2, ri], "lower": [1.2, lower], "status": ["ok", status]}
    ).assign(**NAMES, model="common", kind="risk", reason="", upper=4)
    change = NAMES | {"analysis": "other", "log_change": math.log(ri / 2), "se": se}
    results = {
        "estimates": estimates.assign(log_ri=np.log(estimates["ri"])),
        "analyses": pd.DataFrame({"analysis": list(plan), "reason": ""}),
        "changes": as_table("changes", [change]),
    }
    return verdicts(results, plan).iloc[0]


@pytest.mark.parametrize(
    ("ri", "se", "lower", "verdict"),
    [
        (2.41, 0.001, 1.1, "changes"),
        (2.39, 0.001, 1.1, "agrees"),
        (1.66, 0.001, 1.1, "changes"),  # The primary estimate is a fifth higher.
        (1.68, 0.001, 1.1, "agrees"),
        (2.34, 0.03, 1.1, "changes"),  # The change is real, and may well be a fifth.
        (3.0, 0.16, 1.1, "agrees"),  # This is 2.53 standard errors.
        (3.0, 0.15, 1.1, "changes"),
        (1.8, 0.001, 0.99, "changes"),
        (1.85, 0.001, 0.99, "agrees"),  # It crosses 1, but moves by less than a tenth.
        (1.5, 0.2, 0.5, "agrees"),  # It crosses 1 for want of events.
        (3.0, math.nan, 1.1, "described"),
    ],
)
def test_a_change_has_to_be_beyond_chance_and_to_matter(tmp_path, ri, se, lower, verdict):
    assert verdict_on(tmp_path, ri, se, lower)["verdict"] == verdict


def test_a_window_in_which_an_analysis_observes_nobody_is_not_compared(tmp_path):
    found = verdict_on(tmp_path, math.nan, math.nan, status="no_person_time")
    assert found["verdict"] == "not compared"


def test_an_analysis_without_an_estimate_has_failed(tmp_path):
    assert verdict_on(tmp_path, math.nan, math.nan, status="not_converged")["verdict"] == "failed"


def test_the_change_has_its_interval_unless_small_counts_are_hidden(tmp_path):
    row = verdict_on(tmp_path, 2.2, 0.1)
    limits = 1.1 * np.exp([-0.196, 0.196]) - 1
    assert [row["change_lower"], row["change_upper"]] == pytest.approx(limits, abs=1e-5)
    assert "change_lower" not in verdict_on(tmp_path, 2.2, 0.1, small_cells="minimum_count")


def test_more_comparisons_need_a_larger_change():
    assert [round(chance_quantile(count), 2) for count in (0, 5, 50)] == [2.58, 2.58, 3.29]


@pytest.mark.parametrize(
    "override",
    [
        {"age": {"cuts": [100, 200, 300, 400]}},
        {"age": {"curve": "semiparametric"}},
        {"method": "event_dependent_exposure", "population": {"follow_up": "planned"}},
        {"population": {"subgroup": {"sex": "F"}}},
    ],
)
def test_each_persons_influence_is_about_the_effect_of_leaving_them_out(tmp_path, override):
    table, path = cases(300), write_study(tmp_path, age={"cuts": [250]})
    study = changed(load_plan(path)["primary"], override)

    def estimate(rows):
        run = AnalysisRun(study, {study.data.file: rows})
        return asked_estimates(run)[0], list(run.data.series.identifiers.astype(int))

    whole, people = estimate(table)
    at_risk = (table["event"] - table["vax"]).between(0, 27)
    left_out = [*table["case"][at_risk][:4], *table["case"][~at_risk][:4]]
    falls = [
        whole["log_ri"] - estimate(table[table["case"] != case])[0]["log_ri"] for case in left_out
    ]
    influence = whole["influence"]()[[people.index(case) for case in left_out]]
    np.testing.assert_allclose(influence, falls, rtol=0.15, atol=0.001)


def test_the_error_of_a_change_between_separate_people_is_that_of_a_difference(tmp_path):
    study = load_plan(write_study(tmp_path))["primary"]
    first, second = cases(2000, seed=1), cases(2000, seed=2)
    second["case"] += 2000
    runs = [AnalysisRun(study, {study.data.file: rows}) for rows in (first, second)]
    (change,) = changes_from(runs[0]).tables(runs[1])["changes"].to_dict("records")
    errors = [asked_estimates(run)[0]["se"] for run in runs]
    assert change["se"] == pytest.approx(math.hypot(*errors), rel=0.02)


def test_a_window_that_happens_to_be_empty_is_no_sure_change(tmp_path):
    """No case's influence shows the chance in the count of a window without events."""
    table = cases(40)
    table = table[~(table["vax"] - table["event"]).between(1, 60)]
    windows = {"exposures": {"vax": {"windows": {"pre": [-60, -1]}}}}
    study = stored(write_study(tmp_path, table, analyses={"pre": windows}, **NO_DEFAULTS))
    row = study.results["sensitivity"].iloc[0]
    assert row["change"] < -0.1
    assert row["change_lower"] < 0 < row["change_upper"]
    assert row["verdict"] == "agrees"


def test_nothing_changes_in_a_sound_study(tmp_path):
    study = stored(copy_of("false-headline", tmp_path))
    found = study.results["sensitivity"].groupby("verdict")["analysis"].agg(set)
    assert set(found.index) == {"agrees", "described"}
    assert found["described"] == {
        *("split_windows", "shorter_windows", "longer_windows", "day_0_apart"),
        *("smooth_exposure", "smooth_age", "firth"),
    }
    assert "conclusion changes" not in next(sections(study))


def test_an_analysis_of_one_dose_is_not_compared_with_another(tmp_path):
    second = {"exposures": {"rotavirus": {"start": "Rota 2"}}}
    study = stored(copy_of("subset-shown-as-dose-2", tmp_path, analyses={"dose_2_alone": second}))
    found = study.results["sensitivity"].groupby(["analysis", "dose"])["verdict"].agg(set)
    assert found.to_dict() == {
        ("dose_1_alone", "1"): {"agrees"},
        ("dose_1_alone", "2"): {"not compared"},
        ("dose_2_alone", "1"): {"not compared"},
        ("dose_2_alone", "2"): {"agrees"},
    }


def test_nor_is_one_of_a_subgroup_or_a_type_and_a_pooled_one_is_described(tmp_path):
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "a", 2: "b"}}
    pooled = {"exposures": {"vax": {"by": None}}}
    analyses = {
        "women": pooled | {"population": {"subgroup": {"sex": "F"}}},
        "type_a": {"data": {"only_type": "a"}},
        "pooled": pooled,
    }
    settings = {"exposures": {"vax": RISK["vax"] | {"by": "sex"}}, "analyses": analyses}
    study = stored(write_study(tmp_path, cases(400, types=2), data=data, **settings, **NO_DEFAULTS))
    for row in study.results["sensitivity"].itertuples():
        is_compared = {"women": row.subgroup == "sex=F", "type_a": row.event_type == "a"}
        if row.analysis == "pooled":
            assert row.verdict == "described"
        else:
            assert row.verdict == ("agrees" if is_compared[row.analysis] else "not compared")
    assert len(study.results["sensitivity"]) == 12
