"""Dates as people write them. A column's order is decided from all of its values."""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from sccs_core.parsing.numbers import AmbiguousError, without_zero_fraction
from sccs_core.parsing.times import TimeOfDay, split_time, zone_to_convert_to

DateOrder = Literal["day_first", "month_first", "year_first"]
EPOCH = date(1970, 1, 1)
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b", re.IGNORECASE)
_PARTS = re.compile(r"[0-9]+|[A-Za-z]+")
_ALLOWED = re.compile(r"[0-9A-Za-z][0-9A-Za-z ,./-]{3,30}")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_UNKNOWN = ("un", "unk", "uk", "xx")
_PLACES = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
# Day 0 of spreadsheets and of SQL Server, which stands in for a missing date.
_ZERO_DAYS = {(1899, 12, 30), (1899, 12, 31), (1900, 1, 0), (1900, 1, 1)}
_LAST_ZERO_YEAR = max(_ZERO_DAYS)[0]
_DAY, _MONTH, _YEAR = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])", r"(19|20)\d\d"
_SIX_DIGITS = (
    *(rf"\d\d{_MONTH}{_DAY}", rf"{_DAY}{_MONTH}\d\d", rf"{_MONTH}{_DAY}\d\d"),
    *(_YEAR + _MONTH, _MONTH + _YEAR),
)
FIRST_REAL_YEAR, LAST_REAL_YEAR = 1880, 2098
# Some research databases hide their dates by shifting them a century or two ahead.
MAX_LATEST_YEAR = 2500
_EVIDENT_PATTERN = 4


@dataclass(frozen=True)
class Reading:
    """The days that a value can mean: one, or a whole month or year."""

    first: int = 0
    last: int = 0
    placeholder: bool = False
    timed: bool = False
    """Whether it had a time of day."""


_ByOrder = dict[str | None, Reading]
"""A value's reading under each order, or under None where the order is plain."""
_Fields = tuple[str, str, str]
_Options = dict[str | None, _Fields]
"""Year, month and day under each order, or under None where the order is plain."""


def day_number(day: int | date) -> int:
    return (day - EPOCH).days if isinstance(day, date) else day


def last_real_year(latest_year: int | None) -> int:
    """Any later date is a placeholder."""
    return max(LAST_REAL_YEAR, latest_year or 0)


def is_infinite(text: str) -> bool:
    """PostgreSQL and R have dates of `infinity`, for what has no end."""
    return bool(_INFINITE.fullmatch(text))


def month_named(word: str) -> int | None:
    for month, name in enumerate(MONTHS, start=1):
        if len(word) >= 3 and name.lower().startswith(word.lower()):
            return month
    return None


def looks_like_date(text: str) -> bool:
    """Whether this is a date and no day number."""
    digits = without_zero_fraction(text)
    if digits.isdigit():
        return len(digits) in (7, 8)
    if re.fullmatch(r"[\d ]*[.,]?\d+", text):
        return False
    return bool(_options(split_time(text)[0], LAST_REAL_YEAR))


def refuse_six_digit_dates(values: Sequence[str]) -> None:
    """`210309` is a day number too, and as such would give a wrong answer that looks right."""
    if max(map(len, values), default=0) < 6:
        return
    digits = {without_zero_fraction(value) for value in values} - {"", "99999", "999999"}
    if any(len(text) == 6 for text in digits) and any(
        all(re.fullmatch(form, text.zfill(6)) for text in digits) for form in _SIX_DIGITS
    ):
        raise AmbiguousError(
            "its values look like dates of six digits, which could also be day numbers. Write them "
            "with separators and whole years, like 2021-03-09 or 2021-03"
        )


def parse_dates(
    values: Sequence[str],
    order: DateOrder | None,
    latest_year: int | None,
    time_zone: str | None = None,
) -> list[Reading | None]:
    """None for what is not a date."""
    last_year = last_real_year(latest_year)
    plain = {value: reading for value in values if (reading := _iso_reading(value, last_year))}
    if len(plain) == len(set(values) - {""}):
        return [plain.get(value) for value in values]
    days_and_times = list(map(split_time, values))
    options: list[_ByOrder] = [
        {None: Reading(placeholder=True)}
        if is_infinite(day)
        else _readings(_options(day, last_year), moment, latest_year, last_year)
        for day, moment in days_and_times
    ]
    # A placeholder is often typed in by another hand than the dates around it, so it tells nothing.
    real = [
        by_order
        for by_order in options
        if by_order and not any(reading.placeholder for reading in by_order.values())
    ]
    _refuse_half_converted(real)
    chosen = order or _evident_order([by_order for by_order in real if None not in by_order])
    readings = [_reading_under(chosen, by_order) for by_order in options]
    pairs = list(zip(readings, (moment for _, moment in days_and_times), strict=True))
    real_times = [moment for reading, moment in pairs if reading and not reading.placeholder]
    zone = zone_to_convert_to(real_times, time_zone)
    return [_in_zone(reading, moment, zone) for reading, moment in pairs] if zone else readings


def _iso_reading(text: str, last_year: int) -> Reading | None:
    """The commonest form is read quickly, if it is a real day that cannot be a placeholder."""
    if _ISO.fullmatch(text) and _LAST_ZERO_YEAR < int(text[:4]) <= last_year:
        try:
            day = (date.fromisoformat(text) - EPOCH).days
        except ValueError:
            return None
        return Reading(day, day)
    return None


def certain_date(text: str) -> date | None:
    """The one day that a text can mean with no setting to go by, in any year that can be real."""
    day, moment = split_time(text)
    options = _options(day, LAST_REAL_YEAR)
    # `21032021` is a day of 2021, though 2103 can be a year too.
    if not any(_is_real(int(year), LAST_REAL_YEAR) for year, _, _ in options.values()):
        options = _options(day, MAX_LATEST_YEAR)
    try:
        readings = set(_readings(options, moment, None, MAX_LATEST_YEAR).values())
    except AmbiguousError:
        return None
    if len(readings) != 1:
        return None
    (reading,) = readings
    if reading.placeholder or reading.timed or reading.first != reading.last:
        return None
    return EPOCH + timedelta(reading.first)


def _in_zone(reading: Reading | None, moment: TimeOfDay, zone: ZoneInfo) -> Reading | None:
    if not reading or reading.placeholder or reading.first != reading.last or not moment.in_utc:
        return reading
    instant = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(reading.first, moment.seconds)
    day = day_number(instant.astimezone(zone).date())
    return replace(reading, first=day, last=day, timed=True)


def _refuse_half_converted(real: list[_ByOrder]) -> None:
    """A spreadsheet of another locale swaps day and month where it can, and leaves the rest."""
    plain = [EPOCH + timedelta(by_order[None].first) for by_order in real if None in by_order]
    text = [by_order for by_order in real if None not in by_order]
    if (
        text
        and len(real) >= _EVIDENT_PATTERN
        and all(day.day <= 12 for day in plain)
        and any(day.day not in (1, day.month) for day in plain)
        and not any("day_first" in by_order and "month_first" in by_order for by_order in text)
    ):
        raise AmbiguousError(
            "the dates up to the 12th of a month are in one form and the later ones in another, as "
            "when a spreadsheet has swapped day and month. Go back to the source of the file, and "
            "write all dates like 2021-03-09"
        )


def _reading_under(order: str | None, readings: _ByOrder) -> Reading | None:
    if None in readings or order in readings:
        return readings.get(None) or readings[order]
    return next((reading for reading in readings.values() if reading.placeholder), None)


def _evident_order(real: list[_ByOrder]) -> str | None:
    orders = [order for order in _PLACES if all(order in by_order for by_order in real)]
    if orders and all(len({by_order[order] for order in orders}) == 1 for by_order in real):
        return orders[0]
    cause = (
        "its dates make sense with the " + " and with the ".join(orders).replace("_", " ")
        if orders
        else "some of its dates have the day first and others the month"
    )
    raise AmbiguousError(f"{cause}. Set data.date_order to day_first, month_first or year_first")


def _options(text: str, last_year: int) -> _Options:
    text = _ORDINAL.sub("", _WEEKDAY.sub("", without_zero_fraction(text)))
    if not _ALLOWED.fullmatch(text):
        return {}
    parts = ["0" if part.lower() in _UNKNOWN else part for part in _PARTS.findall(text)]
    if any(part.isalpha() for part in parts):
        return _with_month_name(parts)
    if len(parts) == 1:
        return _digits_alone(text, last_year)
    if len(parts) == 2:
        year, month = parts if len(parts[0]) == 4 else parts[::-1]
        return {None: (year, month, "0")} if len(year) == 4 else {}
    if len(parts) != 3:
        return {}
    if len(parts[0]) == 4:
        return {None: (parts[0], parts[1], parts[2])}
    return {way: (parts[y], parts[m], parts[d]) for way, (y, m, d) in _PLACES.items()}


def _with_month_name(parts: list[str]) -> _Options:
    words = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if part.isdigit()]
    month = month_named(words[0])
    if len(words) > 1 or not month or not 1 <= len(numbers) <= 2:
        return {}
    if len(numbers) == 1:
        return {None: (numbers[0], str(month), "0")} if len(numbers[0]) == 4 else {}
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return {None: (year, str(month), day)}


def _digits_alone(digits: str, last_year: int) -> _Options:
    if len(digits) == 4:
        is_year = _is_real(int(digits), last_year) or digits == "9999"
        return {None: (digits, "0", "0")} if is_year else {}
    if len(digits) not in (7, 8):
        return {}
    digits = digits.zfill(8)
    options: _Options = {
        "year_first": (digits[:4], digits[4:6], digits[6:]),
        "day_first": (digits[4:], digits[2:4], digits[:2]),
        "month_first": (digits[4:], digits[:2], digits[2:4]),
    }
    # Any four digits make a year, so only a likely year speaks for an order.
    likely = {way: fields for way, fields in options.items() if _is_real(int(fields[0]), last_year)}
    return likely or options


def _readings(
    options: _Options, moment: TimeOfDay, latest_year: int | None, last_year: int
) -> _ByOrder:
    """Under each order that makes a date."""
    return {
        order: reading
        for order, fields in options.items()
        if (reading := _reading(fields, latest_year, last_year, bool(moment.seconds)))
    }


def _reading(
    fields: _Fields, latest_year: int | None, last_year: int, timed: bool
) -> Reading | None:
    if len(fields[0]) not in (2, 4) or max(map(len, fields[1:])) > 2:
        return None
    year, month, day = map(int, fields)
    if len(fields[0]) == 2:
        if latest_year is None:
            raise AmbiguousError(
                "its years have two digits, so their century is not known. Set data.latest_year "
                "to the latest year that they can mean, such as the year of the extract"
            )
        year = latest_year - (latest_year - year) % 100
    is_far = not _is_real(year, last_year) and month <= 12
    if (year, month, day) in _ZERO_DAYS or is_far or year == 9999:
        return Reading(placeholder=True)
    try:
        if not month and not day:
            first, last = date(year, 1, 1), date(year, 12, 31)
        else:
            first = date(year, month, day or 1)
            last = date(year, month, day or monthrange(year, month)[1])
    except ValueError:
        return None
    return Reading(day_number(first), day_number(last), timed=timed)


def _is_real(year: int, last_year: int) -> bool:
    return FIRST_REAL_YEAR <= year <= last_year


def without_midnight(text: str) -> str:
    day, moment = split_time(text)
    return text if moment.seconds or not day else day
