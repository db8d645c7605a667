"""Estimates stay out of sight until the diagnostics pass."""

import numpy as np
import pandas as pd
import pytest
from support import cases, fitted, sccs, write_study
from support.steps import NO_DEFAULTS, stored

from sccs_core import SCCS, SccsError
from sccs_core.audit.plan.lock import Lock, lock_path
from sccs_core.report.layouts import sections

PASSING = {"blind": True, "denominators": {"people": 10**6}, "age": {"cuts": [30, 450]}}


def sound_cases():
    table = cases(3_000)
    return table.assign(start=30, end=449)


def test_estimates_are_shown_once_the_diagnostics_pass(tmp_path):
    path = write_study(tmp_path, sound_cases(), **PASSING, **NO_DEFAULTS)
    study = stored(path)
    assert set(study.results["estimates"]["status"]) == set(fitted(path)["status"]) == {"ok"}
    assert "because the diagnostics passed" in next(sections(study))


def test_a_diagnostic_that_was_not_assessed_keeps_them_withheld(tmp_path):
    path = write_study(tmp_path, sound_cases(), **PASSING | {"denominators": {}}, **NO_DEFAULTS)
    assert set(stored(path).results["estimates"]["status"]) == {"blinded"}
    run = sccs("fit", path, "--csv")
    assert "pass: risk over the study period (A6)." in run.stderr
    assert ",blinded," in run.stdout
    assert sccs("profile", path, "--site", "a", "--output", tmp_path / "a.json").exit_code == 2
    with pytest.raises(SccsError, match="blinded"):
        SCCS.from_study(path)


def test_a_concern_about_time_keeps_them_withheld_and_is_shown(tmp_path):
    """Everyone is exposed at about the age at which events peak, and the model has no age."""
    table, rng = sound_cases(), np.random.default_rng(0)
    peak = rng.integers(190, 230, len(table))
    table["event"] = np.where(table["case"] % 8, rng.integers(30, 450, len(table)), peak)
    table["vax"] = rng.integers(170, 230, len(table))
    lenient = {"stability": {"tolerated": 9, "wider": 9}}
    study = stored(write_study(tmp_path, table, diagnostics=lenient, **PASSING, **NO_DEFAULTS))
    row = study.results["diagnostics"].query("diagnostic == 'time_confounding'").iloc[0]
    assert (study.blinded, row["answer"], np.isnan(row["value"])) == (True, "concern", True)
    assert "term for each month" in next(sections(study))


def test_an_override_shows_them_and_the_report_says_so(tmp_path):
    path = write_study(tmp_path, cases(), blind=True, **NO_DEFAULTS)
    assert set(fitted(path)["status"]) == {"blinded"}
    lock_path(path).write_bytes(Lock(unblinding_reason="Asked for by the board").content)
    assert set(fitted(path)["status"]) == {"ok"}
    assert "unblinded by an override" in next(sections(stored(path)))


def test_blinded_tables_do_not_depend_on_the_effect(tmp_path):
    """The same events at the same ages, with exposure just before them or far from them."""
    table, found = cases(200), []
    for name, before in (("raised", 3), ("none", 60)):
        vax = table["vax"].mask(table["case"] <= 120, table["event"] - before)
        skip = {"sensitivity": {"skip": ["smooth_age", "semiparametric"]}}
        path = write_study(tmp_path, table.assign(vax=vax), name, blind=True, **skip)
        found.append(stored(path, tmp_path / name))
    # Time in the windows is the design's, and the diagnostics are what blinding is there to show.
    for name in found[0].results.keys() - {"diagnostics", "diagnostic_counts", "checklist"}:
        first, other = (
            study.results[name].drop(columns=["person_days", "cases"], errors="ignore")
            for study in found
        )
        pd.testing.assert_frame_equal(first, other, obj=name)
    assert "Blinded" in "".join(sections(found[0]))
