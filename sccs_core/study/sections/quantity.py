"""The `quantities` section of the study file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sccs_core.study.base import Name, NonEmpty, require_distinct
from sccs_core.study.sources import Source


def _distinct(lags: tuple[int, ...]) -> tuple[int, ...]:
    require_distinct(tuple(map(str, lags)))
    return lags


_Lag = Annotated[int, Field(ge=-1000, le=1000)]


class Quantity(Source):
    """A measured series, such as temperature or a daily dose, whose value scales the rate."""

    day: Name
    """The column with the day of each value, or the first day of its week."""
    value: Name
    """The column with the values."""
    case: Name | None = None
    """The column with the person's identifier. Without it, everyone shares the series."""
    every: Literal["day", "week"] = "day"
    """How long each value holds."""
    lags: Annotated[NonEmpty[tuple[_Lag, ...]], AfterValidator(_distinct)] = (0,)
    """How many days or weeks later a value acts. Each lag has its own effect."""
    per: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1
    """The rise in the value for which the relative incidence is given."""
    when_missing: Literal["stop", "skip"] = "stop"
    """Observed days without a value: stop, or leave them and their events out."""

    @property
    def unit_days(self) -> int:
        return 7 if self.every == "week" else 1

    @property
    def effects(self) -> dict[str, tuple[int, ...]]:
        """The name of each reported effect, and the lags that it adds up."""
        single = {f"lag {lag}": (lag,) for lag in self.lags}
        return {**single, "all lags": self.lags} if len(single) > 1 else {**single}
