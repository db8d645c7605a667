"""The order of the report's sections, in each layout."""

import re
from collections.abc import Callable, Iterator, Sequence

from sccs_core.report.markdown import CONTENTS, PAGE_BREAK, blocks, callout
from sccs_core.report.sections import estimates, pairs
from sccs_core.report.sections.assumptions import assumptions, checklist, pair_checks
from sccs_core.report.sections.audit_trail import amendments, cross_check, provenance
from sccs_core.report.sections.curves import curves
from sccs_core.report.sections.design import design, population
from sccs_core.report.sections.methods.model import references
from sccs_core.report.sections.methods.text import methods
from sccs_core.report.sections.sensitivity import sensitivity
from sccs_core.report.sections.summary import summary, title
from sccs_core.report.sections.variants import method_sections, quantities, variants
from sccs_core.report.stored import StoredStudy

Section = Callable[[StoredStudy], str] | str
"""What writes Markdown under a heading of level 2, or the key of one of the author's texts.

The Markdown is empty where the section does not apply to the study.
"""
_AUTHOR_TITLES = {
    "authorisation_holder": "Marketing authorisation holder",
    "investigators": "Investigators",
    "milestones": "Milestones",
    "rationale": "Rationale and background",
    "question": "Research question and objectives",
    "discussion": "Discussion",
    "conclusion": "Conclusion",
}


def sections(stored: StoredStudy) -> Iterator[str]:
    """The whole report."""
    yield blocks(title(stored), summary(stored), PAGE_BREAK, CONTENTS)
    yield from filter(None, _written(stored, _layout(stored)))


def _written(stored: StoredStudy, sections: Sequence[Section]) -> Iterator[str]:
    for section in sections:
        yield _narrative(stored, section) if isinstance(section, str) else section(stored)


def _narrative(stored: StoredStudy, key: str) -> str:
    """A section of the author's text. If there is none, only the PASS layout asks for it."""
    words = stored.author_text(key)
    if not words and stored.study.report.layout != "pass":
        return ""
    missing = callout("warning", "Needs the author", f"Write it under `author.{key}`.")
    return blocks(f"## {_AUTHOR_TITLES[key]} {{#author-{key.replace('_', '-')}}}", words or missing)


def _chapter(heading: str, *sections: Section) -> Section:
    """The sections one level down, under a heading of their own."""

    def write(stored: StoredStudy) -> str:
        body = blocks(*_written(stored, sections))
        # Users' text is escaped, so only a heading starts with this mark.
        return blocks(f"## {heading}", re.sub(r"(?m)^#(?=#+ )", "##", body)) if body else ""

    return write


def _layout(stored: StoredStudy) -> list[Section]:
    cases: list[Section] = [population]
    results: list[Section] = [
        estimates.estimates,
        estimates.absolute_risk,
        estimates.comparators,
        estimates.multiplicity,
        estimates.comparisons,
        estimates.time_effects,
    ]
    checks: list[Section] = [assumptions, sensitivity]
    forms = [
        _chapter("Model variants {#model-variants}", variants, curves, quantities, method_sections)
    ]
    if stored.study.pairs:
        cases, checks = [], [pair_checks]
        results = [pairs.estimates, pairs.calibration, pairs.every_pair]
    if stored.study.pairs or stored.blinded:
        forms = []
    if stored.study.report.layout == "pass":
        return [
            *("authorisation_holder", "investigators", "milestones", "rationale", "question"),
            _chapter("Amendments and updates {#updates}", amendments),
            _chapter("Research methods {#research-methods}", design, methods, cross_check),
            _chapter("Results {#results}", *cases, *results),
            _chapter("Other analyses {#other-analyses}", *checks),
            *forms,
            *("discussion", "conclusion", references),
            _chapter("Annexes {#annexes}", checklist, provenance),
        ]
    if not stored.study.pairs:
        results = [_chapter("Results {#results}", *results)]
    body: list[Section] = ["rationale", design, *cases, *results, *forms, *checks]
    annexes = [checklist, methods, references, cross_check, amendments]
    administration = ["investigators", "authorisation_holder", "milestones"]
    return [*body, "discussion", "conclusion", *annexes, *administration, provenance]
