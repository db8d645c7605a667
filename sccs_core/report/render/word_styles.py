"""The reference document from which Pandoc takes the Word file's styles and page layout."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

_INK, _MUTED, _RULE, _PALE, _ACCENT = "1D2733", "5B6775", "C9D1DA", "EEF2F6", "14507D"
_FONT = "Calibri"
NOTICES = {"Note": (_ACCENT, _PALE), "Warning": ("C25A14", "FDF4EA")}
NOTICE_INDENT = Pt(8)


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


_SECTION = _Look(13, 12, 4, _ACCENT, bold=True, keep_with_next=True)
_LOOKS = {
    "Normal": _Look(),
    "Body Text": _Look(before=3, after=4),
    "First Paragraph": _Look(after=4),
    "Compact": _Look(after=2),
    "Block Text": _Look(before=3, after=4, indent=12),
    "Title": _Look(18, after=2, bold=True, keep_with_next=True),
    "Subtitle": _Look(11, after=6, colour=_MUTED),
    "Heading 1": _SECTION,
    "Heading 2": _Look(11, 10, 3, bold=True, keep_with_next=True),
    "Heading 3": _Look(10, 8, 2, bold=True, italic=True, keep_with_next=True),
    "TOC Heading": _SECTION,
    "toc 1": _Look(9.5, before=2, bold=True),
    "toc 2": _Look(9.5, indent=12),
    "Figure": _Look(before=6, keep_with_next=True),
    "Image Caption": _Look(9, 2, 8, _MUTED),
    "Table Caption": _Look(9, 9, 3, _MUTED, keep_with_next=True),
    "Table Text": _Look(9, 1.5, 1.5),
    "Table Text Small": _Look(8, 1.5, 1.5),
    "Table Text Tiny": _Look(7, 1.5, 1.5),
    "Footer": _Look(8.5, colour=_MUTED),
    **{name: _Look(after=2, indent=NOTICE_INDENT.pt) for name in NOTICES},
    **{
        f"{name} Title": _Look(10, 6, 2, bold=True, keep_with_next=True, indent=NOTICE_INDENT.pt)
        for name in NOTICES
    },
}
_TABLE_STYLE = f"""
<w:style {nsdecls("w")} w:type="table" w:default="1" w:styleId="Table">
  <w:name w:val="Table"/>
  <w:tblPr>
    <w:tblInd w:w="0" w:type="dxa"/>
    <w:tblBorders>
      <w:bottom w:val="single" w:sz="4" w:color="{_RULE}"/>
      <w:insideH w:val="single" w:sz="2" w:color="{_RULE}"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="80" w:type="dxa"/><w:right w:w="80" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr>
      <w:tcBorders><w:bottom w:val="single" w:sz="6" w:color="{_INK}"/></w:tcBorders>
      <w:shd w:val="clear" w:color="auto" w:fill="{_PALE}"/>
      <w:vAlign w:val="bottom"/>
    </w:tcPr>
  </w:tblStylePr>
</w:style>"""


def write_reference(default: bytes, output: Path) -> None:
    """Restyle Pandoc's own reference document."""
    document = docx.Document(io.BytesIO(default))
    styles: dict[str, Any] = {style.name: style for style in document.styles}
    for name, look in _LOOKS.items():
        if name not in styles:
            is_built_in = name in ("toc 1", "toc 2", "Footer")
            styles[name] = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, is_built_in)
            styles[name].base_style = styles["Normal"]
        _apply(look, styles[name])
    for name in ("Heading 1", "TOC Heading"):
        _decorate(styles[name], "bottom", _RULE, eighths=4, space=1)
    _decorate(styles["Block Text"], "left", _RULE, eighths=12, space=8)
    for name, (edge, fill) in NOTICES.items():
        for style in (styles[name], styles[f"{name} Title"]):
            _decorate(style, "left", edge, eighths=20, space=6, fill=fill)
    styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Footer"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    styles["Hyperlink"].element.remove(styles["Hyperlink"].element.rPr)
    styles["Hyperlink"].font.color.rgb = RGBColor.from_string(_ACCENT)
    styles["Verbatim Char"].font.size = Pt(8.5)
    document.styles.element.replace(styles["Table"].element, parse_xml(_TABLE_STYLE))
    _set_pages(document.sections[0], styles["Footer"])
    document.save(str(output))


def _apply(look: _Look, style: Any) -> None:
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


def _set_pages(section: Any, footer_style: Any) -> None:
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Mm(20)
    section.top_margin = section.bottom_margin = Mm(20)
    section.header_distance = section.footer_distance = Mm(10)
    section.gutter = 0
    footer = section.footer.paragraphs[0]
    footer.style = footer_style
    for words, field in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        number = f'<w:fldSimple {nsdecls("w")} w:instr="{field}"><w:r><w:t>1</w:t></w:r>'
        footer.add_run(words).element.addnext(parse_xml(number + "</w:fldSimple>"))
