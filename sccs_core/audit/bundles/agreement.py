"""Whether a rebuilt file agrees with the original, where their bytes differ."""

import base64
import csv
import html
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import PurePosixPath

RELATIVE, ABSOLUTE, POINTS = 1e-6, 1e-10, 0.01
TOLERANCE = (
    f"In a table, counts and text are the same, and other numbers are within {RELATIVE:g} of "
    f"their size or {ABSOLUTE:g}. In a figure, also within the HTML, the text is the same and "
    f"each point is within {POINTS:g} pt. In a report, the text is the same. The pictures in PDF "
    "and Word are not compared."
)

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_IMAGE = re.compile(r"data:image/svg\+xml;base64,([\w+/=]+)")
# Matplotlib names markers and clipping paths by a hash of their exact shape.
_HASHED_NAME = re.compile(r"\b([mph]|image)[0-9a-f]{10}\b")
# The bytes of an embedded font vary with the library that packed it.
_FONT = re.compile(r"data:font/woff;base64,[\w+/=]+")
_MAX_TEXT = 256 << 20


def difference(name: str, original: bytes, rebuilt: bytes) -> str | None:
    """The first difference that is beyond the tolerance, in words."""
    compare = _COMPARISONS.get(PurePosixPath(name).suffix)
    try:
        return next(compare(original, rebuilt), None) if compare else "its bytes differ"
    except Exception:
        # Each reader has errors of its own, and the original can be anything.
        return "it cannot be read"


def _tables(original: bytes, rebuilt: bytes) -> Iterator[str]:
    old, new = _rows(original), _rows(rebuilt)
    if old[:1] != new[:1]:
        yield "its columns differ"
    if len(old) != len(new):
        yield f"it had {len(old) - 1} rows, and has {len(new) - 1}"
    for number, rows in enumerate(zip(old[1:], new[1:], strict=True), start=1):
        for column, was, now in zip(old[0], *rows, strict=True):
            if was != now and not is_near(was, now):
                yield f"in row {number}, {column} was {was or 'blank'} and is {now or 'blank'}"


def _rows(table: bytes) -> list[list[str]]:
    return list(csv.reader(io.StringIO(table.decode(), newline="")))


def is_near(was: str, now: str) -> bool:
    """Whole numbers are counts, which have to be the same."""
    if not all(re.fullmatch(_NUMBER, n) and not n.lstrip("-").isdigit() for n in (was, now)):
        return False
    return math.isclose(float(was), float(now), rel_tol=RELATIVE, abs_tol=ABSOLUTE)


def _figures(original: bytes, rebuilt: bytes) -> Iterator[str]:
    old, new = (
        _HASHED_NAME.sub(r"\1", _FONT.sub("", file.decode())) for file in (original, rebuilt)
    )
    yield from _texts(_visible(old), _visible(new))
    if re.split(_NUMBER, old) != re.split(_NUMBER, new):
        yield "it draws other things"
    for was, now in zip(_numbers(old), _numbers(new), strict=True):
        if abs(was - now) > POINTS:
            yield f"a point moved by {abs(was - now):.2g} pt"


def _numbers(drawing: str) -> list[float]:
    return list(map(float, re.findall(_NUMBER, drawing)))


def _pages(original: bytes, rebuilt: bytes) -> Iterator[str]:
    old, new = original.decode(), rebuilt.decode()
    yield from _texts(_visible(old), _visible(new))
    if len(_IMAGE.findall(old)) != len(_IMAGE.findall(new)):
        yield "it has other figures"
    for number, images in enumerate(zip(*map(_IMAGE.findall, (old, new)), strict=True), start=1):
        for how in _figures(*map(base64.b64decode, images)):
            yield f"in figure {number}, {how}"


def _pdf_text(file: bytes) -> str:
    from pypdf import PdfReader

    return " ".join(page.extract_text() for page in PdfReader(io.BytesIO(file)).pages)


def _word_text(file: bytes) -> str:
    with zipfile.ZipFile(io.BytesIO(file)) as archive, archive.open("word/document.xml") as body:
        return _visible(body.read(_MAX_TEXT).decode())


def _visible(markup: str) -> str:
    return html.unescape(re.sub(r"<[^<>]*>", " ", markup))


def _texts(old: str, new: str) -> Iterator[str]:
    for was, now in zip_longest(old.split(), new.split(), fillvalue=""):
        if was != now:
            yield f"its text had {was[:60]!r} where it has {now[:60]!r}"


_COMPARISONS: dict[str, Callable[[bytes, bytes], Iterator[str]]] = {
    ".csv": _tables,
    ".svg": _figures,
    ".html": _pages,
    ".pdf": lambda old, new: _texts(_pdf_text(old), _pdf_text(new)),
    ".docx": lambda old, new: _texts(_word_text(old), _word_text(new)),
}
