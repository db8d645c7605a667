"""Several records on one day become one event."""

from dataclasses import replace

import numpy as np

from sccs_core.arrays import distinct_rows
from sccs_core.sources.attrition import Attrition
from sccs_core.sources.series import Events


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
    attrition.events_fall_to(len(first), f"Two types on one day made one event, of {outcome}")
    if rule != "own_type":
        return events[first], types
    kind, sizes = events.type[first], np.bincount(occasion)
    mixed = np.flatnonzero(sizes > 1)
    combinations = [tuple(events.type[first[day] :][: sizes[day]].tolist()) for day in mixed]
    new_types = sorted(set(combinations))
    kind[mixed] = [len(types) + new_types.index(combination) for combination in combinations]
    labels = (" + ".join(types[code] for code in combination) for combination in new_types)
    return replace(events[first], type=kind), (*types, *labels)
