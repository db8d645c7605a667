"""The names of age groups, seasons and calendar periods."""

from datetime import date, timedelta
from itertools import pairwise

from sccs_core.parsing.dates import MONTHS
from sccs_core.study.sections.time import Age, Groups, Season, month_and_day
from sccs_core.study.units import DAYS_IN

# Beyond this many days, an age group is also labelled in years.
_MANY_DAYS = 2_000


def group_labels(groups: Groups) -> list[str]:
    if isinstance(groups, Season):
        return _seasons(groups)
    if isinstance(groups, Age):
        return _ages(groups)
    before = [cut - (timedelta(1) if isinstance(cut, date) else 1) for cut in groups.cuts]
    inner = [f"{first} to {last}" for first, last in zip(groups.cuts, before[1:], strict=False)]
    return [f"until {before[0]}", *inner, f"from {groups.cuts[-1]}"]


def _ages(age: Age) -> list[str]:
    cuts, unit = age.cuts, age.unit
    if unit == "days":
        inner = [f"{first:.0f} to {stop - 1:.0f} days" for first, stop in pairwise(cuts)]
    else:
        inner = [f"{first:g} to under {stop:g} {unit}" for first, stop in pairwise(cuts)]
    labels = [f"under {cuts[0]:g} {unit}", *inner, f"from {cuts[-1]:g} {unit}"]
    years = [f"{cut / DAYS_IN['years']:.1f}" for cut in cuts]
    if unit != "days" or cuts[-1] < _MANY_DAYS or len(set(years)) < len(years):
        return labels
    spans = [f"under {years[0]}", *map(" to ".join, pairwise(years)), f"from {years[-1]}"]
    return [f"{span} years ({label})" for span, label in zip(spans, labels, strict=True)]


def _seasons(season: Season) -> list[str]:
    labels = []
    for first, following in pairwise([*season.cuts, season.cuts[0]]):
        last = date(2001, *month_and_day(following)) - timedelta(1)
        month = MONTHS[last.month - 1][:3]
        whole_months = first.startswith("1 ") and following.startswith("1 ")
        if whole_months:
            labels.append(month if first[2:] == month else f"{first[2:]} to {month}")
        else:
            labels.append(f"{first} to {last.day} {month}")
    return labels
