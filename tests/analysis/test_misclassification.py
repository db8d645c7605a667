"""The three bias analyses, against the reference answers and against fits made afresh."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, cases, write_study

from sccs_core import SCCS
from sccs_core.analysis.misclassification.tables import misclassification_tables
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.design.event_accuracy import PlacedEvents, cell_accuracy
from sccs_core.errors import SccsError
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.models.misclassification import rubins_rules, without_steady_false_events
from sccs_core.models.refits import Refits
from sccs_core.study.plan import load_plan

REFERENCE = json.loads(Path(__file__).with_name("misclassification.json").read_text())
TWO_WINDOWS = {"vax": {"start": "vax", "windows": {"early": [0, 13], "late": [14, 27]}}}
TYPED = COLUMNS | {"event_type": "type"}
FEW = {"draws": 20}


def of_kind(kind):
    chosen = [case for case in REFERENCE["cases"] if case["input"]["kind"] == kind]
    assert chosen
    arguments = [pytest.param(case["input"], case["expected"], id=case["name"]) for case in chosen]
    return pytest.mark.parametrize(("given", "expected"), arguments)


def study_of(table, misclassification, columns=COLUMNS, exposures=RISK, **settings):
    settings |= {"misclassification": misclassification}
    return SCCS(table, columns=columns, exposures=exposures, **settings)


def results(*arguments, **settings):
    rows = study_of(*arguments, **settings).misclassification()
    return {method: part.reset_index(drop=True) for method, part in rows.groupby("method")}


def reviewed(table, seed=1):
    labels = np.random.default_rng(seed).choice(["confirmed", "rejected", ""], len(table))
    return table.assign(chart=labels)


def one_event_each(given):
    """The risk window is day 1, and the control days follow it."""
    labels = ("confirmed", "rejected", "")
    rows = [
        (day, label)
        for day, group in ((1, "risk"), (2, "control"))
        for label, count in zip(labels, given[group], strict=True)
        for _ in range(count)
    ]
    table = pd.DataFrame(rows, columns=["event", "chart"])
    return table.assign(case=range(len(rows)), start=1, end=1 + given["z"], vax=1)


ONE_DAY = {"vax": {"start": "vax", "windows": {"risk": [0, 0]}}}


@of_kind("imputation")
def test_the_imputation_of_the_reference(given, expected):
    settings = {"ppv": given["ppv"], "methods": "imputation", "draws": 2000}
    settings |= {"review": "chart"} if given["ppv"] == "reviewed" else {}
    if expected["status"] != "ok":
        settings["draws"] = 300
    tables = misclassification_tables(
        study_of(one_event_each(given), settings, exposures=ONE_DAY)._run
    )
    (row,) = tables["misclassification"].to_dict("records")
    assert row["status"] == expected["status"]
    if expected["status"] != "ok":
        share = expected["share_without_estimate"]
        error = math.sqrt(share * (1 - share) / settings["draws"])
        assert row["draws_left_out"] / settings["draws"] == pytest.approx(share, abs=3 * error)
        assert math.isnan(row["ri"])
        return
    assert row["log_ri"] == pytest.approx(expected["log_ri"], abs=0.03)
    assert row["se"] == pytest.approx(expected["se"], rel=0.04)
    means = [expected["control_events"], expected["risk_events"]]
    assert list(tables["misclassification_counts"]["mean_events"]) == pytest.approx(means, rel=0.02)
    assert row["attributable"] == pytest.approx(means[1] * (1 - 1 / expected["ri"]), rel=0.05)


@of_kind("fixed")
def test_the_fixed_correction_of_the_reference(given, expected):
    """Each cell becomes a stretch of days, and the second age group starts on day 1,000."""
    rows, windows = [], {}
    for case, cells in pd.DataFrame(given["cells"]).groupby(0):
        young, old = (cells[cells[2] == age].sort_values(1) for age in (0, 1))
        start = day = 1000 - int(young[3].sum())
        events = []
        for _, window, _, days, count in pd.concat([young, old]).to_numpy().tolist():
            if window == 1:
                dose = day
            if window:
                windows[f"w{window}"] = [day - dose, day - dose + days - 1]
            events += range(day, day + count)
            day += days
        rows += [(case, start, day - 1, event, dose) for event in events]
    table, groups = pd.DataFrame(rows, columns=[*COLUMNS, "vax"]), ["baseline", *windows]
    values = {key: dict(zip(groups, given[key], strict=True)) for key in ("ppv", "sensitivity")}
    exposures = {"vax": {"start": "vax", "windows": windows}}
    age = {"age": {"cuts": [1000]}} if len(windows) > 1 else {}
    study = study_of(table, values | {"methods": "fixed"}, exposures=exposures, **age)
    observed = np.exp(study.fit().params[: len(windows)])
    assert list(observed) == pytest.approx(expected["observed_ri"], rel=1e-6)
    fixed = study.misclassification()
    assert list(fixed["ri"]) == pytest.approx(expected["ri"], rel=1e-6)
    assert fixed[["se", "lower", "upper", "p"]].isna().all(axis=None)


@of_kind("steady")
def test_the_steady_rate_of_the_reference(given, expected):
    ratios = (given[key] for key in ("ri", "lower", "upper", "baseline_ppv"))
    result = without_steady_false_events(*ratios)
    result["risk_ppv"] = result.pop("ppv")
    assert result == pytest.approx(expected, rel=1e-6)


@of_kind("rubin")
def test_rubins_rules_of_the_reference(given, expected):
    combined = rubins_rules(np.array(given["log_ri"]), np.square(given["se"]), 0.95)
    estimate = combined.estimate
    result = [estimate.value, estimate.se, combined.df, *np.exp([estimate.lower, estimate.upper])]
    assert [*result, estimate.p] == pytest.approx(list(map(float, expected.values())), rel=1e-6)


CAUSES = {
    "a PPV must be above 0 and at most 1": "for baseline, 0 is not above 0 and at most 1",
    "looks like a percentage": "looks like a percentage. Write it as a share: 0.712",
    "more confirmed than reviewed": "21 events are confirmed, and only 20 were reviewed",
    "the baseline has unreviewed events and no reviewed one": (
        "the group baseline has unreviewed events and no reviewed one"
    ),
}


@pytest.mark.parametrize("refused", REFERENCE["refusals"], ids=lambda refused: refused["why"])
def test_a_refusal_of_the_reference_comes_before_any_fit(refused, monkeypatch):
    monkeypatch.delattr(ConditionalFit, "_find_maximum")
    given = {"z": 1, "risk": [1, 1, 1], "control": [1, 1, 1]} | refused["input"]
    ppv = given["ppv"]
    ppv = dict(zip(("baseline", "risk"), ppv, strict=True)) if isinstance(ppv, list) else ppv
    with pytest.raises(SccsError, match=CAUSES[refused["why"]]):
        study_of(one_event_each(given), {"ppv": ppv, "review": "chart"}, exposures=ONE_DAY)


TWO_EXPOSURES = RISK | {"drug": {"start": "start", "windows": {"risk": [0, 59]}}}
PLANNED = {"population": {"follow_up": "planned"}}
SMOOTH = {"age": {"curve": "smooth"}}


@pytest.mark.parametrize(
    ("misclassification", "settings", "message"),
    [
        ({}, {}, "ppv is missing"),
        ({"ppv": "80%"}, {}, "share: 0.8"),
        ({"ppv": True}, {}, "is not a number"),
        ({"ppv": math.nan}, {}, "is not a number"),
        ({"ppv": 101}, {}, "not above 0 and at most 1"),
        ({"ppv": "review"}, {}, "or the word reviewed"),
        ({"ppv": [0.6, 0.8]}, {}, "name the groups"),
        ({"ppv": {"confirmed": 0, "reviewed": 0}}, {}, "no reviewed event"),
        ({"ppv": {"confirmed": 0, "reviewed": 9}}, {}, "no confirmed event"),
        ({"ppv": {"confirmed": 3}}, {}, "two whole numbers"),
        ({"ppv": {"baseline": 0.6, "risc": 0.8}}, {}, "'risc', which is no group"),
        ({"ppv": {"risk": 0.8}}, {}, "no value for baseline"),
        ({"ppv": "reviewed"}, {}, "Name its column in review"),
        ({"ppv": 0.8, "review": "sex"}, {}, "120 rows with an unknown review label"),
        ({"ppv": 0.8, "review": "chard"}, {}, "chard"),
        ({"ppv": 0.8, "review": {"column": "chart", "rejected": "Confirmed"}}, {}, "listed twice"),
        ({"ppv": 0.8, "review": "chart", "methods": "steady"}, {}, "nothing reads review"),
        ({"ppv": 0.8, "sensitivity": 90}, {}, "sensitivity: 90 looks like a percentage"),
        ({"ppv": 0.8, "sensitivity": 0.9, "methods": "steady"}, {}, "only the method fixed"),
        ({"ppv": 0.8, "review": "chart"}, {"missing_values": {"chart": "?"}}, "review.unreviewed"),
        ({"ppv": 0.8, "draws": 19}, {}, "from 20 to"),
        ({"ppv": 0.8, "grid": {"ppv": [0.5, 60]}}, {}, r"grid.ppv\[2\]: 60 looks like"),
        ({"ppv": 0.8, "exposure": "vaks"}, {}, "no exposure of interest. Use vax"),
        ({"ppv": 0.8, "by_type": {"a": {"ppv": 0.5}}}, {}, "no event type"),
        ({"ppv": 0.8, "by_type": {"3": {"ppv": 0.5}}}, {"columns": TYPED}, "no event type"),
        ({"by_type": {"1": {"ppv": 0.5}}}, {"columns": TYPED}, "no ppv for 2"),
        ({"ppv": {"others": 0.8}}, {"exposures": TWO_EXPOSURES}, "Name vax or drug in"),
        ({"ppv": 0.8}, SMOOTH, r"penalised .* Set misclassification.methods: \[steady\]"),
        ({"ppv": 0.8}, {"method": "event_dependent_exposure"}, "fits in its own way"),
        ({"ppv": 0.8}, {"pairs": "all"}, "takes a single model"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(misclassification, settings, message):
    with pytest.raises(SccsError, match=message):
        study_of(reviewed(cases(types=2)), misclassification, **settings)


def test_rows_of_one_event_share_its_review_unless_they_conflict():
    table = cases(40).assign(chart="")
    settings = {"ppv": 1, "review": "chart", "methods": "imputation"} | FEW
    with pytest.raises(SccsError, match="no event of the analysis is confirmed or rejected"):
        study_of(table, settings)
    twice = pd.concat([table, table.head(3).assign(chart="Rejected")])
    expected = SCCS(table[3:], columns=COLUMNS, exposures=RISK).fit().params.item()
    assert results(twice, settings)["imputation"]["log_ri"].item() == pytest.approx(expected)
    with pytest.raises(SccsError, match="one row confirms and another rejects"):
        study_of(pd.concat([twice, table.head(1).assign(chart="confirmed")]), settings)


SCRI = {"population": {"risk_interval": {"exposure": "vax", "control": [[28, 120]]}}}
DOSES = {"vax": {"start": ["vax", "vax2"], "doses": "separate", "windows": {"risk": [0, 27]}}}
MODELS = {
    "age and subgroups": {
        "age": {"cuts": [200, 300]},
        "exposures": {"vax": RISK["vax"] | {"by": "sex"}},
    },
    "separate doses": {"exposures": DOSES},
    "windows that add": {"exposures": {"vax": TWO_WINDOWS["vax"] | {"overlap": "ohdsi"}}},
    "types": {"columns": TYPED, "age": {"cuts": [250]}},
    "types alone": {"columns": TYPED, "model": "separate", "age": {"cuts": [250]}},
    "types in common": {"columns": TYPED, "model": "common"},
    "interaction": {
        "exposures": RISK | {"drug": {"start": "drug", "windows": {"risk": [0, 150]}}},
        "interactions": [["vax", "drug"]],
    },
    "many terms": {"age": {"cuts": list(range(40, 450, 8))}},
    "polynomial": {"age": {"curve": "polynomial"}},
    "Firth": {"inference": {"firth": True}, "age": {"cuts": [250]}},
    "exact": SCRI | {"exposures": TWO_WINDOWS, "inference": {"interval": "exact"}},
    "a stratum for each dose": {
        "exposures": DOSES,
        "population": {"risk_interval": SCRI["population"]["risk_interval"] | {"strata": "dose"}},
    },
    "from exposure": {"method": "from_exposure"} | PLANNED,
}


@pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)
def test_dropping_the_rejected_is_the_study_without_them_and_one_ppv_moves_nothing(settings):
    table = reviewed(cases(400, types=2))
    table = table.assign(vax2=table["vax"] + 45, drug=table["start"] * 10)
    table = table.assign(end=np.maximum(table["event"], table["end"] - table["case"] % 3 * 90))
    settings = {"columns": COLUMNS, "exposures": RISK} | settings

    def effects(rows):
        return SCCS(rows, **settings).fit().tidy().query("kind != 'age'")

    imputed = results(table, {"ppv": 1, "review": "chart"} | FEW, **settings)["imputation"]
    without = effects(table[table["chart"] != "rejected"])
    assert (without["status"] == "ok").all()
    np.testing.assert_allclose(imputed[["log_ri", "se"]], without[["log_ri", "se"]], atol=1e-6)
    np.testing.assert_allclose(imputed["mean_events"], without["events"])
    rows, primary = (
        results(table, {"ppv": 0.6, "methods": ["fixed", "steady"]}, **settings),
        effects(table),
    )
    np.testing.assert_allclose(rows["fixed"]["ri"], primary["ri"], rtol=1e-6)
    assert rows["fixed"]["reason"].str.contains("cannot correct the estimate").all()
    is_ratio = (primary["kind"] != "interaction").to_numpy()
    limits = primary[["ri", "lower", "upper"]][is_ratio]
    np.testing.assert_allclose(
        rows["steady"][is_ratio][limits.columns], ((limits - 0.4) / 0.6).clip(0)
    )
    np.testing.assert_allclose(rows["steady"]["p"][is_ratio], primary["p"][is_ratio])
    assert (rows["steady"]["status"][~is_ratio] == "not_applicable").all()


@pytest.mark.parametrize("firth", [False, True])
def test_a_refit_is_a_fresh_fit_even_where_a_draw_separates_or_aliases_a_term(firth):
    settings = {"exposures": TWO_WINDOWS, "age": {"cuts": [25, 200, 300]}}
    run = study_of(cases(25), {"ppv": 0.5}, **settings)._run
    cells, events, (part,) = run.data.cells, PlacedEvents.of(run.data), run.model().parts
    design, generator = part.solution.design, np.random.default_rng(0)
    contrasts = np.array([effect.contrast(design) for effect in part.effects[:2]])
    refits = Refits(cells.days, design.matrix, events.stratum, events.cell, contrasts, firth)
    finite = []
    for share in np.linspace(0.1, 0.9, 40):
        kept = generator.random(len(events)) < share
        kept[0] = True
        rows = events.stratum[kept]
        fit = ConditionalFit(cells.days[rows], cells.events[rows], design.matrix, firth)
        estimates = [fit.estimate(contrast) for contrast in contrasts]
        expected = [(e.value, e.se**2) if e.status == "ok" else (np.nan,) * 2 for e in estimates]
        np.testing.assert_allclose(refits.estimates(kept * 1.0).T, expected, rtol=1e-5, atol=1e-6)
        finite += [estimate.status == "ok" for estimate in estimates]
    assert np.mean(finite) > 0.2
    assert firth or not all(finite)


def test_a_first_event_that_is_rejected_is_not_replaced():
    table = cases(60).assign(chart="confirmed")
    earlier = table.head(10).assign(event=table["start"], chart="rejected")
    settings = {"ppv": 1, "review": "chart", "methods": "imputation"} | FEW
    imputed = results(pd.concat([table, earlier]), settings, events="first")["imputation"]
    expected = SCCS(table[10:], columns=COLUMNS, exposures=RISK).fit().params.item()
    assert imputed["log_ri"].item() == pytest.approx(expected)


def test_each_type_is_the_study_of_its_own_events_and_values():
    table = reviewed(cases(300, types=2))
    values = {"1": {"ppv": "reviewed"}, "2": {"ppv": {"baseline": 0.5, "others": 0.9}}}
    shared = {"sensitivity": {"risk": 0.8}, "review": "chart"} | FEW
    both = results(table, shared | {"by_type": values}, columns=TYPED)
    for place, (label, accuracy) in enumerate(values.items()):
        alone = results(table[table["type"] == int(label)], shared | accuracy)
        for method in ("fixed", "steady"):
            assert both[method]["ri"][place] == pytest.approx(alone[method]["ri"].item())
    at_baseline = table[(table["type"] == 1) & ~(table["event"] - table["vax"]).between(0, 27)]
    confirmed, rejected = at_baseline["chart"].value_counts()[["confirmed", "rejected"]]
    assert list(both["steady"]["baseline_ppv"]) == [confirmed / (confirmed + rejected), 0.5]


@pytest.mark.parametrize(("is_shared", "distinct"), [(True, 1), (False, 2)])
def test_a_sample_is_drawn_once_for_all_that_share_it(is_shared, distinct):
    sample = {"confirmed": 14, "reviewed": 20}
    ppv = sample if is_shared else {"baseline": sample, "others": sample}
    run = study_of(cases(types=2), {"ppv": ppv}, TYPED, TWO_WINDOWS)._run
    accuracy = cell_accuracy(run.data, run.study.misclassification, PlacedEvents.of(run.data))
    assert len(set(accuracy.drawn_ppv(np.random.default_rng(0)))) == distinct


def test_the_grid_follows_the_closed_form():
    table = one_event_each({"z": 3, "risk": [0, 0, 16], "control": [0, 0, 26]})
    grid = {"ppv": [0.6, 0.9], "baseline_sensitivity": [0.5, 1]}
    settings = {"ppv": {"baseline": 0.7, "risk": 0.1}, "sensitivity": 0.8, "grid": grid}
    rows = study_of(table, settings, exposures=ONE_DAY).misclassification(grid=True)
    expected = [48 / 26 * ppv / 0.7 * found / 0.8 for ppv in (0.6, 0.9) for found in (0.5, 1)]
    assert list(rows["ri"]) == pytest.approx(expected)
    assert list(rows["baseline_sensitivity"]) == [0.5, 1, 0.5, 1]


def test_a_ratio_below_the_false_share_contradicts_a_steady_rate():
    table = one_event_each({"z": 1, "risk": [0, 0, 4], "control": [0, 0, 20]})
    steady = results(table, {"ppv": 0.8, "methods": "steady"}, exposures=ONE_DAY)["steady"]
    assert steady["ri"].item() == 0
    assert "contradicts" in steady["reason"].item()
    assert steady["upper"].item() > 0


def test_an_empty_window_keeps_its_limit_and_a_study_without_cases_its_status():
    table = one_event_each({"z": 1, "risk": [0, 0, 0], "control": [0, 0, 6]})
    rows = results(table, {"ppv": 0.8} | FEW, exposures=ONE_DAY)
    statuses = {method: part["status"].item() for method, part in rows.items()}
    assert statuses == dict.fromkeys(rows, "too_few_events") | {"steady": "no_events"}
    assert rows["steady"]["upper"].item() > 0
    nobody = {"population": {"study_start": 900}}
    rows = results(table, {"ppv": "reviewed", "review": "chart"} | FEW, **nobody)
    assert {part["status"].item() for part in rows.values()} == {"no_cases"}


def test_the_steady_rate_serves_a_method_that_the_others_cannot():
    settings = {"ppv": 0.5, "methods": "steady"}
    study = study_of(cases(), settings, method="event_dependent_exposure", **PLANNED)
    assert study.misclassification()["ri"].item() == pytest.approx(
        2 * math.exp(study.fit().params.item()) - 1
    )


def test_the_seed_decides_the_draws(tmp_path):
    def imputed(seed):
        path = write_study(tmp_path, cases(), misclassification={"ppv": 0.8} | FEW, seed=seed)
        tables = misclassification_tables(AnalysisRun(load_plan(path)["primary"]))
        return tables["misclassification"]["log_ri"][0]

    assert imputed(1) == imputed(1) != imputed(2)
