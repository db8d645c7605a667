"""Lengths of time and calendar days, as the study file writes them."""

import re
from datetime import date
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import PlainSerializer, PlainValidator

from sccs_core.parsing.dates import certain_date
from sccs_core.study.windows import MAX_DAY_NUMBER
from sccs_core.text import counted

Unit = Literal["days", "weeks", "months", "years"]
DAYS_IN: dict[Unit, float] = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
_SHORT_UNITS: dict[str, Unit] = {"wk": "weeks", "mo": "months", "mth": "months", "yr": "years"}


def unit_named(word: str) -> Unit | None:
    word = word.lower().removesuffix("(s)").removesuffix("s")
    for unit in DAYS_IN:
        if word in (unit[:-1], unit[0]):
            return unit
    return _SHORT_UNITS.get(word)


def in_days(amount: float, unit: Unit) -> int:
    return round(amount * DAYS_IN[unit])


class TimeUnit(StrEnum):
    """What a study's whole numbers of time count."""

    # The code calls each step of time a day, whatever it lasts. Whatever reaches a reader, and any
    # length that is fixed in real days, goes through this class.

    DAYS = "days"
    WEEKS = "weeks"
    MONTHS = "months"

    @property
    def days(self) -> float:
        """The real days in one step."""
        return DAYS_IN[self.value]

    @property
    def noun(self) -> str:
        return self.removesuffix("s")

    def length(self, steps: float) -> str:
        """As in "1 week" or "6 months"."""
        return counted(steps, self.noun)

    def words(self, text: str) -> str:
        """A text that was written for days, in this unit. It must hold no text of the user's."""

        def in_unit(word: re.Match[str]) -> str:
            new = {"day": self.noun, "days": self.value, "daily": f"{self.noun}ly"}[word[0].lower()]
            return new.capitalize() if word[0].istitle() else new

        return text if self is TimeUnit.DAYS else _DAY_WORD.sub(in_unit, text)

    def steps(self, amount: float, unit: Unit = "days") -> int:
        """The whole number of steps that is nearest to this length."""
        return round(amount * DAYS_IN[unit] / self.days)

    def about(self, days: int) -> int:
        """The same for a default length, which never shrinks to nothing."""
        return max(self.steps(days), 1)

    def in_days(self, steps: float) -> int:
        return round(steps * self.days)

    def span(self, span: str) -> str:
        """A length as it was written, with the steps that it became if these are coarser."""
        amount, unit = amount_and_unit(span)
        steps = self.length(self.steps(amount, unit))
        return span if self is TimeUnit.DAYS or steps == span else f"{span} ({steps})"


# This leaves alone the name of a key, as in `end_probe.days` or `day_0`.
_DAY_WORD = re.compile(r"(?<![\w.`])([Dd]ays?|[Dd]aily)(?![\w`])")


def amount_and_unit(span: str) -> tuple[float, Unit]:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([A-Za-z]+)", span.strip())
    unit = unit_named(match[2]) if match else None
    if not match or not unit or in_days(float(match[1]), unit) > MAX_DAY_NUMBER:
        raise ValueError(
            f"{span!r} is not a length of time. Write it with its unit: 18 years, 6 months, "
            "2 weeks or 90 days"
        )
    return float(match[1]), unit


def _span(written: object) -> str:
    amount, unit = amount_and_unit(str(written))
    return f"{amount:g} {unit[:-1] if amount == 1 else unit}"


Span = Annotated[str, PlainValidator(_span, json_schema_input_type=str)]


def calendar_day(written: object) -> int | date:
    text = str(written).strip()
    if re.fullmatch(r"-?\d{1,6}", text):
        return int(text)
    day = certain_date(text)
    if day is None:
        raise ValueError(f"{text!r} is not one certain day. Write a date like 2021-03-09")
    return day


CalendarDay = Annotated[
    int | date,
    PlainValidator(calendar_day, json_schema_input_type=int | date),
    PlainSerializer(str, str),
]
