"""The `population` section of the study file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sccs_core.parsing.dates import day_number
from sccs_core.study.base import Name, Names, Section
from sccs_core.study.exposure_section import Exposure, WrittenWindow
from sccs_core.study.units import CalendarDay, Span, amount_and_unit, in_days


class RiskInterval(Section):
    """The self-controlled risk interval design: only an exposure's windows are observed."""

    exposure: Name
    """The exposure's name."""
    control: Annotated[tuple[WrittenWindow, ...], Field(min_length=1)]
    """The windows that make the baseline, like `[[43, 84]]`."""

    def check_against(self, exposure: Exposure) -> None:
        if exposure.windows_by_type:
            raise ValueError("population.risk_interval needs the same windows for all types")
        for control in self.control:
            if control.uses_end and not exposure.lasts:
                raise ValueError("the control window uses the episode's end. Name its column")
            for name, window in exposure.windows.items():
                if control.overlaps(window):
                    raise ValueError(f"a control window shares days with {name!r}. Move it")


class Population(Section):
    """Which people and which of their days are studied. Each step has its row in the attrition."""

    follow_up: Literal["actual", "planned"] = "actual"
    """Whether observation stops at death or censoring, or runs to the planned end."""
    naive_period: Span | None = None
    """Time to leave out at the start of each observation period, like `365 days`."""
    study_start: CalendarDay | None = None
    """The first day of the study."""
    study_end: CalendarDay | None = None
    """The last day of the study."""
    min_age: Span | None = None
    """The age at which observation can start, like `18 years`."""
    max_age: Span | None = None
    """The last age that is observed. `64 years` lasts until the day before 65 years."""
    subgroup: dict[Name, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    """For each column of a fixed covariate, the values to keep."""
    exposed_to: Names = ()
    """Keep only cases with observed time in a risk window of one of these exposures."""
    exclude_deaths_within: Annotated[int, Field(ge=0, le=36_600)] | None = None
    """Leave out the people who died within this many days of an event."""
    from_first: Name | None = None
    """Start observation at the first episode of this exposure."""
    risk_interval: RiskInterval | None = None
    periods: Literal["separate", "pooled"] = "separate"
    """Whether each observation period of a person is a stratum, or all are one."""

    @model_validator(mode="after")
    def _limits_leave_time(self) -> Self:
        first, last = self.study_start, self.study_end
        if first is not None and last is not None and day_number(first) > day_number(last):
            raise ValueError("study_end is before study_start. Swap them")
        youngest, oldest = self.youngest_day, self.oldest_day
        if youngest is not None and oldest is not None and youngest > oldest:
            raise ValueError("max_age is below min_age. Swap them")
        return self

    @property
    def youngest_day(self) -> int | None:
        return in_days(*amount_and_unit(self.min_age)) if self.min_age else None

    @property
    def oldest_day(self) -> int | None:
        if not self.max_age:
            return None
        amount, unit = amount_and_unit(self.max_age)
        return in_days(amount + 1, unit) - 1

    @property
    def has_first_day(self) -> bool:
        return self.study_start is not None or self.min_age is not None

    @property
    def has_last_day(self) -> bool:
        return self.study_end is not None or self.max_age is not None
