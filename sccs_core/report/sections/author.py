"""The sections that the author wrote under `author` in the study file."""

from functools import partial

from sccs_core.report.markdown import callout
from sccs_core.report.stored import StoredStudy
from sccs_core.text import listed

_SECTIONS = (
    "authorisation_holder",
    "investigators",
    "milestones",
    "rationale",
    "question",
    "discussion",
    "conclusion",
)


def _text(stored: StoredStudy, key: str) -> str:
    """If there is none, only the layout of a safety study asks for it."""
    words = stored.author_text(key)
    if words or stored.study.report.layout != "pass":
        return words
    return callout("warning", "Needs the author", "This section has not been written yet.")


def unwritten(stored: StoredStudy) -> str:
    """For the appendix: the keys under which those sections are to be written."""
    study = stored.study
    keys = [f"`author.{key}`" for key in _SECTIONS if not getattr(study.author, key)]
    if not keys or study.report.layout != "pass":
        return ""
    return f"The study file takes the sections that still need the author under {listed(keys)}."


authorisation_holder = partial(_text, key="authorisation_holder")
investigators = partial(_text, key="investigators")
milestones = partial(_text, key="milestones")
rationale = partial(_text, key="rationale")
question = partial(_text, key="question")
discussion = partial(_text, key="discussion")
conclusion = partial(_text, key="conclusion")
