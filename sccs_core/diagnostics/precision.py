"""Whether the study has events enough, and whether it hangs on a few cases."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sccs_core.arrays import Floats
from sccs_core.diagnostics.findings import Finding, Influence, Output
from sccs_core.diagnostics.type_fit import EventTypeFit
from sccs_core.estimation.status import OK
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.study.window_changes import of_kind

MAX_INFLUENTIAL = 10
# Below this change in the log, one step is as good as a refit.
_SMALL_CHANGE = 0.01
_ALWAYS_EXPOSED = "This leaves out the cases who spent all their observed time in the window."


def expected_events(own: EventTypeFit, power: pd.DataFrame) -> Output:
    for finding, row in _windows(own, power):
        yield finding.against(row["expected_events"], least=own.study.diagnostics.expected_events)


def detectable(own: EventTypeFit, power: pd.DataFrame) -> Output:
    for finding, row in _windows(own, power):
        yield finding.against(row["detectable"], most=own.study.diagnostics.detectable)


def _windows(own: EventTypeFit, power: pd.DataFrame) -> Iterator[tuple[Finding, dict[Any, Any]]]:
    for row in power.to_dict("records"):
        if row["event_type"] == own.label:
            parts = row["window"], row["dose"] and f"dose {row['dose']}", row["subgroup"]
            reason = _ALWAYS_EXPOSED if row["always_exposed"] else ""
            yield Finding(row["exposure"], ", ".join(filter(None, parts)), reason=reason), row


def influence(own: EventTypeFit) -> Output:
    for name, exposure in own.study.exposures.items():
        for window in of_kind(exposure.windows_of(own.label), "risk"):
            contrast, finding = own.design.row(own.in_window(name, window)), Finding(name, window)
            estimate = own.fit.estimate(contrast) if contrast.any() else None
            if estimate is None or estimate.status != OK:
                yield replace(finding, reason="The window has no estimate.")
                continue
            changes = _largest_changes(own, contrast, estimate.value)
            yield finding.against(abs(changes[0][0]), most=own.study.diagnostics.influence)
            for rank, (change, person) in enumerate(changes, start=1):
                yield Influence(name, window, rank, change, own.series.identifiers[person])


def _largest_changes(own: EventTypeFit, contrast: Floats, value: float) -> list[tuple[float, int]]:
    """The share by which the ratio moves without each of the people who matter most."""
    cells = own.cells
    steps = -np.bincount(cells.person, own.fit.influence(contrast))
    people = np.unique(cells.person)
    # Rounded, so that cases who are alike keep their order on every processor.
    ranked = people[np.argsort(-np.abs(steps[people]).round(12), kind="stable")]
    changes = []
    for person in ranked[:MAX_INFLUENTIAL].tolist():
        step = float(steps[person])
        if abs(step) > _SMALL_CHANGE:
            others = np.flatnonzero(cells.person != person)
            fit = ConditionalFit(cells.days[others], cells.events[others], own.design.matrix)
            step = fit.estimate(contrast).value - value
        # A case without whom there is no estimate moves it without bound.
        changes.append((math.inf if math.isnan(step) else math.expm1(step), person))
    return sorted(changes, key=lambda one: -round(abs(one[0]), 9))
