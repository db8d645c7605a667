"""Many pairs from one study file: each is the study of that pair alone."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, assert_same_estimates, cases, fitted, refusal, sccs, write_study
from support.pair import controlled, outcome
from support.steps import report_text, stored

from sccs_core import SCCS
from sccs_core.diagnostics.catalogue import OF_PAIRS
from sccs_core.errors import SccsError
from sccs_core.pipeline.parts import pair_jobs
from sccs_core.study.plan import load_plan
from sccs_core.study.sections.pairs import pairs_of

WINDOWS = {"pre": [-14, -1], "risk": [0, 27]}
EXPOSURES = {name: {"start": name, "windows": WINDOWS} for name in ("vax", "drug")}
TYPED = {"columns": COLUMNS | {"event_type": "type"}, "event_types": {1: "fit", 2: "faint"}}


def two_by_two():
    """Some people have both outcomes, ten of them on one day, and some have one twice."""
    table = cases(200, types=2)
    table["drug"] = np.random.default_rng(5).integers(40, 420, len(table))
    same_day = table[:10].assign(type=3 - table["type"])
    other = table[10:60].assign(type=3 - table["type"], event=table["start"] + 3)
    again = table[60:90].assign(event=table["end"] - 40)
    return pd.concat([table, same_day, other, again], ignore_index=True)


def pairs_in(tmp_path, pairs, exposures=EXPOSURES, **settings):
    study = write_study(tmp_path, data=TYPED, exposures=exposures, pairs=pairs, **settings)
    return [pair[:3] for pair in pairs_of(load_plan(study)["primary"])]


@pytest.mark.parametrize("layout", ["event_types", "event_codes", "event_columns"])
def test_each_pair_is_the_study_of_its_own_rows(tmp_path, layout):
    table, rules = two_by_two(), {"events": "first", "age": {"cuts": [250]}}
    written, data = table, TYPED
    if layout == "event_codes":
        data = {"columns": TYPED["columns"], "event_codes": {"fit": [1], "faint": [2]}}
    if layout == "event_columns":
        days = table.pivot_table("event", "case", "type", "min").add_prefix("day").astype("Int64")
        written = table[:200].drop(columns=["event", "type"]).join(days, on="case")
        columns = {key: key for key in ("case", "start", "end")}
        data = {"columns": columns, "event_columns": {"fit": "day1", "faint": "day2"}}
    rows = fitted(
        write_study(tmp_path, written, data=data, exposures=EXPOSURES, pairs="all", **rules)
    )
    assert len(rows) == 8
    for (label, name), own in rows.groupby(["event_type", "exposure"]):
        subset = table[table["type"] == {"fit": 1, "faint": 2}[label]]
        alone = write_study(tmp_path, subset, "alone", exposures={name: EXPOSURES[name]}, **rules)
        assert_same_estimates(fitted(alone), own)


def test_an_unpaired_exposure_adjusts_and_population_rules_follow_the_pair(tmp_path):
    table = two_by_two().assign(flu=lambda rows: rows["vax"] + 10)
    table.loc[table["case"] % 3 == 0, "drug"] = None
    flu = {"flu": {"start": "flu", "windows": {"risk": [0, 27]}}}
    late = {"risk": [5, 60]}
    exposures = EXPOSURES | flu | {"drug": EXPOSURES["drug"] | {"windows_by_type": {"fit": late}}}
    pairs, rule = [{"exposures": ["vax", "drug"]}], {"exposed_to": "vax"}
    study = write_study(
        tmp_path, table, data=TYPED, exposures=exposures, pairs=pairs, population=rule
    )
    rows = fitted(study)
    assert set(rows["exposure"]) == {"vax", "drug"}
    alone = write_study(
        tmp_path,
        table[table["type"] == 1],
        "alone",
        exposures={"drug": {"start": "drug", "windows": late}} | flu,
        population={"exposed_to": "drug"},
    )
    own = rows.query("exposure == 'drug' and event_type == 'fit'")
    assert_same_estimates(fitted(alone).query("exposure == 'drug'"), own)


def test_every_pair_has_a_row_a_status_and_its_own_checks(tmp_path):
    table = two_by_two()
    before = cases(150, seed=3).assign(case=lambda rows: rows["case"] + 1000, type=3, drug=200)
    before["event"] = before["event"].where(before.index % 2 == 0, before["vax"] - 3)
    outside = before[:1].assign(case=5000, type=4, event=900)
    labels = TYPED["event_types"] | {3: "# early *|*", 4: "faulty", 5: "unseen"}
    study = write_study(
        tmp_path,
        pd.concat([table, before, outside]),
        data=TYPED | {"event_types": labels},
        pairs="all",
        analyses={"older": {"age": {"cuts": [250]}}, "lost": {"data": {"file": "none.csv"}}},
        report={"layout": "pass"},
    )
    run = stored(study, tmp_path / "run")
    for analysis in ("primary", "older"):
        statuses = run.table("pairs", analysis).set_index("event_type")["status"]
        assert statuses.tolist() == ["ok", "ok", "ok", "bad_input", "no_cases"]
        assert run.table("estimates", analysis)["status"].tolist() == statuses.tolist()
    assert run.table("pairs", "lost")["status"].tolist() == ["bad_input"] * 5
    pairs = run.table("pairs").set_index("event_type")
    assert pairs["concerns"].str.contains("pre_exposure").tolist() == [0, 0, 1, 0, 0]
    assert pairs.loc["fit", "cases"] == table["case"][table["type"] == 1].nunique()
    assert "exclude_faults" in pairs.loc["faulty", "reason"]
    assert str(tmp_path) not in "".join(run.results["pairs"]["reason"])
    assert (
        run.results["diagnostics"]
        .groupby("event_type")["diagnostic"]
        .nunique()
        .eq(len(OF_PAIRS.keys() - {"before_unobserved"}))
        .all()
    )
    assert run.results["checklist"].set_index("item").loc["A1", "answer"] == "concern"
    assert run.results["cross_check"]["agrees"].tolist() == [1]
    text = report_text(run)
    assert "1 pair could not be analysed" in text
    assert "The systematic error of 5 comparisons is not known" in text
    assert "event types were analysed together" not in text
    assert "vax and faulty" in refusal(
        write_study(tmp_path, data=TYPED | {"event_types": labels}, pairs="all")
    )


def test_a_type_that_is_not_declared_stops_the_run(tmp_path):
    table = two_by_two()
    table.loc[0, "type"] = 9
    study = write_study(tmp_path, table, data=TYPED, pairs="all")
    with pytest.raises(SccsError, match=r"No pair could be analysed.*unknown_event_type"):
        stored(study, tmp_path / "run")
    assert sccs("fit", study).exit_code == 2


def test_the_entry_that_names_more_decides(tmp_path):
    entries = [{"true_ri": 1}, {"outcomes": "faint"}]
    entries += [{"exposures": "drug", "outcomes": "faint", "true_ri": 2}]
    assert pairs_in(tmp_path, entries) == [
        ("vax", "faint", None),
        ("vax", "fit", 1),
        ("drug", "fit", 1),
        ("drug", "faint", 2),
    ]


@pytest.mark.parametrize(
    ("pairs", "settings", "words"),
    [
        ("every", {}, "write all, or a list"),
        ([{"outcomes": "fitt"}], {}, "Did you mean 'fit'"),
        ([{"exposures": "vac"}], {}, "Did you mean 'vax'"),
        ([{"outcome": "fit"}], {}, "Did you mean 'outcomes'"),
        ([{"outcomes": "fit"}], {}, "'faint' is in no pair"),
        ([{"true_ri": 0}], {}, "greater than 0"),
        ([{"outcomes": "fit"}, {"exposures": "vax", "true_ri": 1}], {}, "differ in true_ri"),
        ([{}, {"exposures": "drug", "true_ri": 1}], {}, "calibration.controls: exposures"),
        ("all", {"exposures": {"vax": {"start": "vax", "windows": {"pre": [-9, -1]}}}}, "no risk"),
        ("all", {"model": "separate"}, "model does not apply"),
        ("all", {"analyses": {"x": {"pairs": None}}}, "belongs to the whole study"),
        ("all", {"method": "from_exposure"}, "(?s)vax and faint:.*follow_up: planned"),
        (None, {"calibration": {"controls": "exposures"}}, "calibration needs controls"),
    ],
)
def test_mistakes_name_their_cure(tmp_path, pairs, settings, words):
    with pytest.raises(SccsError, match=words):
        pairs_in(tmp_path, pairs, **settings)


def test_nothing_fits_the_pairs_as_one_model(tmp_path):
    with pytest.raises(SccsError, match="This study has pairs"):
        SCCS.from_study(write_study(tmp_path, cases(types=2), data=TYPED, pairs="all"))


def test_a_thousand_outcomes_share_a_few_jobs(tmp_path):
    outcomes = {f"outcome {one}": one for one in range(1, 1001)}
    drugs = {"nsaid": {"concepts": [7, 8], "drugs": "separate", "windows": WINDOWS}}
    settings = {"data": {"database": "omop", "outcomes": outcomes}, "exposures": drugs}
    (tmp_path / "many.yaml").write_text(json.dumps(settings | {"pairs": [{"exposures": "nsaid"}]}))
    jobs = pair_jobs(load_plan(tmp_path / "many.yaml"))
    fits = [pair[:2] for job in jobs for _, pair in job]
    assert sorted(fits) == sorted((f"nsaid:{one}", label) for one in (7, 8) for label in outcomes)
    assert len(jobs) == 45


def test_sites_pool_each_pair_apart(tmp_path):
    study = write_study(tmp_path, two_by_two(), data=TYPED, exposures=EXPOSURES, pairs="all")
    files = [tmp_path / f"{site}.json" for site in "AB"]
    for file in files:
        assert sccs("profile", study, "--site", file.stem, "--output", file).exit_code == 0
    assert sccs("pool", *files, "--output", tmp_path).exit_code == 0
    pooled = pd.read_csv(tmp_path / "pooled.csv").query("estimate == 'fixed'")
    alone = pd.read_csv(io.StringIO(sccs("fit", study, "--csv").stdout))
    assert pooled["pair"].tolist() == (alone["exposure"] + " and " + alone["event_type"]).tolist()
    np.testing.assert_allclose(pooled["log_ri"], alone["log_ri"], atol=1e-4)


def test_a_blinded_pair_whose_checks_cannot_run_is_not_profiled(tmp_path):
    """The population is smaller than the cases of one pair, but not than those of the other."""
    rng = np.random.default_rng(0)
    outcomes = [outcome("bleed", 2, rng, 120), outcome("sprain", 1, rng, 40)]
    study = controlled(tmp_path, outcomes, "all", blind=True, denominators={"people": 100})
    run = sccs("profile", study, "--site", "North", "--output", tmp_path / "north.json")
    assert run.exit_code == 2
    assert "fewer than the cases" in run.stderr
    assert not (tmp_path / "north.json").exists()
