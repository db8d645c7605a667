"""A study's own dates are held to the same last year as its data."""

from collections.abc import Iterator
from datetime import date

from pydantic import BaseModel

from sccs_core.parsing.dates import last_real_year


def refuse_far_dates(study: BaseModel, latest_year: int | None) -> None:
    last_year = last_real_year(latest_year)
    for day in _dates_in(study):
        if day.year > last_year:
            raise ValueError(
                f"{day} is after {last_year}, and so counts as a placeholder. Write a real date. "
                "If the data's dates were shifted that far, set data.latest_year"
            )


def _dates_in(value: object) -> Iterator[date]:
    if isinstance(value, date):
        yield value
    elif isinstance(value, BaseModel | dict):
        for inner in dict(value).values():
            yield from _dates_in(inner)
    elif isinstance(value, tuple | list):
        for inner in value:
            yield from _dates_in(inner)
