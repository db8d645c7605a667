"""The list of parts, the template, and where omitted parts and the author's sections end up."""

import re
from importlib import import_module

import pytest
from support import ROOT, cases, sccs, write_study

from sccs_core.report.layouts import every_part, layout
from sccs_core.report.notebook.source import Notebook
from sccs_core.report.notebook.template import template
from sccs_core.report.outline import Insertion, Piece, arranged, markdown_of, pieces_of
from sccs_core.report.parts import Part, flattened, omitted

PARTS = list(
    flattened(
        [
            Part("title", "", "x"),
            Part(
                "results", "Results", within=[Part("main", "Main table", "x"), Part("age", "", "x")]
            ),
            Part("discussion", "Discussion", "x", prose="The author writes."),
            Part("appendix", "Appendix", "x"),
        ]
    )
)
TEXTS = {"title": "# T", "main": "M\n\n## Models", "age": "## Age\n\nA", "appendix": "Z"}


def headings(texts=TEXTS, omit=(), after=(), edit=("", "")):
    """The headings of the template's report, as one line. Section N follows the Nth place."""
    pieces = []
    for cell in Notebook.of(template(PARTS).replace(*edit), "a.qmd").cells:
        if not cell.is_code:
            pieces += pieces_of(cell.source, cell.origin)
        elif shown := re.fullmatch(r'report.show\("(\w+)"\)', cell.source):
            pieces.append(Piece(texts.get(shown[1], ""), part=shown[1]))
    sections = [Insertion(f"S{at}", Piece("text"), place) for at, place in enumerate(after, 1)]
    text = markdown_of(arranged(pieces, PARTS, omitted(PARTS, omit), sections))
    return " ".join(re.findall(r"(?m)^#+ \w+", text))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "# T ## Results ### Main #### Models ### Age ## Appendix"),
        ({"texts": {"title": "# T", "age": "## Age"}}, "# T ## Results ### Age"),
        ({"texts": {"title": "# T"}}, "# T"),
        ({"texts": {}, "edit": ("The author writes.", "My words.")}, "## Discussion"),
        ({"omit": ["MAIN TABLE"]}, "# T ## Results ### Age ## Appendix"),
        ({"omit": ["results"], "after": ["results"]}, "# T ## S1 ## Appendix"),
        (
            {"after": ["main", "Main table", "S1", "discussion", "title"]},
            "# T ## S5 ## Results ### Main #### Models ### S1 ### S2 ### S3 ### Age ## S4 "
            "## Appendix",
        ),
    ],
)
def test_headings_follow_their_parts(changes, expected):
    assert headings(**changes) == expected


def test_a_comment_in_code_or_the_title_of_a_box_starts_no_section():
    text = "```python\n# code\n```\n\n::: {.callout-note}\n## Box\n:::\n\n## Real {#mine}"
    assert [(piece.text, piece.anchor) for piece in pieces_of(text, "") if piece.level] == [
        ("Real", "mine")
    ]


def test_each_part_has_its_writer_and_each_layout_distinct_names():
    for writer in {name for part in every_part() for name in (part.writer, part.if_left_out)} - {
        ""
    }:
        module, _, function = writer.rpartition(".")
        assert callable(getattr(import_module(f"sccs_core.report.sections.{module}"), function))
    for name in ("standard", "pass"):
        for parts in (layout(name), layout(name, is_screen=True)):
            assert len({part.name for part in parts}) == len(parts)


def test_the_command_writes_the_packaged_notebook_and_overwrites_nothing(tmp_path):
    study, output = write_study(tmp_path, cases()), tmp_path / "report.qmd"
    arguments = "template", study, "--output", output, "--results", tmp_path / "results"
    assert "notebook: report.qmd" in sccs(*arguments).stdout
    packaged = (ROOT / "notebooks/report.qmd").read_text("utf-8")
    assert output.read_text("utf-8") == packaged, "run scripts/write_template.py"
    output.write_text("Mine")
    assert sccs(*arguments).exit_code == 2
    assert output.read_text() == "Mine"
