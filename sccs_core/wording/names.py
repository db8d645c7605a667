"""The words for a name of the user's: the label in `report.labels`, or else a default."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Literal

from sccs_core.study.schema import Study
from sccs_core.study.sections.population import Range, in_words
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Bound, Window

Kind = Literal[
    "exposure",
    "window",
    "dose",
    "level",
    "event_type",
    "covariate",
    "value",
    "column",
    "analysis",
    "model",
    "check",
    "item",
]
_MONTHS = "January February March April May June July August September October November December"
# A window whose name has only these words and numbers is better described by its days.
_WINDOW_WORDS = {"d", "day", "days", "w", "wk", "week", "weeks", "m", "month", "months", "to", "r"}
_WINDOW_WORDS |= {"risk", "at", "window", "period", "pre", "post", "before", "after", "exposure"}
_WINDOW_WORDS |= {"rest", "use", "on", "washout", "end", "early", "late"}
_BY_KIND = {
    "pre": "pre-exposure window",
    "pre exposure": "pre-exposure window",
    "risk": "risk window",
    "washout": "washout window",
}


def keys_of(kind: Kind, name: str, of: str = "") -> Iterator[str]:
    """The keys of `report.labels` that name this, with the most specific first."""
    written = f"dose {name}" if kind == "dose" else name
    if of:
        yield f"{of}.{written}"
    yield f"{kind}.{name}"
    # To the author, a covariate is a column.
    if kind == "covariate":
        yield f"column.{name}"
    yield written


def chosen_label(study: Study, kind: Kind, name: str, of: str = "") -> str:
    """The author's label, if there is one."""
    labels = study.report.labels
    return next((labels[key] for key in keys_of(kind, name, of) if key in labels), "")


def named(study: Study, kind: Kind, name: str, of: str = "") -> str:
    """The label of an exposure, an event type, a covariate or its value, for a sentence."""
    return chosen_label(study, kind, name, of) or as_words(name)


def design_name(study: Study) -> str:
    if study.population.risk_interval:
        name = "self-controlled risk interval study"
    else:
        name = "self-controlled case series"
    return f"multi-type {name}" if study.typed and not study.pairs else name


def day_words(day: date | int, unit: TimeUnit) -> str:
    """As in "9 March 2021", whatever the locale, or "day 365" where the data have no dates."""
    if isinstance(day, date):
        return f"{day.day} {_MONTHS.split()[day.month - 1]} {day.year}"
    return f"{unit.noun} {day}"


def only_people_with(study: Study, covariate: str, wanted: tuple[str, ...] | Range) -> str:
    """The methods' sentence for a subgroup."""
    if not isinstance(wanted, Range):
        wanted = tuple(named(study, "value", value, covariate) for value in wanted)
    name = named(study, "covariate", covariate)
    return f"Only people with {name} {in_words(wanted)} were included."


def quoted(label: str) -> str:
    return f"\u201c{label}\u201d"


def as_words(name: str) -> str:
    """`men_under_40` becomes "men under 40". Capitals and hyphens stay as they were typed."""
    return re.sub(r"[_\s]+", " ", name).strip() or name


def capitalised(label: str) -> str:
    """For the start of a sentence or a cell. A name like mRNA-1273 keeps its capitals."""
    first_word = re.match(r"[^\W\d_]*", label)
    return label[:1].upper() + label[1:] if first_word and first_word[0].islower() else label


def within_sentence(title: str) -> str:
    """One of our own titles without its first capital, unless it starts with a person's name."""
    is_name = re.match(r"\w+'s\b|\w[A-Z]", title)
    return title if is_name else title[:1].lower() + title[1:]


def window_words(name: str, definitions: set[Window], unit: TimeUnit) -> str:
    """A name like `1-7` or `pre` gives way to the window's days, if it has one definition."""
    is_bare = set(re.findall(r"[^\W\d_]+", name.casefold())) <= _WINDOW_WORDS
    spans = {window_span(window, unit) for window in definitions}
    if is_bare and len(spans) == 1:
        return spans.pop()
    if numbers := re.fullmatch(r"(\d+)[-_](\d+)", name):
        return f"{unit} {numbers[1]} to {numbers[2]}"
    return _BY_KIND.get(as_words(name), as_words(name))


def window_span(window: Window, unit: TimeUnit) -> str:
    """A window's days in the fewest words, as in "days 1 to 7" or "28 days before exposure"."""
    first, last = window.first, window.last
    if first.anchor == last.anchor == "start":
        if first == last:
            return unit.words(_day(first))
        if last.offset == -1:
            return f"{unit.length(-first.offset)} before exposure"
        if last.offset < 0:
            return unit.words(f"{-last.offset} to {-first.offset} days before exposure")
        return unit.words(f"days {first.offset} to {last.offset}".replace("-", "\u2212"))
    if first.anchor == last.anchor == "end" and first.offset > 0:
        return unit.words(f"days {first.offset} to {last.offset} after exposure ends")
    if last.anchor == "open":
        return unit.words(f"{_day(first)} onwards")
    return unit.words(f"{_day(first)} to {_day(last)}")


def _day(bound: Bound) -> str:
    if bound.anchor == "start":
        return f"day {bound.offset}".replace("-", "\u2212")
    if not bound.offset:
        return "end of exposure"
    return f"day {abs(bound.offset)} {'after' if bound.offset > 0 else 'before'} exposure ends"
