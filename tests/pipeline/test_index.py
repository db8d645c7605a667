"""The page that lists a run's studies, and the formats that a run makes."""

from pathlib import Path

import lxml.html
import pandas as pd
import pytest
from support import cases, fitted, write_study

from sccs_core.errors import SccsError
from sccs_core.pipeline.jobs import report as report_steps
from sccs_core.pipeline.layout import Index
from sccs_core.pipeline.project import Project
from sccs_core.study.plan import load_plan, plan_to_json

ODD = "<b>A</b> {{< env HOME >}} #x $y$"


def finished(folder, name, seed=0):
    """A study's plan and reports, with its estimates stored beside them."""
    study = write_study(folder, cases(seed=seed), name, title=f"{name} {ODD}")
    (folder / name / "tables").mkdir(parents=True)
    fitted(study).to_csv(folder / name / "tables/estimates.csv", index=False)
    (folder / f"{name}.json").write_text(plan_to_json(load_plan(study)))
    return folder / f"{name}.json", [folder / name / f"report.{one}" for one in ("html", "docx")]


def write_index(folder, *studies):
    reports = [report for _, own in studies for report in own]
    index = Index(folder, map(str, reports))
    index.stamp.parent.mkdir(parents=True, exist_ok=True)
    report_steps.index(index.page, index.stamp, *(plan for plan, _ in studies), *reports)
    return index


def test_the_index_shows_estimates_concerns_and_links(tmp_path):
    names = ["a #1 (50%) é", "b"]
    studies = [finished(tmp_path, name, seed) for seed, name in enumerate(names)]
    checklist = {"item": ["A1", "A2"], "question": ["Rare?", ODD], "answer": ["met", "concern"]}
    checklist |= {"evidence": ["Yes.", "No."], "link": "report.html#gaps"}
    pd.DataFrame(checklist).to_csv(tmp_path / "b/tables/checklist.csv", index=False)
    page = lxml.html.parse(write_index(tmp_path, *studies).page)
    assert page.xpath("//h2/text()") == [f"{name} {ODD}" for name in names]
    folder = "a%20%231%20%2850%25%29%20%C3%A9"
    assert page.xpath("//@href | //@src") == [
        *(f"{name}/report.{one}" for name in (folder, "b") for one in ("html", "docx")),
        "b/report.html#gaps",
    ]
    assert [item.text_content() for item in page.iter("li")] == [f"A2 {ODD} No."]
    for name, table in zip(names, page.iter("table"), strict=True):
        (row,) = fitted(tmp_path / f"{name}.yaml").query("kind == 'risk'").itertuples()
        assert {f"{row.ri:.2f}", f"{row.lower:.2f} to {row.upper:.2f}"} < set(table.itertext())


def test_one_study_has_an_index_only_where_a_run_made_one(tmp_path):
    a, b = finished(tmp_path, "a"), finished(tmp_path, "b")
    alone = Index(tmp_path, map(str, a[1]))
    alone.page.write_text("The user's own")
    alone.withdraw()
    assert (alone.targets(), alone.page.read_text()) == ([], "The user's own")
    both = write_index(tmp_path, a, b)
    assert [Path(one).exists() for one in alone.targets()] == [True, False]
    write_index(tmp_path, a)
    assert [Path(one).exists() for one in both.targets()] == [True, False]
    alone.withdraw()
    assert not alone.page.exists()


@pytest.mark.parametrize("formats", [[], ["html", "word"]])
def test_a_wrong_list_of_formats_names_the_choices(tmp_path, formats):
    with pytest.raises(SccsError, match="Choose from html, pdf, docx"):
        Project([write_study(tmp_path, cases())], tmp_path, "pandoc", formats)
