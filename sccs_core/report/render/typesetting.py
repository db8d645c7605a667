"""Typst, which sets the PDF and draws the figures of the Word file."""

from pathlib import Path
from typing import Any

import typst

from sccs_core.errors import SccsError
from sccs_core.report.render.fonts import gather_fonts

_PIXELS_PER_INCH = 200
_PICTURE = "#set page(width: auto, height: auto, margin: 0pt)\n#image(sys.inputs.figure)"


class Typesetter:
    def __init__(self, folder: Path, text: str) -> None:
        """Gather the fonts that the report's text and figures need, in the render's folder."""
        self._folder = folder
        self._figures = {
            path: path.read_text("utf-8") for path in sorted((folder / "figures").glob("*.svg"))
        }
        self.fonts = gather_fonts("".join([text, *self._figures.values()]), folder / "fonts")
        self._book = typst.Fonts(include_system_fonts=False, font_paths=[self.fonts.folder])
        # Typst reads copies, since a browser may well have the fonts that are missing here.
        self._root = folder / "typst"
        (self._root / "figures").mkdir(parents=True)
        for path, drawing in self._figures.items():
            self._write(f"figures/{path.name}", drawing)

    def write_pngs(self) -> None:
        """Put a PNG file beside each SVG file."""
        source = self._write("picture.typ", _PICTURE)
        for path in self._figures:
            inputs = {"figure": f"figures/{path.name}"}
            picture = self._compile(source, inputs, format="png", ppi=_PIXELS_PER_INCH)
            path.with_suffix(".png").write_bytes(picture)

    def pdf(self, markup: Path, title: str) -> bytes:
        self._write("report.typ", (self._folder / "report.typ").read_text("utf-8"))
        source = self._write(markup.name, markup.read_text("utf-8"))
        return self._compile(source, {"title": title}, format="pdf")

    def _write(self, name: str, text: str) -> Path:
        (self._root / name).write_text(self.fonts.showable(text), "utf-8")
        return self._root / name

    def _compile(self, source: Path, inputs: dict[str, str], **options: Any) -> Any:
        try:
            compiler = typst.Compiler(source, self._root, self._book, sys_inputs=inputs)
            return compiler.compile(**options)
        except typst.TypstError as error:
            cure = "To have the report as HTML alone, use --format html, or formats: [html]"
            raise SccsError(f"Typst failed. {cure}. It said:\n{error.diagnostic[-2000:]}") from None
