"""A setting of the locked plan and its value, in words as far as its place tells their meaning."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from sccs_core.study.schema import Study
from sccs_core.study.windows import Window
from sccs_core.text import counted, listed
from sccs_core.wording.names import as_words, quoted, window_span
from sccs_core.wording.words import KIND_WORDS

Keys = Sequence[str]
Label = Callable[..., str]
"""Gives the label of a name, from its kind and the name."""

_MAX_LISTED = 8
_SECTIONS = {
    "age": "age groups",
    "season": "seasons",
    "calendar": "calendar periods",
    "diagnostics": "thresholds of the checks",
    "sensitivity": "sensitivity analyses",
    "headline": "main findings",
    "secondary": "secondary analyses",
    "events": "events that are analysed",
    "multiplicity": "adjustment for multiple testing",
    "scan": "temporal scan",
    "blind": "blinding",
    "small_cells": "protection of small counts",
    "denominators": "source population",
}
_KEYS = {
    "by": "effects by",
    "skip": "left out",
    "every": "width",
    "min_age": "lowest age",
    "max_age": "highest age",
    "study_start": "start of the study",
    "study_end": "end of the study",
    "firth": "Firth's correction",
    "exclude_faults": "faults that are left out",
    "naive_period": "time left out at the start",
}


def setting_words(keys: Keys, label: Label) -> str:
    match list(keys):
        case ["exposures", exposure, "windows", window, *rest]:
            # A label would give the window's days as they are now.
            subject = f"{label('exposure', exposure)}, window {quoted(as_words(window))}"
        case ["exposures" | "quantities", exposure, *rest]:
            subject = label("exposure", exposure)
        case ["data", "event_codes" | "outcomes", outcome, *rest]:
            subject = f"codes of {label('event_type', outcome)}"
        case ["covariates", covariate, *rest]:
            subject = label("covariate", covariate)
        case ["diagnostics", check, *rest]:
            subject = f"threshold of the check {quoted(label('check', check))}"
        case ["inference", "level"]:
            return "confidence level"
        case ["population" | "inference" | "author", key, *rest]:
            subject = _KEYS.get(key, as_words(key))
        case _:
            subject, rest = _SECTIONS.get(keys[0], as_words(keys[0])), list(keys[1:])
    return ", ".join([subject, *(_KEYS.get(key, as_words(key)) for key in rest)])


def change_words(keys: Keys, before: Any, after: Any, study: Study) -> tuple[str, str]:
    """The old and the new value. A lock leaves out a default, which is looked up in `study`."""
    if isinstance(before, list) and isinstance(after, list):
        shared = [value for value in before if value in after]
        if len(shared) > _MAX_LISTED and sorted(map(repr, before)) != sorted(map(repr, after)):
            same = counted(len(shared), "unchanged value")
            return _beside(same, before, shared), _beside(same, after, shared)
    return _value_at(keys, before, study), _value_at(keys, after, study)


def _beside(same: str, values: list[Any], shared: list[Any]) -> str:
    others = [value for value in values if value not in shared]
    return f"{same}, and {_value(others)}" if others else same


def _value_at(keys: Keys, value: Any, study: Study) -> str:
    if value is None:
        default = _default(keys, study)
        return "none" if default in (None, (), {}) else f"{_value(default)} (the default)"
    if "windows" in keys[-3:-1] and isinstance(value, list | dict):
        with suppress(ValueError, TypeError):
            window = Window.parse(value)
            kind = f" ({KIND_WORDS[window.kind]})" if window.stated_kind else ""
            return window_span(window, study.unit) + kind
    return _value(value)


def _default(keys: Keys, study: Study) -> Any:
    """None where the setting has no default, or its section is no longer there."""
    section: Any = study
    for key in keys[:-1]:
        section = section.get(key) if isinstance(section, Mapping) else getattr(section, key, None)
    field = type(section).model_fields.get(keys[-1]) if isinstance(section, BaseModel) else None
    default = None if not field or field.is_required() else field.default
    is_plain = isinstance(default, str | int | float | tuple)
    return default if is_plain else None


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{as_words(key)} {_value(inner)}" for key, inner in value.items())
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(inner, list | dict) for inner in value)
        return ("; ".join if is_nested else listed)(list(map(_value, value))) or "none"
    return f"{value:.15g}" if isinstance(value, float) else str(value)
