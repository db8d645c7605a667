"""The Markdown that Quarto and Pandoc render alike."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

_PUNCTUATION = re.compile(r"([!-/:-@\[-`{-~])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")

# This starts a new page in PDF and Word.
PAGE_BREAK = "::: {.page-break}\n:::"
# This becomes the table of contents.
CONTENTS = "::: {.contents}\n:::"


class Markup(str):
    """One line of Markdown, which `table` puts in a cell as it is."""


def printable(text: str) -> str:
    """Replace control characters by a mark, since XML, and so SVG and Word, cannot hold them."""
    return _CONTROL.sub("\ufffd", text)


def literal(text: object) -> str:
    """Escape text, so that it prints as typed in a paragraph, heading, cell or caption."""
    return _PUNCTUATION.sub(r"\\\1", printable(" ".join(str(text).split())))


def link(text: object, anchor: str) -> Markup:
    """Link plain text to a heading, table or figure, given its id or its address `page#id`."""
    return Markup(f"[{literal(text)}](#{anchor.rpartition('#')[2]})")


def blocks(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items if item)


def notes(entries: Iterable[tuple[str, str]]) -> str:
    """Terms with their explanations, both as plain text. Repeats and blanks are left out."""
    distinct = dict.fromkeys(entries)
    return bullets(f"*{literal(term)}.* {literal(text)}" for term, text in distinct if text)


def callout(kind: str, title: str, body: str) -> str:
    """A box around Markdown, under a title of plain text."""
    return f'::: {{.callout-{kind} title="{literal(title)}"}}\n{body}\n:::'


def figure(name: str, caption: str, alternative: str) -> str:
    """The caption is Markdown, and the alternative is plain text."""
    return f'![{caption}](figures/{name}.svg){{#fig-{name} fig-alt="{literal(alternative)}"}}'


def table(
    name: str,
    caption: str,
    texts: Mapping[str, Any],
    numbers: Mapping[str, Any] = {},
) -> str:
    """Lay out the cells under each heading, texts before numbers. An empty column is left out."""
    columns = []
    for rule, group in ((":--", texts), ("--:", numbers)):
        for heading, values in group.items():
            cells = [cell if isinstance(cell, Markup) else literal(cell) for cell in values]
            if any(cells):
                columns.append([literal(heading), rule, *cells])
    rows = ("| " + " | ".join(row) + " |" for row in zip(*columns, strict=True))
    # The box keeps a caption from being read as that of the next table, or as a definition.
    return "\n".join(["::: {.table-box}", *rows, "", f": {caption} {{#tbl-{name}}}", ":::"])


def under_headings(
    headings: Sequence[str], *groups: Mapping[str, Iterable[str]]
) -> list[dict[str, list[str]]]:
    """Put a row in bold above each run of rows with one heading, in the first of the columns."""
    starts = [at for at, text in enumerate(once_in_a_run(headings)) if text]
    headed = [{name: list(cells) for name, cells in group.items()} for group in groups]
    for place, cells in enumerate(cells for group in headed for cells in group.values()):
        for at in reversed(starts):
            cells.insert(at, "" if place else Markup(f"**{literal(headings[at])}**"))
    return headed


def once_in_a_run(values: Iterable[str]) -> list[str]:
    """Blank each value that repeats the one above it."""
    return ["" if value == above else value for above, value in pairwise(["", *values])]
