"""The author's own words."""

import re
from collections.abc import Callable

from sccs_core.report.markdown import blocks, callout, literal
from sccs_core.report.stored import StoredStudy

_HEADINGS = {
    "authorisation_holder": "Marketing authorisation holder",
    "investigators": "Investigators",
    "milestones": "Milestones",
    "rationale": "Rationale and background",
    "question": "Research question and objectives",
    "discussion": "Discussion",
    "conclusion": "Conclusion",
}


def narrative(key: str) -> Callable[[StoredStudy], str]:
    """Make a section of the author's text. If there is none, only the PASS layout asks for it."""

    def section(stored: StoredStudy) -> str:
        words = getattr(stored.study.author, key)
        if not words and stored.study.report.layout != "pass":
            return ""
        missing = callout("warning", "Needs the author", f"Write it under `author.{key}`.")
        heading = f"## {_HEADINGS[key]} {{#author-{key.replace('_', '-')}}}"
        return blocks(heading, _paragraphs(words) if words else missing)

    return section


def statement(stored: StoredStudy, key: str, subject: str) -> str:
    """Mark a text as the author's, for use within a section that the software writes."""
    words = getattr(stored.study.author, key)
    return f"**The author on {subject}.** {_paragraphs(words)}" if words else ""


def _paragraphs(words: str) -> str:
    return blocks(*map(literal, re.split(r"\s*\n\s*", words)))
