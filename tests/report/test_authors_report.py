"""An author's notebook, sections, logo, bibliography and Word template."""

import json
import re
import shutil
from functools import cache

import docx
import lxml.html
import pytest
from PIL import Image
from support import COLUMNS, ROOT, cases, refusal, write_study
from support.rendering import FORMATS, RENDERERS, body_text, needs_quarto, squeezed, text_of
from support.steps import NO_DEFAULTS, stored

from sccs_core import Report, SccsError
from sccs_core.audit.plan.lock import meaning_of
from sccs_core.pipeline.fingerprints import fitting_fingerprints
from sccs_core.pipeline.jobs import report as jobs
from sccs_core.pipeline.layout import CHECKS_PLAN, Layout
from sccs_core.pipeline.parts import part_of
from sccs_core.pipeline.project import Project
from sccs_core.report.layouts import layout
from sccs_core.report.notebook.template import template
from sccs_core.report.render import render
from sccs_core.study.plan import load_plan, plan_to_json

ODD = '<b>A</b> {{< env HOME >}} $y_$ *z* @fig-a | "q"'
MANUAL = ROOT / "docs/how-to/report.md"
DATA = {
    "simulated": True,
    "columns": COLUMNS | {"event_type": "type"},
    "event_types": {1: "Seizure", 2: ODD},
}
MINE = """
## Ours {#sec-ours}

```{python}
#| label: fig-mine
#| fig-cap: Our *own* plot.
import matplotlib.pyplot as plt
rows = report.table("estimates").query("model == 'type_exposure_age'")
odd = rows.event_type.iloc[-1]
plt.plot(rows.ri, "plotted " + rows.event_type)
plt.xscale("log")
```

```{python}
#| label: tbl-mine
#| tbl-cap: Our table.
rows.assign(name="cell " + rows.event_type, share=1 / 3)[["name", "share"]]
```

```{python}
#| echo: true
print("printed", odd)
rows.set_index("event_type")[["ri"]].style.format("styled")
```

```{python}
#| include: false
print("not shown")
```

As @miller found, inline `{python} odd` in @sec-ours has $\\rho$. See @eq-one.

$$a = b$$ {#eq-one}
"""
SECTION = """\
---
filters: [absent.lua]
---
Cited [@miller, p. 3], with @fig-mine and @tbl-mine. `{{< env HOME >}}` <img src="SECRET">
[link](javascript:void)

{{< include SECRET >}}

::: {.attached file="SECRET" kind="text"}
:::

![A map.](<images/a map.png>){#fig-map}
"""
WORKS = """@article{miller, author={Miller, Eva and Ng, Li}, title={Fits and fevers},
  journal={Invented Studies}, year=2007, volume=3, pages={7--9}}"""
KEYS = {
    "notebook": "report.qmd",
    "sections": [{"title": f"Context {ODD}", "file": "context.md", "after": "Ours"}],
    "omit": ["population", "abstract"],
    "logo": "logo.svg",
    "bibliography": "works.bib",
    "word_template": "house.docx",
}
LOGO = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 3">{}</svg>'


def write_files(folder):
    (folder / "secret.txt").write_text("private words")
    (folder / "report.qmd").write_text(template(layout()) + MINE)
    (folder / "context.md").write_text(SECTION.replace("SECRET", str(folder / "secret.txt")))
    (folder / "works.bib").write_text(WORKS)
    (folder / "logo.svg").write_text(LOGO.format('<rect width="9" height="3"/>'))
    (folder / "images").mkdir()
    Image.new("RGB", (60, 20)).save(folder / "images/a map.png")
    house = docx.Document()
    house.styles["Normal"].font.name = "House Serif"
    house.sections[0].header.paragraphs[0].text = "The house"
    house.add_paragraph("Specimen")
    house.save(folder / "house.docx")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("author")
    write_files(folder)
    path = write_study(folder, cases(150, types=2), data=DATA, report=KEYS, **NO_DEFAULTS)
    return stored(path)


@pytest.fixture(scope="module")
def made(study):
    folder = study.folder
    jobs.notebook(folder / "plan.json", folder / "figures", folder / "executed.ipynb")

    @cache
    def reports(renderer):
        paths = {ending: folder / f"{renderer}.{ending}" for ending in FORMATS}
        inputs = folder / "executed.ipynb", folder / "figures", "A title", renderer
        render(*inputs, *paths.values(), study=study.study)
        return paths

    return reports


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("renderer", RENDERERS)
def test_all_that_the_author_added_is_there_and_data_stay_text(made, renderer, format):
    path = made(renderer)[format]
    text = body_text(path)
    expected = [
        *(f"{place} {ODD}" for place in ("cell", "printed", "inline", "Context")),
        *(f"{ODD} styled", f"{ODD} 0.333", ": Our own plot.", ": Our table.", ": A map."),
        *('print("printed", odd)', "in \u201cOurs\u201d", "Equation 1", "{{< include"),
        *("As Miller and Ng (2007) found", "(Miller and Ng 2007, p. 3), with Figure"),
        "Miller E, Ng L (2007). Fits and fevers. Invented Studies 3, 7\u20139.",
        *("These data are simulated", "out of the report: abstract and population"),
    ]
    assert [phrase for phrase in expected if squeezed(phrase) not in text] == []
    absent = ["private words", "not shown", "import matplotlib", "Specimen", "javascript:"]
    assert [phrase for phrase in absent if squeezed(phrase) in squeezed(text_of(path))] == []
    assert format != "pdf" or squeezed(f"plotted {ODD}") in text


def test_the_page_stands_alone_and_word_takes_the_template(made):
    page, word = lxml.html.parse(made("pandoc")["html"]), docx.Document(made("pandoc")["docx"])
    assert {source[:11] for source in page.xpath("//@src")} == {"data:image/"}
    assert page.xpath("//img/@alt")[0] == word.element.xpath("//wp:docPr/@descr")[0] == "Logo"
    assert len(page.xpath("//img")) == len(word.inline_shapes)
    anchors = set(page.xpath("//@id"))
    assert {href[1:] for href in page.xpath("//a/@href")} <= anchors
    assert "population" not in anchors
    assert len(page.xpath("//math")) == text_of(made("pandoc")["docx"]).count("<m:oMath>") == 2
    assert word.styles["Normal"].font.name == "House Serif"
    assert word.sections[0].header.paragraphs[0].text == "The house"
    assert max(shape.width.inches for shape in word.inline_shapes) <= 6


@needs_quarto
def test_both_renderers_give_the_author_the_same_pdf(made):
    assert made("quarto")["pdf"].read_bytes() == made("pandoc")["pdf"].read_bytes()


def run_other(study, folder, name, text):
    """Run another notebook on the same results."""
    shutil.copytree(study.folder / "tables", folder / "tables")
    (folder / name).write_text(text)
    plan = load_plan(write_study(folder, data=DATA, report={"notebook": name}, **NO_DEFAULTS))
    (folder / "plan.json").write_text(plan_to_json(plan))
    jobs.notebook(folder / "plan.json", folder / "figures", folder / "executed.ipynb")
    return plan["primary"]


def test_a_notebook_from_scratch_gets_the_title_and_its_warning(study, tmp_path):
    (example,) = re.findall(r"(?s)````markdown\n(.*?)````", MANUAL.read_text("utf-8"))
    text = "---\nauthor: [Ann, Bo]\n---\n# First\n\n" + example.replace(" [@miller2007]", "")
    text += '\n# Second\n\n```{python}\nreport.show("abstract")\n```\n'
    settings = run_other(study, tmp_path, "mine.qmd", text)
    inputs = tmp_path / "executed.ipynb", tmp_path / "figures", "A title", "pandoc"
    render(*inputs, tmp_path / "report.html", study=settings)
    page = lxml.html.parse(tmp_path / "report.html")
    headings = [(node.tag, node.text) for node in page.xpath("//h1 | //h2 | //h3")]
    assert headings[:4] == [
        *(("h1", settings.title), ("h2", "First"), ("h3", "Our own analysis"), ("h2", "Second"))
    ]
    for phrase in ("Ann and Bo", "data are simulated", "Figure 1 and Table 1 agree", "have 1 rows"):
        assert squeezed(phrase) in body_text(tmp_path / "report.html")


def as_ipynb(*sources):
    cell = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    cells = [cell | {"source": source} for source in sources]
    return json.dumps({"nbformat": 4, "nbformat_minor": 4, "metadata": {}, "cells": cells})


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.py", "# %%\nx = 0\n# %%\ny = 1\ny / x", r"a.py, cell 2: ZeroDivisionError.*\n +y / x"),
        ("a.ipynb", as_ipynb("raise SystemExit(0)", "1"), "a.ipynb, cell 1: SystemExit"),
        (
            "a.qmd",
            "Text\n\n```{python}\nimport os\nos._exit(1)\n```",
            r"1 \(line 3\): Python ended",
        ),
    ],
)
def test_a_fault_gives_its_place_and_leaves_no_report(study, tmp_path, name, text, said):
    (tmp_path / "report.pdf").write_text("An earlier report")
    with pytest.raises(SccsError, match=said):
        run_other(study, tmp_path, name, text)
    assert not [*tmp_path.glob("report.*"), *tmp_path.glob("executed.*")]


@pytest.mark.parametrize(
    ("keys", "content", "said"),
    [
        ({"logo": "gone.png"}, "", "report.logo: there is no file"),
        ({"logo": "a.png"}, "text", "cannot be read as a PNG"),
        ({"logo": "a.svg"}, LOGO.format('<image href="other.png"/>'), "draws on another file"),
        ({"omit": "sensitivty"}, "", "Did you mean 'sensitivity'?"),
        ({"omit": "title"}, "", "the title cannot be left out"),
        ({"bibliography": "a.bib"}, "@article{", "a.bib cannot be read"),
        ({"word_template": "a.docx"}, "text", "cannot be read as a Word file"),
        ({"sections": [{"title": "A", "file": "b.md"}]}, "", "sections[1].file: there is no file"),
        ({"sections": [{"title": "A", "file": "a.md", "after": "x"}]}, "Text", "'x' is not a part"),
        ({"sections": [{"title": "A", "file": "a.md"}]}, "[@ng]", "cites @ng, and there is no"),
        ({"sections": [{"title": "A", "file": "a.md"}]}, "![](../a.png)", "image ../a.png"),
        ({"notebook": "a.qmd", "bibliography": "a.bib"}, "% [@ng]", "@ng, which a.bib lacks"),
        ({"notebook": "a.py"}, 'report.show("abstrct")', "cell 1: 'abstrct' is not a part"),
        ({"notebook": "a.qmd"}, "```{r}\n1\n```", "only Python runs"),
        ({"notebook": "a.qmd"}, "```{python}\n1", "has no end"),
        ({"notebook": "a.qmd"}, "{{< include b.qmd >}}", "shortcode include"),
        ({"notebook": "a.ipynb"}, "{", "cannot be read as a notebook"),
    ],
)
def test_a_fault_in_the_authors_files_is_named_before_any_data_are_read(
    tmp_path, keys, content, said
):
    for ending in ("png", "svg", "bib", "docx", "md", "qmd", "py", "ipynb"):
        (tmp_path / f"a.{ending}").write_text(content)
    assert said in refusal(write_study(tmp_path, report=keys))


def test_a_change_to_a_file_renders_again_and_changes_neither_fits_nor_plan(tmp_path):
    def state(**settings):
        path = write_study(tmp_path, cases(), **settings)
        record = Project([path], tmp_path, "pandoc").record(Layout(tmp_path, "study"))
        parts = ("primary", CHECKS_PLAN)
        fits = [fitting_fingerprints(part, part_of(record.plan, part)) for part in parts]
        return (fits, meaning_of(record.plan)), record.fingerprints

    write_files(tmp_path)
    states = [state(), state(report=KEYS)]
    for name in ("report.qmd", "context.md", "images/a map.png", "works.bib", "house.docx"):
        with (tmp_path / name).open("ab") as file:
            file.write(b" ")
        states.append(state(report=KEYS))
    assert all(of_fits == states[0][0] for of_fits, _ in states)
    assert len({of_report.data for _, of_report in states}) == len(states)


def test_a_report_opens_on_stored_results_and_writes_nothing_there(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/stored/1/study.crate.zip", tmp_path)
    files, shown = sorted(tmp_path.rglob("*")), []
    monkeypatch.setattr("IPython.display.publish_display_data", lambda data, _: shown.append(data))
    report = Report(tmp_path / "results")
    del report.table("estimates")["ri"]
    assert report.table("estimates")["ri"].notna().any()
    report.show("Abstract")
    assert "](data:image/svg+xml;base64," in shown[0]["text/markdown"]
    assert sorted(tmp_path.rglob("*")) == files
    with pytest.raises(SccsError, match="Did you mean 'estimates'"):
        report.table("estimate")
    with pytest.raises(SccsError, match="holds no study's results"):
        Report(tmp_path)
