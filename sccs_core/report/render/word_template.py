"""An organisation's Word template, completed with the styles that a report needs."""

import copy
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import docx
from docx.oxml.ns import qn

from sccs_core.errors import SccsError

_MAX_BYTES = 200 << 20
# Word would fetch a file or start a program for these fields, when the reader updates them.
_ACTIVE_FIELD = re.compile(r"\b(INCLUDETEXT|INCLUDEPICTURE|DDE|DDEAUTO|LINK|IMPORT|DATABASE)\b")
_HARMLESS_LINKS = ("/hyperlink", "/attachedTemplate")
_EMBEDDED = ("/oleObject", "/package", "/control", "/vbaProject", "/aFChunk")


def open_template(path: Path) -> Any:
    """The template as a document without text. One that reaches outside itself is refused."""
    cure = "Save it from Word as a .docx or .dotx file, without macros."
    if path.suffix.lower() not in (".docx", ".dotx"):
        raise SccsError(f"{path} is not a Word template. {cure}")
    try:
        document: Any = docx.Document(_as_document(path))
    except Exception:
        # Each layer of the format has errors of its own.
        raise SccsError(f"{path} cannot be read as a Word file. {cure}") from None
    document.element.body.clear_content()
    for key, relation in list(document.part.rels.items()):
        if relation.is_external or relation.reltype.endswith((*_EMBEDDED, "/image")):
            del document.part.rels[key]
    for part in document.part.package.iter_parts():
        links = [relation.reltype for relation in part.rels.values() if relation.is_external]
        if (
            not all(link.endswith(_HARMLESS_LINKS) for link in links)
            or any(relation.reltype.endswith(_EMBEDDED) for relation in part.rels.values())
            or _ACTIVE_FIELD.search(_field_codes(part))
        ):
            raise SccsError(
                f"{path} links to another file or holds an object, in {part.partname}. A report "
                "has to stand alone. In Word, break the link or remove the object."
            )
    settings = document.settings.element
    for attached in settings.findall(qn("w:attachedTemplate")):
        document.part._settings_part.rels.pop(attached.get(qn("r:id")), None)
        settings.remove(attached)
    return document


def _as_document(path: Path) -> io.BytesIO:
    """A .dotx file differs from a .docx file in one word."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(packed, "w") as target:
        if sum(entry.file_size for entry in source.infolist()) > _MAX_BYTES:
            raise ValueError("too large")
        for name in source.namelist():
            content = source.read(name)
            if name == "[Content_Types].xml":
                content = content.replace(b"template.main+xml", b"document.main+xml")
            target.writestr(name, content)
    return packed


def _field_codes(part: Any) -> str:
    if not hasattr(part, "element"):
        return ""
    simple = (field.get(qn("w:instr"), "") for field in part.element.iter(qn("w:fldSimple")))
    pieces = (
        (node.text or "") if node.tag == qn("w:instrText") else " "
        for node in part.element.iter(qn("w:instrText"), qn("w:fldChar"))
    )
    return " ".join([*simple, "".join(pieces)]).upper()


def completed(path: Path, ours: Any) -> Any:
    """The template keeps every style that it has. Ours that it lacks take on its font."""
    document = open_template(path)
    styles = document.styles.element
    ids = {(style.name_val or "").lower(): style.styleId for style in styles.style_lst}
    renamed = {
        style.styleId: ids.get(style.name_val.lower(), style.styleId)
        for style in ours.styles.element.style_lst
    }
    for style in ours.styles.element.style_lst:
        if style.name_val.lower() in ids or style.styleId in ids.values():
            continue
        added = copy.deepcopy(style)
        added.attrib.pop(qn("w:default"), None)
        for link in added.xpath("w:basedOn | w:next | w:link"):
            link.set(qn("w:val"), renamed.get(link.get(qn("w:val")), link.get(qn("w:val"))))
        if style.name_val != "Verbatim Char":
            for font in added.xpath("w:rPr/w:rFonts"):
                font.getparent().remove(font)
        if style.name_val in ("Body Text", "First Paragraph", "Compact", "Block Text"):
            for look in added.xpath("w:rPr"):
                added.remove(look)
        styles.append(added)
    section, our_section = document.sections[-1], ours.sections[0]
    for side in ("page_width", "page_height", "left_margin", "right_margin"):
        if getattr(section, side) is None:
            setattr(section, side, getattr(our_section, side))
    return document
