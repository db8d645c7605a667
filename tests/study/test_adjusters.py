"""An adjuster is in the model, and is no finding. Neither is a window that is set apart."""

import numpy as np
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, write_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core import SCCS
from sccs_core.study.plan import load_plan

FLU = {"start": "flu", "doses": "separate", "windows": {"before": [-9, -1], "ill": [0, 13]}}
# It comes first, so that nothing can take the first exposure for the one of interest.
EXPOSURES = {"flu": FLU | {"role": "adjuster"}} | RISK


def with_flu(count=200, **keys):
    """Many events fall just before the flu, which would fail the check of an exposure."""
    table, rng = cases(count, **keys), np.random.default_rng(1)
    flu = np.where(rng.random(count) < 0.3, table["event"] + 3, rng.integers(30, 450, count))
    return table.assign(flu=flu)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    skipped = ["smooth_age", "semiparametric", "firth"]
    settings = {"sensitivity": {"skip": skipped}, "denominators": {"doses": {"vax": 1000}}}
    folder = tmp_path_factory.mktemp("adjusted")
    return stored(write_study(folder, with_flu(), exposures=EXPOSURES, **settings))


def test_the_role_changes_no_estimate(tmp_path):
    adjusted = fitted(write_study(tmp_path, with_flu(), exposures=EXPOSURES))
    assert list(adjusted["kind"]) == ["adjuster", "adjuster", "risk"]
    plain = fitted(write_study(tmp_path, with_flu(), exposures={"flu": FLU} | RISK))
    assert_same_estimates(plain, adjusted)


@pytest.mark.parametrize(
    "table", ["attributable", "multiplicity", "sensitivity", "diagnostics", "influence"]
)
def test_an_adjuster_is_in_no_table_of_findings(study, table):
    assert set(study.results[table]["exposure"]) - {""} == {"vax"}


def test_every_check_runs_and_none_is_about_the_adjuster(study):
    assert not study.results["diagnostics"]["reason"].str.contains("failed").any()
    assert not study.results["diagnostic_counts"]["series"].str.contains("flu").any()
    answers = study.results["checklist"].set_index("item")["answer"]
    assert answers["R15"] == "met"
    assert study.results["tests"].empty


def test_the_default_analyses_leave_the_adjuster_alone(study):
    analyses = study.results["analyses"].set_index("analysis")
    # That method alone has to drop the window before any exposure that events can affect.
    assert not analyses["changes"].drop("event_dependent_exposure").str.contains("flu").any()
    assert analyses.loc["smooth_exposure", "status"] == "run"
    assert "no adjuster" in analyses.loc["from_exposure", "reason"]


def test_the_report_asks_about_the_exposure_alone(study):
    text = report_text(study)
    assert "Does the rate of events change after vax?" in text
    assert "allowing for flu" in text
    findings, adjusters = text.split("{#estimates}")[1].split("The estimates allow for flu")
    assert "flu" not in findings.lower()
    assert "| Flu, dose 1 |" in (table := adjusters.partition("{#tbl-adjusters}")[0])
    assert "| Ill (days 0 to 13) |" in table


def test_an_adjuster_is_in_the_model_of_every_pair(tmp_path):
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "a", 2: "b"}}
    table = with_flu(types=2)
    pairs = fitted(write_study(tmp_path, table, data=data, exposures=EXPOSURES, pairs="all"))
    alone = fitted(write_study(tmp_path, table[table["type"] == 1], exposures=EXPOSURES))
    assert list(pairs["exposure"]) == ["vax", "vax"]
    assert_same_estimates(alone.tail(1), pairs.head(1))


def test_a_variant_gives_its_curve_to_the_exposure_of_interest(tmp_path):
    path = write_study(tmp_path, with_flu(), exposures=EXPOSURES, variants=["smooth_exposure"])
    assert load_plan(path)["smooth_exposure"].curved_exposure == "vax"


def test_an_adjuster_without_events_leaves_the_status_of_a_fit_alone():
    table = cases().assign(flu=lambda rows: rows["event"] - 20)
    result = SCCS(table, columns=COLUMNS, exposures=EXPOSURES).fit()
    assert (result.status, result.tidy()["status"].iloc[0]) == ("ok", "no_events")


def test_days_set_apart_are_no_finding_even_in_a_joint_window(tmp_path):
    windows = {"visit": {"days": [0, 0], "kind": "set_apart"}, "risk": [1, 27]}
    exposures = {
        "vax": {"start": "vax", "windows": windows},
        "flu": {"start": "flu", "windows": {"ill": [0, 60]}},
    }
    settings = {"exposures": exposures, "interactions": [["vax", "flu"]], **NO_DEFAULTS}
    study = stored(write_study(tmp_path, with_flu(), **settings))
    answer = report_text(study).split("**Results.**")[1].split("**How far")[0]
    assert "Vax and flu together, days 1 to 27 with ill" in answer
    assert "visit" not in answer
    for name in ("attributable", "multiplicity"):
        assert "visit" not in set(study.results[name]["window"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exposures": {"flu": EXPOSURES["flu"]}}, "every exposure is an adjuster"),
        ({"pairs": [{"exposures": ["flu"]}]}, "pairs names flu, an adjuster"),
        ({"denominators": {"doses": {"flu": [5, 5]}}}, "denominators.doses names flu, an adjuster"),
        ({"method": "from_exposure"}, "takes no adjuster"),
        ({"exposures": RISK | {"flu": EXPOSURES["flu"] | {"curve": "smooth"}}}, "and no curve"),
    ],
)
def test_an_adjuster_is_refused_where_a_finding_is_needed(tmp_path, settings, message):
    study = write_study(tmp_path, with_flu(), **{"exposures": EXPOSURES} | settings)
    assert message in " ".join(refusal(study).split())
