"""What the protocol and the report say of sequential monitoring, and the shipped example."""

import re
import shlex

import pytest
from support import code_blocks, sccs, write_study
from support.monitoring import DESIGN, command, looks, monitored, results_of
from support.plain_words import assert_plain
from support.steps import stored

from sccs_core.audit.looks.replay import look_rows
from sccs_core.audit.plan.lock import Lock
from sccs_core.audit.runs.ledger import Ledger
from sccs_core.audit.runs.looks import looks_in
from sccs_core.report.sections.monitoring import decision, monitoring
from sccs_core.report.stored import StoredStudy
from sccs_core.results.storage import as_table
from sccs_core.study.plan import load_plan

PAGE = "docs/how-to/monitoring.md"


def words_on_looks(study):
    rows = look_rows(looks_in(Ledger(results_of(study)).entries), Lock.beside(study))
    shown = StoredStudy(load_plan(study), {"looks": as_table("looks", rows)}, study.parent)
    return f"{decision(shown)}\n{monitoring(shown)}".replace("\\", "")


def test_the_manual_takes_the_example_to_a_signal_and_a_report(tmp_path, monkeypatch):
    planning, looking, _ = code_blocks(PAGE, "sh")
    monkeypatch.chdir(tmp_path)
    for line in planning.replace(".pdf", ".md").splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
        else:
            assert sccs(*arguments).exit_code == 0
    study = tmp_path / "watch/config/studies/monitoring.yaml"
    for day in re.findall(r"\d\d-\d\d", looking):
        assert sccs("look", study, "--as-of", f"2025-{day}").exit_code == 0
    folder = tmp_path / "watch/results/monitoring"
    before = (folder / "tables/looks.csv").read_bytes()
    text = assert_plain(stored(study, folder), monkeypatch)
    assert (folder / "tables/looks.csv").read_bytes() == before
    assert "a signal at look 11, on the data as of 30 November 2025: of 19 events" in text
    assert "biased upwards" in text
    assert "Boundary for a signal" in text


def test_the_protocol_has_the_stored_boundary_and_power_without_data(tmp_path):
    equal_windows = {"risk_interval": {"exposure": "vax", "control": [[11, 20]]}}
    settings = {"population": equal_windows, "monitoring": {"max_events": 30}}
    study = write_study(tmp_path, **DESIGN | settings)
    assert sccs("protocol", study, "--output", tmp_path / "plan.md").exit_code == 0
    text = " ".join((tmp_path / "plan.md").read_text().replace("|", " ").split())
    assert "log likelihood ratio of 3.397" in text
    assert "40.9% 15.1 23.9" in text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        # One look at 5 events signals only if all are in the risk window: 0.5 to the power of 5.
        ({}, "does not show safety: the power was 3% for a relative incidence of 2."),
        ({"blind": True}, "withheld until the author records an unblinding"),
        ({"small_cells": "minimum_count"}, "does not show safety: the planned power was"),
    ],
)
def test_monitoring_that_ended_gives_its_power_and_nothing_withheld(tmp_path, settings, words):
    study = monitored(tmp_path, monitoring={"max_events": 5, "alpha": 0.01}, **settings)
    assert "no look has been recorded" in words_on_looks(study)
    looks(study, 100)
    text = words_on_looks(study)
    assert "Monitoring ended without a signal at look 1, on the data as of day 100" in text
    assert words in text
    assert ("2 fell in the risk window" in text) == (not settings)


def test_looks_under_an_earlier_plan_are_kept_and_marked(tmp_path):
    looks(study := monitored(tmp_path), 100)
    write_study(tmp_path, **DESIGN | {"monitoring": None})
    assert command("lock", study, "--reason", "No more").exit_code == 0
    assert "under an earlier version of the plan" in words_on_looks(study)
