"""The order of the report's sections, in each layout."""

import re
from collections.abc import Callable, Iterator

from sccs_core.report.markdown import CONTENTS, PAGE_BREAK, blocks
from sccs_core.report.sections import (
    assumptions,
    audit_trail,
    author,
    beyond_ratio,
    checklist,
    cross_check,
    curves,
    design,
    estimates,
    extensions,
    sensitivity,
    summary,
    variants,
)
from sccs_core.report.sections.methods import text as methods
from sccs_core.report.sections.pairs import calibration
from sccs_core.report.sections.pairs import results as pairs
from sccs_core.report.sections.pairs import summary as pair_summary
from sccs_core.report.stored import StoredStudy

Section = Callable[[StoredStudy], str]
"""Markdown under a heading of level 2. It is empty where it does not apply to the study."""


def chapter(heading: str, *sections: Section) -> Section:
    """The sections one level down, under a heading of their own."""

    def written(stored: StoredStudy) -> str:
        body = blocks(*(section(stored) for section in sections))
        # Users' text is escaped, so only a heading starts with this mark.
        return blocks(f"## {heading}", re.sub(r"(?m)^#(?=#+ )", "##", body)) if body else ""

    return written


_RESULTS = (
    estimates.estimates,
    beyond_ratio.absolute_risk,
    beyond_ratio.comparators,
    beyond_ratio.multiplicity,
    estimates.comparisons,
    estimates.time_effects,
)
_FORMS = chapter(
    "Model variants {#model-variants}",
    variants.variants,
    curves.curves,
    extensions.quantities,
    extensions.method_sections,
)


def _variants(stored: StoredStudy) -> str:
    return "" if stored.blinded else _FORMS(stored)


_LAYOUTS: dict[str, tuple[Section, ...]] = {
    "standard": (
        author.narrative("rationale"),
        design.design,
        design.population,
        chapter("Results {#results}", *_RESULTS),
        _variants,
        assumptions.assumptions,
        sensitivity.sensitivity,
        author.narrative("discussion"),
        author.narrative("conclusion"),
        checklist.checklist,
        methods.methods,
        methods.references,
        cross_check.cross_check,
        audit_trail.amendments,
        *map(author.narrative, ("investigators", "authorisation_holder", "milestones")),
        audit_trail.provenance,
    ),
    "pass": (
        *map(author.narrative, ("authorisation_holder", "investigators", "milestones")),
        *map(author.narrative, ("rationale", "question")),
        chapter("Amendments and updates {#updates}", audit_trail.amendments),
        chapter(
            "Research methods {#research-methods}",
            design.design,
            methods.methods,
            cross_check.cross_check,
        ),
        chapter("Results {#results}", design.population, *_RESULTS),
        chapter(
            "Other analyses {#other-analyses}", assumptions.assumptions, sensitivity.sensitivity
        ),
        _variants,
        *map(author.narrative, ("discussion", "conclusion")),
        methods.references,
        chapter("Annexes {#annexes}", checklist.checklist, audit_trail.provenance),
    ),
}
_PAIR_RESULTS = (pairs.estimates, calibration.calibration, pairs.every_pair)
_PAIR_LAYOUTS: dict[str, tuple[Section, ...]] = {
    "standard": (
        author.narrative("rationale"),
        pairs.design,
        *_PAIR_RESULTS,
        pairs.checks,
        *_LAYOUTS["standard"][_LAYOUTS["standard"].index(sensitivity.sensitivity) + 1 :],
    ),
    "pass": (
        *map(author.narrative, ("authorisation_holder", "investigators", "milestones")),
        *map(author.narrative, ("rationale", "question")),
        chapter("Amendments and updates {#updates}", audit_trail.amendments),
        chapter(
            "Research methods {#research-methods}",
            *(pairs.design, methods.methods, cross_check.cross_check),
        ),
        chapter("Results {#results}", *_PAIR_RESULTS),
        chapter("Other analyses {#other-analyses}", pairs.checks),
        *_LAYOUTS["pass"][_LAYOUTS["pass"].index(_variants) + 1 :],
    ),
}


def sections(stored: StoredStudy) -> Iterator[str]:
    """The whole report."""
    study = stored.study
    first, layouts = (pair_summary, _PAIR_LAYOUTS) if study.pairs else (summary, _LAYOUTS)
    yield blocks(
        summary.title(stored),
        pair_summary.part_of_screen(stored),
        first.summary(stored),
        PAGE_BREAK,
        CONTENTS,
    )
    yield from filter(None, (section(stored) for section in layouts[study.report.layout]))
