"""Reads a `.qmd`, `.py` or `.ipynb` file into cells, with their options and their places."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import yaml

from sccs_core.errors import SccsError
from sccs_core.report.outline import FENCE, without_comments
from sccs_core.study.report_files import read_text

ENDINGS = (".qmd", ".py", ".ipynb")
INLINE_CODE = re.compile(r"(?<!`)`\{python\}\s+([^`]+)`")
_FRONT_MATTER = re.compile(r"(?s)\A\s*---[ \t]*\n(?!\s*\n)(.*?)\n?^(?:---|\.\.\.)[ \t]*$", re.M)
_OPTION_LINES = re.compile(r"\A\s*((?:# ?\|.*\n?)+)")
_FENCE_OR_COMMENT = re.compile(FENCE.pattern + r"|<!--.*?-->")
_CELL_START = re.compile(r"\s*\{([A-Za-z]\w*)(.*)\}\s*")
_SHORTCODE = re.compile(r"(?<!\{)\{\{<\s*(\S+).*?>\}\}")


@dataclass
class Cell:
    is_code: bool
    source: str
    origin: str
    """The file and the cell, for messages."""
    options: dict[str, Any] = field(default_factory=dict)
    """Quarto's options, from the lines that start with `#|`."""
    attachments: dict[str, Any] = field(default_factory=dict)
    """The images that were pasted into a cell in Jupyter."""


@dataclass
class Notebook:
    cells: list[Cell]
    front_matter: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        if path.suffix.lower() not in ENDINGS:
            raise SccsError(
                f"{path} is not a notebook. Give a file that ends in .qmd, .py or .ipynb. "
                "Plain Markdown belongs under report.sections."
            )
        return cls.of(read_text(path), path.name)

    @classmethod
    def of(cls, text: str, name: str) -> Self:
        is_quarto = name.lower().endswith(".qmd")
        cells = list(_quarto_cells(text, name) if is_quarto else _jupyter_cells(text, name))
        front_matter = {}
        if cells and not cells[0].is_code and (match := _FRONT_MATTER.match(cells[0].source)):
            front_matter = _mapping(match[1], f"{name}: the front matter")
            cells[0].source = cells[0].source[match.end() :]
        defaults = front_matter.get("execute")
        for cell in cells:
            if not cell.is_code:
                cell.source = _prose(cell)
                continue
            if match := _OPTION_LINES.match(cell.source):
                written = re.sub(r"(?m)^# ?\| ?", "", match[1])
                cell.options |= _mapping(written, f"{cell.origin}: the options after #|")
                cell.source = cell.source[match.end() :]
            cell.options = (defaults if isinstance(defaults, dict) else {}) | cell.options
        return cls([cell for cell in cells if cell.source.strip()], front_matter)


def shows_output(options: dict[str, Any]) -> bool:
    return bool(options.get("include", True) and options.get("output", True))


def _quarto_cells(text: str, name: str) -> Iterator[Cell]:
    """Jupytext would need Quarto itself for this."""

    def prose(start: int, end: int) -> Cell:
        source = text[start:end]
        line = text.count("\n", 0, end - len(source.lstrip())) + 1
        if re.search(r"(?m)^```+\s*\{python", _FENCE_OR_COMMENT.sub("", source)):
            raise SccsError(f"{name}: a cell after line {line} has no end. Close it with ```.")
        return Cell(False, source, f"{name}, the text from line {line}")

    position = number = 0
    for block in _FENCE_OR_COMMENT.finditer(text):
        if not (start := _CELL_START.fullmatch(block[2] or "")):
            continue
        number, line = number + 1, text.count("\n", 0, block.start()) + 1
        origin = f"{name}, cell {number} (line {line})"
        if start[1] != "python":
            raise SccsError(
                f"{origin}: only Python runs in a report, and this cell is {start[1]}. Write it "
                "in Python, or save what it draws and show that as an image."
            )
        if start[2].strip():
            raise SccsError(f"{origin}: write its options on lines that start with #|.")
        yield prose(position, block.start())
        yield Cell(True, block[3].rstrip("\n"), origin)
        position = block.end()
    yield prose(position, len(text))


def _jupyter_cells(text: str, name: str) -> Iterator[Cell]:
    import jupytext

    script = "py:percent" if re.search(r"(?m)^# ?%%", text) else "py"
    try:
        notebook = jupytext.reads(text, script if name.lower().endswith(".py") else "ipynb")
        cells = [(cell.cell_type, cell.source, cell.metadata, cell) for cell in notebook.cells]
    except Exception as error:
        # Each reader has errors of its own.
        raise SccsError(
            f"{name} cannot be read as a notebook ({type(error).__name__}). Open it in Jupyter, "
            "and save it again."
        ) from None
    if (language := notebook.metadata.get("kernelspec", {}).get("language", "python")) != "python":
        raise SccsError(f"{name} is written in {language}. Only Python runs in a report.")
    for number, (kind, source, metadata, cell) in enumerate(cells, 1):
        options = {"tags": list(metadata.get("tags", []))}
        yield Cell(
            kind == "code", source, f"{name}, cell {number}", options, cell.get("attachments", {})
        )


def _prose(cell: Cell) -> str:
    """Of Quarto's shortcodes, only a page break means the same under both renderers."""
    text = re.sub(r"\{\{<\s*pagebreak\s*>\}\}", "\n::: {.page-break}\n:::\n", cell.source)
    text = without_comments(text)
    if shortcode := _SHORTCODE.search(text):
        raise SccsError(
            f"{cell.origin}: the shortcode {shortcode[1]} is not supported. Write the text itself, "
            "use `{python} EXPRESSION` for a value, or add a file under report.sections."
        )
    return text


def _mapping(text: str, subject: str) -> dict[str, Any]:
    try:
        settings = yaml.safe_load(text) or {}
    except (yaml.YAMLError, ValueError):
        settings = None
    if not isinstance(settings, dict):
        raise SccsError(
            f"{subject} cannot be read. Write each as `key: value`, and put a value that holds a "
            "colon in quotes."
        )
    return settings
