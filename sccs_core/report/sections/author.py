"""The sections that the author wrote under `author` in the study file."""

from functools import partial

from sccs_core.report.markdown import callout
from sccs_core.report.stored import StoredStudy


def _text(stored: StoredStudy, key: str) -> str:
    """If there is none, only the layout of a safety study asks for it."""
    words = stored.author_text(key)
    if words or stored.study.report.layout != "pass":
        return words
    return callout("warning", "Needs the author", f"Write it under `author.{key}`.")


authorisation_holder = partial(_text, key="authorisation_holder")
investigators = partial(_text, key="investigators")
milestones = partial(_text, key="milestones")
rationale = partial(_text, key="rationale")
question = partial(_text, key="question")
discussion = partial(_text, key="discussion")
conclusion = partial(_text, key="conclusion")
