"""What every source returns: its records for the preparation steps, and the attrition so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from sccs_core.arrays import Bools, Floats, Ints, Rows, distinct_rows, join_spans
from sccs_core.sources.series import MAX_DAY, AnySeries, CaseSeries, Covariate, EarlyEnds, Events
from sccs_core.study.schema import Study
from sccs_core.study.units import TimeUnit

Spans = tuple[Ints, Ints, Ints]
"""For each span of time, its person, numbered from 0, and its first and last day."""
UNKNOWN_TYPE = -1


def with_note(table: pd.DataFrame, step: str, records: int) -> pd.DataFrame:
    """A finished table, with a further change to the cases that are analysed."""
    if not records:
        return table
    note = table.tail(1).assign(step=step, records=pd.array([records], dtype="Int64"))
    return pd.concat([table.head(-1), note, table.tail(1)], ignore_index=True)


class Attrition:
    """The people, events and days that are left after each step."""

    def __init__(self, unit: TimeUnit = TimeUnit.DAYS) -> None:
        self.unit = unit
        self.rows: list[tuple[str, int, int, int, int | None]] = []

    def add(self, step: str, person: Ints, events: int, spans: Spans, records: int | None) -> None:
        """Each person, and each of a person's days, counts once, however many rows repeat it."""
        _, first, last = join_spans(*spans)
        people, days = np.count_nonzero(np.bincount(person)), (last - first + 1).sum()
        self.rows.append((step, int(people), events, self.unit.in_days(int(days)), records))

    def after(self, step: str, series: AnySeries) -> AnySeries:
        """Add the row of a step that left this series, and return the series."""
        periods = series.periods
        # A database's person can have another origin in each period.
        spans = periods.person, periods.origin + periods.start, periods.origin + periods.end
        self.add(step, periods.person, len(series.events), spans, None)
        return series

    def events_fall_to(self, events: int, step: str) -> None:
        _, people, before, days, _ = self.rows[-1]
        if events != before:
            self.rows.append((step, people, events, days, before - events))

    def note(self, step: str, records: int | None) -> None:
        """A step that changed or left out some records, but no person, event or day."""
        if records != 0:
            self.rows.append((step, *self.rows[-1][1:4], records))

    def table(self) -> pd.DataFrame:
        columns = ["step", "people", "events", "days", "records"]
        return pd.DataFrame(self.rows, columns=columns).astype({"records": "Int64"})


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
    numbers: Mapping[str, Floats] = field(default_factory=dict)
    """For each column that `covariates` bands, each period's number, or NaN."""
    births: Ints | None = None
    """Each person's date of birth, where that is not always the origin of their periods."""
    recorded_spans: Mapping[str, RecordedEras] = field(default_factory=dict)
    """The spans of `population.unobserved`, by name."""
    recorded_events: RecordedEvents | None = None
    recorded_eras: Mapping[str, RecordedEras] = field(default_factory=dict)
    """By table: the eras of the other drugs, and the spans that the population's keys name."""
    recorded_exposures: Mapping[str, RecordedEras] = field(default_factory=dict)
    """In a database, the eras, entries or supplies of each exposure."""
    supply_levels: Mapping[str, Covariate] = field(default_factory=dict)
    """For each of those exposures that has a `level`, the value of each supply."""
    not_other_drugs: tuple[int, ...] = ()
    """The concepts that `other_drugs` leaves out."""
    concept_names: Mapping[int, str] = field(default_factory=dict)
    in_use: tuple[int, int] = (-MAX_DAY, MAX_DAY)
    """The first and last date on which anyone had the exposure of `while_in_use`."""

    def take(self, rows: Ints | slice) -> Self:
        first_event = np.broadcast_to(self.first_event_before_split, len(self.periods))
        return replace(
            super().take(rows),
            observed_from=self.observed_from[rows],
            first_event_before_split=first_event[rows],
            in_subgroup={words: inside[rows] for words, inside in self.in_subgroup.items()},
            numbers={name: values[rows] for name, values in self.numbers.items()},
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


def distinct_events(events: Events, noun: str, attrition: Attrition) -> Events:
    """Sorted by period, day and type. `noun` is what the source calls its records."""
    events = events[distinct_rows([events.period, events.day, events.type])[1]]
    attrition.events_fall_to(len(events), f"{noun} of the same event counted once")
    return events


def one_type_a_day(
    events: Events, types: tuple[str, ...], rule: str, attrition: Attrition
) -> tuple[Events, tuple[str, ...]]:
    """Of distinct events, a day keeps its first type, or gets a new one for its combination."""
    occasion, first = distinct_rows([events.period, events.day])
    outcome = "a type of their own" if rule == "own_type" else "the type listed first"
    step = attrition.unit.words(f"Two types on one day made one event, of {outcome}")
    attrition.events_fall_to(len(first), step)
    if rule != "own_type":
        return events[first], types
    kind, sizes = events.type[first], np.bincount(occasion)
    mixed = np.flatnonzero(sizes > 1)
    combinations = [tuple(events.type[first[day] :][: sizes[day]].tolist()) for day in mixed]
    new_types = sorted(set(combinations))
    kind[mixed] = [len(types) + new_types.index(combination) for combination in combinations]
    labels = (" + ".join(types[code] for code in combination) for combination in new_types)
    return replace(events[first], type=kind), (*types, *labels)
