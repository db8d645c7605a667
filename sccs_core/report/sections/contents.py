"""The parts that lead to others."""

from sccs_core.report.markdown import CONTENTS, PAGE_BREAK, blocks
from sccs_core.report.stored import StoredStudy
from sccs_core.text import counted


def contents(_: StoredStudy) -> str:
    return blocks(PAGE_BREAK, CONTENTS)


def updates(stored: StoredStudy) -> str:
    """A safety study has a heading for amendments in its main text."""
    versions = stored.results["amendments"]
    if versions.empty:
        return "There is no locked plan against which amendments could be recorded."
    amendments = counted(len(versions) - 1, "amendment") if len(versions) > 1 else "no amendment"
    return f"The plan was locked, and has had {amendments}. The appendix has its record."
