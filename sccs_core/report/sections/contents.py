"""The table of contents, which the renderer fills."""

from sccs_core.report.markdown import CONTENTS, PAGE_BREAK, blocks
from sccs_core.report.stored import StoredStudy


def contents(_: StoredStudy) -> str:
    return blocks(PAGE_BREAK, CONTENTS)
