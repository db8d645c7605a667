"""The types of values, and those that each function takes and gives."""

import re
from dataclasses import dataclass
from enum import StrEnum

# As a number, such a code would lose its leading zeros or its last digits.
CODE_OF_DIGITS = re.compile(r"0\d+(\.\d*)?|\d{16,}")


class Type(StrEnum):
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"
    TRUTH = "true or false"

    @property
    def noun(self) -> str:
        return f"a {self}" if self in (Type.NUMBER, Type.DATE) else str(self)


NUMBER, DATE, TEXT, TRUTH = Type


@dataclass(frozen=True)
class Signature:
    result: Type
    takes: tuple[Type, ...]
    optional: int = 0
    """How many of the last arguments can be left out."""
    written_out: tuple[int, ...] = ()
    """The arguments that have to be values, and cannot be columns or be worked out."""


def _each(names: str, signature: Signature) -> dict[str, Signature]:
    return dict.fromkeys(names.split(", "), signature)


SIGNATURES = {
    **_each("not, is true, is false, is not true, is not false", Signature(TRUTH, (TRUTH,))),
    **_each("and, or", Signature(TRUTH, (TRUTH, TRUTH))),
    **_each("*, /, mod, power", Signature(NUMBER, (NUMBER, NUMBER))),
    **_each("minus, abs, sign, floor, ceil, trunc", Signature(NUMBER, (NUMBER,))),
    **_each("sqrt, exp, ln, log10", Signature(NUMBER, (NUMBER,))),
    "round": Signature(NUMBER, (NUMBER, NUMBER), optional=1),
    **_each("upper, lower", Signature(TEXT, (TEXT,))),
    **_each("trim, ltrim, rtrim", Signature(TEXT, (TEXT, TEXT), optional=1, written_out=(1,))),
    **_each("lpad, rpad", Signature(TEXT, (TEXT, NUMBER, TEXT), written_out=(2,))),
    **_each("left, right", Signature(TEXT, (TEXT, NUMBER))),
    "length": Signature(NUMBER, (TEXT,)),
    "substr": Signature(TEXT, (TEXT, NUMBER, NUMBER), optional=1),
    "replace": Signature(TEXT, (TEXT, TEXT, TEXT), written_out=(1, 2)),
    "split_part": Signature(TEXT, (TEXT, TEXT, NUMBER), written_out=(1,)),
    "strpos": Signature(NUMBER, (TEXT, TEXT)),
    **_each("starts_with, ends_with, contains", Signature(TRUTH, (TEXT, TEXT))),
    **_each(
        "like, not like, ilike, not ilike, regexp_matches",
        Signature(TRUTH, (TEXT, TEXT), written_out=(1,)),
    ),
    "regexp_extract": Signature(TEXT, (TEXT, TEXT, NUMBER), optional=1, written_out=(1, 2)),
    **_each("year, quarter, month, day, dayofyear", Signature(NUMBER, (DATE,))),
    **_each("isoyear, week, isodow", Signature(NUMBER, (DATE,))),
    **_each("last_day, date_trunc", Signature(DATE, (DATE,))),
    **_each("date_diff, date_sub", Signature(NUMBER, (DATE, DATE))),
    **_each("+ interval, - interval", Signature(DATE, (DATE, NUMBER))),
    "make_date": Signature(DATE, (NUMBER, NUMBER, NUMBER)),
    "strptime": Signature(DATE, (TEXT, TEXT), written_out=(1,)),
}
CASTS = {
    "cast as integer": (NUMBER, (NUMBER, TEXT, TRUTH)),
    "cast as double": (NUMBER, (NUMBER, TEXT, TRUTH)),
    "cast as text": (TEXT, tuple(Type)),
    "cast as date": (DATE, (DATE, TEXT)),
    "cast as boolean": (TRUTH, (TRUTH, NUMBER)),
}
"""Each cast's result, and the types that it takes."""


@dataclass(frozen=True)
class ColumnKind:
    """What a column's values show it to be. A file's column can be read in more ways than one."""

    type: Type | None
    """None where it has no value, and so fits any use."""
    readable_as: frozenset[Type]
    is_derived: bool = False
    """Whether an expression has fixed its type."""
    holds_years: bool = False
    has_uneven_zeros: bool = False
    """Whether it has leading zeros that do not pad all its values to one width."""
