"""The bias analyses from a study file to the report, the protocol and the release rules."""

import numpy as np
import pandas as pd
import pytest
from support import cases, sccs, write_study
from support.plain_words import assert_plain
from support.steps import NO_DEFAULTS, stored

from sccs_core import SCCS
from sccs_core.analysis.misclassification.tables import misclassification_tables
from sccs_core.analysis.runner import ALL_TYPES_MODELS, COUNTS, AnalysisRun, run_analysis
from sccs_core.audit.plan.lock import changes, meaning_of
from sccs_core.errors import SccsError
from sccs_core.pipeline.jobs import fits
from sccs_core.pipeline.parts import part_of
from sccs_core.report.sections.misclassification import details
from sccs_core.results.release import released
from sccs_core.results.storage import combined
from sccs_core.study.plan import load_plan, plan_to_json

TABLES = ("misclassification", "misclassification_grid", "misclassification_counts")


def with_charts(count):
    labels = np.random.default_rng(1).choice(["sure", "sure", "no", ""], count)
    return cases(count).assign(chart=labels)


REVIEW = {"review": {"column": "chart", "confirmed": "sure", "rejected": "no"}, "draws": 20}


def test_a_run_gives_the_three_methods_and_the_report_sets_them_side_by_side(tmp_path, monkeypatch):
    settings = REVIEW | {"ppv": 0.8}
    further = {"analyses": {"men": {"population": {"subgroup": {"sex": "M"}}}}} | NO_DEFAULTS
    path = write_study(tmp_path, with_charts(120), misclassification=settings, **further)
    study = stored(path)
    rows = study.table("misclassification")
    assert list(rows["method"]) == ["imputation", "fixed", "steady"]
    # The reviews have come through the file in which the jobs hand on the cases.
    pd.testing.assert_frame_equal(
        rows.drop(columns="analysis"), SCCS.from_study(path).misclassification()
    )
    text, printed = assert_plain(study, monkeypatch), sccs("fit", path).stdout
    assert "| Primary analysis | Imputation | Fixed correction | Steady false events |" in text
    assert "In each of 20 imputations" in text
    assert "unrelated to whether they are true" in text
    for output in (text, printed):
        assert "cannot correct the estimate" in output
        assert all(f"{ratio:.2f}" in output for ratio in rows["ri"])
    grid = study.table("misclassification_grid").query("baseline_ppv == 0.7")
    line = " | ".join(["70%", *(f"{ratio:.2f}" for ratio in grid["ri"])])
    assert line in details(study).replace("\\", "")


def test_a_group_without_a_review_stops_the_job_that_prepares_the_cases(tmp_path):
    settings = REVIEW | {"ppv": "reviewed"}
    plan = load_plan(write_study(tmp_path, cases().assign(chart=""), misclassification=settings))
    (tmp_path / "plan").write_text(plan_to_json(part_of(plan, "primary")))
    with pytest.raises(SccsError, match="no reviewed one"):
        fits.format(tmp_path / "plan", tmp_path / "data", tmp_path / "counts")


def test_the_protocol_and_the_lock_hold_the_plan(tmp_path):
    ppv = {"baseline": {"confirmed": 14, "reviewed": 20}, "risk": 0.9}
    path = write_study(tmp_path, misclassification={"ppv": ppv})
    assert sccs("protocol", path, "--output", tmp_path / "plan.md").exit_code == 0
    text = " ".join((tmp_path / "plan.md").read_text().replace("\\", "").split())
    assert "The PPV will be 70.0% (14 of 20 in an outside sample) at baseline and 90% in" in text
    assert "do not replace the primary one" in text
    assert "cannot correct" not in text
    before = load_plan(path)
    write_study(tmp_path, misclassification={"ppv": ppv | {"risk": 0.8}})
    assert changes(meaning_of(before), meaning_of(load_plan(path))) == [
        "misclassification.ppv.risk from 0.9 to 0.8"
    ]


def exact_and_released(folder, table, misclassification, is_blinded=False, **settings):
    plan = load_plan(write_study(folder, table, misclassification=misclassification, **settings))
    run = AnalysisRun(plan["primary"])
    tables = run_analysis(run, COUNTS, ALL_TYPES_MODELS) | misclassification_tables(run)
    exact = combined([("primary", tables)])
    return exact, released(exact, plan, is_blinded)


def numbers_in(tables):
    return sum(tables[name].select_dtypes("number").notna().sum().sum() for name in TABLES)


def test_blinding_leaves_no_number(tmp_path):
    settings = REVIEW | {"ppv": "reviewed"}
    exact, shown = exact_and_released(tmp_path, with_charts(120), settings, is_blinded=True)
    assert numbers_in(exact) > numbers_in(shown) == 0
    assert set(shown["misclassification"]["status"]) == {"blinded"}


def test_a_small_count_of_events_or_of_reviews_hides_every_estimate(tmp_path):
    table = with_charts(120)
    for minimum, settings in ((40, {"draws": 20}), (10, REVIEW)):
        exact, shown = exact_and_released(
            tmp_path, table, settings | {"ppv": 0.8}, small_cells={"minimum": minimum}
        )
        assert numbers_in(exact) > numbers_in(shown) == 0
        assert set(shown["misclassification"]["status"]) == {"suppressed"}
    assert shown["estimates"]["status"].item() == "ok"


def test_estimates_follow_the_released_one_where_counts_are_rounded(tmp_path):
    settings = {"ppv": {"baseline": 0.6, "risk": 0.9}, "draws": 20}
    policy = {"minimum": 5, "round_to": 10}
    exact, shown = exact_and_released(tmp_path, cases(200), settings, small_cells=policy)
    primary, exact_primary = shown["estimates"]["ri"].item(), exact["estimates"]["ri"].item()
    assert primary != pytest.approx(exact_primary, rel=0.02)
    rows, before = shown["misclassification"], exact["misclassification"]
    np.testing.assert_allclose(
        rows["ri"][:2] / primary, before["ri"][:2] / exact_primary, rtol=0.02
    )
    assert rows["ri"][2] == pytest.approx((primary - 0.4) / 0.6)
    assert rows[["mean_events", "attributable", "within", "between", "df"]].isna().all(axis=None)
    assert shown["misclassification_counts"].empty
    grid = shown["misclassification_grid"].query("ppv == baseline_ppv")
    np.testing.assert_allclose(grid["ri"], primary, rtol=0.002)
