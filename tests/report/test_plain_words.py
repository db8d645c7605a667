"""Before the appendix, a report has no key, column, file, YAML or code of the checklist."""

import re
import shutil

import pytest
import yaml
from matplotlib.text import Text
from support import ROOT, SHARED, cases, write_study
from support.steps import stored

from sccs_core.analysis.sensitivity.remedies import DEFAULTS
from sccs_core.report.layouts import parts_of
from sccs_core.report.markdown import figure
from sccs_core.report.stored import StoredStudy

MACHINE_TEXT = {
    "a name in snake case": r"\w*[^\W_]_[^\W_]\w*",
    "a key or a file": r"\b[a-z]{2,}\.[a-z]{2,}\b",
    "code": r"`[^`]*`",
    "YAML": r"[{}]|\[-?\d+, |\w=\w",
    "an item's code": r"\b[AR]\d{1,2}\b",
    "a column": r"(?i)\bthe column\b|\b(admidate|patid|pracid|medcode|prodcode|eventdate|yob)\b",
}
# What the reader never sees: addresses, ids, attributes and the fences of boxes.
MARKUP = re.compile(r"(?<=\])\([^()\s]*\)|\{[#.][\w-]+|(?<!\\)\}|@(fig|tbl)-[\w-]+|[\w-]+=(?=\")")
# The wording is the same for a few cheap analyses as for all.
CHEAP = ("longer_pre_exposure", "first_events", "split_windows")
QUICK = {"sensitivity": {"skip": [name for name in DEFAULTS if name not in CHEAP]}}


def main_text(study, monkeypatch):
    """The text of each part before the appendix, with that of its figures."""

    def with_its_text(_, drawn, name, caption, alternative):
        texts = (text.get_text() for text in drawn.findobj(Text))
        return "\n".join([figure(name, caption, alternative), *texts])

    monkeypatch.setattr(StoredStudy, "figure", with_its_text)
    parts = parts_of(study.study)
    before = parts[: [part.name for part in parts].index("appendix")]
    text = "\n".join(f"{part.heading}\n{part.prose}\n{part.markdown(study)}" for part in before)
    return MARKUP.sub("", text).replace("\\", "")


def machine_text(text):
    return [
        f"{kind}: {text[max(match.start() - 40, 0) : match.end() + 20]!r}"
        for kind, pattern in MACHINE_TEXT.items()
        for match in re.finditer(pattern, text)
    ]


def assert_plain(path, monkeypatch):
    text = main_text(stored(path), monkeypatch)
    assert "conditional Poisson regression" in text
    assert not machine_text(text), "\n".join(machine_text(text))
    return text


def quick_copy(path, copy, **changes):
    settings = yaml.safe_load(path.read_text("utf-8")) | QUICK | {"variants": []} | changes
    if "pairs" not in settings:
        settings["population"] = settings.get("population", {}) | {"sample": 400}
    copy.write_text(yaml.safe_dump(settings, sort_keys=False), "utf-8")
    return copy


@pytest.mark.parametrize(
    "text",
    ["Not assessed: A1", "under longer_pre_exposure", "Give author.windows.", "{events: first}"],
)
def test_machine_text_is_found(text):
    assert machine_text(text)


@pytest.mark.parametrize("name", ["myocarditis", "stroke"])
def test_a_whole_study(tmp_path, monkeypatch, name):
    if not (folder := SHARED / "whole-studies" / name).is_dir():
        pytest.skip("The whole studies are not here.")
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    text = assert_plain(quick_copy(folder / "study.yaml", tmp_path / "quick.yaml"), monkeypatch)
    assert {"myocarditis": "I40*, I41* and I514", "stroke": "5001, 5002 and 5003"}[name] in text


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/studies/*.yaml")), ids=lambda p: p.stem)
def test_an_example(tmp_path, monkeypatch, path):
    (studies := tmp_path / "config/studies").mkdir(parents=True)
    (tmp_path / "data").symlink_to(ROOT / "data")
    assert_plain(quick_copy(path, studies / path.name, pair_reports=[]), monkeypatch)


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
    analyses = {"later_start": {"exposures": {"first_dose": {"start": "no_such_column"}}}}
    path = write_study(tmp_path, table, exposures=exposures, analyses=analyses, **QUICK, **settings)
    text = assert_plain(path, monkeypatch)
    assert ("self-controlled risk interval study" in text) == ("population" in settings)
