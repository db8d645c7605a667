"""Each of many pairs is blinded, and has its small counts hidden, as it would be alone."""

import re

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, fitted, sccs, write_study
from support.pair import controlled, outcome
from support.steps import NO_DEFAULTS, report_text, stored

from sccs_core.analysis.pairs.calibration import calibrated_screen
from sccs_core.analysis.pairs.screen import screen_pair
from sccs_core.analysis.pooling.site_files import read_profiles
from sccs_core.audit.plan.lock import Lock, lock_path
from sccs_core.cli.pairs import Screen
from sccs_core.frames import stacked
from sccs_core.report.conclusions import with_pair_conclusions
from sccs_core.results.release import for_release
from sccs_core.results.storage import combined
from sccs_core.results.tables.pairs import CALIBRATED_ESTIMATE as CALIBRATED
from sccs_core.study.plan import load_plan

CONTROLS = [{"outcomes": list("abcde"), "true_ri": 1}, {}]
BLIND = {
    "blind": True,
    "denominators": {"people": 10**7},
    "calibration": {"method": "maximum_likelihood"},
}
NO_NUMBER = re.compile(r"\bnan\b|<NA>|\bNone\b")


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    rng, folder = np.random.default_rng(6), tmp_path_factory.mktemp("blind")
    outcomes = [outcome("sound", 2, rng, 4_000), outcome("prompts", 7, rng, 4_000, early=3)]
    outcomes += [outcome(label, 1.1, rng) for label in "abcde"]
    path = controlled(
        folder, outcomes, CONTROLS, analyses={"older": {"age": {"cuts": [300]}}}, **BLIND
    )
    return path, stored(path)


def test_only_the_pair_whose_diagnostics_pass_is_shown(blind):
    _, run = blind
    statuses = ["ok", "blinded", *["ok"] * 5] * 2
    assert run.results["pairs"]["status"].tolist() == statuses
    assert run.results["estimates"]["status"].tolist() == statuses
    assert run.results["calibrated"]["calibrated_ri"].notna().tolist()[:2] == [True, False]
    telling = {*CALIBRATED, "log_ri", "se", "ri", "p", "adjusted_p", "events"}
    for name in ("estimates", "calibrated", "counts", "multiplicity"):
        own = run.results[name].query("event_type == 'prompts'")
        assert len(own)
        assert own[list(telling & set(own))].isna().all(axis=None), name
    checks = run.results["diagnostics"].query("event_type == 'prompts'").set_index("diagnostic")
    assert checks.loc[["pre_exposure", "window_shape", "day_0", "influence"], "value"].isna().all()
    text = report_text(run)
    assert "The estimates of 1 of 2 pairs of interest are withheld" in text
    assert re.search(r"\| Prompts \| of interest \| blinded \| A1.* \| A1", text)
    assert not NO_NUMBER.search(text)


def test_the_commands_withhold_the_same_pair_until_an_override(blind, tmp_path):
    path, run = blind
    assert fitted(path)["status"].tolist() == run.table("estimates")["status"].tolist()
    assert sccs("profile", path, "--site", "a", "--output", tmp_path / "a.json").exit_code == 0
    exported = {effect.name.pair for effect in read_profiles(tmp_path / "a.json").effects}
    assert exported == {f"vax and {label}" for label in ("sound", *"abcde")}
    lock_path(path).write_bytes(Lock(unblinding_reason="Asked for by the board").content)
    assert set(fitted(path)["status"]) == {"ok"}
    lock_path(path).unlink()


@pytest.mark.parametrize("answer", ["concern", "not assessed"])
def test_systematic_error_alone_keeps_a_pair_blinded(blind, answer):
    _, run = blind
    rows = run.results["diagnostics"]
    answers = rows["answer"].mask(rows["diagnostic"] == "systematic_error", answer)
    results = run.results | {"diagnostics": rows.assign(answer=answers)}
    for overridden, status in ((False, "blinded"), (True, "ok")):
        shown = with_pair_conclusions(for_release(results, run.plan, overridden), run.plan, Lock())
        assert shown["pairs"]["status"][0] == shown["calibrated"]["calibration_status"][0] == status
        assert shown["multiplicity"]["adjusted_p"].notna().any() == overridden


def test_each_pair_hides_what_it_would_alone(tmp_path):
    rng = np.random.default_rng(7)
    outcomes = [outcome("rare", 1, rng, 40), outcome("tiny", 1, rng, 6)]
    outcomes += [outcome(label, 1.1, rng, 203) for label in "abcde"]
    faulty = outcome("faulty", 1, rng, 3).assign(event=900)
    rules = {"small_cells": {"minimum": 11, "round_to": 5}}
    run = stored(controlled(tmp_path, [*outcomes, faulty], CONTROLS, **rules), tmp_path / "run")
    pairs = run.results["pairs"].set_index("event_type")
    assert pairs["status"].tolist() == ["suppressed", "suppressed", "bad_input", *["ok"] * 5]
    assert pairs["cases"].fillna(-1).tolist() == [40, -1, -1, *[205] * 5]
    assert "3 rows" not in pairs.loc["faulty", "reason"]
    assert run.results["calibrated"][list(CALIBRATED)][:3].isna().all(axis=None)
    assert run.results["calibration"]["negative_usable"].tolist() == [5]
    for table in run.results.values():
        for name in {"people", "cases", "events", "records", "observed"} & set(table):
            assert ((table[name].dropna() % 5 == 0) & ~table[name].dropna().between(1, 10)).all()
    exposures = {"vax": {"start": "vax", "windows": {"risk": [0, 99]}}}
    alone = stored(
        write_study(tmp_path, outcomes[0], "one", exposures=exposures, **rules, **NO_DEFAULTS)
    )
    for name in ("counts", "estimates"):
        own = run.results[name].query("event_type == 'rare'").assign(event_type="all")
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone.results[name])
    text = report_text(run)
    assert "2 had a withheld estimate" in text
    assert not NO_NUMBER.search(text)
    assert re.search(r"tiny +risk +\u2013 +\u2013", sccs("check", tmp_path / "study.yaml").stdout)


def counted_outcome(label, exposed, unexposed):
    """Everyone has the same follow-up, so a reader can work every figure out from the counts."""
    event = [110] * exposed + [400] * unexposed
    case = [f"{label}-{number}" for number in range(len(event))]
    return pd.DataFrame(
        {"case": case, "start": 1, "end": 600, "event": event, "vax": 100, "type": label}
    )


def released_tables(path):
    """Without the diagnostics, which are slow."""
    plan = load_plan(path)
    parts = [
        screen_pair(pair, run, with_diagnostics=False) for pair, run in Screen(plan["primary"])
    ]
    results = combined([("primary", stacked(parts))])
    return for_release(calibrated_screen(results, plan), plan, overridden=False)


def test_the_calibration_does_not_tell_the_count_of_a_hidden_control(tmp_path):
    found = []
    for hidden in (2, 9):
        outcomes = [counted_outcome("asked", 60, 150), counted_outcome("f", hidden, 60 - hidden)]
        outcomes += [counted_outcome(label, 25 + n, 150) for n, label in enumerate("abcde")]
        # It is shown, but would have been hidden had its estimate been lower.
        outcomes.append(counted_outcome("g", 12, 50))
        pairs = [{"outcomes": list("abcdefg"), "true_ri": 1}, {}]
        path = controlled(tmp_path, outcomes, pairs, small_cells="minimum_count")
        found.append(released_tables(path))
    for name, table in found[0].items():
        pd.testing.assert_frame_equal(table, found[1][name], obj=name, check_exact=True)
    assert found[0]["calibration"]["negative_usable"].tolist() == [5]
    assert found[0]["calibrated"]["calibrated_ri"][0] > 2


@pytest.mark.parametrize(
    ("rare", "shown"), [(4, ["any", "I21"]), (15, ["any", "I21", "I22", "I23"])]
)
def test_a_hidden_outcome_is_not_a_broad_one_less_its_other_parts(tmp_path, rare, shown):
    counts = {"I21": 60, "I22": 30, "I23": rare}
    table = pd.concat(counted_outcome(code, exposed, 100) for code, exposed in counts.items())
    codes = {"any": ["I2*"]} | {code: [code] for code in counts}
    data = {"columns": COLUMNS | {"event_type": "type"}, "event_codes": codes}
    path = write_study(tmp_path, table, data=data, pairs="all", small_cells="minimum_count")
    tables = released_tables(path)
    for name, column in (("estimates", "ri"), ("counts", "events")):
        assert tables[name].dropna(subset=column)["event_type"].unique().tolist() == shown
