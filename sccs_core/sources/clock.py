"""What a case series' days count."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from sccs_core.errors import SccsError
from sccs_core.parsing.dates import day_number


@dataclass(frozen=True)
class Clock:
    scale: Literal["age", "calendar", "days"] = "days"
    """`days` are the user's own numbers, which may be ages or calendar days."""
    dated: bool = False
    """Whether a period's origin plus a day is a date, in days since 1 January 1970."""

    def calendar_day(self, day: int | date, key: str) -> int:
        """A day from the study file, on the scale of origin plus day."""
        if isinstance(day, date):
            self.require_dates(key)
        elif self.dated:
            raise SccsError(f"{key} is a day number, but the data hold dates. Write a date.")
        return day_number(day)

    def require_dates(self, key: str) -> None:
        if not self.dated:
            raise SccsError(
                f"{key} needs dates, but the data hold day numbers. If these are ages, name a "
                "column with the date of birth in data.columns.birth. If they are a spreadsheet's "
                "serial numbers, format the cells as dates and export it again."
            )

    def require_ages(self, key: str) -> None:
        if self.scale == "calendar":
            raise SccsError(
                f"{key} needs ages, but the data hold dates. Name the date of birth in "
                "data.columns.birth. For calendar time, use calendar.cuts."
            )
