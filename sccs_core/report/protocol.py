"""The protocol: the analysis plan as a document. To add a part, add its line to `_PARTS`.

A writer is named as in the report's layouts. It gets a `PlannedStudy`, which has no results.
"""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from sccs_core.audit.plan.lock import Lock
from sccs_core.errors import SccsError, SccsWarning
from sccs_core.report.authors_files import check_report
from sccs_core.report.label_keys import check_labels
from sccs_core.report.layouts import every_part
from sccs_core.report.outline import Piece, heading_of
from sccs_core.report.parts import TITLE, Part, as_name, find, flattened
from sccs_core.report.prose import DESIGN
from sccs_core.report.render import WRITERS, render_document
from sccs_core.report.render.cells import RenderFolder
from sccs_core.report.render.document import assembled, with_references_to
from sccs_core.report.render.plain import render_markdown
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.report_files import report_files
from sccs_core.study.sections.report import AuthorSection, Report
from sccs_core.text import listed

_PARTS = [
    Part(TITLE, "", "protocol.text.title"),
    Part("question", "Research question", "protocol.text.question"),
    Part("findings", "Main comparisons", "protocol.analyses.findings"),
    Part("plan_hash", "Identity of the plan", "protocol.text.plan_hash"),
    Part("investigators", "Investigators", "protocol.text.investigators"),
    Part("authorisation_holder", "Marketing authorisation holder", "protocol.text.holder"),
    Part("milestones", "Milestones", "protocol.text.milestones"),
    Part("rationale", "Background", "protocol.text.rationale"),
    Part(
        "methods",
        "Methods",
        within=[
            Part("design", "Study design", "protocol.text.design", prose=DESIGN),
            Part("data_and_analysis", "Data and analysis", "protocol.text.methods"),
            Part("protection", "Protection of small counts", "protocol.text.protection"),
        ],
    ),
    Part(
        "planned_analyses",
        "Planned analyses",
        within=[
            Part("primary", "Primary analysis", "protocol.analyses.primary"),
            Part("planned_monitoring", "Sequential monitoring", "protocol.monitoring.monitoring"),
            Part("planned_secondary", "Secondary analyses", "protocol.analyses.secondary"),
            Part("further", "Further analyses", "protocol.analyses.further"),
            Part("planned_scan", "Temporal scan", "scan.planned_scan"),
            Part("planned_sensitivity", "Sensitivity analyses", "protocol.analyses.sensitivity"),
            Part("planned_checks", "Checks of the assumptions", "protocol.checks.checks"),
            Part("planned_misclassification", "Misclassified events", "misclassification.planned"),
        ],
    ),
    Part("shells", "Table shells", "protocol.shells.shells"),
    Part("references", "References", "methods.model.references"),
    Part(
        "appendix",
        "Appendix",
        within=[
            Part("method_details", "Details of the methods", "protocol.text.method_details"),
            Part("code_lists", "Code lists", "protocol.text.code_lists"),
            Part("planned_pairs", "The pairs", "protocol.text.pairs"),
            Part("settings", "Settings of the other analyses", "protocol.analyses.settings"),
            Part("check_details", "What the checks look for", "protocol.checks.explanations"),
            Part("software", "Software", "protocol.text.software"),
        ],
    ),
]
_MARKDOWN = "md"


def write_protocol(plan: Plan, lock: Lock, output: Path) -> str:
    """Write it in the format that the output's ending names, and give the plan's hash."""
    ending, study = output.suffix.lower().removeprefix("."), plan[PRIMARY]
    if ending not in (*WRITERS, _MARKDOWN):
        raise SccsError(f"{output}: a protocol's name ends in .html, .pdf, .docx or .md.")
    if output.resolve() in (path.resolve() for path in report_files(study.report).values()):
        raise SccsError(f"{output} is one of the study's own files. Choose another --output.")
    parts = list(flattened(_PARTS))
    sections = tuple(_sections_of_plan(study.report, parts))
    report = study.report.replace(sections=sections, notebook=None, omit=())
    check_report(study.replace(report=report))
    check_labels(plan, reads_data=False)
    with tempfile.TemporaryDirectory() as scratch:
        figures = Path(scratch, "figures")
        figures.mkdir()
        planned = PlannedStudy.from_plan(plan, lock, figures.parent)
        _warn(planned)
        write = partial(_document, list(_pieces(planned, parts)), parts, report)
        output.parent.mkdir(parents=True, exist_ok=True)
        if ending == _MARKDOWN:
            render_markdown(write, figures, output)
        else:
            title = f"{study.title}: analysis plan"
            render_document(write, figures, title, "pandoc", {ending: output}, report.word_template)
    return planned.sha256


def _sections_of_plan(report: Report, parts: list[Part]) -> Iterator[AuthorSection]:
    """The author's sections that follow a part which the protocol shares with the report."""
    titles, names = set(), {part.name for part in parts}
    for section in report.sections:
        part = find(every_part(), section.after)
        if as_name(section.after) in titles or (part and part.name in names):
            titles.add(as_name(section.title))
            yield section.replace(after=part.name) if part and part.name in names else section


def _pieces(planned: PlannedStudy, parts: list[Part]) -> Iterator[Piece]:
    for part in parts:
        if part.heading:
            yield from (replace(heading_of(part), part=part.name), Piece(part.prose))
        yield Piece(part.markdown(planned), part=part.name)


def _document(pieces: list[Piece], parts: list[Part], report: Report, path: Path) -> str:
    edit = with_references_to("the final report", pieces, report)
    return assembled(pieces, parts, set(), report, RenderFolder(path), edit)


def _warn(planned: PlannedStudy) -> None:
    versions = planned.lock.versions
    if planned.missing_files:
        message = (
            f"The protocol has no hash, since these code lists are missing: "
            f"{listed(planned.missing_files)}. Write it again when they exist."
        )
    elif versions and versions[-1].sha256 != planned.sha256:
        message = (
            "The plan differs from its lock, and the protocol says so. Undo the change, or record "
            "it as an amendment: sccs lock STUDY.yaml --reason TEXT"
        )
    else:
        return
    warnings.warn(message, SccsWarning, stacklevel=1)
