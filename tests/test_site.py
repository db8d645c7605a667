"""What `make docs` draws and lists is whole, and is today's."""

import re
import runpy
from xml.etree import ElementTree

from support import ROOT
from support.public import PUBLIC

TIMELINES = runpy.run_path(ROOT / "scripts/draw_timelines.py")


def texts(folder):
    """Each figure's labels. The rest of the file changes with Matplotlib's version."""
    return {
        path.name: [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]
        for path in folder.glob("*.svg")
    }


def test_the_stored_timelines_are_those_that_the_code_draws(tmp_path):
    TIMELINES["draw_all"](tmp_path)
    assert texts(ROOT / "docs/figures") == texts(tmp_path), "run make docs"


def test_the_timelines_of_overlaps_differ_as_the_manual_says():
    tables = map(TIMELINES["intervals_of"], TIMELINES["TIMELINES"]["overlaps"])
    assert [table.query("events == 1")["drug"].item() for table in tables] == ["risk", "pre"]


def test_the_reference_lists_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.rst"))
    assert sorted(re.findall(r"\.\. auto\w+:: (?:[\w.]+\.)?(\w+)", pages)) == sorted(PUBLIC)
