"""The `population` section of the study file, with the values or ranges of its `subgroup`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StringConstraints,
    WithJsonSchema,
    WrapSerializer,
    WrapValidator,
)

from sccs_core.parsing.dates import certain_date, day_number
from sccs_core.parsing.numbers import plain_number
from sccs_core.study.base import (
    Count,
    Messages,
    Name,
    Names,
    NonEmpty,
    Section,
    single_as_list,
)
from sccs_core.study.sections.database import Id
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.sections.unobserved import Unobserved
from sccs_core.study.units import CalendarDay, Span, TimeUnit, amount_and_unit
from sccs_core.study.windows import WrittenWindow
from sccs_core.text import listed

End = int | float | date
_END_SCHEMA = {"anyOf": [{"type": "number"}, {"type": "string", "format": "date"}]}
_RANGE_SCHEMA = {
    "type": "object",
    "properties": {"from": _END_SCHEMA, "to": _END_SCHEMA},
    "additionalProperties": False,
}
_EXAMPLE = "{from: 12, to: 29}"
BLANK = "(blank)"
"""How sentences and labels name a blank value."""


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

    @property
    def as_numbers(self) -> tuple[float, float]:
        """A date is its day number, and an open end is infinite."""
        ends = {
            key: float(day_number(end) if isinstance(end, date) else end)
            for key, end in self.ends.items()
        }
        return ends.get("from", -math.inf), ends.get("to", math.inf)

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
        return listed([value or BLANK for value in wanted], "or")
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


def _with_blanks(written: object) -> object:
    """In a list, null is a blank too."""
    values = single_as_list(written)
    if not isinstance(values, list | tuple):
        return values
    return ["" if value is None else value for value in values]


_Values = Annotated[
    tuple[Annotated[str, StringConstraints(strip_whitespace=True)], ...],
    BeforeValidator(_with_blanks),
]
_WrittenValues = str | NonEmpty[list[str | None]]
_WrittenRange = Annotated[dict[str, Any], WithJsonSchema(_RANGE_SCHEMA)]
if TYPE_CHECKING:
    Subgroup = tuple[str, ...] | Range
else:
    # A union would report each mistake twice, once for each of its forms.
    Subgroup = Annotated[
        NonEmpty[_Values],
        WrapValidator(_parsed, json_schema_input_type=_WrittenValues | _WrittenRange),
        WrapSerializer(_dumped),
    ]


_Days = Annotated[int, Field(ge=0, le=36_600)]


class RiskInterval(Section):
    """The self-controlled risk interval design: only an exposure's windows are observed."""

    exposure: Name
    """The exposure's name."""
    control: NonEmpty[tuple[WrittenWindow, ...]]
    """The windows that make the baseline, like `[[43, 84]]`."""
    control_of: Literal["each", "first", "last"] = "each"
    """The doses of a case that have the control windows."""
    strata: Literal["person", "dose"] = "person"
    """Whether a case's doses share their control days, or each is compared with its own."""

    def unmet_conditions(self) -> Messages:
        if self.strata == "dose" and self.control_of != "each":
            yield (
                f"with strata: dose, control_of: {self.control_of} leaves the other doses nothing "
                "to be compared with. Remove one of the two"
            )

    def conflicts_with(self, exposure: Exposure) -> Messages:
        if exposure.windows_by_type:
            yield "population.risk_interval needs the same windows for all types"
        for control in self.control:
            if control.uses_end and not exposure.lasts:
                yield "the control window uses the episode's end. Name its column"
            for name, window in exposure.windows.items():
                if control.overlaps(window):
                    yield f"a control window shares days with {name!r}. Move it"


class Population(Section):
    """Which people and which of their days are studied. Each step has its row in the attrition."""

    follow_up: Literal["actual", "planned", "independent"] = "actual"
    """Whether observation stops at death or censoring, or runs to the planned end. `independent`
    stops there too, and declares that no event caused them."""
    event_deaths_within: _Days | None = None
    """With `follow_up: planned`, run on only past a death within this many days of the first
    event. Observation then stops at censoring, and this many days before any other death."""
    naive_period: Span | None = None
    """Time to leave out at the start of each observation period, like `365 days`."""
    study_start: CalendarDay | None = None
    """The first day of the study."""
    study_end: CalendarDay | None = None
    """The last day of the study."""
    study_periods: tuple[tuple[CalendarDay, CalendarDay], ...] = ()
    """The first and last day of each period that is studied. Each makes strata of its own, unless
    `periods` is `pooled`."""
    nesting_cohort: Id | None = None
    """In a database, the cohort within whose entries people are observed."""
    sample: Count | None = None
    """The most cases to keep. They are drawn with the study's `seed`."""
    while_in_use: Name | None = None
    """Observe only from the first to the last day that anyone in the data had this exposure."""
    min_age: Span | None = None
    """The age at which observation can start, like `18 years`."""
    max_age: Span | None = None
    """The last age that is observed. `64 years` lasts until the day before 65 years."""
    subgroup: dict[Name, Subgroup] = Field(default_factory=dict)
    """For each fixed covariate, the values to keep, with `""` for a blank, or a range of numbers or
    dates like `{from: 12, to: 29}`, with both ends included. Either end may be left out."""
    unobserved: dict[Name, Unobserved] = Field(default_factory=dict)
    """Spans to leave out with their events, by name, such as hospital stays."""
    exposed_to: Names = ()
    """Keep only cases with observed time in a risk window of one of these exposures."""
    exclude_deaths_within: _Days | None = None
    """Leave out the people who died within this many days of an event. This biases a sound study,
    which `exclude_last_days_of_life` does not."""
    exclude_last_days_of_life: _Days | None = None
    """Leave out the day of each death and this many days before it, with their events."""
    from_first: Name | None = None
    """Start observation at the first episode of this exposure."""
    risk_interval: RiskInterval | None = None
    periods: Literal["separate", "pooled"] = "separate"
    """Whether each observation period of a person is a stratum, or all are one."""

    def unmet_conditions(self) -> Messages:
        first, last = self.study_start, self.study_end
        if first is not None and last is not None and day_number(first) > day_number(last):
            yield "study_end is before study_start. Swap them"
        youngest, oldest = self.age_limits(TimeUnit.DAYS)
        if youngest is not None and oldest is not None and youngest > oldest:
            yield "max_age is below min_age. Swap them"
        if self.event_deaths_within is not None and self.follow_up != "planned":
            yield "event_deaths_within needs follow_up: planned. Set that, or remove it"
        days = [day for period in self.study_periods for day in period]
        if len({isinstance(day, date) for day in days}) > 1:
            yield "study_periods mixes dates and numbers. Write it like [[2016-01-01, 2019-12-31]]"
        for place, (earlier, later) in enumerate(pairwise(map(day_number, days))):
            if later < earlier + place % 2:
                yield (
                    "study_periods overlap or run backwards. List them in order, each with its "
                    "first and last day"
                )
        if self.study_periods and not self.calendar_spans:
            yield "study_periods lie outside study_start and study_end. Remove those"

    def asks_for_blanks(self, covariate: str) -> bool:
        wanted = self.subgroup.get(covariate)
        return isinstance(wanted, tuple) and "" in wanted

    @property
    def calendar_spans(self) -> tuple[tuple[int, int], ...]:
        """The first and last day of each study period, within the study's own dates."""
        first = day_number(date.min if self.study_start is None else self.study_start)
        last = day_number(date.max if self.study_end is None else self.study_end)
        periods = self.study_periods or [(date.min, date.max)]
        spans = [
            (max(day_number(start), first), min(day_number(end), last)) for start, end in periods
        ]
        return tuple(span for span in spans if span[0] <= span[1])

    def age_limits(self, time_unit: TimeUnit) -> tuple[int | None, int | None]:
        """The youngest and the oldest age that are observed, on the data's own scale."""
        youngest = time_unit.steps(*amount_and_unit(self.min_age)) if self.min_age else None
        if not self.max_age:
            return youngest, None
        amount, unit = amount_and_unit(self.max_age)
        return youngest, time_unit.steps(amount + 1, unit) - 1
