"""`sccs look`: what it records, what it refuses, and what survives a kill."""

import json
import multiprocessing
import os
import shutil
import signal
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
import yaml
from support import write_study
from support.audit import LEDGER, entries, problems
from support.monitoring import (
    DESIGN,
    command,
    extract,
    looks,
    monitored,
    refused_look,
    results_of,
)

from sccs_core.audit.bundles.reproduction import Staged, carry_over_looks
from sccs_core.audit.runs.ledger import Event, Ledger
from sccs_core.audit.runs.looks import looks_in
from sccs_core.audit.runs.run_record import RunRecord
from sccs_core.study.base import merged
from sccs_core.study.plan import load_plan

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="The system cannot fork")


def recorded(study):
    return looks_in(Ledger(results_of(study)).entries)


def amend(study, **changes):
    study.write_text(yaml.safe_dump(merged(yaml.safe_load(study.read_text()), changes)))
    return command("lock", study, "--reason", "A change")


def test_three_looks_give_the_stored_answers_and_then_no_more(tmp_path):
    study = monitored(tmp_path)
    before = looks(study, 100, 200)
    rows = looks(study, 300)
    pd.testing.assert_frame_equal(rows.head(2), before)
    answers = json.loads((Path(__file__).parents[1] / "models/maxsprt.json").read_text())
    (case,) = (case for case in answers["cases"] if case["name"] == "spending_signal")
    expected = pd.DataFrame(case["expected"]["looks"])
    expected = expected.rename(columns={"expected_risk_events": "expected"})
    pd.testing.assert_frame_equal(rows[expected.columns], expected, rtol=1e-7)
    assert "look 3 gave a signal" in refused_look(study, 400)
    assert problems(results_of(study), "--head", entries(results_of(study))[2]["sha256"]) == []
    assert not any(b"Zq" in file.read_bytes() for file in results_of(study).rglob("*.*"))


def test_a_late_record_joins_the_next_look_and_an_empty_look_tests_nothing(tmp_path):
    study = monitored(tmp_path, extract().drop(0), monitoring={"max_events": 11})
    looks(study, 100, 101)
    extract()[::-1].to_csv(tmp_path / "study.csv", index=False)
    rows = looks(study, 102, 200)
    assert rows["events"].tolist() == [4, 4, 5, 11]
    assert pd.isna(rows["boundary"][1])
    assert rows["alpha_spent"][1] == rows["alpha_spent"][0] > 0
    assert rows["decision"].iloc[-1] == "ended"
    assert "reached max_events" in refused_look(study, 300)


def test_events_that_vanish_or_move_are_noticed_though_others_take_their_place(tmp_path):
    study, table = monitored(tmp_path), extract()
    looks(study, 100)
    table.loc[[0, 2], "case"] = "new", "newer"
    table.loc[1, "event"] += 15
    table.to_csv(tmp_path / "study.csv", index=False)
    message = refused_look(study, 200)
    assert "2 events vanished and 1 event changed window" in message
    assert "Zq" not in message + (results_of(study) / LEDGER).read_text()
    extract().to_csv(tmp_path / "study.csv", index=False)
    assert looks(study, 200)["events"].tolist() == [5, 11]


def test_a_look_needs_a_lock_a_later_day_and_the_earlier_events(tmp_path):
    study = write_study(tmp_path, extract(), **DESIGN)
    assert "Lock it first" in refused_look(study, 100)
    looks(monitored(tmp_path), 100)
    for day, words in ((100, "a later day"), ("soon", "--as-of"), ("2021-01-01", "needs dates")):
        assert words in refused_look(study, day)
    (tmp_path / "results/_patient-level/study/_looks/look-1.json").unlink()
    assert "Restore it" in refused_look(study, 200)


def test_only_an_amendment_of_what_is_monitored_stops_the_looks(tmp_path):
    study = monitored(tmp_path)
    looks(study, 100)
    assert "Estimates came first" in amend(study, analyses={"first": {"events": "first"}}).output
    looks(study, 101)
    assert "no further look" in amend(study, monitoring={"max_events": 60}).output
    assert "plan was changed after 2 looks" in refused_look(study, 200)
    amend(study, monitoring={"max_events": 50})
    assert looks(study, 200)["plan_changed"].tolist() == [0, 0, 0]
    study.write_text(study.read_text().replace("lag: 5", "lag: 6"))
    assert "differs from its lock" in refused_look(study, 300)


def test_a_blinded_look_gives_its_decision_and_unblinding_gives_the_rest(tmp_path):
    study = monitored(tmp_path, blind=True)
    rows = looks(study, 100, 200, 300)
    assert rows["decision"].iloc[-1] == "signal"
    assert rows[["risk_events", "ri", "llr"]].isna().all(axis=None)
    assert [look.risk_events for look in recorded(study)] == [None] * 3
    assert command("unblind", study, "--reason", "A signal").exit_code == 0
    assert [look.risk_events for look in recorded(study)] == [2, 6, 11]


def test_blinded_looks_differ_in_nothing_but_hashes_when_events_change_window(tmp_path):
    shown = []
    for delay in (3, 20):
        (folder := tmp_path / str(delay)).mkdir()
        table = extract().head(4).assign(event=lambda rows, delay=delay: rows["vax"] + delay)
        study = monitored(folder, table, blind=True, monitoring={"max_events": 500})
        rows = looks(study, 100).to_csv()
        shown.append((rows, recorded(study)[0].model_dump(exclude={"counted"})))
    assert shown[0] == shown[1]


def test_under_small_cells_no_count_is_in_the_table_or_the_ledger(tmp_path):
    study = monitored(tmp_path, small_cells="minimum_count")
    rows = looks(study, 100, 200, 300).dropna(axis=1, how="all")
    assert list(rows) == ["look", "decision", "as_of", "plan_changed"]
    assert rows["decision"].iloc[-1] == "signal"
    command("unblind", study, "--reason", "A signal")
    assert {(look.counts, look.risk_events) for look in recorded(study)} == {(None, None)}


def rewrite_ledger(folder, change):
    """With every hash made again, as a forger could."""
    events = [{key: entry[key] for key in Event.model_fields} for entry in entries(folder)]
    change(events)
    (folder / LEDGER).unlink()
    Ledger(folder).append(*(Event(**event) for event in events))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda events: events[3]["details"]["look"].update(decision="continue"), "a decision"),
        (lambda events: events[3]["details"]["look"]["counts"].update(boundary=12), "a boundary"),
        (
            lambda events: events[2]["details"]["look"].update(risk_events=5),
            "risk_events of look 2",
        ),
        (lambda events: events[2]["details"].update(look=7), "cannot be read"),
        (lambda events: events.pop(2), "does not follow"),
        (lambda events: events.pop(), "has 3 looks, and the ledger has 2"),
    ],
)
def test_a_forged_look_fails_verification(tmp_path, change, words):
    looks(study := monitored(tmp_path), 100, 200, 300)
    rewrite_ledger(results_of(study), change)
    assert words in " ".join(problems(results_of(study)))


def test_a_number_that_is_written_into_a_blinded_table_fails_verification(tmp_path):
    rows = looks(study := monitored(tmp_path, blind=True), 100)
    rows.assign(ri=0.5).to_csv(results_of(study) / "tables/looks.csv", index=False)
    assert problems(results_of(study)) == [
        "tables/looks.csv differs from the ledger in ri of look 1"
    ]


def test_a_signal_cannot_be_cut_off_and_looked_at_again(tmp_path):
    looks(study := monitored(tmp_path), 100, 200, 300)
    rewrite_ledger(results_of(study), list.pop)
    assert "more were taken" in refused_look(study, 400)


def test_a_look_makes_the_report_stale_and_travels_to_a_reproduction(tmp_path):
    study = monitored(tmp_path)

    def fingerprints():
        return RunRecord(study, load_plan(study), results_of(study), tmp_path).fingerprints

    before = fingerprints()
    looks(study, 100)
    assert fingerprints().differences(before) == ["data"]
    carry_over_looks(Ledger(results_of(study)).entries, Staged(study), tmp_path / "again")
    assert looks_in(Ledger(tmp_path / "again/results/study").entries) == recorded(study)


def started(target, *arguments):
    process = multiprocessing.get_context("fork").Process(target=target, args=arguments)
    process.start()
    return process


def look_until_killed(study, last_moment):
    """The process is killed just before or just after one of its files takes its place."""
    moments, replace = count(1), Path.replace

    def pass_moment():
        if next(moments) == last_moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def dying(path, target):
        pass_moment()
        replace(path, target)
        pass_moment()

    Path.replace = dying
    command("look", study, "--as-of", 200)


@needs_fork
@pytest.mark.parametrize("moment", range(1, 7))
def test_a_killed_look_is_recorded_whole_or_not_at_all(tmp_path, moment):
    looks(study := monitored(tmp_path), 100)
    (process := started(look_until_killed, study, moment)).join()
    assert process.exitcode == -signal.SIGKILL
    assert len(recorded(study)) == (1 if moment < 4 else 2)
    assert command("look", study, "--as-of", 200).exit_code == (2 if moment == 6 else 0)
    assert looks(study, 300)["risk_events"].tolist() == [2, 6, 11]
    assert problems(results_of(study)) == []


@needs_fork
def test_looks_at_the_same_time_make_one(tmp_path):
    study, start = monitored(tmp_path), multiprocessing.get_context("fork").Barrier(3)

    def look():
        start.wait()
        os._exit(command("look", study, "--as-of", 100).exit_code)

    processes = [started(look) for _ in range(3)]
    for process in processes:
        process.join()
    assert sorted(process.exitcode for process in processes) == [0, 2, 2]
    assert looks(study, 200)["events"].tolist() == [5, 11]
    assert problems(results_of(study)) == []


def test_monitoring_goes_on_from_the_stored_looks_of_format_2(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored/2/monitored.zip", tmp_path)
    study = tmp_path / "study.yaml"
    before = pd.read_csv(results_of(study) / "tables/looks.csv")
    rows = looks(study, 300)
    pd.testing.assert_frame_equal(rows.head(2)[list(before)], before)
    assert list(rows["decision"]) == ["continue", "continue", "signal"]
    assert not problems(results_of(study))
