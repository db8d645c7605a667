"""The `sensitivity` section of the study file."""

import math
from typing import Annotated, Literal

from pydantic import Field

from sccs_core.study.base import DayCount, Messages, Name, NonEmpty, Section

MAX_GRID_SIZE = 100

Remedy = Literal[
    "pre_exposure",
    "longer_pre_exposure",
    "shorter_pre_exposure",
    "from_exposure",
    "event_dependent_exposure",
    "without_early_deaths",
    "event_dependent_observation",
    "first_events",
    "episodes",
    "longer_episodes",
    "more_groups",
    "smooth_age",
    "semiparametric",
    "with_season",
    "spline_calendar",
    "split_windows",
    "washout",
    "shorter_windows",
    "longer_windows",
    "smooth_exposure",
    "day_0_apart",
    "redrawn_dates",
    "separate_doses",
    "firth",
]


class Sensitivity(Section):
    """The sensitivity analyses that run beside those under `analyses` and `variants`."""

    defaults: bool = True
    """Whether to run the recognised remedy for each assumption."""
    skip: tuple[Remedy, ...] = ()
    """Default analyses to leave out. The report names them."""
    grid: dict[Name, dict[Name, NonEmpty[tuple[DayCount, ...]]]] = Field(default_factory=dict)
    """By exposure and window, lengths in days. Each combination is an analysis."""
    change: Annotated[float, Field(gt=0, le=100)] = 0.2
    """The share by which one estimate may exceed the other without changing the conclusion."""
    deaths_within: DayCount = 90
    """For how many days after an event the remedies take a death to be its consequence."""

    def unmet_conditions(self) -> Messages:
        size = math.prod(len(set(days)) for grid in self.grid.values() for days in grid.values())
        if size > MAX_GRID_SIZE:
            yield f"the grid has {size:,} combinations, and may have {MAX_GRID_SIZE}. List fewer"
