"""Typst, which sets the PDF and draws the figures of the Word file.

The fonts are Typst's own and matplotlib's DejaVu, so that every machine gives the same bytes. The
machine's fonts serve only for characters that those lack, such as Chinese, Thai or Devanagari.
"""

import shutil
import unicodedata
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, Literal

import typst
from fontTools.ttLib import TTFont, TTLibError

from sccs_core.errors import SccsError

_PIXELS_PER_INCH = 300
_PICTURE = (
    "#set document(date: none)\n#set page(width: auto, height: auto, margin: 0pt)\n"
    "#image(sys.inputs.figure)"
)
DEJAVU = Path(str(distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")))
_FACES = ("", "-Bold", "-Oblique", "-BoldOblique")


class Typesetter:
    def __init__(self, folder: Path, text: str) -> None:
        """Gather the fonts that the report's text and figures need, in the render's folder."""
        self._folder = folder
        self._figures = {
            path: path.read_text("utf-8") for path in sorted((folder / "figures").glob("*.svg"))
        }
        text += "".join(self._figures.values())
        self.system_fonts, self.missing_characters = _gather_fonts(text, folder / "fonts")
        self._book = typst.Fonts(include_system_fonts=False, font_paths=[folder / "fonts"])
        # Typst reads copies, since a browser may well have the fonts that are missing here.
        self._root = folder / "typst"
        (self._root / "figures").mkdir(parents=True)
        for path, drawing in self._figures.items():
            self._write(f"figures/{path.name}", drawing)
        for path in (folder / "figures").iterdir():
            if path.is_file() and path.suffix != ".svg":
                shutil.copyfile(path, self._root / "figures" / path.name)

    def write_pictures(self, format: Literal["png", "pdf"]) -> None:
        """Put a file of this format beside each SVG file."""
        source = self._write("picture.typ", _PICTURE)
        for path in self._figures:
            inputs = {"figure": f"figures/{path.name}"}
            picture = self._compile(source, inputs, format=format, ppi=_PIXELS_PER_INCH)
            path.with_suffix(f".{format}").write_bytes(picture)

    def pdf(self, markup: Path, title: str) -> bytes:
        self._write("report.typ", (self._folder / "report.typ").read_text("utf-8"))
        source = self._write(markup.name, markup.read_text("utf-8"))
        return self._compile(source, {"title": title}, format="pdf")

    def _write(self, name: str, text: str) -> Path:
        # A missing character's code point says more than an empty box.
        codes = {ord(char): f"\u27e8U+{ord(char):04X}\u27e9" for char in self.missing_characters}
        (self._root / name).write_text(text.translate(codes), "utf-8")
        return self._root / name

    def _compile(self, source: Path, inputs: dict[str, str], **options: Any) -> Any:
        try:
            compiler = typst.Compiler(source, self._root, self._book, sys_inputs=inputs)
            return compiler.compile(**options)
        except typst.TypstError as error:
            cure = "To have the report as HTML alone, use --format html, or formats: [html]"
            raise SccsError(f"Typst failed. {cure}. It said:\n{error.diagnostic[-2000:]}") from None


def _gather_fonts(text: str, folder: Path) -> tuple[tuple[str, ...], str]:
    """Fill a new folder with the fonts that the text needs.

    Give the families that were taken from the machine, and the characters that no font has.
    """
    folder.mkdir()
    for face in _FACES:
        shutil.copy(DEJAVU / f"DejaVuSans{face}.ttf", folder)
    # Spaces, joiners and variation selectors need no glyph.
    drawn = {
        char
        for char in set(text)
        if not (char.isascii() or char.isspace() or "\ufe00" <= char <= "\ufe0f")
        and unicodedata.category(char) != "Cf"
    }
    missing = drawn - _covered(drawn, DEJAVU / "DejaVuSans.ttf", 0)
    taken: list[str] = []
    for family, faces in (_system_families() if missing else {}).items():
        if covered := _covered(missing, *faces[0]):
            for path in dict.fromkeys(path for path, _ in faces):
                shutil.copy(path, folder / f"system-{len(taken)}-{path.name}")
            taken.append(family)
            missing -= covered
        if not missing:
            break
    return tuple(taken), "".join(sorted(missing))


def _system_families() -> dict[str, list[tuple[Path, int]]]:
    """Each family's regular and bold faces, each as a file and its index in that file."""
    families: dict[str, list[tuple[Path, int]]] = {}
    installed = typst.Fonts(include_embedded_fonts=False).fonts()
    for font in sorted(installed, key=lambda font: (font.family, font.weight, font.path or "")):
        # A font of last resort claims every character, and draws boxes.
        is_placeholder = "lastresort" in font.family.lower().replace(" ", "")
        is_plain = font.style.lower() == "normal" and 300 <= font.weight <= 700
        if font.path and is_plain and not is_placeholder:
            families.setdefault(font.family, []).append((Path(font.path), font.index))
    return families


def _covered(characters: set[str], path: Path, index: int) -> set[str]:
    try:
        with TTFont(path, fontNumber=index, lazy=True) as font:
            glyphs = font.getBestCmap() or {}
    except (TTLibError, OSError, KeyError):
        return set()
    return {char for char in characters if ord(char) in glyphs}
