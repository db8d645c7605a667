"""The parts that lead to others."""

from sccs_core.report.markdown import CONTENTS, PAGE_BREAK, blocks
from sccs_core.report.sections.amendments import plan_sentence
from sccs_core.report.stored import StoredStudy


def contents(_: StoredStudy) -> str:
    return blocks(PAGE_BREAK, CONTENTS)


def updates(stored: StoredStudy) -> str:
    """A safety study has a heading for amendments in its main text."""
    return plan_sentence(stored)
