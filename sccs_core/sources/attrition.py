"""The account of every row: people, events and days after each step."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sccs_core.arrays import Ints, join_spans
from sccs_core.sources.series import AnySeries

COLUMNS = ("step", "people", "events", "days", "records")


def observed_days(person: Ints, start: Ints, end: Ints) -> int:
    """Each person's day counts once, however many rows repeat it."""
    _, first, last = join_spans(person, start, end)
    return int((last - first + 1).sum())


def with_note(table: pd.DataFrame, step: str, records: int) -> pd.DataFrame:
    """A finished table, with a further change to the cases that are analysed."""
    if not records:
        return table
    note = table.tail(1).assign(step=step, records=pd.array([records], dtype="Int64"))
    return pd.concat([table.head(-1), note, table.tail(1)], ignore_index=True)


@dataclass
class Attrition:
    rows: list[tuple[str, int, int, int, int | None]] = field(default_factory=list)

    def add(self, step: str, people: int, events: int, days: int, records: int | None) -> None:
        self.rows.append((step, people, events, days, records))

    def after(self, step: str, series: AnySeries) -> AnySeries:
        """Add the row of a step that left this series, and return the series."""
        periods = series.periods
        people = int(np.count_nonzero(np.bincount(periods.person)))
        # A database's person can have another origin in each period.
        days = observed_days(
            periods.person, periods.origin + periods.start, periods.origin + periods.end
        )
        self.add(step, people, len(series.events), days, None)
        return series

    def events_fall_to(self, events: int, step: str) -> None:
        _, people, before, days, _ = self.rows[-1]
        if events != before:
            self.add(step, people, events, days, before - events)

    def note(self, step: str, records: int | None) -> None:
        """A step that changed or left out some records, but no person, event or day."""
        if records != 0:
            self.add(step, *self.rows[-1][1:4], records)

    def table(self) -> pd.DataFrame:
        *columns, records = map(list, zip(*self.rows, strict=True))
        return pd.DataFrame(dict(zip(COLUMNS, [*columns, pd.array(records, "Int64")], strict=True)))
