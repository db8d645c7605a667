"""The one list of the diagnostics, in the order in which they are run and reported."""

from collections.abc import Iterable

from sccs_core.diagnostics.checks import (
    days,
    event_dependence,
    precision,
    recurrence,
    time_trends,
    unobserved,
)
from sccs_core.diagnostics.contract import Diagnostic
from sccs_core.study.schema import Study


def by_name(*diagnostics: Diagnostic) -> dict[str, Diagnostic]:
    named = {diagnostic.name: diagnostic for diagnostic in diagnostics}
    if len(named) < len(diagnostics):
        raise ValueError("Two diagnostics have the same name. Give the new one its own.")
    return named


OF_PAIRS = by_name(
    event_dependence.PRE_EXPOSURE,
    event_dependence.LATER_EXPOSURE,
    event_dependence.END_PROBE,
    event_dependence.TIME_TO_END,
    unobserved.BEFORE_UNOBSERVED,
    event_dependence.ENDS_AT_EVENT,
    recurrence.RECURRENCE_GAPS,
    recurrence.RARITY,
    time_trends.STABILITY,
    time_trends.TIME_CONFOUNDING,
    days.WINDOW_SHAPE,
    days.DAY_0,
    days.HEAPING,
    precision.EXPECTED_EVENTS,
    precision.DETECTABLE,
    precision.INFLUENCE,
    precision.SYSTEMATIC_ERROR,
)
"""Every diagnostic. Only a study of many pairs has them all."""
DIAGNOSTICS = {name: diagnostic for name, diagnostic in OF_PAIRS.items() if diagnostic.run}
"""Those that check a single model, and so are run for every study and every pair."""
SYSTEMATIC_ERROR = precision.SYSTEMATIC_ERROR.name


def applying_to(study: Study, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    return [diagnostic for diagnostic in diagnostics if diagnostic.applies(study)]


def checks_of(item: str) -> list[Diagnostic]:
    """The diagnostics that help to answer this item of the checklist."""
    return [diagnostic for diagnostic in DIAGNOSTICS.values() if diagnostic.item == item]


def names_with(**rules: object) -> list[str]:
    """The names of the diagnostics whose declarations have all of these values."""
    return [
        name
        for name, diagnostic in OF_PAIRS.items()
        if all(getattr(diagnostic, key) == value for key, value in rules.items())
    ]
