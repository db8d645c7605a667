"""What a preparation step declares, and the ways of cutting observed time that steps share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from sccs_core.arrays import Bools, Ints
from sccs_core.sources.records import Attrition, Records, SourceRules, source_of
from sccs_core.study.schema import Study
from sccs_core.study.windows import Window

# A step imports the types of its signature from here.
__all__ = ["Attrition", "Paragraph", "Records", "Step", "Study"]

Paragraph = Literal["period", "observation", "cases", "events", "windows", "episodes", "details"]


@dataclass(frozen=True)
class Step:
    """Each module in `prepare/steps` has one of these, as `STEP`."""

    applies: Callable[[Study], object]
    """True, or any value that counts as true, if the study takes this step."""
    change: Callable[[Records, Study, Attrition], Records]
    """Returns the records that are left, and adds the step's row to the attrition."""
    sentence: Callable[[Study], str]
    """What the step did, as plain text for the report's methods."""
    paragraph: Paragraph = "cases"
    """The paragraph of the methods in which the sentence stands. `details` is in the appendix."""

    def only_for(self, source: SourceRules) -> Self:
        """For a step that files and databases take at different places in the list."""
        return replace(
            self, applies=lambda study: source_of(study) is source and self.applies(study)
        )


def remaining_cases(records: Records, study: Study) -> Records:
    """Without the cases that have lost all their events, if the source drops them at once."""
    return records.cases() if source_of(study).drops_cases_without_events else records


def observe_between(records: Records, study: Study, first: Ints | int, last: Ints | int) -> Records:
    """Keep the time from `first` to `last`, which are days on each period's own scale."""
    records = records.between(first, last)
    if source_of(study).drops_one_day_cases:
        periods = records.periods
        days = np.bincount(periods.stratum, periods.end - periods.start + 1)[periods.stratum]
        records = records.keep(days > 1)
    return remaining_cases(records, study)


def split_periods(records: Records, study: Study, period: Ints, first: Ints, last: Ints) -> Records:
    """Make a part of each listed period between two dates. Unless pooled, each is a stratum."""
    parts = replace(records, first_event_before_split=records.first_event_of_period())
    # One study period is the usual case, and needs no copy of the records.
    if not np.array_equal(period, np.arange(len(parts.periods))):
        parts = parts.take(period)
    if study.population.periods != "pooled":
        parts = replace(parts, periods=replace(parts.periods, stratum=np.arange(len(period))))
    origin = parts.periods.origin
    return remaining_cases(parts.between(first - origin, last - origin), study)


def observed_windows(
    records: Records, study: Study, name: str, windows: Iterable[Window], of: Bools | bool = True
) -> Ints:
    """The observed part of the episodes' windows, as rows of period, first and last day.

    `of` marks the episodes that have these windows. By default, all do.
    """
    episodes, periods, exposure = records.exposures[name], records.periods, study.exposures[name]
    until_next = exposure.overlap == "ohdsi"
    spans = [np.zeros((3, 0), dtype=np.int64)]
    for window in windows:
        first, last = episodes.window_days(window, periods, exposure.clip_at_end, until_next)
        first = np.maximum(first, periods.start[episodes.period])
        last = np.minimum(last, periods.end[episodes.period])
        spans.append(np.stack([episodes.period, first, last])[:, (first <= last) & of])
    return np.concatenate(spans, axis=1)


def limited_to(first: str | None, last: str | None) -> str:
    """The sentence for limits of which one may be None."""
    if first is None:
        return f"Only the time up to and including {last} was studied."
    return f"Only the time{from_and_to(first, last)} was studied."


def from_and_to(first: object, last: object) -> str:
    """Like " from 12 years to 29 years", without an end that is None."""
    return ("" if first is None else f" from {first}") + ("" if last is None else f" to {last}")
