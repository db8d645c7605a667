"""The `age`, `season` and `calendar` sections, and the `curve` of one of them or of an exposure."""

import math
import re
from calendar import monthrange
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from sccs_core.parsing.dates import EPOCH, MONTHS, day_number, month_named
from sccs_core.study.base import (
    FEWER_CUTS,
    MAX_CUTS,
    Count,
    Messages,
    Names,
    Section,
    at_most,
    require_distinct,
    shorthand,
)
from sccs_core.study.sources import Background
from sccs_core.study.units import DAYS_IN, CalendarDay, TimeUnit, Unit, amount_and_unit, in_days
from sccs_core.study.windows import MAX_DAY_NUMBER
from sccs_core.text import listed

CurveKind = Literal["smooth", "semiparametric", "spline", "monthly", "polynomial", "fractional"]

# For each kind, the key that sets its size, with the default, the least and the greatest value.
_SIZES = {
    "smooth": ("knots", 12, 5, 1000),
    "semiparametric": (None, 0, 0, 0),
    "spline": ("knots", 5, 3, 100),
    "monthly": ("knots", 5, 3, 100),
    "polynomial": ("degree", 2, 1, 10),
    "fractional": ("degree", 2, 1, 2),
}


class Curve(Section):
    """A curve. Its kind alone may stand in place of this section."""

    kind: CurveKind
    """The form of the curve."""
    knots: int | None = None
    """With both ends: by default 12 for `smooth`, and 5 for `spline` and `monthly`."""
    smoothing: Annotated[float, Field(ge=0, le=1e30)] | None = None
    """The weight of a `smooth` curve's penalty. By default cross-validation chooses it."""
    degree: int | None = None
    """The degree of a `polynomial`, or the number of `fractional` powers. By default 2."""

    def unmet_conditions(self) -> Messages:
        size_key, _, minimum, maximum = _SIZES[self.kind]
        for key in ("knots", "degree", "smoothing"):
            value = getattr(self, key)
            if value is None or (key == "smoothing" and self.kind == "smooth"):
                continue
            if key != size_key:
                yield f"a {self.kind} curve has no {key}. Remove it"
            elif not minimum <= value <= maximum:
                yield f"{key} is {value}. Give a number from {minimum} to {maximum}"

    @property
    def size(self) -> int:
        """The number of knots, or the degree."""
        _, default, *_ = _SIZES[self.kind]
        return self.knots or self.degree or default

    @property
    def is_regression(self) -> bool:
        """Whether it is a set of ordinary terms, which any solver takes."""
        return self.kind not in ("smooth", "semiparametric")


def _of_kinds(*kinds: CurveKind) -> AfterValidator:
    def check(curve: Curve) -> Curve:
        if curve.kind not in kinds:
            raise ValueError(f"it cannot be {curve.kind} here. Use {listed(list(kinds), 'or')}")
        return curve

    return AfterValidator(check)


AnyCurve = Annotated[Curve, shorthand("kind", str, Curve | CurveKind)]
SeasonCurve = Annotated[AnyCurve, _of_kinds("spline", "monthly")]
CalendarCurve = Annotated[AnyCurve, _of_kinds("spline", "monthly", "polynomial")]
ExposureCurve = Annotated[AnyCurve, _of_kinds("smooth")]


AgeValue = Annotated[float, Field(ge=-MAX_DAY_NUMBER, le=MAX_DAY_NUMBER)]
_FEW_CUTS = at_most(MAX_CUTS, "cuts", FEWER_CUTS)


class Groups(Section):
    """Groups of time, each with a rate of its own."""

    cuts: tuple[Any, ...]
    curve: Curve | None = None
    reference: Count | None = None
    """The number of the reference group, from 1. By default the first group with events."""
    by: Names = ()
    """Columns of fixed covariates. Each combination of their values has its own effects."""
    background: Background | None = None
    """Known rates from an outside table, by which each day is weighted. Nothing is fitted."""

    @property
    def stated_cuts(self) -> tuple[Any, ...]:
        """The cuts, where they do not depend on the data."""
        return self.cuts

    @property
    def count(self) -> int:
        """The number of groups. Where that follows the data, 2 stands for several."""
        return 2 if self.follows_data else len(self.stated_cuts) + 1

    @property
    def follows_data(self) -> bool:
        """Whether regular cuts go on as far as the data do."""
        return False

    def unmet_conditions(self) -> Messages:
        require_distinct(self.by)
        if self.background and self.by and not (self.curve or self.count > 1):
            yield "by needs cuts or a curve, since all cases share the background rates. Remove it"
        if self.reference and self.reference > self.count and not (self.curve or self.follows_data):
            yield (
                f"reference is {self.reference}, but there are {self.count} groups. "
                "Give a group's number, from 1"
            )


def _rising(cuts: tuple[Any, ...]) -> tuple[Any, ...]:
    if len({type(cut) for cut in cuts}) > 1:
        raise ValueError("the cuts mix dates and day numbers. Use one of the two")
    for place, (earlier, later) in enumerate(pairwise(cuts), start=2):
        if later <= earlier:
            raise ValueError(
                f"cut number {place} is not later than the one before it. "
                "List the cuts once each, in rising order"
            )
    return cuts


def age_steps(first: float, last: float, every: float) -> tuple[float, ...]:
    """From `first` to `last` inclusive. Rounding keeps steps like 0.1 from drifting."""
    count = math.floor(round((last - first) / every, 9)) + 1
    return tuple(round(first + step * every, 9) for step in range(count))


def _unmet_by_steps(groups: "Age | Calendar") -> Messages:
    if groups.every and groups.cuts:
        yield "give cuts or every, not both"
    if not groups.every and (groups.first is not None or groups.last is not None):
        yield "from and to are the ends of regular cuts. Add every, or remove them"


def _too_many(cuts: int) -> str:
    return f"every makes {cuts:,} cuts, and the limit is {MAX_CUTS:,}. {FEWER_CUTS}"


class Age(Groups):
    """Age groups."""

    cuts: Annotated[tuple[AgeValue, ...], _FEW_CUTS] = ()
    """The age at which each group but the first starts."""
    unit: Unit = "days"
    """The unit of the cuts and of the background table's ages, by default `data.time_unit`. A year
    has 365.25 days, and a month a twelfth of that."""
    quantiles: Annotated[int, Field(ge=2, le=200)] | None = None
    """Instead of cuts: this many groups, with about as many events in each."""
    curve: AnyCurve | None = None
    """A curve in place of the groups."""
    every: Annotated[float, Field(gt=0, le=MAX_DAY_NUMBER)] | None = None
    """Instead of cuts: the width of each group, in `unit`."""
    first: AgeValue | None = Field(default=None, alias="from")
    """The first of the regular cuts. Without it, they are the multiples of `every`."""
    last: AgeValue | None = Field(default=None, alias="to")
    """No regular cut is later than this. Without it, they go on as far as the data."""

    @model_validator(mode="before")
    @classmethod
    def _width_has_no_unit(cls, settings: Any) -> Any:
        every = settings.get("every") if isinstance(settings, dict) else None
        if isinstance(every, str) and re.fullmatch(r"[\d.]+\s*[A-Za-z]+", every.strip()):
            amount, unit = amount_and_unit(every)
            raise ValueError(
                f"every is a number here, since unit also holds for from and to. Write "
                f"every: {amount:g} and unit: {unit}"
            )
        return settings

    @property
    def stated_cuts(self) -> tuple[float, ...]:
        if self.every and self.first is not None and self.last is not None:
            return age_steps(self.first, self.last, self.every)
        return self.cuts

    @property
    def follows_data(self) -> bool:
        return bool(self.every) and (self.first is None or self.last is None)

    @property
    def count(self) -> int:
        return self.quantiles or super().count

    @property
    def cut_days(self) -> tuple[int, ...]:
        return self.cut_steps(TimeUnit.DAYS)

    def cut_steps(self, time_unit: TimeUnit) -> tuple[int, ...]:
        """The cuts on the data's own scale."""
        return tuple(time_unit.steps(cut, self.unit) for cut in self.stated_cuts)

    def unmet_conditions(self) -> Messages:
        yield from _unmet_by_steps(self)
        if self.quantiles and (self.cuts or self.every):
            yield f"give {'every' if self.every else 'cuts'} or quantiles, not both"
        numbers = (*self.cuts, *filter(None, (self.every, self.first, self.last)))
        if self.unit == "days" and not all(number.is_integer() for number in numbers):
            yield "cuts in days are whole numbers. For other units, add unit: years"
        if self.every and self.every * DAYS_IN[self.unit] < 1:
            yield "every is less than a day. Give a wider step"
        if self.every and self.first is not None and self.last is not None:
            if self.last < self.first:
                yield "to is below from. Swap them"
            if (cuts := int((self.last - self.first) / self.every) + 1) > MAX_CUTS:
                yield _too_many(cuts)
        yield from super().unmet_conditions()
        _rising(self.cuts)
        _rising(self.cut_days)


def _calendar_step(written: object) -> int | str:
    text = str(written).strip()
    if re.fullmatch(r"[1-9]\d{0,5}", text):
        return int(text)
    amount, unit = amount_and_unit(text)
    if not amount or not amount.is_integer():
        raise ValueError(
            f"{text!r} is not a whole number of {unit}, from 1. Write it like 14 days or 6 months"
        )
    return f"{amount:.0f} {unit[:-1] if amount == 1 else unit}"


_CalendarStep = Annotated[
    int | str, PlainValidator(_calendar_step, json_schema_input_type=int | str)
]


class Calendar(Groups):
    """Calendar periods."""

    cuts: Annotated[tuple[CalendarDay, ...], AfterValidator(_rising), _FEW_CUTS] = ()
    """The first day of each period but the first: dates, or the data's own day numbers."""
    curve: CalendarCurve | None = None
    """A curve in place of the periods."""
    every: _CalendarStep | None = None
    """Instead of cuts: the length of each period, like `14 days`, `2 weeks`, `3 months` or
    `1 year`. Steps count from `population.study_start`, and months and years start on the 1st."""
    first: CalendarDay | None = Field(default=None, alias="from")
    """The first of the regular cuts, from which the steps then count."""
    last: CalendarDay | None = Field(default=None, alias="to")
    """No regular cut is later than this. Without it, they go on as far as the data."""

    @property
    def step(self) -> tuple[int, Unit]:
        """The length of a regular period, in days or in months."""
        if not isinstance(self.every, str):
            return self.every or 0, "days"
        amount, unit = amount_and_unit(self.every)
        if unit in ("days", "weeks"):
            return in_days(amount, unit), "days"
        return int(amount) * (12 if unit == "years" else 1), "months"

    @property
    def steps_by_month(self) -> bool:
        return self.step[1] == "months"

    @property
    def follows_data(self) -> bool:
        return bool(self.every) and (self.first is None or self.last is None)

    @property
    def stated_cuts(self) -> tuple[int | date, ...]:
        if not self.every or self.first is None or self.last is None:
            return self.cuts
        first = day_number(self.first)
        days = calendar_steps(self, first, first, day_number(self.last))
        dated = isinstance(self.first, date)
        return tuple(EPOCH + timedelta(day) if dated else day for day in days)

    def unmet_conditions(self) -> Messages:
        yield from _unmet_by_steps(self)
        ends = [end for end in (self.first, self.last) if end is not None]
        if len({type(end) for end in ends}) > 1:
            yield "from and to mix a date and a day number. Use one of the two"
        if len(ends) == 2 and day_number(ends[1]) < day_number(ends[0]):
            yield "to is before from. Swap them"
        if self.steps_by_month and not all(isinstance(end, date) for end in ends):
            yield "steps of months or years need dates. Write from and to like 2021-03-01"
        if self.steps_by_month and isinstance(self.first, date) and self.first.day != 1:
            yield f"months and years start on the 1st. Write from: {self.first.replace(day=1)}"
        if self.every and self.count - 1 > MAX_CUTS:
            yield _too_many(self.count - 1)
        yield from super().unmet_conditions()
        adjusts = self.cuts or self.every or self.curve or self.background
        if not adjusts and "cuts" not in self.model_fields_set:
            yield "give cuts, or every, or curve: spline"


def calendar_steps(calendar: Calendar, origin: int, first: int, last: int) -> Sequence[int]:
    """The regular cuts from `first` to `last`. Steps of months count from the origin's month."""
    step, unit = calendar.step
    if unit == "days":
        return range(first + (origin - first) % step, last + 1, step)
    origin_month, month_before, last_month = (
        12 * day.year + day.month - 1
        for day in (EPOCH + timedelta(number) for number in (origin, first - 1, last))
    )
    months = range(
        month_before + 1 + (origin_month - month_before - 1) % step, last_month + 1, step
    )
    return [day_number(date(month // 12, month % 12 + 1, 1)) for month in months]


# The ways to state groups. Each has a key that chooses it, and may have others that go with it.
_RULES_OF_CUTS = (("cuts",), ("quantiles",), ("every", "from", "to"))


def without_replaced_cuts(
    settings: Mapping[str, Any], override: Mapping[str, Any]
) -> dict[str, Any]:
    """An analysis that states its groups in another way does not inherit the former way."""
    result = dict(settings)
    for scale in ("age", "calendar"):
        before, changes = settings.get(scale), override.get(scale)
        if not (isinstance(before, Mapping) and isinstance(changes, Mapping)):
            continue
        chosen = [keys for keys in _RULES_OF_CUTS if changes.get(keys[0]) is not None]
        if chosen:
            replaced = {key for keys in _RULES_OF_CUTS if keys not in chosen for key in keys}
            result[scale] = {key: value for key, value in before.items() if key not in replaced}
    return result


def month_and_day(written: str) -> tuple[int, int]:
    """Read `Mar`, `15 March` or `Mar 15`. Months go by name, so the order is never in doubt."""
    match = re.fullmatch(r"(\d{1,2})?\s*([a-z]{3,})\s*(\d{1,2})?", written.strip().lower())
    if match and not (match[1] and match[3]):
        day = int(match[1] or match[3] or 1)
        month = month_named(match[2])
        if month and 1 <= day <= monthrange(2001, month)[1]:
            return month, day
    raise ValueError(f"{written!r} is not a day of every year. Write it like Mar or 15 Mar")


def _through_the_year(cuts: tuple[str, ...]) -> tuple[str, ...]:
    days = sorted(map(month_and_day, cuts))
    written = tuple(f"{day} {MONTHS[month - 1][:3]}" for month, day in days)
    require_distinct(written)
    return written


class Season(Groups):
    """Seasons, which repeat every year."""

    cuts: Annotated[
        tuple[str, ...],
        BeforeValidator(lambda cuts: MONTHS if cuts == "months" else cuts, str | list[str]),
        AfterValidator(_through_the_year),
    ] = ()
    """The first day of each season, like `[Mar, Jun, 15 Sep, Dec]`, or `months`. Season 1
    starts at the earliest cut in the year."""
    curve: SeasonCurve | None = None
    """A cyclic curve in place of the seasons."""

    def unmet_conditions(self) -> Messages:
        yield from super().unmet_conditions()
        if len(self.cuts) < 2 and not self.curve and (self.cuts or not self.background):
            yield "give at least two cuts, or curve: spline"

    @property
    def count(self) -> int:
        return len(self.cuts)
