"""The `validation` section of the study file: what its simulated analyses must achieve."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from sccs_core.study.base import Name, Section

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

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        has_ends = self.min is not None or self.max is not None
        if self.within and has_ends:
            raise ValueError("give within, or min and max, not both")
        if not self.within and not has_ends and self.published is None:
            raise ValueError("give within, min or max, or a published figure to show")
        if self.limits[0] > self.limits[1]:
            raise ValueError("max is below min. Swap them")
        if self.against and (self.measure != "bias" or self.against == self.analysis):
            raise ValueError(
                "against compares the bias with another analysis's. Change or remove it"
            )
        if (self.measure == "concern") != bool(self.item):
            raise ValueError("item and the measure concern go together. Give both or neither")
        if self.item and (
            self.analysis != "primary" or self.event_type or self.exposure or self.window
        ):
            raise ValueError(
                "an item has one answer for the whole primary analysis. Remove analysis, "
                "event_type, exposure and window"
            )
        return self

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
    criteria: Annotated[tuple[Criterion, ...], Field(min_length=1)]

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(sorted({criterion.item for criterion in self.criteria if criterion.item}))
