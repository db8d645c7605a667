"""The Markdown that Quarto and Pandoc render alike."""

import re
from collections.abc import Iterable, Mapping

_PUNCTUATION = re.compile(r"([!-/:-@\[-`{-~])")

# Starts a new page in PDF and Word.
PAGE_BREAK = "::: {.page-break}\n:::"
# Becomes the table of contents.
CONTENTS = "::: {.contents}\n:::"


class Markup(str):
    """One line of Markdown, which `table` puts in a cell as it is."""


def literal(text: object) -> str:
    """Text that prints as typed in a paragraph, heading or cell. It is not safe in a caption."""
    return _PUNCTUATION.sub(r"\\\1", " ".join(str(text).split()))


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
    # Without its theme, Quarto makes a callout a plain quotation. The outer box carries the style.
    inner = f'::: {{.callout-{kind} title="{title}"}}\n{body}\n:::'
    return f":::: {{.notice-{kind}}}\n{inner}\n::::"


def figure(name: str, caption: str, alternative: str) -> str:
    return f'![{caption}](figures/{name}.svg){{#fig-{name} fig-alt="{alternative}"}}'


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
    return "\n".join(["::: {.table-box}", *rows, "", f": {caption} {{#tbl-{name}}}", ":::"])


def once_in_a_run(values: Iterable[str]) -> list[str]:
    """A column in which a repeated value stands only where its run starts."""
    values = list(values)
    return [
        value * (value != before) for value, before in zip(values, [None, *values], strict=False)
    ]
