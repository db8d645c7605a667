"""The plan's hash, its amendments, and what the report makes of them."""

import hashlib
import json
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
import yaml
from pydantic import create_model
from support import COLUMNS, RISK, ROOT, cases, sccs, write_study
from support.audit import entries
from support.pair import controlled, outcome
from support.steps import NO_DEFAULTS, stored

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.audit.plan.lock import Lock, meaning_of
from sccs_core.audit.released_tables import shows_estimates
from sccs_core.errors import SccsError
from sccs_core.report.sections.amendments import amendments, plan_sentence
from sccs_core.results.storage import combined
from sccs_core.study.plan import load_plan
from sccs_core.study.schema import Inference, Study
from sccs_core.study.sections.exposure import Exposure

TYPED = {"columns": COLUMNS | {"event_type": "type"}}
TWO = RISK | {"drug": {"start": "drug", "windows": {"risk": [0, 9]}}}


def lock(study, *options):
    return sccs("lock", study, "--results", study.parent / "results", *options)


def meaning(folder, **settings):
    return meaning_of(load_plan(write_study(folder, **settings)))


def show_estimates(folder, rows="ri,status\n2.5,ok\n"):
    (folder / "results/study/tables").mkdir(parents=True, exist_ok=True)
    (folder / "results/study/tables/estimates.csv").write_text(rows)


def r14(study):
    return stored(study).results["checklist"].set_index("item").loc["R14"]


def test_the_hash_is_that_of_the_settings_that_are_no_defaults(tmp_path):
    """Locks are kept for years, so this text must never change."""
    text = (
        '{"analyses":{"primary":{"age":{"cuts":[200.0]},"data":{"columns":{"case":"case",'
        '"end":"end","event":"event","start":"start"}},"exposures":{"vax":{"start":["vax"],'
        '"windows":{"risk":[0,27]}}}}},"study":{"multiplicity":"fdr"}}'
    )
    done = lock(write_study(tmp_path, age={"cuts": [200]}, multiplicity="fdr"))
    assert hashlib.sha256(text.encode()).hexdigest() in done.stdout


def test_keys_of_a_later_release_leave_the_hash(tmp_path):
    path = write_study(tmp_path, inference={"level": 0.9})
    exposure = create_model("Later", __base__=Exposure, lag=(int, 3))
    inference = create_model("Later", __base__=Inference, robust=(bool, True))
    later = create_model(
        "Later",
        __base__=Study,
        exposures=(dict[str, exposure], ...),
        inference=(inference, inference()),
        section=(inference, inference()),
    )
    study = later.model_validate(yaml.safe_load(path.read_text()))
    assert study.exposures["vax"].lag == 3
    assert meaning_of({"primary": study}) == meaning_of(load_plan(path))


def test_spelling_places_and_prose_are_not_the_plan(tmp_path):
    windows = {"pre": [-7, -1], "risk": [0, 27]}
    exposure = {"start": "vax", "windows": windows, "code": "brand", "codes": ["A", "B"]}
    plain = meaning(tmp_path, exposures={"vax": exposure}, season={"cuts": ["Mar", "Sep"]})
    (tmp_path / "codes.csv").write_bytes(b"code\r\nB\r\nA\r\n")
    (tmp_path / "other.yaml").write_text(
        """
        # Another hand wrote this
        title: Another title
        author: {question: Why, no_estimate_seen: true}
        season: {cuts: [1 September, march 1]}
        model: common
        inference: {interval: wald, level: 0.950}
        events: all
        exposures:
          vax:
            codes: {table: {file: codes.csv, column: code}}
            code: [brand]
            windows: {risk: ["0", 27.0], pre: [-7, -1]}
            start: [vax]
        data:
          columns: {event: event, end: end, start: start, case: case}
          file: /elsewhere/extract.parquet
        """
    )
    assert meaning_of(load_plan(tmp_path / "other.yaml")) == plain
    (tmp_path / "codes.csv").write_text("code\nB\nC\n")
    assert meaning_of(load_plan(tmp_path / "other.yaml")) != plain


def test_each_change_of_meaning_has_its_own_hash(tmp_path):
    ranked = TYPED | {"same_day_types": "precedence"}
    plans = [
        {},
        {"seed": 2},
        {"events": "first"},
        {"blind": True},
        {"inference": {"firth": True}},
        {"inference": {"interval": "profile"}},
        {"author": {"purpose": "confirmatory"}},
        {"sensitivity": {"skip": ["firth"]}},
        {"analyses": {"again": {}}},
        {"data": TYPED},
        {"data": TYPED, "model": "common"},
        {"data": ranked | {"event_types": {1: "a", 2: "b"}}},
        {"data": ranked | {"event_types": {2: "b", 1: "a"}}},
        {"exposures": TWO},
        {"exposures": dict(reversed(TWO.items()))},
        {"exposures": {"release": RISK["vax"]}},
        {"exposures": {"release": RISK["vax"] | {"windows": {"risk": [0, 28]}}}},
    ]
    assert len({meaning(tmp_path, **plan).model_dump_json() for plan in plans}) == len(plans)


def test_a_change_needs_a_reason_and_is_post_hoc(tmp_path):
    def write(lengths, skip, **settings):
        usual = ["first_events", "episodes", "longer_episodes", "smooth_age", "smooth_exposure"]
        checks = {"grid": {"vax": {"risk": lengths}}, "skip": [*usual, "semiparametric", *skip]}
        author = {"no_estimate_seen": True}
        return write_study(tmp_path, cases(), sensitivity=checks, author=author, **settings)

    early = {"early": {"age": {"cuts": [100]}}, "moved": {"age": {"cuts": [200]}}}
    assert lock(write([7], ["firth"], analyses=early)).exit_code == 0
    later = early | {"moved": {"age": {"cuts": [250]}}, "late": {"age": {"cuts": [300]}}}
    study = write([7, 10], [], analyses=later)
    with pytest.raises(SccsError, match="analysis late added"):
        Lock.beside(study).require_match(load_plan(study))
    refused = lock(study)
    assert refused.exit_code == 2
    assert "in analysis moved, age.cuts from [200.0] to [250.0]" in refused.stderr
    show_estimates(tmp_path)
    assert lock(study, "--reason", "A *referee* asked").exit_code == 0

    shown = stored(study)
    timing = shown.results["analyses"].set_index("analysis")["timing"]
    assert set(timing[timing == "post hoc"].index) == {"moved", "late", "grid-10", "firth"}
    assert set(timing[["primary", "early", "grid-7", "pre_exposure"]]) == {"planned"}
    table = pd.read_csv(tmp_path / "tables/amendments.csv")
    assert list(table["estimates_came_first"]) == [0, 1]
    assert table["reason"][1] == "A *referee* asked"
    assert r"A \*referee\* asked" in amendments(shown)
    assert shown.results["checklist"].set_index("item")["answer"]["R14"] == "met"
    assert [entry["action"] for entry in entries(tmp_path / "results/study")] == ["lock", "amend"]


def test_the_report_lists_each_difference_from_the_locked_plan(tmp_path):
    def write(days, level, lengths, skip, **analyses):
        analyses["broken"] = {"population": {"subgroup": {"sex": "X"}}}
        checks = {"grid": {"vax": {"risk": lengths}}, "skip": [*sorted(DEFAULTS)[1:], *skip]}
        exposures = {"vax": RISK["vax"] | {"windows": {"risk": [0, 27], "pre": days}}}
        settings = {"analyses": analyses, "exposures": exposures, "inference": level}
        return write_study(tmp_path, cases(), sensitivity=checks, **settings)

    study = write([-14, -1], {}, [7, 10], [], old_one={"age": {"cuts": [100]}})
    lock(study)
    assert "amended_on" not in study.with_suffix(".lock.json").read_text()
    assert "1 analysis was planned but not carried out" in plan_sentence(stored(study))
    write([-28, -1], {"level": 0.9}, [7], ["day_0_apart"], new_one={"age": {"cuts": [300]}})
    before = datetime.now(UTC).date()
    lock(study, "--reason", "A referee asked")
    shown = stored(study)
    assert before <= date.fromisoformat(shown.results["amendments"]["date"][1])
    text = amendments(shown).replace("\\", "")
    for expected in (
        "| Vax, window \u201cpre\u201d | 14 days before exposure | 28 days before exposure |",
        "| Confidence level | 0.95 (the default) | 0.9 |",
        "| Analysis \u201cnew one\u201d | not planned | planned |",
        "*Old one.* An amendment took it out",
        "*Day of exposure set apart.* An amendment took it out",
        "*Window of 10 days.* An amendment took it out",
        *(version.sha256 for version in Lock.beside(study).versions),
    ):
        assert expected in text
    assert "1 amendment, the primary analysis is not as first planned" in plan_sentence(shown)
    for versions, sentence in ((0, "was not locked"), (1, "followed it without amendment")):
        results = combined([]) | {"amendments": shown.results["amendments"][:versions]}
        assert sentence in plan_sentence(replace(shown, results=results))


def test_moving_the_days_of_a_death_makes_each_remedy_that_uses_them_post_hoc(tmp_path):
    table = cases(200).assign(died=lambda rows: (rows["event"] + 9).where(rows["case"] % 2 == 0))
    users = {"from_exposure", "event_dependent_exposure", "without_early_deaths"}

    def write(days):
        skip = sorted(DEFAULTS.keys() - users - {"pre_exposure"})
        return write_study(
            tmp_path,
            table,
            data={"columns": COLUMNS | {"death": "died"}},
            variants=["from_exposure", "spline_age"],
            sensitivity={"deaths_within": days, "skip": skip},
        )

    lock(write(90))
    assert lock(write(30), "--reason", "Deaths come soon").exit_code == 0
    timing = stored(tmp_path / "study.yaml").results["analyses"].set_index("analysis")["timing"]
    assert set(timing[timing == "post hoc"].index) == users
    assert set(timing[["primary", "spline_age", "pre_exposure"]]) == {"planned"}


@pytest.mark.parametrize("command", ["check", "fit"])
def test_check_and_fit_warn_when_the_plan_differs_from_its_lock(tmp_path, command):
    study = write_study(tmp_path, cases())
    lock(study)
    assert "lock" not in sccs(command, study).stderr
    run = sccs(command, write_study(tmp_path, age={"cuts": [200]}))
    assert run.exit_code == 0
    assert run.stderr.count("Warning: The plan differs from its lock: age.cuts from unset") == 1


def test_a_second_study_of_the_same_name_is_told_who_owns_the_results(tmp_path):
    folder = shutil.copytree(ROOT / "tests/faults/lock-same-name", tmp_path / "both")
    first, second, results = folder / "a/study.yaml", folder / "b/study.yaml", folder / "results"
    assert sccs("lock", first, "--results", results).exit_code == 0
    for command in ("lock", "run"):
        refused = sccs(command, second, "--results", results)
        assert refused.exit_code == 2
        assert f"Another study owns {results / 'study'}: {first}" in refused.stderr
        assert "Rename" in refused.stderr
    assert sccs("lock", second, "--results", folder / "other").exit_code == 0
    moved = (folder / "a").rename(folder / "moved") / "study.yaml"
    assert "Nothing was written" in sccs("lock", moved, "--results", results).stdout


@pytest.mark.parametrize(
    ("came_first", "declared", "answer"),
    [(False, None, "needs the author"), (False, False, "concern"), (True, True, "concern")],
)
def test_the_report_claims_no_more_than_the_ledger_shows(tmp_path, came_first, declared, answer):
    study = write_study(tmp_path, cases(), author={"no_estimate_seen": declared}, **NO_DEFAULTS)
    show_estimates(tmp_path, f"ri,status\n{'2.5,ok' if came_first else ',blinded'}\n")
    lock(study)
    row = r14(study)
    assert row["answer"] == answer
    assert ("Estimates came first" in row["evidence"]) == came_first


def test_a_primary_analysis_that_changes_after_estimates_is_a_concern(tmp_path):
    settings = {"author": {"no_estimate_seen": True}} | NO_DEFAULTS
    lock(write_study(tmp_path, cases(), **settings))
    show_estimates(tmp_path)
    study = write_study(tmp_path, age={"cuts": [200]}, **settings)
    lock(study, "--reason", "Age matters")
    assert r14(study)["answer"] == "concern"
    assert pd.read_csv(tmp_path / "tables/analyses.csv")["timing"][0] == "post hoc"


def test_pairs_have_their_timing_and_their_controls_are_no_estimates(tmp_path):
    rng = np.random.default_rng(1)
    outcomes = [outcome(label, 1, rng, count=60) for label in ("bleed", "wart")]
    pairs = [{"outcomes": "bleed"}, {"true_ri": 1}]
    lock(controlled(tmp_path, outcomes, pairs, blind=True))
    study = controlled(tmp_path, outcomes, pairs, blind=True, analyses={"late": {"seed": 2}})
    lock(study, "--reason", "Why not")
    results = stored(study).results
    assert list(results["analyses"]["timing"]) == ["planned", "post hoc"]
    assert set(results["estimates"]["status"]) == {"ok", "blinded"}
    assert not shows_estimates(tmp_path)
    sccs("unblind", study, "--results", tmp_path / "results", "--reason", "The board agreed")
    stored(study)
    assert shows_estimates(tmp_path)


def test_the_reason_to_unblind_is_in_the_lock_and_the_ledger_and_stays(tmp_path):
    study = write_study(tmp_path)
    options = (study, "--results", tmp_path / "results", "--reason")
    assert sccs("unblind", *options, " ").exit_code == 2
    assert sccs("unblind", *options, "The board agreed").exit_code == 0
    assert sccs("unblind", *options, "A better story").exit_code == 2
    lock(study)
    assert Lock.beside(study).unblinding_reason == "The board agreed"
    first = entries(tmp_path / "results/study")[0]
    assert (first["action"], first["reason"]) == ("unblind", "The board agreed")


def test_a_lock_cannot_be_removed_or_edited_to_hide_its_past(tmp_path):
    study, path = write_study(tmp_path), tmp_path / "study.lock.json"
    show_estimates(tmp_path)
    lock(study)
    original = path.read_text()
    assert json.loads(original)["format"] == 2
    for text, words in [
        (original.replace('first": true', 'first": false'), "no longer beside the study file"),
        (original.replace("27", "28"), "is damaged"),
        (original.replace('"format": 2', '"format": 3'), "from a later release"),
        (None, "no longer beside the study file"),
    ]:
        path.write_text(text) if text else path.unlink()
        refused = lock(study)
        assert refused.exit_code == 2
        assert words in refused.stderr


def test_a_lock_learns_of_estimates_in_another_results_folder(tmp_path):
    study = write_study(tmp_path)
    show_estimates(tmp_path)
    sccs("lock", study, "--results", tmp_path / "empty")
    assert not Lock.beside(study).versions[0].estimates_came_first
    assert "Estimates came first" in lock(study).stdout
    assert Lock.beside(study).versions[0].estimates_came_first


def test_a_lock_holds_the_ends_of_regular_cuts(tmp_path):
    plan = load_plan(write_study(tmp_path, age={"every": 30, "from": 60, "to": 300}))
    assert meaning_of(plan).analyses["primary"]["age"] == {"every": 30, "from": 60, "to": 300}
