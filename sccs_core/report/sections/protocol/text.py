"""The protocol's front, its methods and its code lists."""

from functools import partial
from importlib.metadata import version

from sccs_core.report.markdown import blocks, callout, literal, once_in_a_run, sentences, table
from sccs_core.report.sections.design import design as design_of_report
from sccs_core.report.sections.methods.codes import code_lists_of
from sccs_core.report.sections.methods.details import details_of
from sccs_core.report.sections.methods.text import methods_of
from sccs_core.report.sections.protocol.planned import PlannedStudy
from sccs_core.report.sections.summary import default_question
from sccs_core.study.sections.data import ALL_TYPES
from sccs_core.text import counted, listed
from sccs_core.wording.names import capitalised, design_name
from sccs_core.wording.tense import as_plan


def title(planned: PlannedStudy) -> str:
    study = planned.study
    simulated = "This plan is for simulated data, and concerns no real product."
    return blocks(
        f"# {literal(study.title)} {{#title}}",
        f"::: {{.subtitle}}\nAnalysis plan for a {design_name(study)}\n:::",
        callout("note", "Simulated data", simulated) if study.data.simulated else "",
    )


def question(planned: PlannedStudy) -> str:
    return planned.author_text("question") or literal(default_question(planned))


def _of_author(planned: PlannedStudy, key: str) -> str:
    """If there is no text, only a safety study asks for it."""
    is_due = planned.study.report.layout == "pass"
    return planned.author_text(key) or "*The author has yet to write this.*" * is_due


investigators = partial(_of_author, key="investigators")
holder = partial(_of_author, key="authorisation_holder")
milestones = partial(_of_author, key="milestones")
rationale = partial(_of_author, key="rationale")


def plan_hash(planned: PlannedStudy) -> str:
    versions = planned.lock.versions
    if not planned.sha256:
        words = (
            "This is a draft. The plan's hash covers its code lists, and cannot be given until "
            "all of them exist. The appendix names those that are still to come."
        )
        return callout("warning", "No hash yet", words)
    if not versions:
        status = "The plan had not been locked when this document was written."
    elif versions[-1].sha256 != planned.sha256:
        status = (
            "**It differs from the plan that is locked, and is not yet recorded as an amendment.**"
        )
    elif len(versions) == 1:
        status = "The plan is locked under this hash."
    else:
        status = f"This is the locked plan after {counted(len(versions) - 1, 'amendment')}."
    return blocks(
        "This SHA-256 hash identifies the plan:",
        f"`{planned.sha256}`",
        sentences(
            status,
            "The hash changes with any setting or code that can change a result, and not with the "
            "wording of this document. The final report will print the hash of the locked plan, "
            "and list each difference from it: every amendment with its date and reason, what was "
            "planned but not run, and what was run but not planned.",
        ),
    )


def design(planned: PlannedStudy) -> str:
    # The design of a screen's report has this statement already.
    found = "" if planned.study.pairs else planned.statement("ascertainment")
    return blocks(design_of_report(planned), found)


def methods(planned: PlannedStudy) -> str:
    return _as_plan(methods_of(planned.with_codes), planned)


def method_details(planned: PlannedStudy) -> str:
    return _as_plan(details_of(planned.with_codes), planned)


def _as_plan(markdown: str, planned: PlannedStudy) -> str:
    return as_plan(markdown, map(literal, planned.own_words))


def protection(planned: PlannedStudy) -> str:
    policy = planned.study.small_cells
    if not policy:
        return ""
    return sentences(
        f"Counts from 1 to {policy.minimum - 1} will not be released, and nor will any count, "
        "percentage or estimate from which one could be worked out.",
        f"Other counts will be rounded to the nearest {policy.round_to}."
        if policy.round_to > 1
        else "",
    )


def code_lists(planned: PlannedStudy) -> str:
    missing = literal(listed(planned.missing_files))
    return blocks(
        code_lists_of(planned.with_codes),
        f"**Still to come:** {missing}." if missing else "",
    )


def pairs(planned: PlannedStudy) -> str:
    rows, label = planned.table("pairs").to_dict("records"), planned.label
    if not rows:
        return ""
    roles = [
        f"{row['control'].capitalize()} control (true relative incidence {row['true_ri']:g})"
        if row["control"]
        else "Of interest"
        for row in rows
    ]
    outcomes = ("" if row["event_type"] == ALL_TYPES else row["event_type"] for row in rows)
    columns = {
        "Exposure": once_in_a_run(capitalised(label("exposure", row["exposure"])) for row in rows),
        "Outcome": [capitalised(label("event_type", outcome)) for outcome in outcomes],
        "Role": roles,
    }
    return blocks("@tbl-pairs lists every pair.", table("pairs", "The pairs.", columns))


def software(planned: PlannedStudy) -> str:
    model = "The model of one pair" if planned.study.pairs else "The primary model"
    return literal(
        f"This document was written from the study file by sccs-core {version('sccs-core')}, which "
        "opened no patient data. The default sensitivity analyses and the checks are those of "
        f"that release. {model} will be fitted again by a second route that shares no "
        "fitting code with the first, and the run will stop if the two disagree."
    )
