"""Warnings of a valid study that is probably not the one that was meant.

None of them depends on when the events fell or gives a count of people or events, so a study
that is blinded or hides small counts can show them all.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.factors import window_key, window_level
from sccs_core.design.model_terms import count_terms
from sccs_core.errors import SccsWarning
from sccs_core.study.schema import Study
from sccs_core.study.sections.exposure import Exposure
from sccs_core.study.units import TimeUnit
from sccs_core.study.windows import Kind, Window
from sccs_core.text import listed

MANY_TERMS, FEW_EVENTS_A_TERM = 300, 5
_MAX_WINDOWS_NAMED = 10
# The kind that a window's name suggests, by how the name starts.
_NAMES: dict[Kind, re.Pattern[str]] = {
    "pre_exposure": re.compile(r"(pre|before|prior)(?![a-z])|pre(risk|expos|vac|vax|dose|treat)"),
    "washout": re.compile(r"wash[\s_-]?out"),
    "risk": re.compile(r"(at[\s_-]?)?risk[\s_-]*(window|period|\d*)$"),
}
_BASELINE_NAMES = re.compile(r"(control|reference|baseline|unexposed)(?![a-z])")
_KIND_WORDS = {"risk": "a risk", "pre_exposure": "a pre-exposure", "washout": "a washout"}


def warn_about_study_file(study: Study) -> None:
    _warn(mistakes_in_study_file(study))


def warn_about_data(data: AnalysisData) -> None:
    _warn(mistakes_in_data(data))


def _warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, SccsWarning, stacklevel=4)


def mistakes_in_data(data: AnalysisData) -> Iterator[str]:
    for name in data.study.time_groups:
        if len(np.unique(data.cells.levels[name])) == 1:
            yield idle_warning(name)
    if not data.cells.count:
        yield "No case is left to analyse. The attrition shows at which step they were lost."
        return
    for name in data.study.exposures:
        yield from _unobserved_windows(data, name)
    terms = count_terms(data.study, data.cells, at_least=MANY_TERMS)
    if terms > MANY_TERMS and len(data.series.events) < FEW_EVENTS_A_TERM * terms:
        yield (
            f"The model has {terms:,} terms, and few events for each. Many will have no estimate, "
            "and the fit can take hours. Use fewer groups, or a curve in their place."
        )


def idle_warning(name: str) -> str:
    return (
        f"All observed time falls into one {name} group, so the model does not allow for it. "
        "Check the cuts and their unit."
    )


def _unobserved_windows(data: AnalysisData, name: str) -> Iterator[str]:
    cells, exposure = data.cells, data.study.exposures[name]
    if not len(data.series.exposures[name]):
        source = _source_of_records(name, exposure)
        yield f"No case has a record of {name}, so its effect cannot be estimated. Check {source}."
        return
    # This model leaves out the doses after an event, so its windows tell when the events fell.
    if data.study.method.contract.stops_at_first_event:
        return
    exposed = cells.levels[window_key(name)] > 0
    if not exposed.any():
        yield (
            f"Cases have records of {name}, but none was observed in any of its windows. Check "
            f"that its {data.study.unit} are on the same scale as those of observation, and the "
            "study's dates."
        )
        return
    if not cells.compares(exposed):
        yield (
            f"No case was observed both in a window of {name} and at baseline, so there is nothing "
            "to compare with. Shorten the windows, or observe for longer."
        )
    in_use = {key for label in data.series.types for key in exposure.windows_of(label)}
    empty = []
    for window in exposure.window_names:
        carrier, level = window_level(name, exposure, window)
        if window in in_use and not cells.where({window_key(carrier): level}).any():
            empty.append(repr(window))
    if empty:
        rest = len(empty) - _MAX_WINDOWS_NAMED
        named = listed([*empty[:_MAX_WINDOWS_NAMED], *([f"{rest} more"] if rest > 0 else [])], "or")
        yield (
            f"No case was observed in the window {named} of {name}. Check its "
            f"{data.study.unit} against the observation periods, and whether another dose's "
            "windows take them all."
        )


def _source_of_records(name: str, exposure: Exposure) -> str:
    if exposure.ids:
        return "its cohorts" if exposure.cohorts else "its concepts"
    return "its codes" if exposure.codes else f"exposures.{name}.start"


def mistakes_in_study_file(study: Study) -> Iterator[str]:
    yield from _without_risk(study)
    yield from _columns_used_twice(study)
    yield from _unlinked_events(study)
    for name, exposure in study.exposures.items():
        for windows in (exposure.windows, *exposure.windows_by_type.values()):
            yield from _misleading_names(name, windows, study.unit)
            yield from _single_days_between(name, windows, study.unit)
        yield from _kinds_that_differ_by_type(name, exposure)
        yield from _misnumbered_columns(name, exposure)
    yield from _lost_kinds(study)


def _unlinked_events(study: Study) -> Iterator[str]:
    if not study.data.links_events and (study.events != "all" or study.episode_gap):
        yield (
            "Without an identifier each row is a case, so events and episode_gap leave out no "
            "later event. Unless the file has one row a person, name data.columns.case."
        )


def _lost_kinds(study: Study) -> Iterator[str]:
    """A further analysis that writes a window as plain days drops the kind that was stated."""
    for analysis, override in (study.secondary | study.analyses).items():
        for name, exposure in study.exposures.items():
            changes = _within(override, "exposures", name)
            pairs = [(exposure.windows, _within(changes, "windows"))]
            pairs += [
                (windows, _within(changes, "windows_by_type", label))
                for label, windows in exposure.windows_by_type.items()
            ]
            for windows, written in pairs:
                for key, window in windows.items():
                    if not (window.stated_kind and isinstance(written.get(key), list | tuple)):
                        continue
                    if (kind := Window.parse(written[key]).kind) != window.kind:
                        yield (
                            f"The window {key!r} of {name} is of kind {window.kind}, but analysis "
                            f"{analysis!r} makes it {_KIND_WORDS[kind]} window. To keep its kind, "
                            "write it there as {days: [first, last]}."
                        )


def _within(settings: Mapping[str, Any], *keys: str) -> Mapping[str, Any]:
    for key in keys:
        inner = settings.get(key)
        settings = inner if isinstance(inner, Mapping) else {}
    return settings


def _without_risk(study: Study) -> Iterator[str]:
    cure = "Add one, like risk: [0, 28], or state kind: risk."
    exposures = study.exposures_of_interest
    if not study.quantities and not any(exposure.risk_windows for exposure in exposures.values()):
        yield f"The study has no risk window, so it estimates no effect of exposure. {cure}"
        return
    for name, exposure in exposures.items():
        if not exposure.risk_windows:
            # An exposure whose windows state their kinds is there on purpose, to be adjusted for.
            if not any(window.stated_kind for window in exposure.all_windows):
                yield f"{name} has no risk window, so the study estimates no effect of it. {cure}"
            continue
        for label in study.data.type_labels if exposure.windows_by_type else ():
            windows = exposure.windows_of(label).values()
            if not any(window.kind == "risk" or window.stated_kind for window in windows):
                yield (
                    f"{name} has no risk window for {label}. The windows under windows_by_type "
                    f"replace all the others. {cure}"
                )


def _misleading_names(
    exposure: str, windows: Mapping[str, Window], unit: TimeUnit
) -> Iterator[str]:
    for name, window in windows.items():
        if window.stated_kind:
            continue
        days = "[{}, {}]".format(*window.written_days)
        is_of_kind = f"The window {name!r} of {exposure} is {_KIND_WORDS[window.kind]} window"
        meant = next((kind for kind, start in _NAMES.items() if start.match(name.lower())), None)
        if meant == "pre_exposure" and window.kind != meant:
            yield (
                f"{is_of_kind}, since {days} does not end by {unit.noun} 0 after starting before "
                f"it. {unit.capitalize()} before exposure are negative, like "
                f"[{-unit.about(28)}, -1]. Change its {unit} or its name."
            )
        elif meant and window.kind != meant:
            yield (
                f"{is_of_kind}, since its {unit} decide and its name does not. If the name is "
                f"right, change its {unit} or write {{days: {days}, kind: {meant}}}."
            )
        elif window.kind == "risk" and _BASELINE_NAMES.match(name.lower()):
            yield (
                f"{is_of_kind}, and the baseline is the time outside all windows. To compare with "
                f"{days} alone, move it to population.risk_interval.control."
            )


def _single_days_between(
    exposure: str, windows: Mapping[str, Window], unit: TimeUnit
) -> Iterator[str]:
    """Day 0 is often left out on purpose, and a diagnostic looks at it."""
    ordered = sorted(windows.items(), key=lambda item: (item[1].first.anchor, item[1].first.offset))
    for (name, window), (next_name, following) in pairwise(ordered):
        day = window.last.offset + 1
        from_start = window.last.anchor == following.first.anchor == "start"
        if from_start and day != 0 and following.first.offset == day + 1:
            yield (
                f"{unit.noun.capitalize()} {day} of {exposure} lies between the windows {name!r} "
                f"and {next_name!r}, and counts as baseline. Both ends of a window are included, "
                f"so start each window on the {unit.noun} after the one before it ends."
            )


def _kinds_that_differ_by_type(name: str, exposure: Exposure) -> Iterator[str]:
    every = (exposure.windows, *exposure.windows_by_type.values())
    for key in exposure.window_names:
        kinds = sorted({windows[key].kind for windows in every if key in windows})
        if len(kinds) > 1:
            yield (
                f"The window {key!r} of {name} is of the kinds {listed(list(kinds))} for different "
                "event types, and the common model gives them one effect. Give it one kind, or "
                "two names."
            )


def _misnumbered_columns(name: str, exposure: Exposure) -> Iterator[str]:
    """Columns like dose2 and dose3 become doses 1 and 2."""
    if exposure.doses != "separate" or exposure.dose_number:
        return
    digits = [re.findall(r"\d+", column) for column in exposure.start]
    if len(digits) < 2 or any(len(numbers) != 1 or len(numbers[0]) > 1 for numbers in digits):
        return
    for place, (column, (number,)) in enumerate(zip(exposure.start, digits, strict=True), start=1):
        if int(number) != place:
            yield (
                f"The column {column!r} is dose {place} of {name}, since doses count by their "
                "place under start. List every dose's column, in order."
            )
            return


def _columns_used_twice(study: Study) -> Iterator[str]:
    data, columns, day = study.data, study.data.columns, study.unit.noun
    if data.database:
        return
    events = {
        columns.event,
        *(name for names in (data.event_columns or {}).values() for name in names),
    }
    for key, column in (("start", columns.start), ("end", columns.end)):
        if column and column in events and not data.event_table:
            yield (
                f"The column {column!r} is both the {day} of the event and the {key} of "
                "observation. The method needs the time on both sides of the event. Name a column "
                f"that does not depend on it in data.columns.{key}."
            )
    for name, exposure in study.exposures.items():
        # In a table of all records, one column of days serves every code.
        if exposure.table or exposure.codes or data.event_table:
            continue
        for column in events.intersection(exposure.start):
            yield (
                f"The column {column!r} is both the {day} of the event and the start of {name}, "
                f"so every such event falls on {day} 0. Check exposures.{name}.start."
            )
