"""What every source returns: a case series, with the facts that the preparation steps need."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from sccs_core.arrays import Bools, Ints, Rows
from sccs_core.sources.series import MAX_DAY, CaseSeries, EarlyEnds
from sccs_core.study.schema import Study

UNKNOWN_TYPE = -1


@dataclass(frozen=True)
class SourceRules:
    """Where the rules of OHDSI, which a database follows, differ from those for files."""

    first_event_per_period: bool
    """`events: first` keeps the first event of each observation period, not of each person."""
    drops_cases_without_events: bool
    """A step that takes a case's last event drops the case before the attrition is counted."""
    drops_one_day_cases: bool
    """The naive period, the ages and `while_in_use` drop a case that is left with one day."""


FILES = SourceRules(
    first_event_per_period=False, drops_cases_without_events=False, drops_one_day_cases=False
)
OMOP = SourceRules(
    first_event_per_period=True, drops_cases_without_events=True, drops_one_day_cases=True
)


def source_of(study: Study) -> SourceRules:
    return OMOP if study.data.database else FILES


@dataclass(frozen=True)
class RecordedEvents(Rows):
    """A file's events, with those that were left out for a fault."""

    person: Ints
    day: Ints
    """`-MAX_DAY` where it cannot be read, since such a day may be the earliest."""
    type: Ints
    """`UNKNOWN_TYPE` where it is missing or not listed."""


@dataclass(frozen=True)
class RecordedEras(Rows):
    """The rows of a database's table of eras or cohorts, sorted by person. Days are dates."""

    person: Ints
    id: Ints
    first_day: Ints
    last_day: Ints


@dataclass(frozen=True, kw_only=True)
class Records(CaseSeries):
    """The facts about a period go with each part that is cut from it."""

    early_ends: EarlyEnds = field()
    observed_from: Ints
    """For each period, its first day as it was read."""
    first_event_before_split: Ints | int = MAX_DAY
    """For each part of a period that a step has split, the first event of the whole period."""
    in_subgroup: Mapping[str, Bools] = field(default_factory=dict)
    """For each condition of `population.subgroup`, in words, the periods that meet it."""
    recorded_events: RecordedEvents | None = None
    recorded_eras: Mapping[str, RecordedEras] = field(default_factory=dict)
    """By table: the eras of the exposures and other drugs, and the nesting cohort's entries."""
    concept_names: Mapping[int, str] = field(default_factory=dict)
    in_use: tuple[int, int] = (-MAX_DAY, MAX_DAY)
    """The first and last date on which anyone had the exposure of `while_in_use`."""

    def take(self, rows: Ints) -> Self:
        first_event = np.broadcast_to(self.first_event_before_split, len(self.periods))
        return replace(
            super().take(rows),
            observed_from=self.observed_from[rows],
            first_event_before_split=first_event[rows],
            in_subgroup={words: inside[rows] for words, inside in self.in_subgroup.items()},
        )

    def first_event_of_period(self) -> Ints:
        """For each period, the first event of the whole observation period that it is part of."""
        first = np.full(len(self.periods), self.first_event_before_split)
        np.minimum.at(first, self.events.period, self.events.day)
        return first

    def first_events_on_record(self) -> Ints:
        """Each person's earliest recorded event, in a column for each type and for the unknown.

        An event that was left out is still the first, so that a second does not pass for it.
        """
        first = np.full((len(self.identifiers), len(self.types) + 1), MAX_DAY)
        if events := self.recorded_events:
            np.minimum.at(first, (events.person, events.type), events.day)
        return first

    def as_case_series(self) -> CaseSeries:
        return CaseSeries(*(getattr(self, column.name) for column in fields(CaseSeries)))
