"""Which files of the library a module can reach through its imports, wherever they are kept."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from sccs_core.resources import PACKAGE

# Parsing every module would add half a second to each run. A test holds this to the true graph.
_IMPORT = re.compile(
    rf"^\s*(?:from|import) ({PACKAGE.name}[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def reached_from(roots: Iterable[Path]) -> set[Path]:
    reached: set[Path] = set()
    waiting = list(roots)
    while waiting:
        file = waiting.pop()
        if file not in reached:
            reached.add(file)
            waiting += _imported_by(file) if file.suffix == ".py" else []
    return reached


@cache
def _imported_by(file: Path) -> list[Path]:
    return [
        path
        for module, names in _IMPORT.findall(file.read_text("utf-8"))
        for name in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", names)))
        for path in _files_of(name)
    ]


def _files_of(module: str) -> Iterator[Path]:
    """The module's file, and those of its packages but the top one, which loads nothing itself."""
    parts = module.split(".")
    for depth in range(min(2, len(parts)), len(parts) + 1):
        if path := _file_of(*parts[:depth]):
            yield path


@cache
def _file_of(*parts: str) -> Path | None:
    place = PACKAGE.parent.joinpath(*parts)
    return next(filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py"))), None)
