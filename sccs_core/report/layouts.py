"""The report's parts and their order, in each layout.

The template, the default report, `report.omit` and `report.sections` all follow these lists. A
part's name is promised for good, in `tests/surface.txt`.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

from sccs_core.errors import SccsError
from sccs_core.report import prose
from sccs_core.report.outline import Piece, arranged, heading_of, markdown_of
from sccs_core.report.parts import TITLE, Part, find, flattened, omitted
from sccs_core.study.validation import suggestion

if TYPE_CHECKING:
    from sccs_core.report.stored import StoredStudy
    from sccs_core.study.schema import Study


def _of_author(name: str, heading: str) -> Part:
    return Part(name, heading, f"author.{name}", anchor=f"author-{name.replace('_', '-')}")


def _front(heading: str) -> list[Part]:
    notice = "concerns.blinding"
    return [
        Part(TITLE, "", "summary.title"),
        Part("abstract", heading, "summary.summary", anchor="summary", if_left_out=notice),
        Part("contents", "", "contents.contents"),
    ]


_HOLDER = _of_author("authorisation_holder", "Marketing authorisation holder")
_INVESTIGATORS = _of_author("investigators", "Investigators")
_MILESTONES = _of_author("milestones", "Milestones")
_QUESTION = _of_author("question", "Research question and objectives")
_DISCUSSION = _of_author("discussion", "Discussion")
_CONCLUSION = _of_author("conclusion", "Conclusion")
_REFERENCES = Part("references", "References", "methods.model.references")

_METHODS = [
    Part("design", "Study design", "design.design", prose=prose.DESIGN),
    Part("data_and_analysis", "Data and analysis", "methods.text.methods"),
]

_RESULTS = [
    Part("population", "Cases", "flow.population"),
    Part("characteristics", "Characteristics of the cases", "characteristics.characteristics"),
    Part("monitoring", "Sequential monitoring", "monitoring.monitoring"),
    Part("estimates", "Main results", "estimates.main.estimates"),
    Part("fitted_curves", "Fitted curves", "curves.fitted_curves", needs_estimates=True),
    Part("heterogeneity", "Differences between effects", "estimates.heterogeneity.heterogeneity"),
    Part("comparators", "Active comparator", "estimates.main.comparators"),
    Part("adjusters", "Other exposures that were allowed for", "estimates.main.adjusters"),
    Part("secondary", "Secondary analyses", "estimates.secondary.secondary", prose=prose.SECONDARY),
    Part("event_timing", "Events around exposure", "design.event_timing", prose=prose.EVENT_TIMING),
    Part("scan", "Temporal scan", "scan.scan"),
]
_CHECKS = [
    Part("assumptions", "Assumptions", "assumption_table.assumptions", prose=prose.ASSUMPTIONS),
    Part("sensitivity", "Sensitivity analyses", "robustness.sensitivity", prose=prose.SENSITIVITY),
    Part("misclassification", "Misclassified events", "misclassification.misclassification"),
]
_SCREEN_RESULTS = [
    Part("estimates", "Main results", "pairs.estimates"),
    Part("calibration", "Calibration", "pairs.calibration", prose=prose.CALIBRATION),
]
_SCREEN_CHECKS = [
    Part(
        "assumptions",
        "Assumptions",
        "assumption_table.pair_checks",
        prose=prose.ASSUMPTIONS,
        anchor="pair-checks",
    ),
]

_METHOD_DETAILS = [
    Part("method_details", "Details of the methods", "methods.details.method_details"),
    Part("code_lists", "Code lists", "methods.codes.code_lists"),
]
_FORMS = [
    Part("variants", "The estimates under each form of the model", "variants.variants"),
    Part("curves", "Curves", "curves.curves"),
    Part("quantities", "Quantitative exposures", "variants.quantities"),
    Part("other_methods", "", "variants.method_sections"),
]
_DETAILS = [
    Part("attrition", "From the extract to the cases", "flow.attrition"),
    Part("characteristics_by_type", "The cases of each event type", "characteristics.by_type"),
    Part("counts", "Cases and tests in each window", "estimates.details.counts"),
    Part("absolute_risk", "Absolute risk", "estimates.details.absolute_risk"),
    Part(
        "models", "Estimates of the other models", "estimates.details.models", needs_estimates=True
    ),
    Part("secondary_details", "Details of the secondary analyses", "estimates.secondary.details"),
    Part("multiplicity", "Multiple testing", "estimates.details.multiplicity"),
    Part("time_effects", "", "estimates.details.time_effects"),
    Part("model_variants", within=_FORMS, needs_estimates=True),
    Part("assumption_details", "Checks of the assumptions", "assumptions.assumption_details"),
    Part(
        "sensitivity_details",
        "Details of the sensitivity analyses",
        "sensitivity.sensitivity_details",
    ),
    Part(
        "misclassification_details",
        "Details of the misclassified events",
        "misclassification.details",
        needs_estimates=True,
    ),
]
_SCREEN_DETAILS = [
    Part("pairs", "The pairs", "pairs.every_pair"),
    Part("pair_estimates", "Further estimates", "pairs.further_estimates"),
    Part("controls", "The controls", "pairs.controls"),
    Part("assumption_details", "Checks of the assumptions", "assumptions.assumption_details"),
]
_AUDIT_TRAIL = [
    Part("checklist", "Checklist", "checklist.checklist"),
    Part(
        "cross_check", "Numerical cross-check", "audit_trail.cross_check", prose=prose.CROSS_CHECK
    ),
    Part("amendments", "The plan and its amendments", "amendments.amendments"),
]
_PROVENANCE = Part("provenance", "Provenance", "audit_trail.provenance", prose=prose.PROVENANCE)


def _appendix(heading: str, is_screen: bool, *others: Part) -> Part:
    details = _SCREEN_DETAILS if is_screen else _DETAILS
    within = [*_METHOD_DETAILS, *details, *_AUDIT_TRAIL, *others, _PROVENANCE]
    return Part("appendix", heading, within=within, starts_page=True)


def _standard(is_screen: bool) -> list[Part]:
    results = [*_SCREEN_RESULTS, *_SCREEN_CHECKS] if is_screen else [*_RESULTS, *_CHECKS]
    return [
        *_front("Summary"),
        _of_author("rationale", "Background"),
        Part("methods", "Methods", within=_METHODS),
        Part("results", "Results", within=results),
        _DISCUSSION,
        _CONCLUSION,
        _REFERENCES,
        _appendix("Appendix", is_screen, _INVESTIGATORS, _HOLDER, _MILESTONES),
    ]


def _safety_study(is_screen: bool) -> list[Part]:
    """The headings of the EMA's guidance on the final report of a safety study."""
    return [
        *_front("Abstract"),
        _HOLDER,
        _INVESTIGATORS,
        _MILESTONES,
        _of_author("rationale", "Rationale and background"),
        _QUESTION,
        Part("updates", "Amendments and updates", "contents.updates"),
        Part("methods", "Research methods", within=_METHODS),
        Part("results", "Results", within=_SCREEN_RESULTS if is_screen else _RESULTS),
        Part("other_analyses", "Other analyses", within=_SCREEN_CHECKS if is_screen else _CHECKS),
        _DISCUSSION,
        _CONCLUSION,
        _REFERENCES,
        _appendix("Appendix: Annexes", is_screen),
    ]


_LAYOUTS = {"standard": _standard, "pass": _safety_study}


def layout(name: str = "standard", is_screen: bool = False) -> list[Part]:
    return list(flattened(_LAYOUTS[name](is_screen)))


def parts_of(study: Study) -> list[Part]:
    return layout(study.report.layout, bool(study.pairs))


def every_part() -> list[Part]:
    """The parts of all layouts. Most names are there several times."""
    return [part for choice in product(_LAYOUTS, (False, True)) for part in layout(*choice)]


def part_named(words: str, parts: list[Part]) -> Part | None:
    """None for a part of another layout, so that a notebook outlives a change of layout."""
    if part := find(parts, words):
        return part
    if other := find(every_part(), words):
        return find(parts, other.name)
    names = [part.name for part in parts]
    raise SccsError(
        f"{words!r} is not a part of the report. {suggestion(words, names)} "
        f"The parts: {', '.join(names)}."
    )


def omitted_parts(study: Study) -> set[str]:
    parts = parts_of(study)
    named = (find(parts, words) or find(every_part(), words) for words in study.report.omit)
    return omitted(parts, [part.name for part in named if part])


def sections(stored: StoredStudy) -> Iterator[str]:
    """The text of the default report without a notebook: its front, and then the rest."""
    parts, left_out = parts_of(stored.study), omitted_parts(stored.study)
    pieces = []
    for part in parts:
        pieces += [heading_of(part), Piece(part.prose)] if part.heading else []
        pieces.append(Piece("" if part.name in left_out else part.markdown(stored), part=part.name))
    pieces = arranged(pieces, parts, left_out)
    front = next((at + 1 for at, piece in enumerate(pieces) if piece.part == "contents"), 1)
    yield from map(markdown_of, (pieces[:front], pieces[front:]))
