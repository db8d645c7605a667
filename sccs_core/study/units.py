"""Lengths of time and calendar days, as the study file writes them."""

import re
from datetime import date
from typing import Annotated, Literal

from pydantic import PlainSerializer, PlainValidator

from sccs_core.parsing.dates import certain_date
from sccs_core.study.windows import MAX_DAY_NUMBER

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


def _calendar_day(written: object) -> int | date:
    text = str(written).strip()
    if re.fullmatch(r"-?\d{1,6}", text):
        return int(text)
    day = certain_date(text)
    if day is None:
        raise ValueError(f"{text!r} is not one certain day. Write a date like 2021-03-09")
    return day


CalendarDay = Annotated[
    int | date,
    PlainValidator(_calendar_day, json_schema_input_type=int | date),
    PlainSerializer(str, str),
]
