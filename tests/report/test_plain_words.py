"""Before the appendix, a report has no key, column, file, YAML or code of the checklist.

`test_examples.py` holds the example of a screen to this, since it has its results already.
"""

import shutil

import pytest
import yaml
from support import ROOT, SHARED, cases, needs_shared, write_study
from support.plain_words import assert_plain, machine_text
from support.steps import NO_DEFAULTS, stored


def quick_copy(path, copy):
    """With the study's own names, and without the analyses and time groups that take long."""
    settings = yaml.safe_load(path.read_text("utf-8")) | NO_DEFAULTS | {"variants": []}
    if "every" in settings.get("calendar", {}):
        settings["calendar"] = {"every": "6 months"}
    if "every" in settings.get("age", {}):
        settings["age"] = {"quantiles": 3}
    if "denominators" not in settings:
        settings["population"] = settings.get("population", {}) | {"sample": 200}
    copy.write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")
    return stored(copy)


@pytest.mark.parametrize(
    "text",
    ["Not assessed: A1", "under longer_pre_exposure", "Give author.windows.", "{events: first}"],
)
def test_machine_text_is_found(text):
    assert machine_text(text)


@needs_shared
@pytest.mark.parametrize("name", ["myocarditis", "stroke"])
def test_a_whole_study(tmp_path, monkeypatch, name):
    folder = SHARED / "whole-studies" / name
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    text = assert_plain(quick_copy(folder / "study.yaml", tmp_path / "quick.yaml"), monkeypatch)
    assert {"myocarditis": "I40*, I41* and I514", "stroke": "5001, 5002 and 5003"}[name] in text


@pytest.mark.parametrize("name", ["curves", "drug", "stroke", "vaccine"])
def test_an_example(tmp_path, monkeypatch, name):
    path = ROOT / f"config/studies/{name}.yaml"
    (studies := tmp_path / "config/studies").mkdir(parents=True)
    (tmp_path / "data").symlink_to(ROOT / "data")
    assert_plain(quick_copy(path, studies / path.name), monkeypatch)


@pytest.mark.parametrize(
    "settings",
    [
        {"blind": True},
        {"small_cells": {"minimum": 8, "round_to": 5}},
        {"population": {"risk_interval": {"exposure": "first_dose", "control": [[43, 200]]}}},
    ],
    ids=["blinded", "small counts", "risk interval"],
)
def test_a_small_study_whose_names_are_no_words(tmp_path, monkeypatch, settings):
    windows = {"pre_vax": [-14, -1], "days_0_27": [0, 27]}
    exposures = {"first_dose": {"start": "vax_day", "windows": windows, "by": "birth_sex"}}
    table = cases().rename(columns={"vax": "vax_day", "sex": "birth_sex"})
    analyses = {
        "first_only": {"events": "first"},
        "short_window": {"exposures": {"first_dose": {"windows": {"days_0_27": [0, 13]}}}},
        "later_start": {"exposures": {"first_dose": {"start": "no_such_column"}}},
    }
    path = write_study(
        tmp_path, table, exposures=exposures, analyses=analyses, **NO_DEFAULTS, **settings
    )
    text = assert_plain(stored(path), monkeypatch)
    assert ("self-controlled risk interval study" in text) == ("population" in settings)
