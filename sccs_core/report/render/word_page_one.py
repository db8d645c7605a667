"""Keep the summary of the Word file on one page. Only Word lays it out, so this is an estimate."""

import math
from collections.abc import Sequence
from typing import Any

from docx.shared import Pt
from docx.text.paragraph import Paragraph
from docx.text.run import Run

# In ems. The letter is that of a wide font, which a reader may have in place of ours.
_LETTER, _LINE = 0.54, 1.2
_SCALES = (1, 0.95, 0.9, 0.85, 0.8)
_SHORT = 0.75
_SPACE_AROUND, _USUAL_SIZE = Pt(4), Pt(10)


def fit_page_one(blocks: Sequence[Any], width: int, height: int) -> None:
    """Set what precedes the first page break in smaller type, if that makes it fit."""
    if not all(isinstance(block, Paragraph) for block in blocks):
        return
    fitting = (s for s in _SCALES if sum(_height(block, width, s) for block in blocks) <= height)
    if (scale := next(fitting, 1)) == 1:
        return
    for block in blocks:
        for run in block._p.xpath(".//w:r[w:t]"):
            # Word's sizes are in half points.
            Run(run, block).font.size = Pt(round(2 * scale * _size(block).pt) / 2)


def leaves_room(blocks: Sequence[Any], width: int, height: int) -> bool:
    """Whether the summary is so short that the contents should follow on its page."""
    paragraphs = [block for block in blocks if isinstance(block, Paragraph)]
    return sum(_height(block, width, 1) for block in paragraphs) <= _SHORT * height


def _size(paragraph: Any) -> Any:
    return paragraph.style.font.size or _USUAL_SIZE


def _height(paragraph: Any, width: int, scale: float) -> float:
    size = scale * _size(paragraph)
    lines = math.ceil(len(paragraph.text) * _LETTER * size / width)
    pictures = sum(map(int, paragraph._p.xpath(".//wp:extent/@cy")))
    return (
        pictures
        + lines * _LINE * size
        + (paragraph.style.paragraph_format.space_before or 0)
        + _SPACE_AROUND
    )
