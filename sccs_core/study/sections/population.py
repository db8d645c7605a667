"""The `population` section of the study file."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from sccs_core.parsing.dates import day_number
from sccs_core.study.base import Messages, Name, Names, NonEmpty, Section
from sccs_core.study.sections.database import Id
from sccs_core.study.sections.exposure import Exposure, WrittenWindow
from sccs_core.study.subgroups import Subgroup
from sccs_core.study.units import CalendarDay, Span, amount_and_unit, in_days

_Days = Annotated[int, Field(ge=0, le=36_600)]


class RiskInterval(Section):
    """The self-controlled risk interval design: only an exposure's windows are observed."""

    exposure: Name
    """The exposure's name."""
    control: NonEmpty[tuple[WrittenWindow, ...]]
    """The windows that make the baseline, like `[[43, 84]]`."""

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
    """In a database, the first and last day of each period that is studied."""
    nesting_cohort: Id | None = None
    """In a database, the cohort within whose entries people are observed."""
    sample: Annotated[int, Field(ge=1)] | None = None
    """In a database, the most cases to keep. They are drawn with the study's `seed`."""
    while_in_use: Name | None = None
    """In a database, observe only from the first to the last day that anyone had this exposure."""
    min_age: Span | None = None
    """The age at which observation can start, like `18 years`."""
    max_age: Span | None = None
    """The last age that is observed. `64 years` lasts until the day before 65 years."""
    subgroup: dict[Name, Subgroup] = Field(default_factory=dict)
    """For each column of a fixed covariate, the values to keep, or a range of numbers or dates
    like `{from: 12, to: 29}`, with both ends included. Either end may be left out."""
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
        youngest, oldest = self.youngest_day, self.oldest_day
        if youngest is not None and oldest is not None and youngest > oldest:
            yield "max_age is below min_age. Swap them"
        if self.event_deaths_within is not None and self.follow_up != "planned":
            yield "event_deaths_within needs follow_up: planned. Set that, or remove it"
        days = [day for period in self.study_periods for day in period]
        if not all(isinstance(day, date) for day in days):
            yield "study_periods takes dates, like [[2016-01-01, 2019-12-31]]"
        for place, (earlier, later) in enumerate(pairwise(map(day_number, days))):
            if later < earlier + place % 2:
                yield (
                    "study_periods overlap or run backwards. List them in order, each with its "
                    "first and last day"
                )
        if self.study_periods and not self.calendar_spans:
            yield "study_periods lie outside study_start and study_end. Remove those"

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

    @property
    def youngest_day(self) -> int | None:
        return in_days(*amount_and_unit(self.min_age)) if self.min_age else None

    @property
    def oldest_day(self) -> int | None:
        if not self.max_age:
            return None
        amount, unit = amount_and_unit(self.max_age)
        return in_days(amount + 1, unit) - 1
