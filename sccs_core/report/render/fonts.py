"""The fonts of the PDF and of Word's figures.

They are Typst's own and matplotlib's DejaVu, so that every machine gives the same bytes. The
machine's fonts serve only for characters that those lack, such as Chinese, Thai or Devanagari.
"""

import shutil
import unicodedata
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

import typst
from fontTools.ttLib import TTFont, TTLibError

_DEJAVU = Path(str(distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")))
_FACES = ("", "-Bold", "-Oblique", "-BoldOblique")


@dataclass(frozen=True)
class Fonts:
    folder: Path
    system: tuple[str, ...]
    """The families that were taken from the machine."""
    missing: str
    """The characters that no font has."""

    def showable(self, text: str) -> str:
        """Replace each missing character by its code point, which says more than an empty box."""
        return text.translate(
            {ord(char): f"\u27e8U+{ord(char):04X}\u27e9" for char in self.missing}
        )


def gather_fonts(text: str, folder: Path) -> Fonts:
    """Fill a new folder with the fonts that the text needs."""
    folder.mkdir()
    for face in _FACES:
        shutil.copy(_DEJAVU / f"DejaVuSans{face}.ttf", folder)
    # Spaces, joiners and variation selectors need no glyph.
    drawn = {
        char
        for char in set(text)
        if not (char.isascii() or char.isspace() or "\ufe00" <= char <= "\ufe0f")
        and unicodedata.category(char) != "Cf"
    }
    missing = drawn - _covered(drawn, _DEJAVU / "DejaVuSans.ttf", 0)
    taken: list[str] = []
    for family, faces in (_system_families() if missing else {}).items():
        if covered := _covered(missing, *faces[0]):
            for path in dict.fromkeys(path for path, _ in faces):
                shutil.copy(path, folder / f"system-{len(taken)}-{path.name}")
            taken.append(family)
            missing -= covered
        if not missing:
            break
    return Fonts(folder, tuple(taken), "".join(sorted(missing)))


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
