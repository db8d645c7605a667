"""Nothing that a blinded study shows depends on an exposure's estimate."""

import io
import re
import shutil
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, ROOT, cases, fitted, sccs, write_study
from support.database import BLEED, database_study
from support.pair import controlled, outcome
from support.steps import report_text, stored

from sccs_core import SccsWarning
from sccs_core.analysis.cross_check import comparison
from sccs_core.design.model_design import ModelDesign
from sccs_core.models.conditional.fit import ConditionalFit

SLOW = ["smooth_age", "semiparametric", "smooth_exposure", "firth", "event_dependent_exposure"]
PROGRESS = re.compile(r".* \(\d+ s\) \.\.\.\n")
FEW_ANALYSES = {
    "sensitivity": {"defaults": False},
    "population": {"follow_up": "planned"},
    "variants": ["from_exposure"],
}


def perturb(monkeypatch, shift):
    """Every fit that estimates a window from day 0 on then ends with its coefficient moved."""
    windows, design_of, maximum_of = [], ModelDesign.__init__, ConditionalFit._find_maximum

    def note_windows(self, data, cells, *arguments):
        design_of(self, data, cells, *arguments)
        windows[:] = [
            cells.levels[f"window:{name}"] == level
            for name, exposure in data.study.exposures.items()
            for level, window in enumerate(exposure.windows.values(), start=1)
            if window.first.offset >= 0
        ]

    def moved_maximum(self):
        best, design = maximum_of(self), self.arrays[2]
        parameters = best.point.parameters
        # The choice of remedies fits expected counts at trial ratios, which estimates nothing.
        if (self.arrays[1].data % 1).any():
            return best
        for column, term in zip(design.T, np.eye(design.shape[1]), strict=True):
            is_window = any(np.array_equal(column, window) for window in windows)
            if is_window and best.basis.identifies(term):
                parameters = parameters + shift * np.linalg.lstsq(best.basis.to_terms, term)[0]
        return replace(best, point=replace(best.point, parameters=parameters))

    monkeypatch.setattr(ModelDesign, "__init__", note_windows)
    monkeypatch.setattr(ConditionalFit, "_find_maximum", moved_maximum)
    monkeypatch.setattr(comparison, "require_agreement", lambda table: None)


def everything_shown(path):
    """What the steps print or warn of is what a run's logs hold."""
    with (
        redirect_stdout(io.StringIO()) as log,
        redirect_stderr(log),
        warnings.catch_warnings(record=True) as warned,
    ):
        warnings.simplefilter("always", SccsWarning)
        study, profiles = stored(path), path.with_name("profiles.json")
    assert study.blinded
    shown = {name: table.to_csv() for name, table in study.results.items()}
    shown["logs"] = log.getvalue(), [str(warning.message) for warning in warned]
    for command in (["check"], ["fit"], ["profile", "--site", "North", "--output", profiles]):
        shown[command[0]] = PROGRESS.sub("", sccs(command[0], path, *command[1:]).output)
    shown["profiles"] = profiles.exists() and profiles.read_text()
    shown["report"] = report_text(study)
    figures = {file.name: file.read_bytes() for file in study.folder.glob("figures/*")}
    assert {"design.svg", "design.csv"} <= figures.keys()
    return shown | figures


def assert_nothing_changes(path, monkeypatch, shift):
    before = everything_shown(path)
    perturb(monkeypatch, shift)
    after = everything_shown(path)
    for name in before | after:
        assert before.get(name) == after.get(name), name
    return before


def test_the_perturbation_moves_an_estimate_that_is_shown(tmp_path, monkeypatch):
    path = write_study(tmp_path, cases(), age={"cuts": [250]})
    before = fitted(path)["log_ri"][0]
    perturb(monkeypatch, 1.5)
    assert fitted(path)["log_ri"][0] == pytest.approx(before + 1.5)


def test_expected_counts_do_not_give_the_estimate(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "faults" / "blind-leak", tmp_path, dirs_exist_ok=True)
    assert_nothing_changes(tmp_path / "study.yaml", monkeypatch, 1)


def test_nothing_changes_with_the_coefficients_where_all_are_exposed_at_one_age(
    tmp_path, monkeypatch
):
    """There a wrong coefficient would also turn the answers of checks that used it."""
    table = cases(400, seed=1).assign(vax=lambda rows: 410 + rows["case"] % 20)
    table = pd.concat([table, table[:120].assign(event=lambda rows: 30 + rows["case"] * 3)])
    windows = {"pre": [-14, -1], "early": [0, 13], "late": [14, 41]}
    exposures = {"vax": RISK["vax"] | {"windows": windows}}
    settings = {"exposures": exposures, "age": {"cuts": [250]}, "sensitivity": {"skip": SLOW}}
    path = write_study(tmp_path, table.drop_duplicates(), blind=True, **settings)
    assert_nothing_changes(path, monkeypatch, 2)


def test_the_choice_of_remedies_does_not_change_with_the_coefficients(tmp_path, monkeypatch):
    """Deaths and recurrences decide which remedies are run, and how."""
    table, rng = cases(300, seed=3), np.random.default_rng(3)
    table["death"] = (table["vax"] + rng.integers(1, 60, 300)).where(table["case"] % 2 == 0)
    table = pd.concat([table, table[:40].assign(event=lambda rows: 30 + rows["case"])])
    table = table[~(table["event"] > table["death"])].drop_duplicates()
    path = write_study(
        tmp_path,
        table.astype({"death": "Int64"}),
        data={"columns": COLUMNS | {"death": "death"}},
        blind=True,
        author={"event_rules_out_exposure": False},
        sensitivity={"skip": [*SLOW, "event_dependent_observation"]},
    )
    shown = assert_nothing_changes(path, monkeypatch, -2)
    assert re.search(r"from_exposure,default,A2,.*,run,", shown["analyses"])


def test_nothing_changes_with_the_coefficients_of_a_databases_pairs(tmp_path, monkeypatch):
    outcomes = {"bleed": BLEED}
    path = database_study(tmp_path, outcomes=outcomes, pairs="all", blind=True)
    assert_nothing_changes(path, monkeypatch, 1)


def test_nothing_changes_with_the_coefficients_of_blinded_pairs(tmp_path, monkeypatch):
    path = controlled(tmp_path, [outcome("a", 3, np.random.default_rng(2), 150)], [{}], blind=True)
    assert_nothing_changes(path, monkeypatch, -1.5)


@pytest.mark.parametrize("rules", [{}, {"small_cells": "minimum_count"}])
def test_only_the_answers_depend_on_when_the_events_fell(tmp_path, rules):
    """The same people and exposures, with none, a few or most of the events in the window."""
    table, found = cases(150), []
    for in_window in (0, 4, 100):
        event = np.where(table["case"] <= in_window, table["vax"] + 3, table["vax"] - 29)
        event = np.where(table["case"] > 150 - in_window / 4, table["vax"] + 40, event)
        settings = FEW_ANALYSES | rules | {"report": {"describe": ["sex"]}}
        path = write_study(tmp_path, table.assign(event=event), blind=True, **settings)
        tables = stored(path).results | {"check": pd.DataFrame([sccs("check", path).output])}
        assert tables["characteristics"].query("name == 'sex'")["cases"].sum() == 150
        del tables["checklist"]
        tables["diagnostics"] = tables["diagnostics"][["value", "lower", "observed", "expected"]]
        found.append({name: rows.to_csv() for name, rows in tables.items()})
    assert [name for name in found[0] if len({tables[name] for tables in found}) > 1] == []
