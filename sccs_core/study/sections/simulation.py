"""The `simulation` and `validation` sections: what is true, and what the analyses must achieve."""

import math
from datetime import date
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat

from sccs_core.parsing.dates import day_number
from sccs_core.study.base import Messages, Name, NonEmpty, Ratio, Section, Share, as_list
from sccs_core.study.sections.time import AgeValue, month_and_day
from sccs_core.study.units import CalendarDay
from sccs_core.study.windows import MAX_DAY_NUMBER

MAX_PEOPLE, MAX_EPISODES, MAX_CURVE_DAYS = 10_000_000, 100, 3_660

_PositiveShare = Annotated[Share, Field(gt=0)]
_Count = Annotated[int, Field(ge=1, le=MAX_PEOPLE)]


_ONE_OR_EACH = BeforeValidator(as_list, json_schema_input_type=float | list[float])
_Ratios = Annotated[NonEmpty[tuple[Ratio, ...]], _ONE_OR_EACH]
_Key = TypeVar("_Key")
_Points = Annotated[dict[_Key, Ratio] | None, Field(min_length=2)]


class Days(Section):
    """A random day or number of days. `5` is that day, and `[5, 9]` is any from 5 to 9."""

    min: CalendarDay = 0
    """The first possible day."""
    max: CalendarDay | None = None
    """The last possible day. Without `mean_wait`, all days up to it are equally likely."""
    mean_wait: Annotated[float, Field(gt=0, le=MAX_DAY_NUMBER)] | None = None
    """The mean of a random wait after `min`. A wait that passes `max` ends there."""
    shape: Annotated[float, Field(gt=0, le=1e6)] = 1
    """The wait's gamma shape. At 1 it is exponential."""

    def unmet_conditions(self) -> Messages:
        if self.mean_wait is None and (self.max is None or self.shape != 1):
            yield "give max for equally likely days, or mean_wait for a random wait"
        if self.max is not None and isinstance(self.max, date) != self.dated:
            yield "min and max mix a date and a day number. Use one of the two"
        if self.max is not None and day_number(self.max) < day_number(self.min):
            yield "the last day is before the first. Swap them"

    @property
    def dated(self) -> bool:
        return isinstance(self.min, date)


def _spelt_out(value: Any) -> Any:
    if isinstance(value, dict | Days):
        return value
    ends = as_list(value)
    if len(ends) not in (1, 2):
        raise ValueError("give one day, or the first and the last, like [1, 730]")
    return {"min": ends[0], "max": ends[-1]}


def _at_least(minimum: int) -> AfterValidator:
    def check(days: Days) -> Days:
        if days.dated or day_number(days.min) < minimum:
            raise ValueError(f"it is a number of days. Give one whose min is {minimum} or more")
        return days

    return AfterValidator(check)


_Written = int | date
RandomDay = Annotated[
    Days, BeforeValidator(_spelt_out, json_schema_input_type=Days | _Written | list[_Written])
]
_Length = Annotated[RandomDay, _at_least(1)]


class Observation(Section):
    """The planned observation. By default it follows the study's dates, ages or age groups."""

    start: RandomDay
    """The first day."""
    end: RandomDay
    """The last day."""


class Schedule(Section):
    """Who gets an exposure, and when."""

    share: Annotated[NonEmpty[tuple[Share, ...]], _ONE_OR_EACH] = (1,)
    """The share that gets the first episode. In a list, each later share is of those who had the
    episode before. Where the list ends, everyone goes on."""
    start: RandomDay | None = None
    """The day of the first episode. By default any observed day."""
    episodes: Annotated[int, Field(ge=1, le=MAX_EPISODES)] | None = None
    """The most episodes or doses. By default one for each start column."""
    gap: _Length = Days(min=30, max=90)
    """The days from a dose, or from an episode's last day, to the next start."""
    duration: _Length | None = None
    """The days that an episode lasts. By default 90, where the study reads an end."""


class _StepsOrCurve(Section):
    def unmet_conditions(self) -> Messages:
        if sum(map(bool, dict(self).values())) != 1:
            yield f"give either {' or '.join(type(self).model_fields)}"


class AgeEffect(_StepsOrCurve):
    """The true relative incidence by age."""

    groups: tuple[Ratio, ...] = ()
    """One for each of the study's age groups."""
    curve: _Points[AgeValue] = None
    """A smooth curve through these points, with ages in `age.unit`. Beyond them it is level."""


def _days_of_the_year(curve: dict[str, float] | None) -> dict[str, float] | None:
    if curve and len(set(map(month_and_day, curve))) < len(curve):
        raise ValueError("a day of the year stands twice. List it once")
    return curve


class SeasonEffect(_StepsOrCurve):
    """The true relative incidence through the year."""

    groups: tuple[Ratio, ...] = ()
    """One for each of the study's seasons, from the earliest cut in the year."""
    curve: Annotated[_Points[str], AfterValidator(_days_of_the_year)] = None
    """A smooth curve through these points, like `{15 Jan: 2, 15 Jul: 1}`."""


class ExposureEffect(_StepsOrCurve):
    """The true relative incidence around each episode."""

    windows: dict[Name, _Ratios] = Field(default_factory=dict)
    """For the study's windows by name: one value, or one for each dose. The others have 1."""
    curve: _Points[Annotated[int, Field(ge=-MAX_CURVE_DAYS, le=MAX_CURVE_DAYS)]] = None
    """A smooth curve through these points, by day since the start. Beyond them it is 1."""


class Risk(Section):
    """How often one kind of event occurs, and what changes its rate."""

    rate: Annotated[float, Field(gt=0, le=365)] | None = None
    """Events a person-year where every effect is 1. By default so rare that none recurs."""
    share: _PositiveShare | None = None
    """Instead of `rate`: the share of the people who have the event, each exactly once."""
    effects: dict[Name, ExposureEffect] = Field(default_factory=dict)
    """By exposure. One that is not named has no effect."""
    age: AgeEffect | None = None
    season: SeasonEffect | None = None
    covariates: dict[Name, dict[Name, Ratio]] = Field(default_factory=dict)
    """The relative risk of a fixed covariate's values, like `{sex: {F: 2}}`. The others have 1."""

    def unmet_conditions(self) -> Messages:
        if self.rate and self.share:
            yield "give rate or share, not both"


class Sequel(Section):
    """Something that follows an event."""

    share: Share = 1
    """The share of events that it follows."""
    days: _Length
    """The days from the event."""


class Death(Sequel):
    """Death after an event."""

    days: Annotated[RandomDay, _at_least(0)] = Days(max=0)
    """The days from the event. By default 0."""


class Violations(Section):
    """Departures from the standard model's assumptions."""

    delayed_exposure: Sequel | None = None
    """An episode that is due within `days` of an event, and all after it, come `days` later."""
    contraindication: Share = 0
    """The share of events after which no episode starts."""
    death: Death | None = None
    """It goes into `data.columns.death`, and the planned end stays."""
    recurrence: Sequel | None = None
    """A further event of the same type, which can have its own."""
    competing_event: Risk | None = None
    """An event that is not recorded, and after which no other occurs."""


class Simulation(Section):
    """The truth from which data are simulated."""

    cases: _Count | None = None
    """The number of people with an event. By default 1,000."""
    people: _Count | None = None
    """Instead of `cases`: the size of a cohort, in which some have an event."""
    birth: RandomDay | None = None
    """The date of birth, where the study reads one."""
    observation: Observation | None = None
    covariates: dict[Name, NonEmpty[dict[Name, _PositiveShare]]] = Field(default_factory=dict)
    """The share of each value of a fixed covariate, like `{sex: {F: 0.5, M: 0.5}}`."""
    exposures: dict[Name, Schedule] = Field(default_factory=dict)
    """By the exposure's name."""
    events: Risk = Risk()
    """What holds for every event type."""
    types: dict[Name, Risk] = Field(default_factory=dict)
    """By a type's label, the keys of `events` in which it differs."""
    violations: Violations = Violations()

    def unmet_conditions(self) -> Messages:
        if self.cases and self.people:
            yield "give cases or people, not both"
        for name, shares in self.covariates.items():
            if abs(sum(shares.values()) - 1) > 1e-6:
                yield f"the shares of {name} do not add up to 1. Change them"


Measure = Literal["bias", "median_bias", "mse", "coverage", "power", "cases"]


class Criterion(Section):
    """Limits on one measure. They apply to each estimate that the names pick."""

    measure: Literal[Measure, "concern"]
    """Bias and `mse` are on the log scale, and `coverage`, `power` and `concern` are shares."""
    item: Literal["A1", "A2", "A3", "A4", "A5", "A6", "A7", "A8"] | None = None
    """For `concern`, the checklist's item."""
    analysis: Name = "primary"
    """The analysis's name."""
    event_type: Name | None = None
    """One type's label. By default all."""
    exposure: Name | None = None
    """One exposure, or `age` or `season`. By default all."""
    window: Name | None = None
    """One window, or one group's label. By default all risk windows, or all groups."""
    against: Name | None = None
    """Another analysis, whose bias in the same replicates is taken off."""
    published: FiniteFloat | None = None
    """A published figure, which the report shows beside ours."""
    within: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """The greatest distance from the published figure, or else from 0."""
    min: FiniteFloat | None = None
    """The lowest value that passes."""
    max: FiniteFloat | None = None
    """The highest value that passes."""

    def unmet_conditions(self) -> Messages:
        has_ends = self.min is not None or self.max is not None
        if self.within and has_ends:
            yield "give within, or min and max, not both"
        if not self.within and not has_ends and self.published is None:
            yield "give within, min or max, or a published figure to show"
        if self.limits[0] > self.limits[1]:
            yield "max is below min. Swap them"
        if self.against and (self.measure != "bias" or self.against == self.analysis):
            yield ("against compares the bias with another analysis's. Change or remove it")
        if (self.measure == "concern") != bool(self.item):
            yield "item and the measure concern go together. Give both or neither"
        if self.item and (
            self.analysis != "primary" or self.event_type or self.exposure or self.window
        ):
            yield (
                "an item has one answer for the whole primary analysis. Remove analysis, "
                "event_type, exposure and window"
            )

    @property
    def limits(self) -> tuple[float, float]:
        if self.within:
            centre = self.published or 0
            return round(centre - self.within, 12), round(centre + self.within, 12)
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )


class Validation(Section):
    """A simulation study, and its criteria."""

    description: Name | None = None
    """What is simulated and why, for the report."""
    replicates: Annotated[int, Field(ge=2, le=1_000_000)] = 500
    """The number of simulated data sets."""
    criteria: NonEmpty[tuple[Criterion, ...]]

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(sorted({criterion.item for criterion in self.criteria if criterion.item}))
