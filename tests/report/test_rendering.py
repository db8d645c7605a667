"""HTML, PDF and Word from small notebooks, under each renderer that is at hand."""

import io
import re
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import docx
import lxml.html
import numpy as np
import pypdf
import pytest
from lxml import etree
from PIL import Image
from support.rendering import (
    FORMATS,
    RENDERERS,
    body_text,
    draw,
    needs_quarto,
    pictures_of,
    rendered,
    squeezed,
    text_of,
)

from sccs_core.errors import SccsError
from sccs_core.report import markdown as md
from sccs_core.report.render import typesetting

ODD = r"""<b>A</b> {{< env HOME >}} #x $y$ \n @x | #read("x") // b 'q' -- -1 ... ~ *z* &amp; ]"""
TITLE = f"{ODD} {'and so on ' * 20}ends"
LINES = ["= a", "// b", "1. c", "- d", "/ e: f", "+ g", "::: h", "<i>", "\\", "Ελλάς Русь"]
SENTENCE = "Each person is compared with their own time at baseline. "
HASH = "0123456789abcdef" * 8
NUMBERS = ["1,234,567", "12.34 to 156.78", "<0.001", "98,765"] * 2
MARGIN = 20 / 25.4 * 72


def write(folder, renderer):
    draw(folder, "a", f"figure {ODD}")
    draw(folder, "tall", "tall", height=15)
    odd = md.literal(ODD)
    checklist = {
        "Item": [f"R{number}" for number in range(1, 25)],
        "Evidence": [SENTENCE * (2 + number % 4) for number in range(24)],
        "See": [md.link("the result", "result")] * 24,
    }
    wide = {f"Person-days {place}": [value] * 2 for place, value in enumerate(NUMBERS)}
    sections = [
        f"# {md.literal(TITLE)} {{#title}}",
        "## Result {#result}\n\nSee @tbl-wide, @tbl-list and @fig-tall.",
        md.callout("warning", f"callout {ODD}", md.bullets([f"item {odd}"])),
        md.figure("a", f"caption {odd}", f"alternative {ODD}"),
        md.PAGE_BREAK,
        md.CONTENTS,
        f"## heading {odd} {{#odd}}\n\nbody {odd}\n\n> quotation {odd}\n\n`a_b` `{HASH}`",
        md.blocks("before", *map(md.literal, LINES), "after", md.literal("bell\a")),
        md.table("wide", f"Wide {odd}", {"Type": [f"cell {ODD}", "W" * 40]}, wide),
        md.blocks("### List {#list}", md.table("list", "The list.", checklist, {})),
        md.figure("tall", "Tall.", "A tall line"),
    ]
    rendered(folder, sections, TITLE, renderer)
    return folder


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Each renderer's folder, made when it is first asked for."""
    return cache(lambda renderer: write(tmp_path_factory.mktemp(renderer), renderer))


@pytest.fixture(params=RENDERERS)
def renderer(request):
    return request.param


@pytest.fixture
def folder(made, renderer):
    return made(renderer)


def tagged(element):
    """Every element of a PDF's structure."""
    element = element.get_object()
    if isinstance(element, list):
        return [node for child in element for node in tagged(child)]
    return (
        [element, *tagged(element["/K"])] if isinstance(element, dict) and "/K" in element else []
    )


@pytest.mark.parametrize("format", FORMATS)
def test_users_text_prints_as_typed(folder, format):
    text = body_text(folder / f"report.{format}")
    places = ["callout", "item", "Figure 1: caption", "body", "quotation", "cell", "Table 1: Wide"]
    expected = [TITLE, *(f"{place} {ODD}" for place in places), f"a_b {HASH}", "bell\ufffd"]
    expected += [" ".join(["before", *LINES, "after"]), "See Table 1, Table 2 and Figure 2."]
    assert [phrase for phrase in expected if squeezed(phrase) not in text] == []
    assert text.count(squeezed(f"heading {ODD}")) == 2, "in the contents, and above its section"


def test_titles_figures_and_alternatives_hold_it_too(folder):
    page, pdf = lxml.html.parse(folder / "report.html"), pypdf.PdfReader(folder / "report.pdf")
    word = docx.Document(folder / "report.docx")
    assert page.findtext(".//title") == pdf.metadata.title == word.core_properties.title == TITLE
    structure = tagged(pdf.root_object["/StructTreeRoot"])
    alternatives = [f"alternative {ODD}", "A tall line"]
    assert [node["/Alt"] for node in structure if node.get("/S") == "/Figure"] == alternatives
    assert page.xpath("//img/@alt") == word.element.xpath("//wp:docPr/@descr") == alternatives
    assert squeezed(f"figure {ODD}") in body_text(folder / "report.pdf")
    assert f"figure {ODD}" in "".join(
        etree.fromstring(pictures_of(folder / "report.html")[0]).itertext()
    )


def test_every_link_has_its_target(folder):
    wanted = {"result", "odd", "list", "tbl-wide", "tbl-list", "fig-tall"}
    page, word = lxml.html.parse(folder / "report.html"), docx.Document(folder / "report.docx")
    assert {href[1:] for href in page.xpath("//a/@href")} == wanted <= set(page.xpath("//@id"))
    bookmarks = set(word.element.xpath("//w:bookmarkStart/@w:name"))
    assert set(word.element.xpath("//w:hyperlink/@w:anchor")) == wanted <= bookmarks

    pdf = pypdf.PdfReader(folder / "report.pdf")
    links = [annotation.get_object() for annotation in pdf.pages[0]["/Annots"]]
    for link, caption in zip(links, ["Table 1:", "Table 2:", "Figure 2:"], strict=True):
        target = pdf.pages[pdf.get_page_number(link["/Dest"][0].get_object())]
        assert squeezed(caption) in squeezed(target.extract_text())


def test_the_pdf_has_numbered_a4_pages_and_repeats_headers(folder):
    pages = pypdf.PdfReader(folder / "report.pdf").pages
    texts = [page.extract_text() for page in pages]
    assert {(round(page.mediabox.width), round(page.mediabox.height)) for page in pages} == {
        (595, 842)
    }
    assert all(f"Page {place} of {len(pages)}" in text for place, text in enumerate(texts, 1))
    assert texts[1].startswith("Contents")
    of_the_list = [text for text in texts if re.search(r"^R\d+ ", text, re.MULTILINE)]
    assert len(of_the_list) > 1
    assert all("Item Evidence See" in text for text in of_the_list)
    assert "The list." in of_the_list[0]
    assert re.search(r"tall.*Figure\s2: Tall", texts[-1], re.DOTALL)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed")
def test_no_word_of_the_pdf_leaves_the_margins_or_covers_another(folder):
    listing = subprocess.check_output(["pdftotext", "-bbox", folder / "report.pdf", "-"])
    for page in lxml.html.fromstring(listing).iter("page"):
        boxes = np.array(
            [[float(word.get(side)) for side in ("xmin", "xmax", "ymin", "ymax")] for word in page]
        )
        left, right, top, bottom = boxes.T
        assert left.min() > MARGIN - 1
        assert right.max() < 595.3 - MARGIN + 3, "punctuation may hang into the margin"
        same_line = abs(top[:, None] - top) < (bottom - top) / 2
        starts_inside = (left[:, None] > left) & (left[:, None] < right - 1)
        assert not (same_line & starts_inside).any()


def test_the_word_file_has_styles_real_tables_and_pages(folder):
    word = docx.Document(folder / "report.docx")
    styles = {paragraph.style.name for paragraph in word.paragraphs}
    assert {"Title", "Heading 1", "Heading 2", "Warning", "Table Caption", "toc 1"} <= styles
    section = word.sections[0]
    assert (round(section.page_width.mm), round(section.page_height.mm)) == (210, 297)
    assert section.footer._element.xpath(".//w:fldSimple/@w:instr") == ["PAGE", "NUMPAGES"]
    broken = [
        paragraph.text
        for paragraph in word.paragraphs
        if paragraph.paragraph_format.page_break_before
    ]
    assert not broken, "The contents follow so short a summary on its page."
    assert word.styles["Table Caption"].paragraph_format.keep_with_next
    for table in word.tables:
        assert table._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader")
        assert sum(column.width.mm for column in table.columns) == pytest.approx(170, abs=0.5)
    item, evidence, _ = (column.width.mm for column in word.tables[1].columns)
    assert item < 15 < 120 < evidence
    assert [round(shape.height.inches, 1) for shape in word.inline_shapes] == [2.5, 8.6]
    assert all(picture.startswith(b"\x89PNG") for picture in pictures_of(folder / "report.docx"))


def test_another_time_and_place_give_the_same_bytes(folder, renderer, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1000000000")
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(time, "time", lambda: 2e9)
    again = write(tmp_path / "else where", renderer)
    for name in ["figures/a.svg", *(f"report.{suffix}" for suffix in FORMATS)]:
        assert (again / name).read_bytes() == (folder / name).read_bytes(), name
        assert str(tmp_path) not in text_of(again / name)
    assert not re.search(rb"CreationDate|ModDate|xmp:\w+Date", (again / "report.pdf").read_bytes())
    assert not re.search(r"dcterms:(created|modified)|dc:creator", text_of(again / "report.docx"))


@needs_quarto
def test_both_renderers_give_the_same_content(made):
    for suffix in FORMATS:
        quarto, pandoc = (made(renderer) / f"report.{suffix}" for renderer in ("quarto", "pandoc"))
        assert body_text(quarto) == body_text(pandoc)


def test_a_browser_finds_no_error_request_or_overflow(folder):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or pytest.skip("Chromium is not on the PATH")
    address, errors, requests = (folder / "report.html").as_uri(), [], []
    overflowing = """selector => [...document.querySelectorAll(selector)]
        .filter(one => one.scrollWidth > one.clientWidth).map(one => one.id || one.tagName)"""
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True)
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.evaluate("[...document.images].map(one => one.naturalWidth > 0)") == [True] * 2
        assert page.evaluate(overflowing, "html, .table-box") == []
        page.click("nav >> text=List")
        assert page.evaluate("document.querySelector(':target').id") == "list"
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate(overflowing, "html") == []
    assert (errors, requests) == ([], [address])


def test_two_renders_at_once_each_show_their_own_figures(tmp_path, renderer):
    folders = [tmp_path / f"study-{number}" for number in range(2)]
    for place, folder in enumerate(folders):
        draw(folder, "forest", folder.name, height=2 + place)
    sections = ["# A study {#title}", md.figure("forest", "A plot.", "A line")]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda path: rendered(path, sections, renderer=renderer), folders))
    for place, folder in enumerate(folders):
        assert pictures_of(folder / "report.html") == [(folder / "figures/forest.svg").read_bytes()]
        assert re.findall(r"study-\d", body_text(folder / "report.pdf")) == [folder.name]
        (picture,) = pictures_of(folder / "report.docx")
        assert Image.open(io.BytesIO(picture)).height == 300 * (2 + place)


def test_a_cell_taller_than_a_page_loses_nothing(tmp_path):
    cells = {"Item": ["R1"], "Words": [" ".join(f"word{number}" for number in range(1500))]}
    rendered(tmp_path, [md.table("long", "Long.", cells, {})], formats=["pdf"])
    pages = pypdf.PdfReader(tmp_path / "report.pdf").pages
    counts = [len(re.findall(r"word\d+", page.extract_text())) for page in pages]
    assert sum(counts) == 1500
    assert 0 < min(counts) <= max(counts) < 1000


def test_other_scripts_take_a_system_font_or_show_their_codes(tmp_path, monkeypatch):
    # DejaVu lacks the first, which STIX has. Unicode has not assigned the second.
    installed = {"STIXGeneral": [(typesetting.DEJAVU / "STIXGeneral.ttf", 0)]}
    monkeypatch.setattr(typesetting, "_system_families", lambda: installed)
    draw(tmp_path, "a", "label\u0378")
    sections = ["found\u2a33 lost\u0378", md.figure("a", "A.", "A line")]
    record = rendered(tmp_path, sections)
    assert (record.system_fonts, record.missing_characters) == (("STIXGeneral",), "\u0378")
    code = "\u27e8U+0378\u27e9"
    assert f"found\u2a33lost{code}" in body_text(tmp_path / "report.pdf")
    assert f"label{code}" in body_text(tmp_path / "report.pdf")
    assert "lost\u0378" in body_text(tmp_path / "report.docx")
    assert "label\u0378".encode() in pictures_of(tmp_path / "report.html")[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [("See @tbl-gone.", "no figure or table named tbl-gone"), (md.link("x", "gone"), "to gone")],
)
def test_a_link_to_nothing_stops_the_render(tmp_path, text, said):
    with pytest.raises(SccsError, match=said):
        rendered(tmp_path, [text], formats=["html"])


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(SccsError, match=r"ends in \.html, \.pdf or \.docx"):
        rendered(tmp_path, ["Text"], formats=["odt"])


def test_a_long_table_starts_with_several_rows_on_its_page(tmp_path):
    sections = []
    for lines in range(39, 53):
        rows = md.table(f"t{lines}", "Rows.", {"Row": ["first", *["row"] * 14]}, {})
        sections += [md.blocks(*["Line."] * lines), rows, md.PAGE_BREAK]
    rendered(tmp_path, sections, formats=["pdf", "docx"])
    texts = [page.extract_text() for page in pypdf.PdfReader(tmp_path / "report.pdf").pages]
    counts = [1 + text.count("row") for text in texts if "first" in text]
    assert 3 <= min(counts) < 6 < max(counts)
    assert all(("Rows." in text) == ("first" in text) for text in texts)
    table = docx.Document(tmp_path / "report.docx").tables[0]
    kept = [row.cells[0].paragraphs[0].paragraph_format.keep_with_next for row in table.rows]
    assert [place for place, is_kept in enumerate(kept) if is_kept] == [0, 1, 2, 13, 14]


def test_in_word_a_paragraph_keeps_clear_of_the_box_above(tmp_path):
    rendered(tmp_path, [md.callout("note", "Box", "One.\n\nTwo."), "After."], formats=["docx"])
    paragraphs = docx.Document(tmp_path / "report.docx").paragraphs
    assert [
        paragraph.text for paragraph in paragraphs if paragraph.paragraph_format.space_before
    ] == ["After."]


def test_code_within_a_sentence_stays_on_its_line_in_the_pdf(tmp_path):
    rendered(tmp_path, ["Run `sccs verify` now."], formats=["pdf"])
    lines = pypdf.PdfReader(tmp_path / "report.pdf").pages[0].extract_text().splitlines()
    assert squeezed(lines[0]) == "Runsccsverifynow."


def test_in_word_only_a_crowded_page_one_gets_smaller_type(tmp_path):
    def sizes(paragraphs):
        summary = md.blocks(*[SENTENCE * 6] * paragraphs)
        rendered(
            tmp_path, [summary, md.PAGE_BREAK, "::: {.contents}\n:::", "## After"], formats=["docx"]
        )
        document = docx.Document(tmp_path / "report.docx")
        contents = document.paragraphs[paragraphs].paragraph_format
        first, last = (document.paragraphs[place].runs[0].font.size for place in (0, -1))
        return first, last, bool(contents.page_break_before)

    assert sizes(3) == (None, None, False)
    first, last, starts_page = sizes(15)
    assert starts_page
    assert 8 <= first.pt < 10
    assert last is None
