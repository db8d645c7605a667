"""The one Markdown document that either renderer gets: the notebook, and the author's files."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from sccs_core.errors import SccsError
from sccs_core.report.layouts import layout, omitted_parts, parts_of
from sccs_core.report.markdown import blocks, literal
from sccs_core.report.notebook import METADATA
from sccs_core.report.outline import (
    Insertion,
    Piece,
    arranged,
    markdown_of,
    without_code,
    without_comments,
)
from sccs_core.report.parts import TITLE, Part, as_name
from sccs_core.report.render.bibliography import read_bibliography
from sccs_core.report.render.cells import RenderFolder, pieces_of_notebook, with_addresses
from sccs_core.study.report_files import read_text
from sccs_core.study.schema import Study
from sccs_core.study.sections.report import AuthorSection, Report
from sccs_core.study.validation import suggestion
from sccs_core.text import listed

_ANCHOR = re.compile(r"(?<!\\)\{[^{}\n]*?#([\w:.-]+)")
_REFERENCE = re.compile(r"(?<![\w\\])@((?i:fig|tbl|sec|eq)-\w+(?:[-.:]\w+)*)")
_LINK = re.compile(r"(?<!\\)\[((?:\\.|[^\[\]\\])*)\]\(#([^()\s]+)\)")


def write_document(notebook: Path, study: Study | None, path: Path) -> str:
    """Give the Markdown, and put what it needs into the render's folder."""
    report, folder = study.report if study else Report(), RenderFolder(path)
    executed = json.loads(notebook.read_text("utf-8"))
    pieces = list(pieces_of_notebook(executed["cells"], report.notebook, folder))
    if report.notebook:
        pieces = _under_one_title(pieces, executed["metadata"].get(METADATA, {}))
    parts, left_out = (parts_of(study), omitted_parts(study)) if study else (layout(), set())
    return assembled(pieces, parts, left_out, report, folder)


def assembled(
    pieces: list[Piece],
    parts: list[Part],
    left_out: set[str],
    report: Report,
    folder: RenderFolder,
    edit: Callable[[str], str] = str,
) -> str:
    """The pieces with the author's sections, logo and bibliography."""
    insertions = [
        Insertion(literal(section.title), _body(section, folder, edit), section.after)
        for section in report.sections
    ]
    pieces = _with_anchors(arranged(pieces, parts, left_out, insertions))
    anchors = {anchor for piece in pieces for anchor in _anchors_in(piece)}
    _require_targets(pieces, anchors)
    if report.notebook or report.omit:
        pieces = [piece if piece.origin else _without_dead_ends(piece, anchors) for piece in pieces]
    if report.bibliography:
        works = read_bibliography(report.bibliography)
        (folder.path / "bibliography.json").write_text(
            json.dumps(works, ensure_ascii=False), "utf-8"
        )
    logo = ""
    if report.logo:
        address = folder.image(report.logo.read_bytes(), report.logo.suffix)
        logo = f'::: {{.logo file="{address}"}}\n:::'
    names = [part.name.replace("_", " ") for part in parts if part.name in left_out]
    remark = f"*The author left these parts out of the report: {listed(names)}.*" if names else ""
    return blocks(logo, markdown_of(pieces), remark) + "\n"


def with_references_to(document: str, pieces: list[Piece], report: Report) -> Callable[[str], str]:
    """An edit for the author's sections, where some of what they cite is in another document."""
    sections = (Piece(section_text(section)) for section in report.sections)
    anchors = {anchor for piece in (*pieces, *sections) for anchor in _anchors_in(piece)}
    nouns = {"fig": "a figure", "tbl": "a table", "sec": "a section", "eq-": "an equation"}

    def reference(match: re.Match[str]) -> str:
        name = match[1][0].lower() + match[1][1:]
        return match[0] if name in anchors else f"{nouns[name[:3].lower()]} of {document}"

    return partial(_REFERENCE.sub, reference)


def section_text(section: AuthorSection) -> str:
    """Without its front matter and comments, or a first heading that repeats its title."""
    text = re.sub(r"(?s)\A\s*---\n\w+:.*?\n(---|\.\.\.)\s*(\n|\Z)", "", read_text(section.file))
    text = without_comments(text).strip("\n")
    first, _, rest = text.partition("\n")
    return rest if first.startswith("#") and as_name(first) == as_name(section.title) else text


def _body(section: AuthorSection, folder: RenderFolder, edit: Callable[[str], str]) -> Piece:
    text = with_addresses(edit(section_text(section)), folder.images(section.file))
    return folder.attached(text, "section", section.file.name)


def _under_one_title(pieces: list[Piece], front_matter: dict[str, Any]) -> list[Piece]:
    """The report's title is its one heading of level 1, whichever level the author starts from."""
    pieces = [piece for piece in pieces if piece.text.strip() or piece.part]
    shown = [piece.part for piece in pieces if piece.part]
    if twice := [name for name in shown if shown.count(name) > 1]:
        raise SccsError(f"The notebook shows the part {twice[0]!r} twice. Remove one of its cells.")
    words = {key: _words(front_matter.get(key)) for key in ("title", "subtitle", "author", "date")}
    top = [piece for piece in pieces if piece.level == 1]
    others = [piece for piece in pieces if piece.part != TITLE]
    if len(top) == 1 and others[0] is top[0] and not words["title"]:
        words["title"] = top[0].text
        pieces.remove(top.pop())
    # In a document that grew from the template, the parts' headings are at their right level.
    anchors = {part.anchor for part in layout() if part.level == 2}
    shift = bool(top) and not any(piece.level == 2 and piece.anchor in anchors for piece in pieces)
    return [
        replace(piece, text=_retitled(piece.text, words))
        if piece.part == TITLE
        else replace(piece, level=piece.level and max(piece.level + shift, 2))
        for piece in pieces
    ]


def _words(value: object) -> str:
    """A value of the front matter, where an author can be a list of names or of details."""
    if isinstance(value, list):
        return listed(map(_words, value))
    if isinstance(value, dict):
        return _words(value.get("name"))
    # A date that moves would make every render differ.
    return "" if value in (None, "today", "now", "last-modified") else literal(value)


def _retitled(text: str, words: dict[str, str]) -> str:
    if words["title"]:
        text = re.sub(r"(?m)^# .*", lambda _: f"# {words['title']} {{#title}}", text, count=1)

    def subtitle(match: re.Match[str]) -> str:
        return match[1] + blocks(words["subtitle"] or match[2], words["author"], words["date"])

    return re.sub(r"(?s)(::: \{\.subtitle\}\n)(.*?)(?=\n:::)", subtitle, text, count=1)


def _anchors_in(piece: Piece) -> Iterator[str]:
    yield piece.anchor
    yield from _ANCHOR.findall(piece.text + "\n" + piece.attached)


def _with_anchors(pieces: list[Piece]) -> list[Piece]:
    """Name each heading as Pandoc would, but never as one of the report's own is named."""
    taken = {anchor for piece in pieces for anchor in _anchors_in(piece)}
    for at, piece in enumerate(pieces):
        if piece.level and not piece.anchor:
            name = re.sub(r"^[^a-z]+", "", as_name(piece.text).replace("_", "-")) or "section"
            options = (f"{name}-{number}" if number else name for number in count())
            pieces[at] = replace(piece, anchor=next(new for new in options if new not in taken))
            taken.add(pieces[at].anchor)
    return pieces


def _require_targets(pieces: list[Piece], anchors: set[str]) -> None:
    for piece in pieces:
        text = without_code(piece.text + "\n" + piece.attached) if piece.origin else ""
        for name in _REFERENCE.findall(text):
            if name[0].lower() + name[1:] not in anchors:
                alike = sorted(anchor for anchor in anchors if anchor[:3] == name[:3].lower())
                raise SccsError(
                    f"{piece.origin}: @{name} refers to nothing in this report. Correct the label, "
                    f"or keep the part that has it. {suggestion(name, alike)}".strip()
                )


def _without_dead_ends(piece: Piece, anchors: set[str]) -> Piece:
    """Where a part refers to one that the author left out, it says so and has no link."""

    def reference(match: re.Match[str]) -> str:
        if match[1] in anchors:
            return match[0]
        starts_sentence = re.search(r"(\A|\n|[.?]\**\s|^- )\Z", match.string[: match.start()], re.M)
        noun = "figure" if match[1].startswith("fig") else "table"
        return f"{'A' if starts_sentence else 'a'} {noun} that this report leaves out"

    text = _LINK.sub(lambda link: link[0] if link[2] in anchors else link[1], piece.text)
    return replace(piece, text=_REFERENCE.sub(reference, text))
