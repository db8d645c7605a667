"""Progress and tables in a terminal."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import click

from sccs_core import progress
from sccs_core.collected_warnings import WarningLines, warnings_sent_to

_QUIET_SECONDS = 2


def working_on(task: str) -> AbstractContextManager[None]:
    """Say on standard error what takes long, and for how long. Quick work stays silent."""
    return progress.shown(task, _QUIET_SECONDS)


def say(text: str = "", err: bool = False) -> None:
    """Control characters in a user's labels must not reach the terminal."""
    click.echo(
        "".join(char if char.isprintable() or char == "\n" else " " for char in text), err=err
    )


@contextmanager
def warnings_told_once() -> Iterator[WarningLines]:
    """A command loads the data for each analysis and pair, and would repeat its warnings."""
    lines = WarningLines(partial(say, err=True))
    with warnings_sent_to(lines.show):
        yield lines


def columns(texts: Mapping[str, Iterable[object]], numbers: Mapping[str, Iterable[object]]) -> str:
    """Text to the left and numbers to the right. A column that is empty is left out."""
    padded = []
    for align, group in ((str.ljust, texts), (str.rjust, numbers)):
        for heading, values in group.items():
            cells = [heading, *map(str, values)]
            if any(cells[1:]):
                padded.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True))
