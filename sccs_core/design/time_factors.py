"""Age, season and calendar groups, and what stays fixed. Levels count from 0."""

from dataclasses import dataclass

import numpy as np

from sccs_core.arrays import Ints, expand_ranges
from sccs_core.design.timeline import Steps, Timeline
from sccs_core.sources.series import CaseSeries


@dataclass(frozen=True)
class TimeGroups:
    """Groups that start at the given days of the series' own scale, or of the calendar."""

    cuts: tuple[int, ...]
    on_calendar: bool = False

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        origin = series.periods.origin
        shift = origin if self.on_calendar else np.zeros_like(origin)
        return _groups(series, timeline, np.array(self.cuts, dtype=np.int64), shift)


@dataclass(frozen=True)
class Seasons:
    """Groups that start every year on the given (month, day), listed through the year."""

    cuts: tuple[tuple[int, int], ...]

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        periods = series.periods
        span = [(periods.origin + periods.start).min(), (periods.origin + periods.end).max()]
        first_year, last_year = np.array(span, dtype="datetime64[D]").astype("datetime64[Y]")
        januaries = np.arange(first_year, last_year + 1).astype("datetime64[M]")
        month, day = np.array(self.cuts).T
        cuts = (januaries[:, None] + month - 1).astype("datetime64[D]").astype(np.int64) + day - 1
        groups = _groups(series, timeline, cuts.ravel(), periods.origin)
        # The days before the year's first cut belong to the last season.
        return Steps(groups.positions, (groups.levels - 1) % len(self.cuts))


@dataclass(frozen=True)
class FixedCovariate:
    name: str

    def steps(self, series: CaseSeries, timeline: Timeline) -> Steps:
        return Steps(timeline.period_starts, series.covariates[self.name].codes)


def _groups(series: CaseSeries, timeline: Timeline, cuts: Ints, shift: Ints) -> Steps:
    periods = series.periods
    period, group = expand_ranges(
        np.searchsorted(cuts, periods.start + shift, "right"),
        np.searchsorted(cuts, periods.end + shift, "right") + 1,
    )
    first_days = np.concatenate([[np.iinfo(np.int32).min], cuts])
    day = np.maximum(first_days[group] - shift[period], periods.start[period])
    return Steps(timeline.position(period, day), group)
