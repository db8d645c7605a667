"""The Word file: the styles that Pandoc is given, and the finishing that styles cannot do."""

import io
import re
import zipfile
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.table import Table
from docx.text.paragraph import Paragraph

from sccs_core.report.render.word_page_one import fit_page_one, leaves_room
from sccs_core.report.render.word_template import completed

_INK, _MUTED, _RULE, _PALE, _ACCENT = "1D2733", "5B6775", "C9D1DA", "EEF2F6", "14507D"
_FONT = "Calibri"
_NOTICES = {"Note": (_ACCENT, _PALE), "Warning": ("C25A14", "FDF4EA")}
_NOTICE_INDENT = Pt(8)
# A table up to this size stays on one page. A row with more characters may have to break.
_SHORT_TABLE_ROWS, _LONG_ROW = 10, 1200
# A longer table has at least this many rows on its first page, and on its last.
_MIN_ROWS, _SHORT_GROUP, _LAST_TABLE_ROWS = 3, 18, 32
_BULLET_WIDTH = Pt(12)
# The characters of about one line, and of about a quarter of a page.
_LEAD_IN, _LAST_LETTERS = 130, 1400
# A letter's width in a wide font, in ems. A word of more letters than the second may break.
_WIDE_LETTER, _LONG_WORD, _CELL_MARGINS = 0.64, 9, Pt(9)
# A cell that holds only an interval, or an estimate with one, stays on a line in our own font.
_INTERVAL, _LETTER_OF_INTERVAL = re.compile(r"(\S{1,9} \()?\S{0,9}\d%? to \S{1,10}"), 0.47
_WORD_BREAK = re.compile(r"\s+|(?<=[a-z]-)(?=[a-z])")


@dataclass(frozen=True)
class _Look:
    """The format of a paragraph. Sizes and spaces are in points."""

    size: float = 10
    before: float = 0
    after: float = 0
    colour: str = _INK
    bold: bool = False
    italic: bool = False
    keep_with_next: bool = False
    indent: float = 0


_heading = partial(_Look, bold=True, keep_with_next=True)
_SECTION = _heading(13, 12, 4, _ACCENT)
_LOOKS = {
    "Normal": _Look(),
    "Body Text": _Look(before=3, after=4),
    "First Paragraph": _Look(after=4),
    "Compact": _Look(after=2),
    "Block Text": _Look(before=3, after=4, indent=12),
    "Title": _heading(18, after=2),
    "Subtitle": _Look(11, after=6, colour=_MUTED),
    "Heading 1": _SECTION,
    "Heading 2": _heading(11, 10, 3),
    "Heading 3": _heading(10, 8, 2, italic=True),
    "TOC Heading": _SECTION,
    "toc 1": _Look(9, before=1, bold=True),
    "toc 2": _Look(9, indent=12),
    "Figure": _Look(before=6, keep_with_next=True),
    "Image Caption": _Look(9, 2, 8),
    "Table Caption": _Look(9, 9, 3, keep_with_next=True),
    "Table Text": _Look(9, 1, 1),
    "Table Text Small": _Look(8, 1, 1),
    "Table Text Tiny": _Look(7, 1, 1),
    "Logo": _Look(after=8),
    "Source Code": _Look(8.5, 3, 6),
    "Footer": _Look(8.5, colour=_MUTED),
    **{name: _Look(after=2, indent=_NOTICE_INDENT.pt) for name in _NOTICES},
    **{f"{name} Title": _heading(10, 6, 2, indent=_NOTICE_INDENT.pt) for name in _NOTICES},
}
_TABLE_STYLE = f"""
<w:style {nsdecls("w")} w:type="table" w:default="1" w:styleId="Table">
  <w:name w:val="Table"/>
  <w:tblPr>
    <w:tblInd w:w="0" w:type="dxa"/>
    <w:tblBorders>
      <w:top w:val="single" w:sz="6" w:color="{_INK}"/>
      <w:bottom w:val="single" w:sz="6" w:color="{_INK}"/>
      <w:insideH w:val="single" w:sz="2" w:color="{_RULE}"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="80" w:type="dxa"/><w:right w:w="80" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr>
      <w:tcBorders><w:bottom w:val="single" w:sz="4" w:color="{_INK}"/></w:tcBorders>
      <w:shd w:val="clear" w:color="auto" w:fill="{_PALE}"/>
      <w:vAlign w:val="bottom"/>
    </w:tcPr>
  </w:tblStylePr>
</w:style>"""


def write_reference(default: bytes, template: Path | None, output: Path) -> None:
    """Restyle Pandoc's own reference document. The author's template wins over that."""
    document = docx.Document(io.BytesIO(default))
    styles: dict[str, Any] = {style.name: style for style in document.styles}
    for name, look in _LOOKS.items():
        if name not in styles:
            is_built_in = name in ("toc 1", "toc 2", "Footer")
            styles[name] = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, is_built_in)
            styles[name].base_style = styles["Normal"]
        _apply_look(look, styles[name])
    for name in ("Heading 1", "TOC Heading"):
        _decorate(styles[name], "bottom", _RULE, eighths=4, space=1)
    _decorate(styles["Block Text"], "left", _RULE, eighths=12, space=8)
    _decorate(styles["Source Code"], "left", _PALE, eighths=4, space=4, fill=_PALE)
    for name, (edge, fill) in _NOTICES.items():
        for style in (styles[name], styles[f"{name} Title"]):
            _decorate(style, "left", edge, eighths=20, space=6, fill=fill)
    styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Footer"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Hyperlink"].element.remove(styles["Hyperlink"].element.rPr)
    styles["Hyperlink"].font.color.rgb = RGBColor.from_string(_ACCENT)
    styles["Verbatim Char"].font.size = Pt(8.5)
    document.styles.element.replace(styles["Table"].element, parse_xml(_TABLE_STYLE))
    _set_pages(document.sections[0])
    if template:
        document = completed(template, document)
    if not document.sections[0]._sectPr.xpath("w:footerReference"):
        _number_pages(document.sections[0], styles["Footer"].name)
    document.save(str(output))


def _apply_look(look: _Look, style: Any) -> None:
    # The theme's fonts and colours would win over those that are set here.
    if style.element.rPr is not None:
        style.element.remove(style.element.rPr)
    font, paragraph = style.font, style.paragraph_format
    font.name, font.size, font.color.rgb = _FONT, Pt(look.size), RGBColor.from_string(look.colour)
    font.bold, font.italic = look.bold, look.italic
    paragraph.space_before, paragraph.space_after = Pt(look.before), Pt(look.after)
    paragraph.left_indent, paragraph.keep_with_next = Pt(look.indent), look.keep_with_next
    paragraph.alignment, paragraph.line_spacing = WD_ALIGN_PARAGRAPH.LEFT, 1.0
    paragraph.widow_control = True


def _decorate(
    style: Any, side: str, colour: str, eighths: int, space: int, fill: str = "auto"
) -> None:
    """Add a line along one side, whose width is in eighths of a point, and a background."""
    line = f'<w:{side} w:val="single" w:sz="{eighths}" w:space="{space}" w:color="{colour}"/>'
    # Word insists on the order of a paragraph's properties.
    spacing = style.element.pPr.find(qn("w:spacing"))
    spacing.addprevious(parse_xml(f"<w:pBdr {nsdecls('w')}>{line}</w:pBdr>"))
    spacing.addprevious(parse_xml(f'<w:shd {nsdecls("w")} w:val="clear" w:fill="{fill}"/>'))


def _set_pages(section: Any) -> None:
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Mm(20)
    section.top_margin = section.bottom_margin = Mm(20)
    section.header_distance = section.footer_distance = Mm(10)
    section.gutter = 0


def _number_pages(section: Any, footer_style: str) -> None:
    footer = section.footer.paragraphs[0]
    footer.style = footer_style
    for words, field in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        number = f'<w:fldSimple {nsdecls("w")} w:instr="{field}"><w:r><w:t>1</w:t></w:r>'
        footer.add_run(words).element.addnext(parse_xml(number + "</w:fldSimple>"))


def finish(draft: Path, title: str, output: Path) -> None:
    document: Any = docx.Document(str(draft))
    section = document.sections[0]
    text_width = section.page_width - section.left_margin - section.right_margin
    blocks = list(document.iter_inner_content())
    breaks = [at for at, block in enumerate(blocks) if _is_page_break(block)]
    first_break = next(iter(breaks), 0)
    text_height = section.page_height - section.top_margin - section.bottom_margin
    fit_page_one(blocks[:first_break], text_width, text_height)
    has_room = leaves_room(blocks[:first_break], text_width, text_height)
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if isinstance(block, Table):
            _fit_table(block, text_width, is_last=following is None)
            _add_space_before(following)
        elif _is_page_break(block):
            # After a full page, a break in a paragraph of its own would leave an empty one.
            if isinstance(following, Paragraph) and not (
                has_room and _style(following) == "TOCHeading"
            ):
                following.paragraph_format.page_break_before = True
            document.element.body.remove(block._p)
        elif block._p.xpath("w:pPr/w:numPr"):
            _indent_item(block)
        elif _style(block).lower() in ("toc1", "toc2"):
            block.paragraph_format.tab_stops.add_tab_stop(
                text_width, WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS
            )
        elif _introduces(block, following):
            block.paragraph_format.keep_with_next = True
        if _style(block) in _NOTICES and _style(following) not in _NOTICES:
            _add_space_before(following)
    for end in [*breaks[1:], len(blocks)]:
        _keep_end_together(blocks[:end])
    for picture in document.inline_shapes:
        # LibreOffice would otherwise put a margin beside it, and push it over the page's.
        picture._inline.attrib.update({"distL": "0", "distR": "0"})
        # A template can have wider margins than the page for which the picture was sized.
        if picture.width > text_width:
            picture.height = round(picture.height * text_width / picture.width)
            picture.width = text_width
    _set_properties(document, title)
    packed = io.BytesIO()
    document.save(packed)
    _write_undated(packed, output)


def _keep_end_together(blocks: list[Paragraph | Table]) -> None:
    """Keep the last paragraphs of a part on one page, lest that page hold only a few lines."""
    letters = 0
    for block in reversed(blocks[:-1]):
        if not isinstance(block, Paragraph) or _style(block) in ("Figure", "ImageCaption"):
            return
        letters += len(block.text)
        is_start = _style(block).startswith("Heading") and isinstance(blocks[-1], Table)
        if is_start or letters > _LAST_LETTERS:
            return
        block.paragraph_format.keep_with_next = True


def _is_page_break(block: Paragraph | Table) -> bool:
    return isinstance(block, Paragraph) and bool(block._p.xpath("w:r/w:br[@w:type='page']"))


def _introduces(block: Paragraph, following: Paragraph | Table | None) -> bool:
    """Whether it is a line of text that only leads to a table, a figure or a list."""
    is_line = _style(block) in ("BodyText", "FirstParagraph") and len(block.text) <= _LEAD_IN
    return is_line and _style(following) in ("Figure", "TableCaption", "Compact")


def _style(block: Paragraph | Table | None) -> str:
    return block._p.style or "" if isinstance(block, Paragraph) else ""


def _add_space_before(following: Paragraph | Table | None) -> None:
    """Keep a paragraph clear of a table or a box above it. A heading has its own space."""
    if isinstance(following, Paragraph) and not _style(following).startswith("Heading"):
        following.paragraph_format.space_before = Pt(9)


def _fit_table(table: Any, text_width: int, is_last: bool) -> None:
    drafted = [column.width for column in table.columns]
    widths = _with_whole_words(table, [text_width * width / sum(drafted) for width in drafted])
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    rows = table._tbl.tr_lst
    lengths = [len("".join(row.xpath(".//w:t/text()"))) for row in rows]
    is_short = len(rows) <= _SHORT_TABLE_ROWS and sum(lengths) <= _LONG_ROW
    # The last page should not hold only a few rows.
    is_short = is_short or (is_last and len(rows) <= _LAST_TABLE_ROWS)
    in_groups = _kept_in_groups(
        [len(row.tc_lst) < len(widths) and bool(row.xpath(".//w:b")) for row in rows]
    )
    for index, row in enumerate(rows):
        if lengths[index] <= _LONG_ROW:
            row.get_or_add_trPr().insert(0, OxmlElement("w:cantSplit"))
        near_an_end = index < _MIN_ROWS or index >= len(rows) - _MIN_ROWS
        is_heading = len(row.tc_lst) < len(widths)
        leads_on = is_heading or index in in_groups
        for cell, width in zip(
            row.tc_lst, [Emu(sum(widths))] if is_heading else widths, strict=True
        ):
            cell.width = width
            if index < len(rows) - 1 and (is_short or near_an_end or leads_on):
                cell.p_lst[0].get_or_add_pPr().keepNext_val = True


def _kept_in_groups(are_headings: list[bool]) -> set[int]:
    """The rows to keep with the next, so that a short group stays with its bold heading."""
    starts = [index for index, is_heading in enumerate(are_headings) if is_heading]
    return {
        index
        for start, stop in pairwise([*starts, len(are_headings)])
        for index in range(start, stop - 1 if stop - start <= _SHORT_GROUP else start + _MIN_ROWS)
    }


def _with_whole_words(table: Any, widths: list[float]) -> list[Emu]:
    """Widen narrow columns at the cost of wide ones, so that no number or short word breaks.

    The widths were made for our own page and font, and a template or a reader can have others.
    """
    size = table.cell(0, 0).paragraphs[0].style.font.size or Pt(9)
    needed = []
    full_rows = (row.tc_lst for row in table._tbl.tr_lst if len(row.tc_lst) == len(widths))
    for cells in zip(*full_rows, strict=True):
        texts = ["".join(cell.xpath(".//w:t/text()")) for cell in cells]
        letters = min(max(map(len, _WORD_BREAK.split(" ".join(texts)))), _LONG_WORD)
        interval = max((len(text) for text in texts if _INTERVAL.fullmatch(text)), default=0)
        ems = max(letters * _WIDE_LETTER, interval * _LETTER_OF_INTERVAL)
        needed.append(ems * size + _CELL_MARGINS)
    spare = [max(width - least, 0) for width, least in zip(widths, needed, strict=True)]
    lacking = [max(least - width, 0) for width, least in zip(widths, needed, strict=True)]
    if 0 < sum(lacking) <= sum(spare):
        share = sum(lacking) / sum(spare)
        changes = zip(widths, lacking, spare, strict=True)
        widths = [width + more - share * less for width, more, less in changes]
    return [Emu(round(width)) for width in widths]


def _indent_item(item: Any) -> None:
    """A list's own indent is deep, and would break the line at the edge of a callout."""
    depth = item._p.pPr.numPr.ilvl.val
    edge = _NOTICE_INDENT if _style(item) in _NOTICES else 0
    item.paragraph_format.left_indent = Emu(edge + _BULLET_WIDTH * (depth + 1))
    item.paragraph_format.first_line_indent = Emu(-_BULLET_WIDTH)


def _set_properties(document: Any, title: str) -> None:
    """State the title and language, and neither a date nor an author, which would vary by run."""
    properties = document.core_properties._element
    properties.clear()
    for name, text in (("dc:title", title), ("dc:language", "en")):
        # python-docx's own setter refuses a title of over 255 characters.
        properties.append(properties.makeelement(qn(name)))
        properties[-1].text = text
    # The other properties hold the renderer's settings, and the page count of Pandoc's template.
    package = document.part.package
    for key, relation in list(package.rels.items()):
        if relation.reltype.endswith(("/custom-properties", "/extended-properties")):
            del package.rels[key]


def _write_undated(packed: io.BytesIO, output: Path) -> None:
    with zipfile.ZipFile(packed) as source, zipfile.ZipFile(output, "w") as target:
        for name in source.namelist():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 0
            target.writestr(entry, source.read(name), zipfile.ZIP_DEFLATED)
