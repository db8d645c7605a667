"""The figures as files that stand alone: a PDF of each, and the SVG with its fonts inside."""

import base64
import io
import re
import shutil
import tempfile
from pathlib import Path

from fontTools import subset
from fontTools.ttLib import TTFont

from sccs_core.report.render.typesetting import DEJAVU, Typesetter

_FACES = {400: "DejaVuSans.ttf", 700: "DejaVuSans-Bold.ttf"}
_TEXT = re.compile(r"<text\b[^>]*>([^<]*)")
_STYLE = '<style type="text/css">'


def write_vector_files(figures: Path) -> None:
    """Finish each figure that has its data beside it. Any other file is the author's."""
    drawings = {
        path: path.read_text("utf-8")
        for path in sorted(figures.glob("*.svg"))
        if path.with_suffix(".csv").exists()
    }
    if not drawings:
        return
    with tempfile.TemporaryDirectory() as scratch:
        (copies := Path(scratch) / "figures").mkdir()
        for path in drawings:
            shutil.copy(path, copies)
        Typesetter(Path(scratch), "").write_pictures("pdf")
        for path in drawings:
            shutil.copy(copies / f"{path.stem}.pdf", figures)
    # One subset serves all figures, since making it is slow. XML writes these four as entities.
    letters = '&<>"' + "".join(text for svg in drawings.values() for text in _TEXT.findall(svg))
    faces = "".join(_font_face(weight, letters) for weight in _FACES)
    for path, svg in drawings.items():
        path.write_text(svg.replace(_STYLE, _STYLE + faces, 1), "utf-8", newline="")


def _font_face(weight: int, letters: str) -> str:
    options = subset.Options(hinting=False, layout_features=[], name_IDs=[0, 1, 2])
    options.drop_tables += ["FFTM", "MATH", "GDEF", "GPOS", "GSUB"]
    subsetter, packed = subset.Subsetter(options), io.BytesIO()
    subsetter.populate(text=letters)
    with TTFont(DEJAVU / _FACES[weight], recalcTimestamp=False, lazy=True) as font:
        subsetter.subset(font)
        font.flavor = "woff"
        font.save(packed)
    source = f"url(data:font/woff;base64,{base64.b64encode(packed.getvalue()).decode()})"
    return f"@font-face{{font-family:'DejaVu Sans';font-weight:{weight};src:{source}}}"
