"""The finishing of a Word file: the layout and properties that Pandoc's styles cannot set."""

import io
import zipfile
from pathlib import Path
from typing import Any

import docx
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Pt
from docx.table import Table
from docx.text.paragraph import Paragraph

from sccs_core.report.render.word_styles import NOTICE_INDENT, NOTICES

# A table up to this size stays on one page. A row with more characters may have to break.
_SHORT_TABLE_ROWS, _LONG_ROW = 10, 1200
# A longer table has at least this many rows on its first page, and on its last.
_MIN_ROWS = 3
_BULLET_WIDTH = Pt(12)


def finish(draft: Path, title: str, output: Path) -> None:
    document: Any = docx.Document(str(draft))
    section = document.sections[0]
    text_width = section.page_width - section.left_margin - section.right_margin
    blocks = list(document.iter_inner_content())
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        if isinstance(block, Table):
            _fit_table(block, text_width)
            _add_space_before(following)
        elif block._p.xpath("w:r/w:br[@w:type='page']"):
            # After a full page, a break in a paragraph of its own would leave an empty one.
            if isinstance(following, Paragraph):
                following.paragraph_format.page_break_before = True
            document.element.body.remove(block._p)
        elif block._p.xpath("w:pPr/w:numPr"):
            _indent_item(block)
        if _style(block) in NOTICES and _style(following) not in NOTICES:
            _add_space_before(following)
    _set_properties(document, title)
    packed = io.BytesIO()
    document.save(packed)
    _write_undated(packed, output)


def _style(block: Paragraph | Table | None) -> str:
    return block._p.style or "" if isinstance(block, Paragraph) else ""


def _add_space_before(following: Paragraph | Table | None) -> None:
    """Keep a paragraph clear of a table or a box above it. A heading has its own space."""
    if isinstance(following, Paragraph) and not _style(following).startswith("Heading"):
        following.paragraph_format.space_before = Pt(9)


def _fit_table(table: Any, text_width: int) -> None:
    drafted = [column.width for column in table.columns]
    widths = [Emu(round(text_width * width / sum(drafted))) for width in drafted]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    rows = table._tbl.tr_lst
    lengths = [len("".join(row.xpath(".//w:t/text()"))) for row in rows]
    is_short = len(rows) <= _SHORT_TABLE_ROWS and sum(lengths) <= _LONG_ROW
    for index, row in enumerate(rows):
        if lengths[index] <= _LONG_ROW:
            row.get_or_add_trPr().insert(0, OxmlElement("w:cantSplit"))
        near_an_end = index < _MIN_ROWS or index >= len(rows) - _MIN_ROWS
        for cell, width in zip(row.tc_lst, widths, strict=True):
            cell.width = width
            if index < len(rows) - 1 and (is_short or near_an_end):
                cell.p_lst[0].get_or_add_pPr().keepNext_val = True


def _indent_item(item: Any) -> None:
    """A list's own indent is deep, and would break the line at the edge of a callout."""
    depth = item._p.pPr.numPr.ilvl.val
    edge = NOTICE_INDENT if _style(item) in NOTICES else 0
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
