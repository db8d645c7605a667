"""Whether the plan was fixed beforehand."""

from sccs_core.reporting.markdown import blocks
from sccs_core.reporting.stored import StoredStudy


def amendments(stored: StoredStudy) -> str:
    return blocks(
        "## The plan and its amendments {#amendments}",
        "The plan was not locked, so this report cannot tell planned analyses from later ones.",
    )
