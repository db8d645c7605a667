"""Small helpers for text: its encoding, its order, counts and lists in sentences."""

import codecs
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

_T = TypeVar("_T")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def evident_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def natural_order(text: str) -> list[str | int]:
    """A sort key under which `type 2` comes before `type 10`."""
    parts = re.split(r"(\d{1,18})", text)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun, as in "1 case" or "1,200 cases"."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def batches(items: Sequence[_T], max_size: int) -> list[Sequence[_T]]:
    """Split the items into the fewest batches of nearly equal size."""
    count = -(-len(items) // max_size)
    size = -(-len(items) // max(count, 1))
    return [items[place * size : (place + 1) * size] for place in range(count)]


def listed(words: Iterable[str], joiner: str = "and") -> str:
    """Join words as in "a, b and c"."""
    words = list(words)
    return f" {joiner} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
