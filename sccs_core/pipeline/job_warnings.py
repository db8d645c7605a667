"""Warnings in a workflow, whose jobs each load the same data and would each repeat them."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sccs_core.collected_warnings import WarningLines, warnings_sent_to
from sccs_core.errors import log
from sccs_core.study.plan import PRIMARY

if TYPE_CHECKING:
    from sccs_core.frames import Results

# It travels in the stage files alone, and is no table of the results.
_TABLE = "warnings"


@contextmanager
def kept_warnings(show_now: bool = False) -> Iterator["Results"]:
    """A table of the block's warnings, to add to the job's stage. It is filled at the end."""
    import pandas as pd

    table: Results = {}
    texts: list[str] = []
    try:
        with warnings_sent_to(texts.append):
            yield table
    finally:
        lines = WarningLines(_to_terminal)
        for text in texts:
            log.warning("%s", text)
            if show_now:
                lines.show(text)
    table[_TABLE] = pd.DataFrame({"text": texts, "shown": show_now})


def take_and_show_warnings(parts: Iterable[tuple[str, "Results"]]) -> None:
    """Take the warnings off the parts, and show each that no job has shown yet."""
    lines = WarningLines(_to_terminal)
    rows = [
        (analysis, row)
        for analysis, results in sorted(parts, key=lambda part: part[0] != PRIMARY)
        if _TABLE in results
        for row in results.pop(_TABLE).to_dict("records")
    ]
    for analysis, row in rows:
        if row["shown"]:
            lines.pass_over(row["text"])
        else:
            lines.show(row["text"], None if analysis == PRIMARY else analysis)


def _to_terminal(line: str) -> None:
    print(line, file=sys.stderr)
