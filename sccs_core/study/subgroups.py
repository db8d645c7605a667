"""What `population.subgroup` asks of a column: some of its values, or a range."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import WithJsonSchema, WrapSerializer, WrapValidator

from sccs_core.parsing.dates import certain_date
from sccs_core.parsing.numbers import plain_number
from sccs_core.study.base import Names, NonEmpty
from sccs_core.text import listed

End = int | float | date
_END_SCHEMA = {"anyOf": [{"type": "number"}, {"type": "string", "format": "date"}]}
_RANGE_SCHEMA = {
    "type": "object",
    "properties": {"from": _END_SCHEMA, "to": _END_SCHEMA},
    "additionalProperties": False,
}
_EXAMPLE = "{from: 12, to: 29}"


@dataclass(frozen=True)
class Range:
    """Of numbers or of dates, with both ends included. One end may be open."""

    first: End | None
    last: End | None

    @classmethod
    def parse(cls, written: Mapping[str, object]) -> Self:
        for key in written.keys() - {"from", "to"}:
            raise ValueError(f"{key!r} is not a key of a range. Write it like {_EXAMPLE}")
        first, last = _end(written.get("from")), _end(written.get("to"))
        if first is None and last is None:
            raise ValueError(f"a range needs from, to or both, like {_EXAMPLE}")
        if first is not None and last is not None:
            if isinstance(first, date) != isinstance(last, date):
                raise ValueError("from and to have to be two numbers or two dates. Change one")
            if last < first:  # type: ignore[operator]
                raise ValueError("to is below from. Swap them")
        return cls(first, last)

    @property
    def ends(self) -> dict[str, End]:
        ends = {"from": self.first, "to": self.last}
        return {key: end for key, end in ends.items() if end is not None}

    @property
    def of_dates(self) -> bool:
        return any(isinstance(end, date) for end in self.ends.values())

    def ends_before(self, other: "Range") -> bool:
        if self.last is None or other.first is None or self.of_dates != other.of_dates:
            return False
        return self.last < other.first  # type: ignore[operator]

    def excludes(self, text: str) -> bool:
        """Whether the text is plainly a number outside the range."""
        number, first, last = plain_number(text), self.first, self.last
        is_below = isinstance(first, int | float) and number < first
        return is_below or (isinstance(last, int | float) and number > last)


def in_words(wanted: tuple[str, ...] | Range) -> str:
    """What follows the column's name in a sentence."""
    if not isinstance(wanted, Range):
        return listed(list(wanted), "or")
    if wanted.last is None:
        return f"from {wanted.first} up"
    lower = "up" if wanted.first is None else f"from {wanted.first}"
    return f"{lower} to {wanted.last}"


def _end(written: object) -> End | None:
    if written is None:
        return None
    text = str(written).strip()
    if math.isfinite(number := plain_number(text)):
        # A lock takes 12 and 12.0 for the same.
        return int(number) if number.is_integer() else number
    if day := certain_date(text):
        return day
    raise ValueError(
        f"{text!r} is neither a plain number nor one certain day. Write it like 12, 0.5 or "
        "2021-03-09, without a unit"
    )


def _parsed(written: object, as_values: Callable[[Any], Any]) -> Any:
    return Range.parse(written) if isinstance(written, Mapping) else as_values(written)


def _dumped(wanted: tuple[str, ...] | Range, as_values: Callable[[Any], Any]) -> Any:
    return wanted.ends if isinstance(wanted, Range) else as_values(wanted)


_WrittenRange = Annotated[dict[str, Any], WithJsonSchema(_RANGE_SCHEMA)]
if TYPE_CHECKING:
    Subgroup = tuple[str, ...] | Range
else:
    # A union would report each mistake twice, once for each of its forms.
    Subgroup = Annotated[
        NonEmpty[Names],
        WrapValidator(_parsed, json_schema_input_type=NonEmpty[Names] | _WrittenRange),
        WrapSerializer(_dumped),
    ]
