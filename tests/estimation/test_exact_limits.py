"""Exact and mid-p limits, against reference answers and through all that follows from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from support import COLUMNS, RISK, cases, fitted, refusal, sccs, write_study
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core import SCCS, SccsError
from sccs_core.analysis.beyond_ratio import exact_excess
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.analysis.sensitivity.choice import choose_analyses
from sccs_core.estimation import fitted_model
from sccs_core.estimation.exact_limits import comparison_of, exact_fields
from sccs_core.models.exact import Comparison
from sccs_core.study.plan import load_plan
from sccs_core.study.schema import Inference

REFERENCE = json.loads(Path(__file__).with_name("scri-exact.json").read_text())
CAUSES = ["negative", "weight is 0", "fractional", "before its first row"]
EXACT = {"inference": {"interval": "exact"}}


def comparison_from(given, folder):
    if "strata" in given:
        return Comparison(*np.array(given["strata"], dtype=float).T)
    rows = [
        {"case": case, "start": person["start"], "end": person["end"], "event": event}
        | dict(zip(("first", "second"), [*person["doses"], None], strict=False))
        for case, person in enumerate(given["people"])
        for event in person["events"]
    ]
    settings = {
        "exposures": {"vax": {"start": ["first", "second"], "windows": {"risk": given["risk"][0]}}},
        "population": {"risk_interval": {"exposure": "vax", "control": given["control"]}},
    }
    if "background" in given:
        pd.DataFrame(given["background"], columns=["age", "rate"]).to_csv(folder / "rates.csv")
        settings["age"] = {"background": {"file": "rates.csv", "from": "age", "rate": "rate"}}
    path = write_study(folder, pd.DataFrame(rows), **settings, **EXACT)
    (part,) = AnalysisRun(load_plan(path)["primary"]).model().parts
    return comparison_of(part.solution.cells, part.effects[0])


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_each_reference_case_has_its_answers(case, tmp_path):
    comparison, expected = comparison_from(case["input"], tmp_path), case["expected"]
    assert comparison.events == expected["events"]
    assert comparison.risk_events == expected["risk_events"]
    for kind in ("exact", "mid_p"):
        row = exact_fields(comparison, Inference(interval=kind, level=case["input"]["level"]))
        assert row["status"] == expected["status"]
        if kind not in expected:
            assert np.isnan([row["lower"], row["upper"], row["p"]]).all()
            continue
        row["p_greater"] = comparison.tails(mid_p=kind == "mid_p")[1]
        row["expected_risk_events"] = comparison.chances().sum()
        wanted = expected[kind] | {"expected_risk_events": expected["expected_risk_events"]}
        if row["status"] == "ok":
            wanted |= {"ri": expected["ri"], "se": expected["se"]}
        else:
            assert np.isnan(row["ri"])
        for name, value in wanted.items():
            assert row[name] == pytest.approx(float(value), rel=1e-6), (kind, name)
    if "strata" in expected:
        with_events = [stratum for stratum in expected["strata"] if sum(stratum[2:])]
        assert np.column_stack(list(vars(comparison).values())[:4]).tolist() == with_events


@pytest.mark.parametrize(
    ("case", "cause"),
    list(zip(REFERENCE["refusals"], CAUSES, strict=True)),
)
def test_each_reference_refusal_names_its_cause(case, cause, tmp_path):
    with pytest.raises(SccsError, match=cause):
        comparison_from(case["input"], tmp_path)


def test_a_far_tail_of_many_events_keeps_its_digits():
    estimate = Comparison(*np.array([[1.0], [3], [2000], [3000]])).estimate()
    assert estimate.p == pytest.approx(2 * stats.binom.sf(1999, 5000, 0.25), rel=1e-8, abs=0)
    share = stats.beta.ppf(0.025, 2000, 3001)
    assert np.exp(estimate.lower) == pytest.approx(3 * share / (1 - share), rel=1e-8)


def test_each_type_and_subgroup_is_compared_within_its_own_cases():
    table, exposures = cases(200, types=2), {"vax": RISK["vax"] | {"by": "sex"}}
    typed = COLUMNS | {"event_type": "type"}
    rows = SCCS(table, columns=typed, exposures=exposures, **EXACT).fit().tidy()
    for (_, own), row in zip(table.groupby(["type", "sex"]), rows.itertuples(), strict=True):
        alone = SCCS(own, columns=COLUMNS, exposures=RISK, **EXACT).fit().tidy().iloc[0]
        assert (row.lower, row.upper, row.p) == pytest.approx(tuple(alone[["lower", "upper", "p"]]))


def test_too_many_events_get_profile_limits_and_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr(fitted_model, "MAX_EXACT_EVENTS", 100)
    exact = fitted(write_study(tmp_path, cases(), **EXACT)).iloc[0]
    profile = fitted(write_study(tmp_path, inference={"interval": "profile"})).iloc[0]
    assert (exact["lower"], exact["upper"]) == (profile["lower"], profile["upper"])
    assert "These are profile limits" in exact["reason"]


SECOND = {"other": {"start": "start", "windows": {"risk": [0, 9]}}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"age": {"cuts": [200]}}, "Give known rates under age.background"),
        ({"calendar": {"curve": "spline"}}, "no fitted effect of calendar"),
        ({"season": {"cuts": "months"}}, "no fitted effect of season"),
        ({"exposures": RISK | SECOND}, "takes one exposure"),
        ({"quantities": {"heat": {"file": "q.csv", "day": "d", "value": "v"}}}, "no quantity"),
        ({"exposures": {"vax": RISK["vax"] | {"curve": "smooth"}}}, "takes no curve"),
        ({"method": "from_exposure", "population": {"follow_up": "planned"}}, None),
        ({"inference": {"interval": "mid_p", "firth": True}}, "takes no penalty"),
        ({"method": "event_dependent_exposure"}, "needs the standard model"),
        ({"method": "event_dependent_observation"}, "needs the standard model"),
    ],
)
def test_a_model_with_other_unknowns_is_refused(settings, message, tmp_path):
    path = write_study(tmp_path, cases(), **EXACT | settings)
    if message:
        assert message in " ".join(refusal(path).split())
    else:
        assert list(fitted(path)["status"]) == ["ok"]


def scri(folder, in_risk, in_control, censored=0, **settings):
    """Equal windows. A censored case has an event at risk, and no control time."""
    event = [5] * (in_risk + censored) + [15] * in_control
    end = [10] * censored + [30] * (in_risk + in_control)
    table = pd.DataFrame({"case": range(len(event)), "start": 0, "end": end, "event": event})
    return write_study(
        folder,
        table.assign(vax=0),
        exposures={"vax": {"start": "vax", "windows": {"risk": [1, 10]}}},
        population={"risk_interval": {"exposure": "vax", "control": [[11, 20]]}},
        **EXACT | NO_DEFAULTS | settings,
    )


def test_what_follows_from_an_estimate_rests_on_its_exact_limits(tmp_path):
    path = scri(tmp_path, 8, 2, censored=1, analyses={"mid": {"inference": {"interval": "mid_p"}}})
    study = stored(path)
    results, text = study.results, report_text(study)
    assert "came from the exact conditional distribution" in text
    assert "held up to 1 event of one comparison" in text
    exact, mid = results["estimates"].itertuples()
    assert exact.p == pytest.approx(stats.binomtest(8, 10).pvalue)
    assert exact.lower < mid.lower < 1
    assert results["multiplicity"]["adjusted_p"].item() == pytest.approx(exact.p)
    compared = results["exact_comparisons"].iloc[0]
    assert list(compared[["risk_events", "control_events", "risk_events_left_out"]]) == [8, 2, 1]
    attributable = results["attributable"].iloc[0]
    assert attributable["attributable"] == pytest.approx(9 * 3 / 4)
    most = stats.chi2.ppf(0.975, 20) / 2
    assert attributable["attributable_upper"] == pytest.approx(most * (1 - 1 / exact.upper))
    assert attributable["attributable_lower"] < 0
    assert list(results["sensitivity"]["verdict"]) == ["agrees"]


def test_no_more_events_are_prevented_than_could_have_been_expected():
    _, lower, _ = exact_excess(2, 17 / 8, 17**-0.5, (0.1, 4), 0.95)
    assert lower == pytest.approx(-0.9 * stats.chi2.ppf(0.975, 36) / 2 / 8)


@pytest.mark.parametrize(("in_risk", "censored", "status"), [(20, 0, "ok"), (2, 18, "suppressed")])
def test_limits_that_rest_on_a_small_count_are_hidden(in_risk, censored, status, tmp_path):
    path = scri(tmp_path, in_risk, 30, censored, small_cells={"minimum": 5})
    assert list(fitted(path)["status"]) == [status]
    assert stored(path).results["exact_comparisons"].empty


def test_a_pair_that_rests_on_a_small_count_is_hidden(tmp_path):
    path = scri(tmp_path, 2, 30, 18)
    table = pd.read_csv(tmp_path / "study.csv").assign(type="fits")
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {"fits": "fits"}}
    kept = {key: value for key, value in yaml.safe_load(path.read_text()).items() if key != "data"}
    path = write_study(tmp_path, table, data=data, pairs="all", **kept)
    assert list(fitted(path)["status"]) == ["ok"]
    path = write_study(tmp_path, data=data, pairs="all", small_cells={"minimum": 5}, **kept)
    assert list(fitted(path)["status"]) == ["suppressed"]


def test_a_blinded_study_shows_nothing_of_its_comparison(tmp_path):
    results = stored(scri(tmp_path, 5, 0, blind=True)).results
    assert list(results["estimates"]["status"]) == ["blinded"]
    assert results["estimates"][["lower", "p"]].isna().all(axis=None)
    assert results["exact_comparisons"].empty


def test_a_small_risk_interval_study_runs_no_default_that_fits_time(tmp_path):
    plan = load_plan(scri(tmp_path, 20, 20, inference={}, sensitivity={}))
    analyses = {
        analysis.name: analysis
        for analysis in choose_analyses(plan, AnalysisRun(plan["primary"]).data.series)
    }
    assert analyses["firth"].study
    for name in ("more_groups", "smooth_age", "semiparametric"):
        assert "It needs 100 events" in analyses[name].reason


def test_the_lock_holds_the_kind_of_interval(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = scri(tmp_path, 5, 5)
    assert sccs("lock", path).exit_code == 0
    path.write_text(path.read_text().replace("exact", "mid_p"))
    assert "inference.interval" in sccs("fit", path).stderr
