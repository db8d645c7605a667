"""A report as a row of headings and texts, which `report.omit` and `report.sections` rearrange."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from sccs_core.report.markdown import PAGE_BREAK, blocks
from sccs_core.report.parts import TITLE, Part, as_name, find

FENCE = re.compile(r"(?ms)^ {0,3}(`{3,}(?!`)|~{3,}(?!~))([^\n`]*)\n(.*?)^ {0,3}\1[`~]*[ \t]*$")
"""A fenced block of code, with its fence, its attributes and its content."""
_CODE_OR_COMMENT = re.compile(FENCE.pattern + r"|(?<![\\`])(`+)[^\n`][^\n]*?\4|<!--.*?-->")
_HEADING = re.compile(r"(#{1,6})[ \t]+(.*?)[ \t]*(?:(?<![\\\])$`])\{([#.-][^{}]*)\})?[ \t]*")
# Users' text is escaped, so in a part's text only a heading starts with this mark.
_HEADING_MARK = re.compile(r"(?m)^#+(?= )")


@dataclass(frozen=True)
class Piece:
    text: str
    """Markdown. For a heading it is the title alone."""
    level: int = 0
    """That of a heading. Any other piece has 0."""
    anchor: str = ""
    part: str = ""
    """The part whose text or heading this is."""
    origin: str = ""
    """For the author's own text, the file and the cell that it came from."""
    attached: str = ""
    """The author's Markdown that `text` stands for, and which the renderer reads apart."""


@dataclass(frozen=True)
class Insertion:
    """A section of the author's."""

    title: str
    body: Piece
    after: str


def heading_of(part: Part) -> Piece:
    return Piece(part.heading, part.level, part.anchor)


def without_comments(markdown: str) -> str:
    return _CODE_OR_COMMENT.sub(lambda at: "" if at[0].startswith("<!--") else at[0], markdown)


def without_code(markdown: str) -> str:
    """Code and comments become blank, and every line keeps its place."""
    return _CODE_OR_COMMENT.sub(lambda at: re.sub(r"[^\n]", " ", at[0]), markdown)


def pieces_of(markdown: str, origin: str) -> Iterator[Piece]:
    """Split prose at its headings, apart from those within code or a box."""
    markdown = without_comments(markdown)
    lines: list[str] = []
    depth = 0
    for line, bare in zip(markdown.split("\n"), without_code(markdown).split("\n"), strict=True):
        if bare.startswith(":::"):
            depth = depth + 1 if bare.strip(": \t") else max(depth - 1, 0)
        if not depth and bare.startswith("#") and (heading := _HEADING.fullmatch(line)):
            yield Piece("\n".join(lines).strip("\n"), origin=origin)
            anchor = re.search(r"#(\S+)", heading[3] or "")
            yield Piece(heading[2], len(heading[1]), anchor[1] if anchor else "", origin=origin)
            lines = []
        else:
            lines.append(line)
    yield Piece("\n".join(lines).strip("\n"), origin=origin)


def markdown_of(pieces: Iterable[Piece]) -> str:
    def written(piece: Piece) -> str:
        if not piece.level:
            return piece.text
        anchor = f" {{#{piece.anchor}}}" if piece.anchor else ""
        return f"{'#' * min(piece.level, 6)} {piece.text}{anchor}"

    return blocks(*map(written, pieces))


def arranged(
    pieces: Iterable[Piece],
    parts: Sequence[Part],
    left_out: Collection[str],
    insertions: Iterable[Insertion] = (),
) -> list[Piece]:
    """Drop the headings of omitted and of empty parts, and put in the author's sections."""
    outline = _Outline([piece for piece in pieces if piece.text.strip() or piece.part], parts)
    outline.leave_out(left_out)
    for insertion in insertions:
        outline.insert(insertion)
    outline.drop_empty_sections()
    return list(outline.finished())


class _Outline:
    """A piece that is dropped only loses its text, so that a section can still follow it."""

    def __init__(self, pieces: list[Piece], parts: Sequence[Part]) -> None:
        self._pieces, self._order = pieces, parts
        self._parts = {part.name: part for part in parts}
        self._inserted: dict[Piece, int] = {}
        for part in parts:
            headings = [(at, piece) for at, piece in enumerate(pieces) if piece.level]
            places = [at for at, piece in headings if piece.anchor == part.anchor] or [
                at
                for at, piece in headings
                if not piece.anchor and as_name(piece.text) == as_name(part.heading)
            ]
            if places and part.heading:
                pieces[places[0]] = replace(pieces[places[0]], part=part.name, anchor=part.anchor)

    def _depth(self, piece: Piece) -> int:
        """The level of the section that a piece starts, or 0 if it starts none."""
        part = self._parts.get(piece.part)
        return piece.level or (max(part.level, 2) if part and not part.heading else 0)

    def _end(self, start: int) -> int:
        """Where the section ends that starts here, or that holds this piece."""
        depth = self._depth(self._pieces[start]) or 6
        later = range(start + 1, len(self._pieces))
        ends = (at for at in later if 0 < self._depth(self._pieces[at]) <= depth)
        return next(ends, len(self._pieces))

    def _blank(self, start: int, end: int) -> None:
        for at in range(start, end):
            if self._pieces[at].part != TITLE:
                self._pieces[at] = replace(self._pieces[at], text="")

    def leave_out(self, names: Collection[str]) -> None:
        for at, piece in enumerate(self._pieces):
            if piece.part in names:
                self._blank(at, self._end(at) if piece.level else at + 1)

    def insert(self, insertion: Insertion) -> None:
        start, level = self._place_after(insertion.after)
        end = self._end(start) if start >= 0 else len(self._pieces)
        # Sections that follow the same part keep the order of the study file.
        while end < len(self._pieces) and self._inserted.get(self._pieces[end]) == level:
            end = self._end(end)
        heading = Piece(insertion.title, level, origin=insertion.body.origin)
        self._inserted[heading] = level
        self._pieces[end:end] = [heading, insertion.body]

    def _place_after(self, words: str) -> tuple[int, int]:
        """The start and the level of the section that has this name or heading.

        If the notebook lacks that part, the nearest one before it stands in.
        """
        part = find(self._order, words)
        if not part or part.name != as_name(words):
            for at, piece in enumerate(self._pieces):
                if piece.level and as_name(words) in map(as_name, (piece.text, piece.anchor)):
                    return at, piece.level
        earlier = self._order[: self._order.index(part) + 1] if part else []
        for candidate in reversed(earlier):
            names = candidate.names
            if places := [at for at, piece in enumerate(self._pieces) if piece.part in names]:
                starts = [at for at in places if self._depth(self._pieces[at])] or places
                top = min(self._depth(self._pieces[at]) for at in starts)
                start = [at for at in starts if self._depth(self._pieces[at]) == top][-1]
                return start, top or 2
        return -1, 2

    def drop_empty_sections(self) -> None:
        """A heading goes if it stands over parts that are all empty, and no word of the author."""
        prose = {tuple(part.prose.split()) for part in self._order}
        for at, piece in reversed(list(enumerate(self._pieces))):
            if piece.level:
                section = self._pieces[at + 1 : self._end(at)]
                is_empty = all(tuple(inner.text.split()) in prose | {()} for inner in section)
                if is_empty and any(inner.part for inner in (piece, *section)):
                    self._blank(at, self._end(at))

    def finished(self) -> Iterator[Piece]:
        """The pieces that are left, with each part's own headings below the one above it."""
        level = 1
        for piece in self._pieces:
            if not piece.text:
                continue
            level = piece.level or level
            if piece.level and piece.part in self._parts and self._parts[piece.part].starts_page:
                yield Piece(PAGE_BREAK)
            marks = _HEADING_MARK.findall(piece.text)
            if piece.part in self._parts and piece.part != TITLE and marks and not piece.level:
                shift = (self._depth(piece) or level + 1) - min(map(len, marks))
                piece = replace(piece, text=_shifted(piece.text, shift))
            yield piece


def _shifted(markdown: str, shift: int) -> str:
    return _HEADING_MARK.sub(lambda mark: "#" * min(len(mark[0]) + shift, 6), markdown)
