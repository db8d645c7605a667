"""Show each of the package's warnings once, however often the data are loaded."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sccs_core.errors import SccsWarning

MAX_WARNINGS_SHOWN = 30


@contextmanager
def warnings_sent_to(receive: Callable[[str], object]) -> Iterator[None]:
    """Hand over the text of each distinct `SccsWarning`. Other warnings take their usual way."""
    seen: set[str] = set()
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, SccsWarning):
            show_as_usual(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            receive(str(message))

    with warnings.catch_warnings(action="always", category=SccsWarning):
        warnings.showwarning = show
        yield


class WarningLines:
    """Warnings as lines for a terminal. Hundreds of pairs must not bury the rest of the output."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._seen: set[str] = set()

    def show(self, text: str, analysis: str | None = None) -> None:
        """`analysis` names the further analysis in which it arose. A repeat is not shown."""
        if text in self._seen:
            return
        self._seen.add(text)
        if len(self._seen) <= MAX_WARNINGS_SHOWN:
            line = f"Warning: Analysis {analysis!r}: {text}" if analysis else f"Warning: {text}"
            self._write("".join(letter if letter.isprintable() else " " for letter in line))
        elif len(self._seen) == MAX_WARNINGS_SHOWN + 1:
            self._write("Warning: There are more warnings. Mend those above to see them.")

    def pass_over(self, text: str) -> None:
        """Never show this warning, because another process has shown it."""
        self._seen.add(text)
