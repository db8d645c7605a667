"""The files in which one job hands its tables and its warnings to the next."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from sccs_core.collected_warnings import WarningLines, warnings_sent_to
from sccs_core.errors import log
from sccs_core.frames import Results
from sccs_core.results.storage import combined
from sccs_core.study.plan import PRIMARY


def write_stage(parts: Mapping[str, Results], path: Path) -> None:
    """Store each analysis's tables, which hold no patient's row."""
    stored = {
        analysis: {name: table.to_dict("list") for name, table in results.items()}
        for analysis, results in parts.items()
    }
    path.write_text(json.dumps(stored), "utf-8")


def read_stage(path: Path) -> Iterator[tuple[str, Results]]:
    for analysis, stored in json.loads(path.read_text("utf-8")).items():
        yield analysis, {name: pd.DataFrame(columns) for name, columns in stored.items()}


@contextmanager
def kept_warnings(show_now: bool = False) -> Iterator[Results]:
    """A table of the block's warnings, to add to the job's stage. It is filled at the end.

    The jobs each load the same data and would repeat them, so `gathered` shows each once.
    """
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
    table["warnings"] = pd.DataFrame({"text": texts, "shown": show_now})


def gathered(paths: Iterable[Path]) -> Results:
    """The result tables from all stages. It also shows each warning that no job has shown."""
    parts, lines = [part for path in paths for part in read_stage(path)], WarningLines(_to_terminal)
    for analysis, results in sorted(parts, key=lambda part: part[0] != PRIMARY):
        for row in results.pop("warnings", pd.DataFrame()).to_dict("records"):
            if row["shown"]:
                lines.pass_over(row["text"])
            else:
                lines.show(row["text"], None if analysis == PRIMARY else analysis)
    return combined(parts)


def _to_terminal(line: str) -> None:
    print(line, file=sys.stderr)
