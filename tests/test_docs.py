"""The manual's examples run, and its reference is whole."""

import io
import json
import re
import runpy
import shlex
import subprocess

import click
import numpy as np
import pandas as pd
import pytest
import yaml
from pydantic import ValidationError
from support import COLUMNS, RISK, ROOT, cases, code_blocks, fitted, needs_r, write_study

from sccs_core import SCCS
from sccs_core.cli import main
from sccs_core.estimation.status import REASONS
from sccs_core.results.storage import write_csv
from sccs_core.results.tables import TABLES, written_tables
from sccs_core.study.base import merged
from sccs_core.study.plan import load_plan
from sccs_core.study.schema import Study, json_schema
from sccs_core.study.sections.data import Fault
from sccs_core.wording.items import ITEMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def test_the_four_layouts_hold_the_same_people(tmp_path):
    page = (ROOT / "docs/how-to/extract.md").read_text("utf-8")
    for name, text in re.findall(r"`([\w-]+\.\w+)`\n\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    studies = list(tmp_path.glob("*.yaml"))
    assert len(studies) == 4
    for study in studies:
        counts = SCCS.from_study(study).counts().set_index(["event_type", "window"])
        assert counts.loc["clot", "events"].to_dict() == {"baseline": 1, "risk": 1}
        assert counts.loc["bleed", "events"].to_dict() == {"baseline": 2, "risk": 0}
        assert counts.loc[("clot", "risk"), "person_days"] == 3 * 28
        assert counts.loc["bleed", "person_days"].sum() == 365 + 334


def test_the_readme_study_is_whole(tmp_path):
    (tmp_path / "study.yaml").write_text(code_blocks("README.md", "yaml")[0])
    assert load_plan(tmp_path / "study.yaml")["primary"].typed


def test_the_python_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(code_blocks("docs/how-to/python.md", "python")[0], names)
    assert names["result"].status == "ok"


def test_the_ported_script_agrees_with_a_study_file(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(code_blocks("docs/how-to/python.md", "python")[1], names)
    study = SCCS(
        names["d"],
        columns={"case": "child", "start": "first_day", "end": "last_day", "event": "seizure_day"},
        exposures={"v": {"start": ["dose1", "dose2"], "windows": {"a": [0, 13], "b": [14, 27]}}},
        age={"cuts": names["ages"]},
    )
    np.testing.assert_allclose(names["full"].coef, study.fit().params, atol=1e-8)


@needs_r
def test_r_refits_the_exported_intervals(tmp_path):
    if subprocess.run(["Rscript", "-e", "library(gnm)"], capture_output=True).returncode:
        pytest.skip("R has no gnm")
    study = SCCS.from_study(ROOT / "config/studies/vaccine.yaml")
    write_csv(study.intervals(), tmp_path / "intervals.csv")
    script = code_blocks("docs/reference/results.md", "r")[0] + "write.csv(sapply(fits, coef))\n"
    (tmp_path / "refit.R").write_text(script)
    output = subprocess.check_output(["Rscript", "refit.R"], cwd=tmp_path, text=True)
    from_r = pd.read_csv(io.StringIO(output), index_col=0)
    from_python = study.fit().tidy().query("exposure == 'vaccine'")
    expected = [
        from_r.loc[f"vaccine{row.window}", row.event_type] for row in from_python.itertuples()
    ]
    assert len(expected) == 6
    np.testing.assert_allclose(from_python["log_ri"], expected, atol=1e-5)


@pytest.mark.parametrize("recipe", code_blocks("docs/how-to/recipes.md", "yaml"))
def test_a_recipe_makes_a_study_that_fits(tmp_path, recipe):
    table = cases(300).assign(died=lambda rows: (rows["event"] + rows["case"] * 3).clip(upper=999))
    table["died"] = table["died"].where(table["died"] < table["end"])
    base = {"data": {"columns": COLUMNS}, "exposures": {"vaccine": RISK["vax"]}}
    rows = fitted(write_study(tmp_path, table, **merged(base, yaml.safe_load(recipe))))
    assert set(rows["status"]) == ({"blinded"} if "blind" in recipe else {"ok"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_use_only_keys_and_options_that_exist(page):
    for snippet in code_blocks(page, "yaml"):
        try:
            Study.model_validate(yaml.safe_load(snippet))
        except ValidationError as error:
            problems = error.errors()
        else:
            problems = []
        assert [fault["loc"] for fault in problems if fault["type"] == "extra_forbidden"] == []
    script = "".join(code_blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"(?m)^sccs (.*)", script):
        name, *arguments = shlex.split(line, comments=True)
        command = main.commands[name]
        command.make_parser(click.Context(command, **command.context_settings)).parse_args(
            arguments
        )


def test_the_page_of_keys_is_that_of_the_schema():
    reference = runpy.run_path(ROOT / "scripts/write_schema.py")["reference"]
    page = (ROOT / "docs/reference/keys.md").read_text("utf-8")
    assert page == reference(json.loads(json_schema())), "run scripts/write_schema.py"
    assert not re.findall(r"(?m)^.*\|  \|$", page), "give each key a docstring"


def test_the_manual_words_each_item_of_the_checklist_as_the_report_does():
    page = (ROOT / "docs/explanation/checks.md").read_text("utf-8")
    listed = dict(re.findall(r"(?m)^\| ([AR]\d+) \| (.*) \|$", page))
    assert listed == {name: item.question for name, item in ITEMS.items()}


def test_the_glossary_gives_names_that_the_code_defines():
    page = (ROOT / "docs/reference/glossary.md").read_text("utf-8")
    last_column = " ".join(re.findall(r"(?m)\| ([^|]*) \|$", page))
    names = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", last_column))))
    source = "".join(file.read_text("utf-8") for file in (ROOT / "sccs_core").rglob("*.py"))
    defined = re.findall(r"(?m)^ *((?:class|def) \w+|\w+(?:, \w+)*(?=: | = ))", source)
    assert len(names) > 30
    assert names - set(re.findall(r"\w+", " ".join(defined))) == set()


def test_every_fault_status_and_column_is_in_the_manual():
    columns = [column for name in written_tables() for column in TABLES[name].columns]
    names = {*Fault, *REASONS, *written_tables(), *columns}
    code = " ".join(text for _, text in re.findall(r"(`+)(.*?)\1", MANUAL, re.DOTALL))
    assert sorted(names - set(re.findall(r"\w+", code))) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    outside_code = re.sub(r"`[^`\n]+`", "code", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", outside_code):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_and_the_first_page_lead_to_every_page():
    readme, index = (ROOT / name for name in ("README.md", "docs/index.md"))
    for page in [*PAGES[1:], *(ROOT / "docs").rglob("*.rst")]:
        path = page.relative_to(index.parent).as_posix()
        assert f"(docs/{path})" in readme.read_text("utf-8")
        assert page == index or f"({path})" in index.read_text("utf-8")
