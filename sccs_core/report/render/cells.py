"""An executed notebook's prose and outputs, as the pieces of a report."""

import base64
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path
from typing import Any

from sccs_core.errors import SccsError
from sccs_core.report.markdown import blocks, literal, printable
from sccs_core.report.notebook import METADATA, TABLE_TYPE
from sccs_core.report.notebook.source import shows_output
from sccs_core.report.outline import Piece, pieces_of, without_comments
from sccs_core.report.parts import OUTPUT_KEY
from sccs_core.study.report_files import IMAGE, images_of

_IMAGE_TYPES = {"image/svg+xml": ".svg", "image/png": ".png", "image/jpeg": ".jpg"}
_SHOWN_TYPES = (TABLE_TYPE, "text/markdown", *_IMAGE_TYPES, "text/html", "text/latex", "text/plain")
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# What Python prints for an object that has nothing to show. Its address differs in every run.
_BARE_OBJECT = re.compile(r"<[\w.]+ (object )?at 0x[0-9a-fA-F]+>|^<Figure size|^<Axes")


class RenderFolder:
    """Takes in the author's images and texts."""

    def __init__(self, path: Path) -> None:
        self.path, self._numbers = path, count(1)
        (path / "attached").mkdir()

    def image(self, content: bytes, ending: str) -> str:
        name = f"figures/author-{next(self._numbers)}{ending.lower()}"
        (self.path / name).write_bytes(content)
        return name

    def images(self, document: Path) -> dict[str, str]:
        """The new address of each image that a document shows."""
        files = images_of(document).items()
        return {address: self.image(file.read_bytes(), file.suffix) for address, file in files}

    def attached(self, text: str, kind: str, origin: str) -> Piece:
        """A stand-in for a text that `attached.lua` reads, and Quarto never sees.

        Quarto acts on what it reads before any filter runs: it includes files and expands
        shortcodes, even in a block of code.
        """
        name = f"attached/{next(self._numbers)}.txt"
        (self.path / name).write_text(printable(text), "utf-8", newline="")
        stand_in = f'::: {{.attached file="{name}" kind="{kind}"}}\n:::' if text.strip() else ""
        is_markdown = kind in ("markdown", "section")
        return Piece(stand_in, origin=origin, attached=text if is_markdown else "")


def with_addresses(markdown: str, addresses: dict[str, str]) -> str:
    return IMAGE.sub(lambda match: addresses.get(match[1] or match[2], match[0]), markdown)


def pieces_of_notebook(
    cells: list[dict[str, Any]], source: Path | None, folder: RenderFolder
) -> Iterator[Piece]:
    """`source` is the author's notebook. Without one, every output is the library's Markdown."""
    addresses = folder.images(source) if source else {}
    for number, cell in enumerate(cells):
        about = cell["metadata"].get(METADATA, {})
        origin = about.get("origin", "") if source else ""
        if cell["cell_type"] == "markdown":
            pasted = {
                f"attachment:{name}": _image(data, folder)
                for name, data in cell.get("attachments", {}).items()
                if data.keys() & _IMAGE_TYPES
            }
            prose = with_addresses("".join(cell["source"]), addresses | pasted)
            yield from pieces_of(printable(prose), origin)
        elif cell["cell_type"] == "code":
            options = about.get("options", {})
            if options.get("echo") and options.get("include", True):
                yield folder.attached(about["source"], "text", origin)
            if shows_output(options):
                yield from _Outputs(options, number, origin, folder).pieces(cell["outputs"])


class _Outputs:
    """What one cell showed."""

    def __init__(
        self, options: dict[str, Any], number: int, origin: str, folder: RenderFolder
    ) -> None:
        self._options, self._number, self._origin, self._folder = options, number, origin, folder
        self._counts = {"fig": 0, "tbl": 0}

    def pieces(self, outputs: list[dict[str, Any]]) -> Iterator[Piece]:
        has_figure = any(output.get("data", {}).keys() & _IMAGE_TYPES for output in outputs)
        # Warnings go to the log. How printed text is cut into outputs depends on the clock.
        shown = (output for output in outputs if output.get("name") != "stderr")
        for is_printed, run in groupby(shown, lambda output: output["output_type"] == "stream"):
            if is_printed:
                yield self._printed("".join("".join(output["text"]) for output in run))
                continue
            for output in run:
                if kind := next((kind for kind in _SHOWN_TYPES if kind in output["data"]), None):
                    # The last line of a plot's code gives back a label or a line.
                    is_result = output["output_type"] == "execute_result"
                    if not (kind == "text/plain" and is_result and has_figure):
                        yield self._displayed(kind, output)

    def _printed(self, text: str) -> Piece:
        text = _TERMINAL_CODE.sub("", text).replace("\r\n", "\n")
        if self._options.get("output") == "asis":
            return self._markdown(text)
        return self._folder.attached(re.sub(r"(?m)^.*\r", "", text), "text", self._origin)

    def _displayed(self, kind: str, output: dict[str, Any]) -> Piece:
        content = "".join(output["data"][kind])
        if (part := output["metadata"].get(OUTPUT_KEY, "")) or not self._origin:
            return Piece(content, part=part)
        if kind == TABLE_TYPE:
            return self._captioned("tbl", Piece(f"::: {{.table-box}}\n{content}\n:::"))
        if kind in _IMAGE_TYPES:
            words = self._option("fig-alt", self._counts["fig"])
            alternative = f'{{fig-alt="{literal(words)}"}}' if words else ""
            image = f"![]({_image(output['data'], self._folder)}){alternative}"
            return self._captioned("fig", Piece(image))
        if kind == "text/html":
            if re.search(r"(?i)<(script|iframe)\b", content):
                raise SccsError(
                    f"{self._origin}: its output needs a browser to run, so PDF and Word cannot "
                    "hold it. Draw it with Matplotlib, or show it as an image."
                )
            page = self._folder.attached(content, "html", self._origin)
            return self._captioned("tbl", page) if "<table" in content else page
        if kind == "text/plain":
            return Piece("") if _BARE_OBJECT.search(content) else self._printed(content)
        return self._markdown(content)

    def _markdown(self, text: str) -> Piece:
        piece = self._folder.attached(without_comments(text), "markdown", self._origin)
        has_table = re.search(r"(?m)^[ |:]*-[- :]*\|[- |:]*$", text)
        return self._captioned("tbl", piece) if has_table else piece

    def _captioned(self, kind: str, piece: Piece) -> Piece:
        """A figure or a table gets a number if the cell gives it a label or a caption."""
        place = self._counts[kind]
        self._counts[kind] += 1
        caption, label = self._option(f"{kind}-cap", place), str(self._options.get("label", ""))
        if not label.startswith(f"{kind}-"):
            label = f"{kind}-cell-{self._number}" if caption else ""
        if not label:
            return replace(piece, origin=self._origin)
        label += f"-{place + 1}" if place else ""
        text = blocks(f"::: {{#{label}}}", piece.text, " ".join(caption.split()), ":::")
        return replace(piece, text=text, origin=self._origin)

    def _option(self, name: str, place: int) -> str:
        """A list has a value for each of the cell's figures or tables."""
        value = self._options.get(name) or ""
        return "".join(map(str, value[place : place + 1] if isinstance(value, list) else [value]))


def _image(data: dict[str, Any], folder: RenderFolder) -> str:
    kind = next(kind for kind in _IMAGE_TYPES if kind in data)
    content = "".join(data[kind])
    is_text = content.lstrip().startswith("<")
    return folder.image(
        content.encode() if is_text else base64.b64decode(content), _IMAGE_TYPES[kind]
    )
