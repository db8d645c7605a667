"""A part of the report: what `report.omit`, `report.sections` and a notebook's cells can name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sccs_core.report.stored import StoredStudy

TITLE = "title"
"""The one part that every report has, since it carries the warnings about its data."""
OUTPUT_KEY = "sccs_part"
"""In the metadata of a cell's output, the name of the part that it shows."""


@dataclass(frozen=True)
class Part:
    name: str
    """Users write it, so it is promised for good."""
    heading: str = ""
    """Without one, the writer's own headings and the parts within stand at this part's level."""
    writer: str = ""
    """`module.function` in `report.sections`, which takes a `StoredStudy` and gives Markdown.

    The Markdown is empty where the part does not apply. Its headings are moved to stand below the
    part's, and a first heading with the part's anchor is dropped. A writer is loaded by name, so
    that a job which only needs the list loads neither pandas nor Matplotlib.
    """
    within: Sequence[Part] = ()
    """The parts under its heading, one level down."""
    prose: str = ""
    """Markdown that holds for every study. It stands in the template, for the author to edit."""
    anchor: str = ""
    """The heading's id. By default it is the name, with hyphens."""
    if_left_out: str = ""
    """The writer of a notice that goes under the title of a report without this part."""
    needs_estimates: bool = False
    """Whether it is empty while the study is blinded, with all the parts within it."""
    starts_page: bool = False
    """Whether its heading starts a new page in PDF and Word."""
    level: int = 2
    """The level of its heading, which `flattened` works out."""

    @property
    def names(self) -> list[str]:
        """Its own name, and those of all the parts within it."""
        return [self.name, *(name for part in self.within for name in part.names)]

    def markdown(self, stored: StoredStudy) -> str:
        if not self.writer or (self.needs_estimates and stored.blinded):
            return ""
        text = write(self.writer, stored)
        own_heading = rf"#+ .*\{{#{re.escape(self.anchor)}\}}(\n+|$)"
        return re.sub(rf"\A{own_heading}", "", text) if self.heading else text


def write(writer: str, stored: StoredStudy) -> str:
    module, _, function = writer.rpartition(".")
    return getattr(import_module(f"sccs_core.report.sections.{module}"), function)(stored)


def flattened(parts: Iterable[Part], level: int = 2, blinded: bool = False) -> Iterator[Part]:
    """The parts in the order of the report, each with its level and its anchor."""
    for part in parts:
        needs_estimates = blinded or part.needs_estimates
        yield replace(
            part,
            level=1 if part.name == TITLE else level,
            anchor=part.anchor or part.name.replace("_", "-"),
            needs_estimates=needs_estimates,
        )
        yield from flattened(part.within, level + bool(part.heading), needs_estimates)


def as_name(words: str) -> str:
    """Capitals, spaces and punctuation do not tell two names apart."""
    return "_".join(re.findall(r"[^\W_]+", words.casefold()))


def find(parts: Sequence[Part], words: str) -> Part | None:
    """The part with this name, or else with this heading or anchor."""
    name = as_name(words)
    named = (part for part in parts if part.name == name)
    headed = (part for part in parts if name and name in map(as_name, (part.heading, part.anchor)))
    return next(named, None) or next(headed, None)


def omitted(parts: Sequence[Part], omit: Iterable[str]) -> set[str]:
    """The names of these parts, and of all the parts within them."""
    return {name for words in omit if (part := find(parts, words)) for name in part.names}
