"""The `diagnostics` section of the study file: the threshold of each check."""

from typing import Annotated, Literal

from pydantic import Field

from sccs_core.study.base import Messages, Positive, Ratio, Section, Share

_Limits = tuple[Ratio, Ratio]
_Days = Annotated[int, Field(ge=1, le=3_660)]

Range = tuple[float, float]


class Ranges(Section):
    """For a ratio that is 1 where the assumption holds."""

    tolerated: _Limits = (0.5, 2)
    """An interval that lies wholly outside this range is a concern."""
    wider: _Limits = (0.25, 4)
    """An interval that reaches beyond this range is too imprecise to pass."""

    def unmet_conditions(self) -> Messages:
        if not self.wider[0] <= self.tolerated[0] <= 1 <= self.tolerated[1] <= self.wider[1]:
            yield (
                f"tolerated is {list(self.tolerated)} and wider is {list(self.wider)}. Give a "
                "tolerated range that holds 1, and a wider range that holds it"
            )


class PreExposure(Ranges):
    tolerated: _Limits = (0.8, 1.25)
    wider: _Limits = (0.5, 2)
    days: _Days = 30
    """The window that is checked where the study has none."""


class EndProbe(Ranges):
    days: _Days = 30
    """The last days of observation that are compared with the rest."""


class TimeConfounding(Ranges):
    tolerated: _Limits = (0.95, 1.05)
    wider: _Limits = (0.8, 1.25)


class WindowShape(Ranges):
    tolerated: _Limits = (0.67, 1.5)
    wider: _Limits = (0.33, 3)


class Excess(Section):
    """For a share of the events that is 0 where the assumption holds."""

    tolerated: Share = 0.02
    """An interval that lies wholly beyond this is a concern."""
    wider: Share = 0.1
    """An interval that reaches beyond this is too imprecise to pass."""

    def unmet_conditions(self) -> Messages:
        if self.wider < self.tolerated:
            yield f"wider is {self.wider:g}, which is below tolerated. Raise it"


class TimeToEnd(Excess):
    tolerated: Share = 0.1
    wider: Share = 0.2
    days: _Days = 90
    """An event is near the end if at most this many days follow it."""


class BeforeUnobserved(Excess):
    days: _Days = 7
    """An event is just before a span if that starts on its day, or at most this many days later."""


class RecurrenceGaps(Excess):
    days: _Days = 28
    """The longest gap that counts as short."""


class Stability(Excess):
    """For the ratio by which monthly counts stray from the model's."""

    tolerated: Annotated[float, Field(ge=1, le=9)] = 1.1
    wider: Annotated[float, Field(ge=1, le=9)] = 1.25


class LaterExposure(Section):
    """For the rate of events while an exposure is still to come. Only a low rate counts."""

    tolerated: Annotated[float, Field(gt=0, le=1)] = 0.95
    """An interval that lies wholly below this is a concern."""
    wider: Annotated[float, Field(gt=0, le=1)] = 0.5
    """An interval that reaches below this is too imprecise to pass."""

    def unmet_conditions(self) -> Messages:
        if self.wider > self.tolerated:
            yield f"wider is {self.wider:g}, which is above tolerated. Lower it"


class Diagnostics(Section):
    """The thresholds of the diagnostics."""

    pre_exposure: PreExposure = PreExposure()
    """The rate just before exposure (A1)."""
    later_exposure: LaterExposure = LaterExposure()
    """The rate while an exposure is still to come (A2)."""
    end_probe: EndProbe = EndProbe()
    """The rate in the last days of observation (A3)."""
    time_to_end: TimeToEnd = TimeToEnd()
    """Excess events near the end of observation (A3)."""
    before_unobserved: BeforeUnobserved = BeforeUnobserved()
    """Excess events just before the spans of `population.unobserved` (A3)."""
    ends_at_event: Excess = Excess()
    """Excess events on the last day of observation (A4)."""
    recurrence_gaps: RecurrenceGaps = RecurrenceGaps()
    """Excess short gaps between events (A5)."""
    rarity: Share = 0.1
    """The highest risk over the study period that counts as rare."""
    stability: Stability = Stability()
    """The monthly counts against the model's (A7)."""
    time_confounding: TimeConfounding = TimeConfounding()
    """The change in an estimate when each month has its own rate (A7)."""
    window_shape: WindowShape = WindowShape()
    """The rate in each part of a risk window (A8)."""
    day_0: Ranges = Ranges()
    """The rate on the day on which exposure starts (R5)."""
    heaping: Excess = Excess()
    """Excess dates on the 1st and the 15th (R6)."""
    expected_events: Annotated[float, Field(ge=0)] = 2.5
    """The fewest events that each risk window should expect under no effect."""
    detectable: Annotated[float, Field(gt=1)] = 10
    """The highest acceptable minimum detectable relative incidence."""
    power_method: Literal["signed_root", "binomial"] = "signed_root"
    """The approximation from which that relative incidence comes."""
    influence: Positive = 0.2
    """The largest share by which one case may move an estimate."""
    systematic_error: Positive = 0.25
    """The highest expected absolute systematic error of the negative controls, on the log scale."""
