"""The Markdown that Quarto and Pandoc render alike."""

import re
from collections.abc import Iterable, Mapping

_PUNCTUATION = re.compile(r"([!-/:-@\[-`{-~])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")

# Starts a new page in PDF and Word.
PAGE_BREAK = "::: {.page-break}\n:::"
# Becomes the table of contents.
CONTENTS = "::: {.contents}\n:::"


class Markup(str):
    """One line of Markdown, which `table` puts in a cell as it is."""


def printable(text: str) -> str:
    """XML, and so SVG and Word, cannot hold control characters. A mark shows where one stood."""
    return _CONTROL.sub("\ufffd", text)


def literal(text: object) -> str:
    """Text that prints as typed in a paragraph, heading, cell or caption."""
    return _PUNCTUATION.sub(r"\\\1", printable(" ".join(str(text).split())))


def link(text: object, anchor: str) -> Markup:
    """Plain text that leads to the heading, table or figure whose id is `anchor`."""
    return Markup(f"[{literal(text)}](#{anchor.removeprefix('#')})")


def blocks(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def notes(entries: Iterable[tuple[str, str]]) -> str:
    """Terms with their explanations, both as plain text."""
    return bullets(f"*{literal(term)}.* {literal(text)}" for term, text in entries)


def callout(kind: str, title: str, body: str) -> str:
    """A box around Markdown, under a title of plain text."""
    return f'::: {{.callout-{kind} title="{literal(title)}"}}\n{body}\n:::'


def figure(name: str, caption: str, alternative: str) -> str:
    """The caption is Markdown, and the alternative is plain text."""
    return f'![{caption}](figures/{name}.svg){{#fig-{name} fig-alt="{literal(alternative)}"}}'


def table(
    name: str,
    caption: str,
    texts: Mapping[str, Iterable[object]],
    numbers: Mapping[str, Iterable[object]],
) -> str:
    """Columns of text and then of numbers. One that is empty throughout is left out."""
    columns = []
    for rule, group in ((":--", texts), ("--:", numbers)):
        for heading, values in group.items():
            cells = [one if isinstance(one, Markup) else literal(one) for one in values]
            if any(cells):
                columns.append([literal(heading), rule, *cells])
    rows = ("| " + " | ".join(row) + " |" for row in zip(*columns, strict=True))
    # The box keeps a caption from being read as that of the next table, or as a definition.
    return "\n".join(["::: {.table-box}", *rows, "", f": {caption} {{#tbl-{name}}}", ":::"])


def once_in_a_run(values: Iterable[str]) -> list[str]:
    """A column in which a repeated value stands only where its run starts."""
    values = list(values)
    return [
        value * (value != before) for value, before in zip(values, [None, *values], strict=False)
    ]
