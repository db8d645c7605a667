"""The `age`, `season` and `calendar` sections, and the `curve` of one of them or of an exposure."""

import re
from calendar import monthrange
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sccs_core.parsing.dates import MONTHS, month_named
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
from sccs_core.study.units import CalendarDay, TimeUnit, Unit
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

    @property
    def count(self) -> int:
        return len(self.cuts) + 1

    def unmet_conditions(self) -> Messages:
        require_distinct(self.by)
        if self.reference and self.reference > self.count and not self.curve:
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


class Age(Groups):
    """Age groups."""

    cuts: Annotated[tuple[AgeValue, ...], _FEW_CUTS] = ()
    """The age at which each group but the first starts."""
    unit: Unit = "days"
    """The unit of the cuts, by default `data.time_unit`. A year has 365.25 days, and a month a
    twelfth of that."""
    quantiles: Annotated[int, Field(ge=2, le=200)] | None = None
    """Instead of cuts: this many groups, with about as many events in each."""
    curve: AnyCurve | None = None
    """A curve in place of the groups."""

    @property
    def count(self) -> int:
        return self.quantiles or len(self.cuts) + 1

    @property
    def cut_days(self) -> tuple[int, ...]:
        return self.cut_steps(TimeUnit.DAYS)

    def cut_steps(self, time_unit: TimeUnit) -> tuple[int, ...]:
        """The cuts on the data's own scale."""
        return tuple(time_unit.steps(cut, self.unit) for cut in self.cuts)

    def unmet_conditions(self) -> Messages:
        yield from super().unmet_conditions()
        if self.quantiles and self.cuts:
            yield "give cuts or quantiles, not both"
        if self.unit == "days" and not all(cut.is_integer() for cut in self.cuts):
            yield "cuts in days are whole numbers. For other units, add unit: years"
        _rising(self.cuts)
        _rising(self.cut_days)


class Calendar(Groups):
    """Calendar periods."""

    cuts: Annotated[tuple[CalendarDay, ...], AfterValidator(_rising), _FEW_CUTS] = ()
    """The first day of each period but the first: dates, or the data's own day numbers."""
    curve: CalendarCurve | None = None
    """A curve in place of the periods."""

    def unmet_conditions(self) -> Messages:
        yield from super().unmet_conditions()
        if not self.cuts and not self.curve and "cuts" not in self.model_fields_set:
            yield "give cuts, or curve: spline"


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
        if len(self.cuts) < 2 and not self.curve:
            yield "give at least two cuts, or curve: spline"

    @property
    def count(self) -> int:
        return len(self.cuts)
